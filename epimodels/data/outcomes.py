"""Outcome columns as events, counts and follow-up times."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array, is_binary
from epimodels.data.columns import (
    NUMBER,
    Column,
    as_numbers,
    is_categorical,
    level_positions,
    levels_of,
    quoted,
)
from epimodels.errors import EstimationError, InputError, listing, plural
from epimodels.labels import value_name
from epimodels.notes import Notes
from epimodels.threads import distinct_values

_TIE_TOLERANCE = float(np.sqrt(np.finfo(float).eps))
_FEWEST_ROWS_TO_SUSPECT_CODES = 20
_LARGEST_USUAL_CODE = 9


def refuse_rows(bad: Array, row_labels: pd.Index, problem: str, remedy: str) -> None:
    """Raise an error that shows the offending rows, if there are any."""
    if bad.any():
        labels = row_labels[bad].unique()
        raise InputError(
            f"{problem} in {plural(bad.sum(), 'row')} (index {listing(labels, 5)}); {remedy}"
        )


def event_indicator(
    name: str, values: Column, event: object, notes: Notes, could_count: bool = False
) -> Array:
    """`could_count` says that the model also takes counts of events, with trials=."""
    if event is None and not is_categorical(values) and is_binary(values):
        return values
    codes, levels = levels_of(values)
    shown = listing(map(quoted, levels))
    if event is None:
        coded = level_positions(levels, [0, 1])
        if -1 in coded:
            raise InputError(
                f"outcome {name!r} has the value{'s' * (len(levels) > 1)} {shown}; "
                + _remedy_for_outcome(name, values, levels, could_count)
            )
        return np.array(coded, dtype=float)[codes]
    (position,) = level_positions([event], levels)
    if position < 0:
        raise EstimationError(
            f"outcome {name!r} has no events: event={quoted(event)} is not among its values, "
            f"{shown}; choose one of those"
        )
    if len(levels) > 2:
        others = listing(quoted(v) for i, v in enumerate(levels) if i != position)
        notes.add(f"The event is {name} = {quoted(levels[position])}; {others} count as no event.")
    return (codes == position).astype(float)


def _remedy_for_outcome(name: str, values: Column, levels: list[Any], could_count: bool) -> str:
    name_one = f"say which one is the event, e.g. event={quoted(levels[-1])}"
    if not could_count or is_categorical(values):
        return name_one
    if levels[0] >= 0 and levels[-1] <= 1:
        return "for proportions, give the count of events as the outcome and its total as trials="
    if any(level % 1 or level < 0 for level in levels):
        return f"for a measurement use em.linear, or a comparison such as ({name} > {levels[0]:g})"
    if "+" in name or len(levels) > 3 or levels[-1] > _LARGEST_USUAL_CODE:
        return (
            "for counts, give the events alone as the outcome and the column of totals as trials=, "
            f"or use em.poisson; for codes, {name_one}"
        )
    return name_one


def whole_counts(what: str, values: Array, row_labels: pd.Index, remedy: str) -> Array:
    rounded = np.rint(values)
    refuse_rows(values < 0, row_labels, f"{what} is negative", "counts cannot be; correct them")
    if (values != rounded).any():
        is_fraction = abs(values - rounded) > 1e-8
        refuse_rows(is_fraction, row_labels, f"{what} is not a whole number", remedy)
    refuse_rows(values > 1e12, row_labels, f"{what} is above 1e12", "check those counts")
    return rounded


def event_counts(
    name: str, values: Column, event: object, row_labels: pd.Index, notes: Notes, bare: bool
) -> Array:
    if event is not None:
        return event_indicator(name, values, event, notes)
    try:
        counts = as_numbers(values, f"outcome {name!r}")
    except InputError:
        if any(NUMBER.fullmatch(str(level).strip()) for level in levels_of(values)[1]):
            raise
        return event_indicator(name, values, None, notes)
    counts = whole_counts(
        f"outcome {name!r}",
        counts,
        row_labels,
        "give counts of events, with person_time= for rates",
    )
    suspect = bare and len(counts) >= _FEWEST_ROWS_TO_SUSPECT_CODES
    if suspect and (counts.min(), counts.max()) == (1, 2):
        raise InputError(
            f"outcome {name!r} has only the values 1 and 2, which look like codes; say which one "
            f"is the event, e.g. event=2, or write I({name}) if they really are counts"
        )
    return counts


def merge_near_ties(times: Array) -> Array:
    """Give times that differ only by floating-point noise the smallest of their values."""
    if times.max() < 1 / _TIE_TOLERANCE and (times == np.rint(times)).all():
        return times
    distinct = distinct_values(times)
    # The span keeps apart times that are large but close, such as clock seconds.
    scale = min(np.abs(distinct).mean(), np.ptp(distinct))
    tied = np.diff(distinct) <= max(_TIE_TOLERANCE * scale, 1e-13 * distinct[-1])
    if not tied.any():
        return times
    leaders = np.maximum.accumulate(np.where(np.append(False, tied), -np.inf, distinct))
    moved = pd.Index(distinct[1:][tied]).get_indexer(times)
    return np.where(moved < 0, times, leaders[1:][tied][moved])


def is_censoring(status: object) -> bool:
    """Among several statuses, the one that convention takes as censoring."""
    return value_name(status).lower() in ("0", "censored")
