"""The first full reading of the data: an outline, and every total that needs no coefficients."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array, ones, product, sums_by_code
from epimodels.data.columns import as_numbers, is_categorical, levels_of
from epimodels.data.outcomes import merge_near_ties, refuse_rows
from epimodels.errors import InputError
from epimodels.formula.copies import Learned
from epimodels.formula.sample import Sample
from epimodels.labels import value_name
from epimodels.likelihoods.glm import poisson_constant
from epimodels.notes import Notes
from epimodels.partitions.clusters import Hashes
from epimodels.partitions.outline import Columns, Outliner
from epimodels.partitions.reader import Log, Reader
from epimodels.partitions.source import Source
from epimodels.sums import added

MAX_TIMES = 2_000_000


@dataclass(frozen=True)
class Census:
    """Counts are of people, events and person-time: in all, and `by_level` of each factor.

    `times` counts the rows that start, that stop, and that stop without an event at each time.
    """

    outline: Columns
    sums: dict[str, Any]
    counts: Array
    by_level: dict[str, dict[str, Array]]
    hashes: dict[str, Hashes]
    times: pd.DataFrame | None

    @property
    def people(self) -> float:
        return float(self.counts[0])

    @property
    def events(self) -> float:
        return float(self.counts[1])


def take_census(
    source: Source, reader: Reader, learned: Learned, notes: Notes
) -> tuple[Census, Reader, int]:
    """Also the reader, which now knows the time scale, and the number of rows that it drops."""
    outliner = Outliner(reader, learned)
    found = source.total("counting", partial(_of_partition, outliner), partial(_joined, outliner))
    log, census = found or (Log(), None)
    if census is None:
        cause = "".join(f" after dropping those with {reason}" for reason in list(log.dropped)[:1])
        raise InputError(f"the data have no rows{cause}; check the filter or files behind them")
    if census.times is not None and reader.near_ties is None:
        times = census.times.index.to_numpy()
        if (
            reader.first_day is None
            and reader.evaluate(reader.formula.times[-1], census.outline)[1]
        ):
            return take_census(source, replace(reader, first_day=times[0]), learned, notes)
        merged = merge_near_ties(times)
        moved = merged != times
        reader = replace(reader, near_ties=pd.Series(merged[moved], times[moved]))
        if moved.any() or census.sums["backwards"]:
            return take_census(source, reader, learned, notes)
    reader.note_dropped(log, notes)
    return census, reader, log.dropped.total()


def _counts_by(sample: Sample, time: Array, codes: Array, groups: int) -> Array:
    """People, events and person-time, with a row for each group."""

    codes, counted = codes.astype(np.intp, copy=False), (ones(len(sample)), sample.y, time)
    return np.column_stack([sums_by_code(codes, product(v, sample.freq), groups) for v in counted])


def _of_partition(outliner: Outliner, frame: pd.DataFrame) -> tuple[Log, Census | None]:
    reader, log = outliner.reader, Log()
    sample = reader(frame, log)
    if sample is None:
        return log, None
    formula, values = reader.formula, outliner.values(sample.columns)
    for code in (*formula.factors, *formula.strata, *formula.offsets):
        own, label = values[code], reader.expressions[code].label
        if not is_categorical(own):
            sample.refuse_infinite(own, repr(label))
        elif own.codes.min() < 0:
            refuse_rows(
                own.codes < 0, sample.row_labels, f"{label} is undefined", "cover every value"
            )
    offset, time = _offset_and_time(reader, sample, values)
    by_level = {}
    for code in formula.factors:
        own = values[code]
        if outliner.has_levels(code, own) or (own.ndim == 1 and _has_two_values(own)):
            is_coded = is_categorical(own)
            codes, levels = (own.codes, own.categories.tolist()) if is_coded else levels_of(own)
            counts = _counts_by(sample, time, codes, len(levels))
            by_level[code] = dict(zip(map(value_name, levels), counts, strict=True))
    return log, Census(
        outliner.outline(sample.columns, values),
        _sums(reader, sample, offset, time),
        np.array([sample.people, sample.events, product(time, sample.freq).sum()]),
        by_level,
        {name: Hashes.of(sample, name) for name in (reader.roles.cluster, reader.roles.id) if name},
        None if sample.stop is None else _times(sample),
    )


def _has_two_values(values: Array) -> bool:
    # The first rows settle it at once for most continuous columns.
    return not any(((v > v.min()) & (v < v.max())).any() for v in (values[:100], values))


def _offset_and_time(reader: Reader, sample: Sample, values: Columns) -> tuple[Array, Array]:
    """A count model's offset is person-time."""
    offset, time = np.broadcast_to(0.0, len(sample)), ones(len(sample))
    for code in reader.formula.offsets:
        offset = offset + as_numbers(values[code], f"offset {reader.expressions[code].label!r}")
    if reader.roles.person_time is not None:
        return offset, sample.columns[reader.roles.person_time]
    if reader.kind == "count" and reader.formula.offsets:
        return 0 * offset, np.exp(offset)
    return offset, time


def _sums(reader: Reader, sample: Sample, offset: Array, time: Array) -> dict[str, Any]:
    weight, y = product(sample.freq, sample.weights), sample.y
    sums = {
        "rows": sample.rows_used,
        "weight": weight.sum(),
        "weighted events": product(y, weight).sum(),
        "weighted time": product(time, weight).sum(),
        "weighted offset": product(offset, weight).sum(),
        "log orderings": sample.log_orderings,
        "backwards": sample.start is not None and int((sample.stop < sample.start).sum()),
    }
    if reader.kind == "continuous":
        target = y - offset
        return sums | {"spreads": [(len(y), target.mean(), target.var())]}
    constant = poisson_constant(y, time, weight) if reader.kind == "count" else 0.0
    return sums | {"Poisson constant": constant}


def _times(sample: Sample) -> pd.DataFrame:
    assert sample.stop is not None
    start = np.zeros(0) if sample.start is None else sample.start
    parts = {"start": start, "stop": sample.stop, "censored": sample.stop[sample.y == 0]}
    counts = [pd.Series(own).value_counts(sort=False).to_frame(name) for name, own in parts.items()]
    return _time_totals(counts)


def _time_totals(parts: list[pd.DataFrame]) -> pd.DataFrame:
    totals = pd.concat([part.astype(float) for part in parts]).groupby(level=0).sum()
    check_times(len(totals), MAX_TIMES)
    return totals


def check_times(count: int, most: int) -> None:
    if count > most:
        raise InputError(
            f"Surv() has over {most:,} different times, too many for this Cox model on partitions, "
            "which keeps sums for each; round the times up, as to whole days, or use fewer strata"
        )


def _joined(
    outliner: Outliner, first: tuple[Log, Census | None], second: tuple[Log, Census | None]
) -> tuple[Log, Census | None]:
    log, one, other = first[0] + second[0], first[1], second[1]
    if one is None or other is None:
        return log, one or other
    return log, Census(
        outliner.joined(one.outline, other.outline),
        added(one.sums, other.sums),
        one.counts + other.counts,
        added(one.by_level, other.by_level),
        added(one.hashes, other.hashes),
        None if one.times is None else _time_totals([one.times, other.times]),
    )
