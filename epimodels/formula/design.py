"""A fitted design, which builds the same matrix columns for the sample and for any other rows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from epimodels.arrays import Array, blocks, combinations, is_binary
from epimodels.data.clocks import Clock, read_times
from epimodels.data.columns import Column, as_numbers, conformed, is_missing
from epimodels.data.frames import column
from epimodels.errors import EstimationError, InputError, listing
from epimodels.formula import limits
from epimodels.formula.absorption import is_constant_within
from epimodels.formula.expressions import Expression
from epimodels.formula.factors import Factor
from epimodels.labels import value_name
from epimodels.notes import Notes

INTERCEPT = "Intercept"
# baseline: no comparison; stratum: one comparison within a level of another factor.
Role = Literal["baseline", "effect", "stratum", "product", "basis"]


@dataclass(frozen=True)
class Rows:
    """Some people's columns, and what each factor of the design makes of them."""

    columns: dict[str, Column]
    values: dict[str, Array]
    size: int

    @cached_property
    def binary(self) -> frozenset[str]:
        """The factors whose values are all 0 or 1."""
        return frozenset(code for code, v in self.values.items() if v.ndim == 1 and is_binary(v))

    def take(self, index: Array) -> "Rows":
        return Rows(
            {name: values[index] for name, values in self.columns.items()},
            {code: values[index] for code, values in self.values.items()},
            len(index),
        )


@dataclass(frozen=True)
class Part:
    """One factor's share of a matrix column: its `index`th number, level or contrast."""

    code: str
    index: int
    contrast: Array | None = None


@dataclass(frozen=True)
class MatrixColumn:
    name: str
    term: str
    role: Role
    parts: tuple[Part, ...]


