"""Rotate a design to orthonormal columns, so that its scaling cannot affect the fit.

All fitting and all delta-method arithmetic happen in this basis. In the user's own columns, a
year and its square would lose most digits of a variance to cancellation.
"""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array, blocks

_WELL_CONDITIONED = 1e-8
_COLLINEAR = 1e-7
_ROUNDING = 1e-13
_ENOUGH_ROWS = 25_000


class CollinearityError(ArithmeticError):
    """`column` is a combination of `others`; with none, it is constant or, if `empty`, zero."""

    def __init__(self, column: int, others: list[int], empty: bool = False) -> None:
        self.column, self.others, self.empty = column, others, empty


@dataclass(frozen=True)
class Basis:
    """z = (x - centre) @ rotation, and the user's coefficients are to_coef @ theta."""

    centre: Array
    rotation: Array
    to_coef: Array
    spread: Array

    def apply(self, x: Array) -> Array:
        """Rotate x in place."""
        for rows in blocks(len(x)):
            np.matmul(x[rows] - self.centre, self.rotation, out=x[rows])
        return x

    def leading_columns(self, direction: Array) -> list[int]:
        """The user's columns that a direction moves most, other than the intercept."""
        sizes = abs(self.to_coef @ direction) * self.spread
        return [j for j in np.argsort(-sizes).tolist() if sizes[j] > 0.05 * sizes.max()]


def learn_basis(x: Array, intercept: bool, centred: bool) -> Basis:
    """`intercept` says that column 0 is ones; `centred`, that a constant can be subtracted."""
    if len(x) >= 4 * _ENOUGH_ROWS:
        # Columns that are independent in some rows are so in all, and nearly orthonormal will do.
        with contextlib.suppress(CollinearityError):
            return learn_basis(x[:: len(x) // _ENOUGH_ROWS].copy(), intercept, centred)
    size, width = x.shape
    centre = np.ones(size) @ x / size if centred else np.zeros(width)
    centre[: int(intercept)] = 0
    gram = np.zeros((width, width))
    for rows in blocks(size):
        block = x[rows] - centre
        gram += block.T @ block
    spread = np.sqrt(np.diag(gram) / size)
    for j in np.flatnonzero(spread <= 10 * _ROUNDING * abs(centre)).tolist():
        raise CollinearityError(j, [], empty=centre[j] == 0)
    correlation = gram / size / spread / spread[:, None]
    if np.linalg.eigvalsh(correlation).min(initial=1) > _WELL_CONDITIONED:
        triangle = np.linalg.cholesky(correlation).T
    else:
        triangle = _careful_triangle(x, centre, spread)
    rotation = np.linalg.inv(triangle) / spread[:, None]
    to_coef = rotation.copy()
    if intercept:
        to_coef[0] -= centre @ rotation
        spread[0] = 0
    return Basis(centre, rotation, to_coef, spread)


def _careful_triangle(x: Array, centre: Array, spread: Array) -> Array:
    """QR block by block: slower than Cholesky, but it tells a cubic in year from a duplicate."""
    width = x.shape[1]
    triangle: Any = np.zeros((width, width))
    for rows in blocks(len(x)):
        block = (x[rows] - centre) / (spread * np.sqrt(len(x)))
        triangle = np.linalg.qr(np.vstack([triangle, block]), mode="r")
    tolerance = np.maximum(_COLLINEAR, _ROUNDING * abs(centre) / spread)
    for j in np.flatnonzero(abs(np.diag(triangle)) < tolerance).tolist():
        share = abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j]))
        raise CollinearityError(j, np.flatnonzero(share > 1e-5 * share.max()).tolist())
    return triangle
