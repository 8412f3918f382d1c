"""Rows chosen by imputed values, which an analysis of the complete cases could not have chosen."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epimodels.errors import EpiError
from epimodels.formula.conditions import Verdict
from epimodels.origins.origin import Origin

Condition = Callable[[pd.DataFrame], Verdict]


def chosen_by(origin: Origin, frame: pd.DataFrame, conditions: Sequence[Condition]) -> Origin:
    """The frame's origin, which now knows the imputed columns that the conditions read."""
    imputed = origin.imputed
    if imputed is None:
        return origin
    numbers, used = origin.numbers(np.arange(len(frame))), set()
    for name in imputed.filled.keys() & set(frame.columns):
        gappy = frame.copy(deep=False)
        gappy[name] = frame[name].mask(np.isin(numbers, imputed.filled[name]))
        if any(_differs(condition, frame, gappy) for condition in conditions):
            used.add(name)
    return replace(origin, imputed=replace(imputed, selected_by=imputed.selected_by | used))


def _differs(condition: Condition, filled: pd.DataFrame, gappy: pd.DataFrame) -> bool:
    """A condition may be any function, so only trying it shows what it reads."""
    try:
        one, other = condition(filled), condition(gappy)
    except EpiError:
        return True
    return bool(((one.true != other.true) | (one.unknown != other.unknown)).any())