@dataclass(frozen=True)
class Design:
    """`factors` are keyed by their code; those of `strata` and `offsets` are among them.

    `absorbed` terms have no columns, because the strata take them up.
    """

    factors: dict[str, Factor]
    columns: tuple[MatrixColumn, ...]
    terms: tuple[tuple[str, ...], ...]
    strata: tuple[str, ...]
    offsets: tuple[str, ...]
    person_time: str | None
    stratum_keys: Array
    absorbed: tuple[tuple[str, ...], ...] = ()
    time_expression: Expression | None = None

    @property
    def names(self) -> list[str]:
        return [entry.name for entry in self.columns]

    @property
    def has_intercept(self) -> bool:
        return bool(self.columns) and not self.columns[0].parts

    def variables(self, codes: Collection[str]) -> list[str]:
        """The data columns behind some factors."""
        return list(dict.fromkeys(n for c in codes for n in self.factors[c].expression.columns))

    @property
    def predictors(self) -> list[str]:
        return self.variables([code for term in self.terms for code in term] + list(self.strata))

    def term_columns(self) -> dict[str, list[int]]:
        grouped: dict[str, list[int]] = {}
        for j, entry in enumerate(self.columns):
            if entry.parts:
                grouped.setdefault(entry.term, []).append(j)
        return grouped

    def label(self, term: Collection[str]) -> str:
        return ":".join(self.factors[code].label for code in term)

    def with_columns(self, kept: Collection[int]) -> "Design":
        return replace(self, columns=tuple(self.columns[j] for j in kept))

    def is_discrete(self, rows: Rows, code: str) -> bool:
        return self.factors[code].levels is not None or code in rows.binary

    def patterns(self, rows: Rows, codes: Sequence[str]) -> tuple[Array, Array] | None:
        """Each row's pattern and each pattern's first row, if those factors are all discrete."""
        if not all(self.is_discrete(rows, code) for code in codes):
            return None
        values = (rows.values[code] for code in codes)
        return combinations([v > 0 if v.dtype == float else v for v in values], rows.size)

    @property
    def widest_term(self) -> str:
        terms = self.term_columns()
        return max(terms, key=lambda term: len(terms[term]), default=INTERCEPT)

    def check_memory(self, rows: int) -> None:
        limits.check_memory(rows, len(self.columns), self.widest_term)

    def matrix(self, rows: Rows, order: Literal["C", "F"] = "F") -> Array:
        self.check_memory(rows.size)
        result = np.empty((rows.size, len(self.columns)), order=order)
        for chunk in blocks(rows.size, 16384):
            in_place = order == "F"
            block = result[chunk] if in_place else np.empty_like(result[chunk], order="F")
            for j, entry in enumerate(self.columns):
                values = [self.part_values(p, rows.values[p.code][chunk]) for p in entry.parts]
                block[:, j] = values[0] if values else 1.0
                for other in values[1:]:
                    block[:, j] *= other
            if not in_place:
                result[chunk] = block
        return result

    def part_values(self, part: Part, values: Array) -> Array:
        if part.contrast is not None:
            return part.contrast[values]
        if self.factors[part.code].levels is not None:
            return values == part.index
        return values if values.ndim == 1 else values[:, part.index]

    def offset(self, rows: Rows) -> Array | None:
        """The sum of the offsets and of log person-time."""
        parts = [rows.values[code] for code in self.offsets]
        if self.person_time is not None:
            with np.errstate(divide="ignore"):
                parts.append(np.log(self.time(rows, self.person_time)))
        return sum(parts[1:], parts[0]) if parts else None

    def time(self, rows: Rows, name: str) -> Array:
        time = as_numbers(rows.columns[name], f"column {name!r}")
        if not (time.min(initial=0) >= 0 and time.max(initial=0) < np.inf):
            raise InputError(f"person-time {name!r} must be finite and not negative")
        return time

    def stratum(self, rows: Rows) -> Array:
        """Each row's stratum, numbered as in the fit."""
        if not self.strata:
            return np.broadcast_to(0, rows.size)
        keys = [rows.values[code] for code in self.strata]
        if len(keys) == 1:
            return keys[0].astype(np.int64)
        known = pd.MultiIndex.from_arrays(list(self.stratum_keys.T))
        found = known.get_indexer(pd.MultiIndex.from_arrays(keys))
        if (found < 0).any():
            unseen = self._stratum_name([key[np.argmin(found)] for key in keys])
            raise InputError(f"the stratum {unseen} is not in the fitted data; leave it out")
        return found

    def stratum_name(self, stratum: int) -> str:
        return self._stratum_name(self.stratum_keys[stratum])

    def _stratum_name(self, key: Any) -> str:
        factors = [self.factors[code] for code in self.strata]
        pairs = zip(factors, key, strict=True)
        return ", ".join(f"{f.label}={value_name((f.levels or ())[i])}" for f, i in pairs)

    def require_real_strata(self, rows: Rows, fitted: Rows) -> None:
        """An absorbed variable has no coefficient, so it cannot differ from its stratum's."""
        for code in {code for term in self.absorbed for code in term}:
            stratum, seen = self.stratum(fitted), fitted.values[code]
            if not is_constant_within(seen, stratum):
                continue
            member = np.zeros(len(self.stratum_keys), dtype=np.intp)
            member[stratum] = np.arange(fitted.size)
            if not np.allclose(rows.values[code], seen[member[self.stratum(rows)]], 1e-9, 0):
                raise EstimationError(
                    f"{self.factors[code].label!r} is constant within each stratum, so the model "
                    "cannot say what another value would do there; leave it as it is, or refit "
                    "without strata()"
                )

    def assign(self, rows: Rows, changes: Mapping[str, Any]) -> Rows:
        """The same people with some columns set to one value, or to a value each."""
        columns = dict(rows.columns)
        for name, value in changes.items():
            one_each = np.ndim(value) > 0
            new = conformed(name, pd.Series(value if one_each else [value]), rows.columns[name])
            if is_missing(new).any():
                raise InputError(f"{name!r} cannot be set to a missing value; give a real one")
            columns[name] = new if one_each else new[np.zeros(rows.size, dtype=np.intp)]
        rebuilt = {
            code: factor.evaluate(columns)
            for code, factor in self.factors.items()
            if changes.keys() & factor.expression.columns
        }
        return Rows(columns, rows.values | rebuilt, rows.size)

    def new_rows(
        self, frame: pd.DataFrame, like: Rows, unit_time: bool = False
    ) -> tuple[Rows, Array]:
        """The complete rows of new data, and which those are.

        With `unit_time` each has one unit of person-time, whatever the frame says.
        """
        skipped = self.offsets if unit_time else ()
        factors = {code: factor for code, factor in self.factors.items() if code not in skipped}
        expressions = [factor.expression for factor in factors.values()]
        time = None if unit_time else self._person_time_expression()
        expressions += [time] if time else []
        clocks = {name: clock for each in expressions for name, clock in each.clocks}
        names = list(dict.fromkeys(name for each in expressions for name in each.columns))
        columns = {n: _conformed(n, column(frame, n), like, clocks.get(n)) for n in names}
        complete = np.ones(len(frame), dtype=bool)
        for values in columns.values():
            complete &= ~is_missing(values)
        if not complete.any():
            raise InputError(f"the new data have no row that is complete in {listing(names)}")
        size, columns = int(complete.sum()), {n: values[complete] for n, values in columns.items()}
        evaluated = {code: factor.evaluate(columns) for code, factor in factors.items()}
        if self.person_time is not None:
            columns[self.person_time] = time.evaluate(columns).data if time else np.ones(size)
        return Rows(columns, evaluated | dict.fromkeys(skipped, np.zeros(size)), size), complete

    def _person_time_expression(self) -> Expression | None:
        if self.time_expression is not None or self.person_time is None:
            return self.time_expression
        return Expression.resolve(f"Q({self.person_time!r})", [self.person_time], {})


def _conformed(name: str, series: pd.Series, like: Rows, clock: Clock | None) -> Column:
    if clock is None or (not clock.is_date and pd.api.types.is_numeric_dtype(series)):
        return conformed(name, series, like.columns[name])
    return read_times(name, series, clock, Notes())[0]
