"""A survey's weights, strata, PSUs and sampling fractions, from its columns."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import as_list
from epimodels.arrays import Array, combinations
from epimodels.data.columns import as_numbers, levels_of, typed
from epimodels.data.frames import column
from epimodels.data.outcomes import refuse_rows
from epimodels.errors import InputError, listing, plural
from epimodels.inference.linearized import Stage
from epimodels.labels import value_name
from epimodels.notes import Notes


def sampling_weights(frame: pd.DataFrame, name: Any, role: str) -> Array:
    what = f"{role} {name!r}"
    values = as_numbers(typed(name, column(frame, name, role), Notes()), what)
    remedy = "give 0 to those outside the sample that it describes, so that their PSUs still count"
    refuse_rows(~np.isfinite(values), frame.index, f"{what} is missing or infinite", remedy)
    refuse_rows(values < 0, frame.index, f"{what} is negative", "correct them, or set them to 0")
    if not values.any():
        raise InputError(f"{what} has no value above zero; check the column")
    return values


def _codes(frame: pd.DataFrame, name: Any, role: str, notes: Notes) -> Array:
    series = column(frame, name, f"{role}= column")
    codes = levels_of(typed(name, series, notes, as_labels=True))[0]
    problem = f"{role}= column {name!r} is missing"
    refuse_rows(codes < 0, frame.index, problem, "fill them in, or remove rows never sampled")
    return codes.astype(np.int64)


def stages_of(
    frame: pd.DataFrame, strata: Any, psu: Any, fpc: Any, lonely: str, notes: Notes
) -> tuple[Stage, ...]:
    """The first stage, and any later ones that add to the variance."""
    units, corrections = as_list(psu) or [None], [] if fpc is None else as_list(fpc)
    if len(corrections) > len(units):
        raise InputError("fpc= names more stages than psu=; name each stage's units in psu=")
    size, stages = len(frame), []
    outer = np.zeros(size, dtype=int) if strata is None else _codes(frame, strata, "strata", notes)
    reach = np.ones(outer.max() + 1)
    for depth, name in enumerate(units):
        own = np.arange(size) if name is None else _codes(frame, name, "psu", notes)
        if not reach.any():
            continue
        unit, first = combinations([outer, own], size)
        stratum, fraction = outer[first], np.zeros(len(reach))
        if depth < len(corrections):
            fraction = _fractions(frame, corrections[depth], outer, np.bincount(stratum))
        stages.append(Stage(unit, stratum, fraction, reach))
        holder = units[depth - 1] if depth else strata
        _check_lonely(frame, stages[-1], holder, outer, lonely, notes)
        outer, reach = unit, (reach * fraction)[stratum]
    return tuple(stages)


def _fractions(frame: pd.DataFrame, name: Any, stratum: Array, drawn: Array) -> Array:
    what = f"fpc= column {name!r}"
    values = as_numbers(typed(name, column(frame, name, "fpc= column"), Notes()), what)
    refuse_rows(~(values >= 0), frame.index, f"{what} is missing or negative", "correct them")
    each = np.zeros(len(drawn))
    each[stratum] = values
    remedy = "give all of a stratum's rows its population size or its sampling fraction"
    refuse_rows(values != each[stratum], frame.index, f"{what} varies within a stratum", remedy)
    if each.max() <= 1:
        return each
    problem = f"{what} holds population sizes, but is below the number of units sampled"
    refuse_rows((each < drawn)[stratum], frame.index, problem, remedy)
    return drawn / each


def _check_lonely(
    frame: pd.DataFrame, stage: Stage, holder: Any, stratum: Array, lonely: str, notes: Notes
) -> None:
    alone = stage.is_lonely
    if not alone.any():
        return
    if holder is None:
        raise InputError("the sample has only one PSU, and so no variance; check psu=")
    names = listing(map(value_name, frame[holder][alone[stratum]].unique()))
    if lonely == "raise":
        raise InputError(
            f"{holder!r} {names} has only one sampled unit, so its variance cannot be estimated. "
            "If rows were filtered, give the whole sample and use .subset(); otherwise merge it "
            "with a similar stratum, or set lonely='adjust' (conservative), 'average' or 'remove'"
        )
    effect = {
        "remove": "adds nothing to the variance",
        "adjust": "is compared with the whole sample's mean",
        "average": "adds the other strata's mean variance",
    }
    notes.add(f"{plural(alone.sum(), 'lonely PSU')} ({holder} {names}): each {effect[lonely]}.")
