"""Follow-up cut into episodes along one or more time scales."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import as_list, mapping, number
from epimodels.arrays import Array
from epimodels.data.columns import as_numbers, is_missing, levels_of, typed
from epimodels.data.frames import column
from epimodels.data.outcomes import is_censoring, refuse_rows
from epimodels.errors import InputError, MemoryLimitError, NotFoundError, listing, suggestion
from epimodels.formula.sample import Roles, Sample
from epimodels.formula.selection import select
from epimodels.formula.syntax import parse, reading
from epimodels.labels import value_name
from epimodels.memory import available_memory
from epimodels.notes import Notes, warn
from epimodels.origins.episodes import EPISODE_COLUMNS
from epimodels.origins.study_data import Part, StudyData, as_differences, parts_of, study_data

_ROUNDING = 1e-9


def split_time(
    data: Any,
    follow_up: str,
    cuts: Mapping[str, Any],
    *,
    origins: Mapping[str, Any] | None = None,
    event: Any = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
) -> Any:
    """One row for each person and period, for effects that change over time or for rates.

    `follow_up` is `"Surv(time, status)"` or `"Surv(start, stop, status)"`. `cuts` names each time
    scale and its cut points, as in `{"period": [365, 730]}`. `origins` gives a scale's value at
    time zero, as a column or a number: `{"band": "age"}`. A period includes its upper end.

    The result has the data's columns, and `id`, `start`, `stop`, `event`, `person_time` and an
    ordered category for each scale. The status is that of censoring until a person's last row. A
    survey or imputations stay that.

    >>> import epimodels as em
    >>> rows = em.split_time({"t": [2, 7], "d": [0, 1]}, "Surv(t, d)", {"period": [5]})
    >>> rows[["id", "start", "stop", "event", "period"]].to_numpy().tolist()
    [[1, 0.0, 2.0, 0, '0-5'], [2, 0.0, 5.0, 0, '0-5'], [2, 5.0, 7.0, 1, '5+']]
    """
    notes = Notes()
    scales = {str(k): _points(k, v) for k, v in mapping("cuts", cuts, "{'period': [365]}").items()}
    origins = mapping("origins", origins, "{'band': 'age'}")
    if not scales:
        raise InputError("cuts is empty; name a time scale, as in {'period': [365, 730]}")
    for name in origins.keys() - scales.keys():
        raise NotFoundError(f"origins= names {name!r}, not in cuts; {suggestion(name, scales)}")
    roles = Roles(event, dayfirst=dayfirst, date_format=date_format)
    parts: list[Part] = []
    for frame, origin in parts_of(data):
        own = Notes() if parts else notes
        episodes, sources = _episodes(frame, follow_up, roles, scales, origins, own)
        parts.append(Part(episodes, origin.take(sources)))
    for text in notes.publish():
        if text.startswith("Dropped"):
            warn(text)
    if not isinstance(data, StudyData):
        return parts[0].frame
    if any(not np.array_equal(part.origin.rows, parts[0].origin.rows) for part in parts):  # type: ignore[arg-type]
        raise InputError(
            "the episodes differ between imputations, because a time or an origin was imputed; "
            "split on a scale that was observed"
        )
    return study_data(*as_differences(parts), Notes(), data._content)


def _episodes(
    frame: pd.DataFrame,
    follow_up: str,
    roles: Roles,
    scales: dict[str, Array],
    origins: dict[str, Any],
    notes: Notes,
) -> tuple[pd.DataFrame, Array]:
    """The split frame, and the position of each of its rows in the first."""
    sample, status = _follow_up(frame, follow_up, roles, list(scales), notes)
    assert sample.stop is not None
    start = np.zeros(len(sample)) if sample.start is None else sample.start
    problem, remedy = "follow-up has no length", "give them some, such as half a day"
    refuse_rows(sample.stop == start, sample.row_labels, problem, remedy)

    source, stop = np.arange(len(sample)), sample.stop
    periods: dict[str, pd.Categorical] = {}
    for name, points in scales.items():
        origin = _origin(frame, origins.get(name, 0), sample)[source]
        rows, period, start, stop = _split(start, stop, origin, points, frame.shape[1])
        source = source[rows]
        periods = {known: values[rows] for known, values in periods.items()}
        labels = _labels(points, from_zero=name not in origins)
        periods[name] = pd.Categorical.from_codes(period, labels, ordered=True)

    result = frame.iloc[sample.positions[source]].reset_index(drop=True)
    if "id" not in result.columns:
        result.insert(0, "id", sample.positions[source].astype(np.int64) + 1)
    is_last = np.append(source[1:] != source[:-1], True)
    _censor_earlier_episodes(result, sample, status, source, is_last, notes)
    made = start, stop, (sample.y[source] * is_last).astype(int), stop - start
    result = result.assign(**dict(zip(EPISODE_COLUMNS, made, strict=True)), **periods)
    return result, sample.positions[source]


def _censor_earlier_episodes(
    result: pd.DataFrame,
    sample: Sample,
    status: tuple[str, ...],
    source: Array,
    is_last: Array,
    notes: Notes,
) -> None:
    """A final status copied to every episode would count one event many times."""
    name = status[0]
    codes, levels = levels_of(sample.columns[name])
    others = np.unique(codes[sample.y == 0])
    censoring = [i for i in others if len(others) == 1 or is_censoring(levels[i])]
    if len(status) == 1 and censoring:
        donor = np.argmax(codes[source] == censoring[0])
        result[name] = (
            result[name]
            .take(np.where(is_last, np.arange(len(source)), donor))
            .set_axis(result.index)
        )
    elif name not in EPISODE_COLUMNS:
        notes.warn(f"{name!r} has its final value in every episode, so use 'event' as the status.")


def _points(name: object, given: Any) -> Array:
    points = np.unique([number(f"each cut point of {name!r}", value) for value in as_list(given)])
    if not len(points):
        raise InputError(f"{name!r} has no cut points; give at least one")
    return points


def _follow_up(
    frame: pd.DataFrame, text: str, roles: Roles, scales: list[str], notes: Notes
) -> tuple[Sample, tuple[str, ...]]:
    """Also the columns of its status."""
    with reading(text):
        formula = parse(f"{text} ~ 1", set(frame.columns))
    if not formula.times:
        raise InputError("follow-up must be 'Surv(time, status)' or 'Surv(start, stop, status)'")
    sample = select(formula, frame, "survival", roles, {}, notes)
    # Follow-up's own columns may be replaced by their split versions, but no others.
    replaceable = set(sample.columns) - set(scales)
    taken = [
        name
        for name in (*EPISODE_COLUMNS, *scales)
        if name in frame.columns and name not in replaceable
    ]
    if taken := taken + [name for name in scales if name in ("id", *EPISODE_COLUMNS)]:
        raise InputError(f"the result needs the name {listing(map(repr, taken))}; rename yours")
    if "event" in sample.columns and sample.other_causes:
        raise InputError("'event' holds several causes, which would be lost; rename that column")
    return sample, sample.expressions[formula.outcome].columns


def _origin(frame: pd.DataFrame, origin: Any, sample: Sample) -> Array:
    if not isinstance(origin, str):
        return np.full(len(sample), number("an origin", origin))
    values = typed(origin, column(frame, origin, "origins= column"), Notes())[sample.positions]
    problem = f"origin {origin!r} is missing"
    refuse_rows(is_missing(values), sample.row_labels, problem, "fill them in or remove them")
    values = as_numbers(values, f"origin {origin!r}")
    sample.refuse_infinite(values, f"origin {origin!r}")
    return values


def _split(
    start: Array, stop: Array, origin: Array, points: Array, columns: int
) -> tuple[Array, Array, Array, Array]:
    """For each new episode: its old row, its period, its start and its stop."""
    # A cut that misses an end only by rounding error must not leave a sliver.
    slack = np.minimum(_ROUNDING * (abs(origin) + stop), (stop - start) / 4)
    first = np.searchsorted(points, origin + start + slack, "right")
    last = np.searchsorted(points, origin + stop - slack, "left")
    counts = last - first + 1
    if 8 * (columns + 2 * len(EPISODE_COLUMNS)) * counts.sum() > available_memory() / 2:
        raise MemoryLimitError(
            f"the cuts would make {counts.sum():,} rows, too many for memory; use fewer cut points"
        )
    rows = np.repeat(np.arange(len(start)), counts)
    period = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts - first, counts)
    edges = np.concatenate([[-np.inf], points, [np.inf]])
    begins = np.where(period == first[rows], start[rows], edges[period] - origin[rows])
    ends = np.where(period == last[rows], stop[rows], edges[period + 1] - origin[rows])
    return rows, period, begins, ends


def _labels(points: Array, from_zero: bool) -> list[str]:
    names = list(map(value_name, points))
    lowest = f"0-{names[0]}" if from_zero and points[0] > 0 else f"<={names[0]}"
    return [lowest, *(f"{a}-{b}" for a, b in pairwise(names)), f"{names[-1]}+"]
