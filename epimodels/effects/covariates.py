"""The rows and columns of a model that is wanted only for its predictions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from epimodels.errors import InputError
from epimodels.formula.sample import Roles, Sample
from epimodels.formula.selection import select
from epimodels.formula.syntax import Formula
from epimodels.notes import Notes

_NO_OUTCOME = "no outcome"


def covariate_sample(
    formula: Formula, frame: pd.DataFrame, roles: Roles, env: Mapping[str, Any], notes: Notes
) -> Sample:
    """The rows that are complete in the formula's terms, whatever its outcome."""
    if formula.strata or formula.offsets or formula.cluster or not formula.intercept:
        raise InputError(
            f"{formula.text!r} may have only ordinary terms and an intercept; write C(x) for "
            "strata(x), and leave out offset(), cluster() and 0"
        )
    frame = frame.copy(deep=False)
    frame[_NO_OUTCOME] = 0.0
    bare = replace(formula, outcome=f"Q({_NO_OUTCOME!r})", times=(), non_events=None)
    return select(bare, frame, "continuous", roles, env, notes)
