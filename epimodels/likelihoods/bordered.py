"""The information of a model with one large factor, whose levels share no rows.

    [ corner   edge'          ]
    [ edge     diag(diagonal) ]

Eliminating the diagonal leaves a system no larger than the corner, however many levels there are.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array


@dataclass(frozen=True, eq=False)
class Bordered:
    corner: Array
    edge: Array
    diagonal: Array

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        narrow = len(self.corner)
        full = np.diag(np.append(np.zeros(narrow), self.diagonal))
        full[:narrow, :narrow] = self.corner
        full[narrow:, :narrow], full[:narrow, narrow:] = self.edge, self.edge.T
        return full

    def __matmul__(self, vector: Array) -> Array:
        first, rest = np.split(vector, [len(self.corner)])
        return np.append(
            self.corner @ first + rest @ self.edge, self.edge @ first + self.diagonal * rest
        )

    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in vars(self).values())

    def eliminated(self, floor: float = 0.0) -> tuple[Array, Array]:
        """The corner's Schur complement, and each level's means of the corner's columns."""
        means = self.edge / np.maximum(self.diagonal, floor)[:, None]
        return self.corner - self.edge.T @ means, means

    def _inverse_parts(self) -> tuple[Array, Array]:
        """The inverse is R R' + diag(d): R, which is narrow, and d."""
        within, means = self.eliminated()
        columns = np.vstack([np.eye(len(within)), -means])
        root = columns @ np.linalg.inv(np.linalg.cholesky(within)).T
        return root, np.append(np.zeros(len(within)), 1 / self.diagonal)

    def inverse(self) -> Array:
        root, own = self._inverse_parts()
        # The copy spares numpy a slow pass to mirror a product that is symmetric already.
        result = root @ root.T.copy()
        result[np.diag_indices(len(own))] += own
        return result

    def sandwich(self, meat: Array) -> Array:
        """inverse @ meat @ inverse, without a product of two large matrices."""
        root, own = self._inverse_parts()
        half = own[:, None] * meat + root @ (root.T @ meat)
        return half * own + (half @ root) @ root.T

    def wald_statistic(self, levels: Array) -> float:
        """b' V^-1 b, where V is the levels' block of the inverse."""
        across = levels @ self.edge
        return float(self.diagonal @ levels**2 - across @ np.linalg.solve(self.corner, across))
