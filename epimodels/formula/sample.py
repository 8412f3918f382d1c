"""The rows that an analysis uses: complete, typed, and with the outcome read."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import gammaln

from epimodels.arguments import one_of
from epimodels.arrays import Array
from epimodels.data import outcomes
from epimodels.data.columns import (
    Column,
    as_numbers,
    is_categorical,
    is_missing,
    levels_of,
    typed,
)
from epimodels.data.frames import column, snapshot, variable_labels
from epimodels.data.outcomes import refuse_rows
from epimodels.errors import InputError, listing, plural
from epimodels.formula.expressions import Expression
from epimodels.formula.syntax import Formula
from epimodels.results.display import value_name
from epimodels.results.notes import Notes

OutcomeKind = Literal["binary", "count", "continuous", "survival"]
_LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class Roles:
    """The keywords that say how to read the rows; all but the first two name columns."""

    event: Any = None
    missing: str = "drop"
    freq: str | None = None
    weights: str | None = None
    trials: str | None = None
    person_time: str | None = None
    cluster: str | None = None
    id: str | None = None

    def columns(self) -> dict[str, str]:
        named = list(vars(self).items())[2:]
        return {role: name for role, name in named if name is not None}


@dataclass(frozen=True)
class Sample:
    """Each row stands for `freq` identical people; `trials` become an event and a non-event row.

    `positions` locate the rows in the user's data, and `others` holds the unused columns.
    """

    columns: dict[str, Column]
    positions: Array
    others: pd.DataFrame
    labels: dict[str, str]
    y: Array
    freq: Array
    weights: Array
    start: Array | None = None
    stop: Array | None = None
    kind: OutcomeKind = "binary"
    is_whole: bool = True
    other_causes: bool = False
    log_orderings: float = 0.0
    expressions: dict[str, Expression] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def row_labels(self) -> pd.Index:
        return self.others.index if self.is_whole else self.others.index[self.positions]

    def take(self, rows: Array) -> "Sample":
        arrays = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, columns=columns, is_whole=False, **arrays)  # type: ignore[arg-type]

    def drop(self, unwanted: Array, reason: str, notes: Notes) -> "Sample":
        if not unwanted.any():
            return self
        if unwanted.all():
            raise InputError(f"no rows are left after dropping those with {reason}; check the data")
        notes.add(f"Dropped {plural(unwanted.sum(), 'row')} with {reason}.")
        return self.take(~unwanted)

    def numbers(self, code: str, what: str) -> Array:
        expression = self.expressions[code]
        what = f"{what} {expression.label!r}"
        values = as_numbers(self.one_column(expression), what)
        self.refuse_infinite(values, what)
        return values

    def one_column(self, expression: Expression) -> Column:
        values = expression.evaluate(self.columns, freq=self.freq).data
        if values.ndim != 1:
            raise InputError(f"{expression.label} gives several columns; here it must give one")
        if expression.column is None:
            problem = f"{expression.label} is undefined"
            refuse_rows(is_missing(values), self.row_labels, problem, "correct or remove them")
        return values

    def refuse_infinite(self, values: Array, what: str) -> None:
        if not max(values.max(), -values.min()) < _LARGEST_VALUE:
            bad: Any = ~(abs(values) < _LARGEST_VALUE).reshape(len(values), -1).all(axis=1)
            problem = f"{what} is infinite, undefined or beyond 1e100"
            refuse_rows(bad, self.row_labels, problem, "correct those values or make them missing")

    def same_rows(self, other: "Sample") -> bool:
        """Whether two samples agree, row by row, in everything they both hold but the outcome."""
        fields = ("freq", "weights", "start", "stop")
        pairs = [(getattr(self, name), getattr(other, name)) for name in fields]
        for name in self.columns.keys() & other.columns.keys():
            both = self.columns[name], other.columns[name]
            coded = any(map(is_categorical, both))
            pairs.append((pd.factorize(both[0])[0], pd.factorize(both[1])[0]) if coded else both)
        return all(np.array_equal(mine, theirs) for mine, theirs in pairs)

    @property
    def rows_used(self) -> int:
        return 1 + int(np.count_nonzero(self.positions[1:] != self.positions[:-1]))

    def provenance(self) -> tuple[tuple[str, str], ...]:
        used = self.rows_used
        counts = ("rows used", str(used)), ("rows dropped", str(len(self.others) - used))
        return (*counts, ("data SHA-256", self._digest()))

    def _digest(self) -> str:
        """SHA-256 of the analysed columns and rows, whatever dtypes they came in."""
        digest = hashlib.sha256()
        for name, values in sorted(self.columns.items()):
            digest.update(ascii(name).encode())
            if is_categorical(values):
                digest.update(ascii([value_name(v) for v in values.categories]).encode())
                values = values.codes
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()


def ones(size: int) -> Array:
    """A read-only vector of ones that takes no memory."""
    return np.broadcast_to(1.0, size)


def select(
    formula: Formula,
    frame: pd.DataFrame,
    kind: OutcomeKind,
    roles: Roles,
    env: Mapping[str, Any],
    notes: Notes,
) -> Sample:
    one_of("missing", roles.missing, ("drop", "raise"))
    if not len(frame):
        raise InputError("the data have no rows; check the filter or file that produced them")
    sample = _complete_rows(formula, frame, roles, env, notes)
    sample = _with_multipliers(replace(sample, kind=kind), roles, notes)
    outcome = sample.expressions[formula.outcome]
    if kind == "continuous":
        return replace(sample, y=sample.numbers(formula.outcome, "outcome"))
    if roles.trials is not None:
        return _split_trials(sample, formula, roles, notes)
    values = sample.one_column(outcome)
    if not is_categorical(values):
        sample.refuse_infinite(values, f"outcome {outcome.label!r}")
    if kind == "count":
        counts = outcomes.event_counts(
            outcome.label, values, roles.event, sample.row_labels, notes, outcome.column is not None
        )
        return _with_person_time(replace(sample, y=counts), formula, roles, notes)
    sample = replace(sample, y=outcomes.event_indicator(outcome.label, values, roles.event, notes))
    return _with_follow_up(sample, formula, roles, notes) if kind == "survival" else sample


def _complete_rows(
    formula: Formula, frame: pd.DataFrame, roles: Roles, env: Mapping[str, Any], notes: Notes
) -> Sample:
    """Drop on the source columns, before any transform can hide or spread a missing value."""
    valued = (formula.outcome, *formula.times, *formula.factors, *formula.offsets)
    available = dict.fromkeys(frame.columns)
    expressions = {c: Expression.resolve(c, available, env) for c in (*valued, *formula.strata)}
    only_labels: dict[str, bool] = {}
    for code, expression in expressions.items():
        as_labels = expression.column is not None and (expression.declared or code not in valued)
        for name in expression.columns:
            only_labels[name] = as_labels and only_labels.get(name, True)
    for role, name in roles.columns().items():
        column(frame, name, f"{role}= column")
        only_labels.setdefault(name, role in ("cluster", "id"))
    columns = {name: typed(name, column(frame, name), notes, v) for name, v in only_labels.items()}

    size = len(frame)
    incomplete, counts = np.zeros(size, dtype=bool), {}
    for name, values in columns.items():
        absent = is_missing(values)
        if absent.any():
            incomplete |= absent
            counts[name] = int(absent.sum())
    detail = listing((f"{name}: {count:,}" for name, count in counts.items()), 100)
    if counts and roles.missing == "raise":
        remedy = "fill them in, or use missing='drop' for a complete-case analysis"
        refuse_rows(incomplete, frame.index, f"values are missing ({detail})", remedy)
    others = snapshot(frame, without=set(columns))
    unit = ones(size)
    sample = Sample(columns, np.arange(size), others, variable_labels(frame), unit, unit, unit)
    sample = replace(sample, expressions=expressions)
    return sample.drop(incomplete, f"missing values ({detail})", notes)


def _role_numbers(sample: Sample, role: str, name: str) -> Array:
    what = f"{role}= column {name!r}"
    values = as_numbers(sample.columns[name], what)
    sample.refuse_infinite(values, what)
    refuse_rows(values < 0, sample.row_labels, f"{what} is negative", "correct those values")
    if role in ("freq", "trials"):
        remedy = "it counts people; sampling weights go in weights="
        return outcomes.whole_counts(what, values, sample.row_labels, remedy)
    return values


def _with_multipliers(sample: Sample, roles: Roles, notes: Notes) -> Sample:
    if roles.freq is not None:
        sample = replace(sample, freq=_role_numbers(sample, "freq", roles.freq))
        sample = sample.drop(sample.freq == 0, f"a count of zero in {roles.freq!r}", notes)
    if roles.weights is not None:
        sample = replace(sample, weights=_role_numbers(sample, "weights", roles.weights))
        sample = sample.drop(sample.weights == 0, f"a weight of zero in {roles.weights!r}", notes)
    return sample


def _split_trials(sample: Sample, formula: Formula, roles: Roles, notes: Notes) -> Sample:
    if roles.event is not None:
        raise InputError("with trials= the outcome is a count of events, so leave out event=")
    what = f"outcome {sample.expressions[formula.outcome].label!r}"
    remedy = "with trials= it counts events, so multiply a proportion by its trials"
    events = sample.numbers(formula.outcome, "outcome")
    events = outcomes.whole_counts(what, events, sample.row_labels, remedy)
    trials = _role_numbers(sample, "trials", str(roles.trials))
    problem = f"{what} exceeds trials {roles.trials!r}"
    refuse_rows(events > trials, sample.row_labels, problem, "trials counts cases and non-cases")
    orderings = gammaln(trials + 1) - gammaln(events + 1) - gammaln(trials - events + 1)
    log_orderings = float(orderings @ (sample.freq * sample.weights))
    people = (np.column_stack([events, trials - events]) * sample.freq[:, None])[trials > 0].ravel()
    sample = sample.drop(trials == 0, f"no trials in {roles.trials!r}", notes)
    rows = np.flatnonzero(people)
    split = sample.take(rows // 2)
    return replace(split, y=1.0 - rows % 2, freq=people[rows], log_orderings=log_orderings)


def _with_person_time(sample: Sample, formula: Formula, roles: Roles, notes: Notes) -> Sample:
    unobserved = np.zeros(len(sample), dtype=bool)
    names = []
    if roles.person_time is not None:
        unobserved |= _role_numbers(sample, "person_time", roles.person_time) == 0
        names.append(roles.person_time)
    for code in formula.offsets:
        offset = sample.expressions[code]
        unobserved |= as_numbers(sample.one_column(offset), offset.label) == -np.inf
        names.append(offset.label)
    return _drop_unobserved(sample, unobserved, listing(names), notes)


def _drop_unobserved(sample: Sample, unobserved: Array, source: str, notes: Notes) -> Sample:
    if unobserved.any():
        problem = f"there are events but zero person-time ({source})"
        remedy = "give them the time they were at risk, such as half a day"
        refuse_rows(unobserved & (sample.y > 0), sample.row_labels, problem, remedy)
    return sample.drop(unobserved, "zero person-time and no events", notes)


def _with_follow_up(sample: Sample, formula: Formula, roles: Roles, notes: Notes) -> Sample:
    names = [sample.expressions[code].label for code in formula.times]
    times = [sample.numbers(code, "time") for code in formula.times]
    for name, values in zip(names, times, strict=True):
        remedy = "measure time from an origin before all follow-up"
        refuse_rows(values < 0, sample.row_labels, f"time {name!r} is negative", remedy)
    *starts, stop = np.split(outcomes.merge_near_ties(np.concatenate(times)), len(times))
    outcome = sample.expressions[formula.outcome]
    # Two values are event and censoring, so a third is another way for follow-up to end.
    recoded = len(outcome.columns) == 1 and (roles.event is not None or outcome.column is None)
    other_causes = recoded and len(levels_of(sample.columns[outcome.columns[0]])[1]) > 2
    sample = replace(sample, stop=stop, other_causes=other_causes)
    if not starts:
        return sample
    problem = f"stop {names[1]!r} is before start {names[0]!r}"
    refuse_rows(stop < starts[0], sample.row_labels, problem, "write Surv(start, stop, status)")
    sample = replace(sample, start=starts[0])
    return _drop_unobserved(sample, stop == starts[0], f"{names[0]} equals {names[1]}", notes)
