"""The rows that an analysis uses: complete, typed, and with the outcome read."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from epimodels.arrays import Array, is_ones, ones, product
from epimodels.data.clocks import Clock
from epimodels.data.columns import (
    Column,
    as_numbers,
    is_categorical,
    is_missing,
)
from epimodels.data.frames import VARIABLE_LABELS
from epimodels.data.outcomes import refuse_rows
from epimodels.errors import InputError, plural
from epimodels.formula.expressions import Expression
from epimodels.formula.syntax import Formula
from epimodels.labels import value_name
from epimodels.notes import Notes

OutcomeKind = Literal["binary", "count", "continuous", "survival"]
# The key of the expression that person_time= gives. Its values are a column named by its label.
PERSON_TIME = "person_time="
_LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class Roles:
    """The keywords that say how to read the rows. `person_time` may be an expression."""

    event: Any = None
    missing: str = "drop"
    freq: str | None = None
    weights: str | None = None
    trials: str | None = None
    person_time: str | None = None
    cluster: str | None = None
    id: str | None = None
    set_freq: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None

    def columns(self) -> dict[str, str]:
        roles = ("freq", "weights", "trials", "cluster", "id", "set_freq")
        return {role: name for role in roles if (name := getattr(self, role)) is not None}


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
    statuses: int = 2
    log_orderings: float = 0.0
    expressions: dict[str, Expression] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def people(self) -> float:
        return float(len(self) if is_ones(self.freq) else self.freq.sum())

    @cached_property
    def events(self) -> float:
        return float(product(self.y, self.freq).sum())

    @property
    def other_causes(self) -> bool:
        """Two statuses are event and censoring, so a third is another way for follow-up to end."""
        return self.statuses > 2

    @property
    def row_labels(self) -> pd.Index:
        return self.others.index if self.is_whole else self.others.index[self.positions]

    def take(self, rows: Array) -> "Sample":
        arrays = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        size = len(arrays["positions"])
        arrays |= {name: ones(size) for name in ("freq", "weights") if is_ones(getattr(self, name))}
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, columns=columns, is_whole=False, **arrays)  # type: ignore[arg-type]

    def drop(self, unwanted: Array, reason: str, notes: Notes) -> "Sample":
        if not unwanted.any():
            return self
        if unwanted.all():
            raise InputError(f"no rows are left after dropping those with {reason}; check the data")
        notes.add(f"Dropped {plural(unwanted.sum(), 'row')} with {reason}.")
        return self.take(~unwanted)

    @property
    def env(self) -> dict[str, Any]:
        """The caller's own names that the formula uses."""
        return {k: v for each in self.expressions.values() for k, v in each.env.items()}

    @property
    def clocks(self) -> dict[str, Clock]:
        return {name: clock for each in self.expressions.values() for name, clock in each.clocks}

    def restored(self, name: str, values: Column) -> Any:
        """A column's values as the user knows them, which for dates is not as days."""
        clock = self.clocks.get(name)
        return values if clock is None else clock.restored(values).array

    def frame(self) -> pd.DataFrame:
        """The user's rows that were analysed, each once, with every column."""
        positions, first = np.unique(self.positions, return_index=True)
        used = pd.DataFrame(
            {name: self.restored(name, values[first]) for name, values in self.columns.items()}
        )
        time = self.expressions.get(PERSON_TIME)
        if time is not None and time.label not in time.columns:
            del used[time.label]
        others = self.others.iloc[positions]
        frame = pd.concat([used, others.reset_index(drop=True)], axis=1).set_axis(others.index)
        frame.attrs = {VARIABLE_LABELS: dict(self.labels)}
        return frame

    def numbers(self, code: str, what: str) -> Array:
        expression = self.expressions[code]
        what = f"{what} {expression.label!r}"
        values = as_numbers(self.one_column(expression), what)
        self.refuse_infinite(values, what)
        return values

    def outcomes_among(self, formula: Formula, names: Collection[str]) -> list[str]:
        """The labels of the outcome and of the end of follow-up, if `names` determine them."""
        each = (self.expressions[code] for code in (formula.outcome, *formula.times[-1:]))
        return [own.label for own in each if own.columns and set(own.columns) <= set(names)]

    def one_column(self, expression: Expression) -> Column:
        values = expression.evaluate(self.columns, freq=self.freq).data
        if values.ndim != 1:
            raise InputError(f"{expression.label} gives several columns; here use one")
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
