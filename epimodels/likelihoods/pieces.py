"""The pieces of a matrix kept as codes. Each is Z times a `table`, added to some `columns`.

Z is either a few columns of numbers, or the indicators of a code, which are never written out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from epimodels.arrays import Array, sums_by_code, weighted_gram

# A cross-table of more cells than this is kept sparse.
MOST_CELLS = 4_000_000


def dense(values: Any) -> Array:
    return values.toarray() if sparse.issparse(values) else values


def _largest(values: Array) -> float:
    return float(np.maximum(values.max(initial=0), -values.min(initial=0)))


@dataclass(frozen=True, eq=False)
class Numbers:
    values: Array
    table: Array
    columns: slice

    def take(self, index: Any) -> "Numbers":
        is_slice = isinstance(index, slice)
        values = self.values[index] if is_slice else self.values.T.take(index, axis=1).T
        return Numbers(values, self.table, self.columns)

    def scaled(self, factor: Array) -> "Numbers":
        return replace(self, values=self.values * factor[:, None])

    def times(self, by_column: Array) -> Array:
        return self.values @ by_column

    def bound(self, by_column: Array) -> float:
        return self._largest * abs(by_column).sum()

    @cached_property
    def _largest(self) -> float:
        return _largest(self.values)

    def sums(self, weight: Array) -> Array:
        return np.array([weight.dot(column) for column in self.values.T])

    def group_sums(self, members: sparse.coo_array) -> Array:
        return (
            np.array([members @ column for column in self.values.T])
            .reshape(self.values.shape[1], members.shape[0])
            .T
        )

    def sparse(self) -> sparse.csr_array:
        return sparse.csr_array(self.values) @ sparse.csr_array(self.table)


@dataclass(frozen=True, eq=False)
class Codes:
    """Row i is `table[codes[i]]`, times `values[i]` if those are given. The table may be sparse."""

    codes: Array
    values: Array | None
    table: Any
    columns: slice

    @property
    def size(self) -> int:
        return self.table.shape[0]

    def take(self, index: Any) -> "Codes":
        values = None if self.values is None else self.values[index]
        return Codes(self.codes[index], values, self.table, self.columns)

    def weighted(self, weight: Array) -> Array:
        return weight if self.values is None else weight * self.values

    def scaled(self, factor: Array) -> "Codes":
        return replace(self, values=self.weighted(factor))

    def times(self, by_code: Array) -> Array:
        result = by_code.take(self.codes, axis=0)
        if self.values is not None:
            result *= self.values if result.ndim == 1 else self.values[:, None]
        return result

    def bound(self, by_code: Array) -> float:
        return _largest(by_code) * (1.0 if self.values is None else _largest(self.values))

    def sums(self, weight: Array) -> Array:
        return sums_by_code(self.codes, self.weighted(weight), self.size)

    def group_sums(self, members: sparse.coo_array) -> Any:
        own = self.take(members.col)
        return _cross_table(
            members.row, own.codes, own.weighted(members.data), (members.shape[0], self.size)
        )

    def sparse(self) -> sparse.csr_array:
        rows = len(self.codes)
        entries = self.weighted(np.ones(rows)), self.codes, np.arange(rows + 1)
        return sparse.csr_array(entries, (rows, self.size)) @ sparse.csr_array(self.table)


Piece = Numbers | Codes


def cross_products(one: Piece, other: Piece, weight: Array) -> Any:
    """Z' W Z of two pieces, of which only the first may be numbers, unless they are the same.

    For a code with itself, just the diagonal.
    """
    if isinstance(other, Numbers):
        return weighted_gram(other.values, weight)
    if isinstance(one, Numbers):
        sums = [other.sums(weight * column) for column in one.values.T]
        return np.reshape(sums, (len(sums), other.size))
    if one is other:
        return one.sums(one.weighted(weight))
    weight = one.weighted(other.weighted(weight))
    return _cross_table(one.codes, other.codes, weight, (one.size, other.size))


def _cross_table(first: Array, second: Array, weight: Array, shape: tuple[int, int]) -> Any:
    if shape[0] * shape[1] > MOST_CELLS:
        return sparse.coo_array((weight, (first, second)), shape)
    cells = np.multiply(first, shape[1], dtype=np.intp)
    cells += second
    return np.bincount(cells, weight, shape[0] * shape[1]).astype(float, copy=False).reshape(shape)
