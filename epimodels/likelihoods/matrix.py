"""The design matrix, behind the few operations that fitting and averaging need.

Nothing else touches its storage, so a matrix kept as codes need only offer these.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array, blocks, weighted_gram
from epimodels.threads import SHARED_ROWS, fill_rows, sum_over_rows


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
