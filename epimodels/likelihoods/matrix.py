"""The design matrix, behind the few operations that fitting and averaging need.

Nothing else touches its storage, so a sparse or partitioned matrix need only offer these.
"""

from dataclasses import dataclass
from typing import Any

from epimodels.arrays import Array, weighted_gram


@dataclass(frozen=True, eq=False)
class Matrix:
    _values: Array

    def __len__(self) -> int:
        return len(self._values)

    @property
    def width(self) -> int:
        return self._values.shape[1]

    def times(self, coefficients: Array) -> Array:
        """X b."""
        return self._values @ coefficients

    def totals(self, weight: Any) -> Array:
        """v' X, for one vector of weights or a (sparse) matrix with a row for each total."""
        return weight @ self._values

    def gram(self, weight: Array) -> Array:
        """X' W X."""
        return weighted_gram(self._values, weight)

    def rows(self, index: Any = slice(None)) -> Array:
        """Some rows, as a dense array that must not be written to."""
        return self._values[index]

    def part(self, index: slice | Array) -> "Matrix":
        """Some rows, as a matrix stored in the same way."""
        values = self._values
        if isinstance(index, slice) or not values.flags.f_contiguous:
            return Matrix(values[index])
        return Matrix(values.T.take(index, axis=1).T)
