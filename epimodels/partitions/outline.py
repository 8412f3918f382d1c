"""A few rows that show every level and extreme of the data.

Levels, references and the coding of terms depend on nothing else. So the code that learns and
checks them in memory runs unchanged on the outline, and gives the whole data's design.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array, combinations, is_binary
from epimodels.data.columns import Column, is_categorical, levels_of
from epimodels.data.foreign import lost_digits
from epimodels.errors import EpiError, InputError
from epimodels.formula.copies import Learned
from epimodels.formula.expressions import Expression
from epimodels.labels import value_name
from epimodels.partitions.columns import MAX_LEVELS, check_levels
from epimodels.partitions.reader import Reader

Columns = dict[str, Column]

_FIRST_ROWS = 5000


@dataclass(frozen=True)
class Outliner:
    reader: Reader
    learned: Learned

    def values(self, columns: Columns) -> Columns:
        """Each expression's values, by its code."""
        return {
            code: self.reader.evaluate(code, columns, self.learned[code])[0]
            for code in self.reader.expressions
        }

    def has_levels(self, code: str, values: Column) -> bool:
        declared = self.reader.expressions[code].declared or code in self.reader.formula.strata
        return values.ndim == 1 and (declared or is_categorical(values))

    def outline(self, columns: Columns, values: Columns) -> Columns:
        reader, size = self.reader, len(next(iter(columns.values())))
        chosen = [_telling_rows(own) for own in columns.values()]
        for code, own in values.items():
            expression = reader.expressions[code]
            if expression.column is None:
                chosen.append(_telling_rows(own))
                self._require_row_wise(code, columns, own)
            if self.has_levels(code, own):
                chosen.append(_first_of_each(own))
                check_levels(expression.label, len(chosen[-1]))
                _require_exact(expression, own[chosen[-1]])
        for term in (term for term in reader.formula.terms if len(term) > 1):
            cells = [self._cells(code, values[code]) for code in term]
            chosen.append(combinations(cells, size)[1][:MAX_LEVELS])
        # The messages about an outcome list its values.
        outcome = values[reader.formula.outcome]
        if reader.kind != "continuous" and (is_categorical(outcome) or not is_binary(outcome)):
            chosen.append(_first_of_each(outcome)[:MAX_LEVELS])
        if reader.formula.strata:
            keys = [self._cells(code, values[code]) for code in reader.formula.strata]
            stratum, first = combinations(keys, size)
            check_levels("strata()", len(first))
            every = (*columns.values(), *values.values())
            chosen += [first, *(_varying_row(own, first[stratum]) for own in every)]
        rows = np.unique(np.concatenate(chosen))
        return {name: own[rows] for name, own in columns.items()}

    def _cells(self, code: str, values: Column) -> Array:
        if self.has_levels(code, values):
            return levels_of(values)[0].astype(np.intp) + 1
        return _as_array(values)[:, 0] != 0

    def joined(self, one: Columns, other: Columns) -> Columns:
        both = {name: _stacked(own, other[name]) for name, own in one.items()}
        return self.outline(both, self.values(both))

    def _require_row_wise(self, code: str, columns: Columns, values: Column) -> None:
        """A row must get alone the value that it gets among others."""
        expression = self.reader.expressions[code]
        inputs = {name: columns[name] for name in expression.columns}
        probes = {len(values) // 2}
        for own in (values, *inputs.values()):
            key = _as_array(own)[:, 0]
            probes |= {int(key.argmin()), int(key.argmax())}
        for row in probes:
            alone = {name: own[[row]] for name, own in inputs.items()}
            try:
                agrees = _alike(
                    self.reader.evaluate(code, alone, self.learned[code])[0][0], values[row]
                )
            except EpiError:
                agrees = False
            if not agrees:
                raise InputError(
                    f"{expression.label} depends on other rows than its own, so it would differ "
                    "between partitions; use center() or standardize(), write the constant as a "
                    "number, or compute the column first"
                )


def _alike(one: Any, other: Any) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return value_name(one) == value_name(other)
    return bool(np.allclose(one, other, rtol=1e-10, atol=1e-13, equal_nan=True))


def _require_exact(expression: Expression, levels: Column) -> None:
    if not is_categorical(levels) and lost_digits(levels[np.isfinite(levels)]):
        raise InputError(
            f"the codes of {expression.label!r} have too many digits to be told apart as numbers; "
            "convert the column with .astype(str)"
        )


def _as_array(values: Column) -> Array:
    return (values.codes if is_categorical(values) else values).reshape(len(values), -1)


def _first_of_each(values: Column) -> Array:
    keys = values.codes if is_categorical(values) else values
    # The first rows nearly always have every category.
    if is_categorical(values) and len(np.unique(keys[:_FIRST_ROWS])) == len(values.categories):
        keys = keys[:_FIRST_ROWS] if keys.min() >= 0 else keys
    return np.flatnonzero(~pd.Series(keys, copy=False).duplicated().to_numpy())


def _telling_rows(values: Column) -> Array:
    """One of each category; or the least, the greatest and any one between."""
    if is_categorical(values):
        return _first_of_each(values)
    rows = []
    for own in _as_array(values).T:
        low, high = own.argmin(), own.argmax()
        for part in (own[:_FIRST_ROWS], own):
            if (between := (part > own[low]) & (part < own[high])).any():
                break
        rows += [low, high, between.argmax()]
    return np.array(rows)


def _varying_row(values: Column, first_of_stratum: Array) -> Array:
    """A row that differs from the first of its stratum, if any does."""
    own = _as_array(values)
    return np.array([(own != own[first_of_stratum]).any(axis=1).argmax()])


def _stacked(one: Column, other: Column) -> Column:
    if not is_categorical(one):
        return np.concatenate([one, other])
    return pd.Categorical.from_codes(np.concatenate([one.codes, other.codes]), dtype=one.dtype)
