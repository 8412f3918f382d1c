"""One partition as a sample, by rules that were settled for all of them.

`formula.selection.select` cannot do this, as it judges a frame by itself: a partition may well
have no events, or no complete rows.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from epimodels.arguments import one_of
from epimodels.arrays import Array, ones
from epimodels.data.clocks import Clock, in_days, is_date, read_times
from epimodels.data.columns import Column, as_numbers, is_categorical, is_missing, levels_of
from epimodels.data.outcomes import event_indicator, whole_counts
from epimodels.errors import EpiError, InputError, listing, plural
from epimodels.formula.expressions import Expression
from epimodels.formula.inputs import typed_columns
from epimodels.formula.sample import OutcomeKind, Roles, Sample
from epimodels.formula.selection import (
    Drop,
    refuse_negative_times,
    split_trials,
    with_multipliers,
    with_person_time,
    with_start,
)
from epimodels.formula.syntax import Formula
from epimodels.labels import value_name
from epimodels.notes import Notes
from epimodels.partitions.columns import Labels, distinct_values, is_numeric, read_column
from epimodels.partitions.source import Source

_INCOMPLETE = "missing values"


@dataclass
class Log:
    """What reading some rows found: those `dropped` by reason, and `missing` values by column."""

    dropped: Counter[str] = field(default_factory=Counter)
    missing: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: "Log") -> "Log":
        return Log(self.dropped + other.dropped, self.missing + other.missing)


class _NoRowsLeft(Exception):
    pass


@dataclass(frozen=True)
class Reader:
    """`names` are the columns used. Those in `units` only name clusters or people, and stay raw.

    `near_ties` gives the times that rounding error has parted from another, with that other.
    `first_day` is the day from which a calendar time scale counts.
    """

    formula: Formula
    kind: OutcomeKind
    roles: Roles
    expressions: dict[str, Expression]
    names: tuple[str, ...]
    units: tuple[str, ...]
    labels: dict[str, Labels]
    near_ties: pd.Series | None = None
    first_day: float | None = None

    @staticmethod
    def of(
        source: Source,
        formula: Formula,
        kind: OutcomeKind,
        roles: Roles,
        env: Mapping[str, Any],
        notes: Notes,
    ) -> "Reader":
        one_of("missing", roles.missing, ("drop", "raise"))
        empty = source.empty
        columns, expressions = typed_columns(formula, empty, roles, env, Notes())
        valued = {name for each in expressions.values() for name in each.columns}
        valued |= {roles.freq or "", roles.weights or "", roles.trials or ""}
        units = tuple(name for name in columns if name not in valued)
        plain = {name for name in columns if is_numeric(empty[name])} | _clocks(expressions).keys()
        texts = [name for name in columns if name in valued - plain]
        distinct = distinct_values(source.reading(list(columns)), texts)
        columns, expressions = typed_columns(formula, distinct, roles, env, notes)
        labels = {name: Labels.of(distinct[name], columns[name]) for name in texts}
        return Reader(formula, kind, roles, expressions, tuple(columns), units, labels)

    def __call__(self, frame: pd.DataFrame, log: Log | None = None) -> Sample | None:
        """None if no row is left. The sample's `others` are the partition as it came."""
        log = Log() if log is None else log
        drop = partial(_without, log=log)
        try:
            sample = with_multipliers(self._complete(frame, log), self.roles, drop)
            sample = self._with_outcome(sample, drop)
            if self.kind == "count":
                return with_person_time(sample, self.formula, self.roles, drop)
            return self._with_follow_up(sample, drop) if self.kind == "survival" else sample
        except _NoRowsLeft:
            return None

    def note_dropped(self, log: Log, notes: Notes) -> None:
        counts = (f"{name}: {log.missing[name]:,}" for name in self.names if log.missing[name])
        detail = listing(counts, 100)
        if log.missing and self.roles.missing == "raise":
            raise InputError(
                f"values are missing ({detail}) in {plural(log.dropped[_INCOMPLETE], 'row')}; fill "
                "them in, or use missing='drop' for a complete-case analysis"
            )
        for reason, count in log.dropped.items():
            reason += f" ({detail})" * (reason == _INCOMPLETE)
            notes.add(f"Dropped {plural(count, 'row')} with {reason}.")

    def _complete(self, frame: pd.DataFrame, log: Log) -> Sample:
        columns, incomplete = {}, np.zeros(len(frame), dtype=bool)
        for name in self.names:
            if name in self.units:
                absent = _is_unnamed(frame[name])
            else:
                columns[name] = self._column(name, frame[name])
                absent = is_missing(columns[name])
            if absent.any():
                incomplete |= absent
                log.missing[name] += int(absent.sum())
        unit, positions = ones(len(frame)), np.arange(len(frame), dtype=np.int32)
        sample = Sample(columns, positions, frame, {}, unit, unit, unit, kind=self.kind)
        return _without(replace(sample, expressions=self.expressions), incomplete, _INCOMPLETE, log)

    @property
    def clocks(self) -> dict[str, Clock]:
        return _clocks(self.expressions)

    def _column(self, name: str, series: pd.Series) -> Column:
        if name in self.clocks and name not in self.labels:
            return read_times(name, series, self.clocks[name], Notes())[0]
        return read_column(name, series, self.labels.get(name))

    def evaluate(
        self, code: str, columns: Mapping[str, Column], learned: dict[int, Any] | None = None
    ) -> tuple[Column, bool]:
        """An expression's values, and whether they are the dates of Surv(), in days from 1970."""
        is_time = code in self.formula.times
        values = self.expressions[code].evaluate(columns, learned, None, is_time).data
        return (in_days(values).to_numpy(float), True) if is_date(values) else (values, False)

    @property
    def has_trials(self) -> bool:
        has_totals = self.roles.trials is not None or self.formula.non_events is not None
        return has_totals and self.kind == "binary"

    def _with_outcome(self, sample: Sample, drop: Drop) -> Sample:
        code, event = self.formula.outcome, self.roles.event
        if self.kind == "continuous":
            return replace(sample, y=sample.numbers(code, "outcome"))
        if self.has_trials:
            return split_trials(sample, self.formula, self.roles, drop)
        outcome = self.expressions[code]
        values, what = sample.one_column(outcome), f"outcome {outcome.label!r}"
        if not is_categorical(values):
            sample.refuse_infinite(values, what)
        if self.kind != "count" or event is not None:
            return replace(sample, y=_events(outcome.label, values, event))
        remedy = "give counts of events, with person_time= for rates"
        return replace(
            sample, y=whole_counts(what, as_numbers(values, what), sample.row_labels, remedy)
        )

    def _with_follow_up(self, sample: Sample, drop: Drop) -> Sample:
        names = [self.expressions[code].label for code in self.formula.times]
        *starts, stop = (self._tied(self._time(sample, code)) for code in self.formula.times)
        sample = replace(sample, stop=stop)
        # Rounding error is forgiven at first, since near ties are known only once all is read.
        forgiven = 1e-9 if self.near_ties is None else 0.0
        return with_start(sample, starts[0], names, drop, forgiven) if starts else sample

    def _time(self, sample: Sample, code: str) -> Array:
        expression = self.expressions[code]
        if expression.clocks and (found := self.evaluate(code, sample.columns))[1]:
            return found[0] - (self.first_day or 0)
        times = sample.numbers(code, "time")
        refuse_negative_times(sample, expression.label, times)
        return times

    def _tied(self, times: Array) -> Array:
        if self.near_ties is None or not len(self.near_ties):
            return times
        place = pd.Index(self.near_ties.index.to_numpy()).get_indexer(times)
        return np.where(place < 0, times, self.near_ties.to_numpy()[place])


def _clocks(expressions: Mapping[str, Expression]) -> dict[str, Clock]:
    return {name: clock for each in expressions.values() for name, clock in each.clocks}


def _is_unnamed(series: pd.Series) -> Array:
    if is_numeric(series) or types.is_datetime64_any_dtype(series.dtype):
        return series.isna().to_numpy()
    codes, values = pd.factorize(series)
    blank = [isinstance(value, str) and not value.strip() for value in values.tolist()]
    return np.array([*blank, True])[codes]


def _events(name: str, values: Column, event: Any) -> Array:
    """Whether the outcome's values make sense is judged once, on all of them."""
    if is_categorical(values) and event is not None:
        wanted = value_name(event)
        if wanted in map(value_name, values.categories):
            codes, levels = levels_of(values)
            return np.array([value_name(level) == wanted for level in levels], dtype=float)[codes]
    try:
        return event_indicator(name, values, event, Notes())
    except EpiError:
        return np.zeros(len(values))


def _without(sample: Sample, unwanted: Array, reason: str, log: Log) -> Sample:
    if not unwanted.any():
        return sample
    log.dropped[reason] += int(unwanted.sum())
    if unwanted.all():
        raise _NoRowsLeft
    return sample.take(~unwanted)
