"""The design matrix, behind the few operations that fitting and averaging need.

Nothing else touches its storage, so a matrix kept as codes need only offer these.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array, blocks, weighted_gram
from epimodels.threads import ROWS_IN_CACHE, SHARED_ROWS, fill_rows, sum_over_rows

# From a block of rows and its X b: a number, and each row's weights v and (if wanted) W.
RowTerms = Callable[[slice, Array], tuple[float, Array, Array | None]]


@dataclass(frozen=True, eq=False)
class Matrix:
    _values: Array

    def __len__(self) -> int:
        return len(self._values)

    @property
    def width(self) -> int:
        return self._values.shape[1]

    @property
    def is_wide(self) -> bool:
        """Whether it has a factor of so many levels that `rows` is for a few rows at a time."""
        return False

    def times(self, coefficients: Array) -> Array:
        """X b."""
        if len(self._values) <= SHARED_ROWS:
            return self._values @ coefficients
        result = np.empty((len(self), *coefficients.shape[1:]))

        def fill(rows: slice) -> None:
            np.matmul(self._values[rows], coefficients, out=result[rows])

        fill_rows(fill, len(self))
        return result

    def bound(self, coefficients: Array) -> float:
        """A number that no entry of X b exceeds in size, if one comes cheaply; else infinity."""
        return np.inf

    def totals(self, weight: Any) -> Array:
        """v' X, for one vector of weights or a (sparse) matrix with a row for each total."""
        if len(self._values) <= SHARED_ROWS or weight.ndim > 1:
            return weight @ self._values
        return sum_over_rows(lambda rows: weight[rows] @ self._values[rows], len(self))

    def gram(self, weight: Array) -> Array:
        """X' W X."""
        return sum_over_rows(lambda r: weighted_gram(self._values[r], weight[r]), len(self))

    def compact_gram(self, weight: Array) -> Any:
        """X' W X, as a `Bordered` matrix where it has that shape."""
        return self.gram(weight)

    def sweep(
        self, coefficients: Array, terms: RowTerms, compactly: bool = False
    ) -> tuple[float, Array, Any]:
        """The sum of the `terms`' numbers, v' X and X' W X, in one pass over the rows."""

        def of_block(rows: slice) -> tuple[float, Array, Array | None]:
            x = self._values[rows]
            number, v, weight = terms(rows, x @ coefficients)
            return number, v @ x, None if weight is None else weighted_gram(x, weight)

        return sum_over_rows(of_block, len(self), ROWS_IN_CACHE)

    def variances(self, covariance: Array) -> Array:
        """x' V x for each row x."""
        parts = (self.rows(rows) for rows in blocks(len(self)))
        return np.concatenate([((x @ covariance) * x).sum(axis=1) for x in parts])

    def rows(self, index: Any = slice(None)) -> Array:
        """Some rows, as a dense array that must not be written to."""
        return self._values[index]

    def whole(self) -> Any:
        """Every row: a dense array, or a sparse one if the matrix is wide."""
        return self.rows()

    def part(self, index: slice | Array) -> "Matrix":
        """Some rows, as a matrix."""
        values = self._values
        if isinstance(index, slice) or not values.flags.f_contiguous:
            return Matrix(values[index])
        return Matrix(values.T.take(index, axis=1).T)
