"""Rotate a design to orthonormal columns, so that its scaling cannot affect the fit.

All fitting and all delta-method arithmetic happen in this basis. In the user's own columns, a
year and its square would lose most digits of a variance to cancellation.
"""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import BLOCK_ROWS, Array, blocks
from epimodels.likelihoods.matrix import Matrix
from epimodels.threads import fill_rows

_WELL_CONDITIONED = 1e-8
COLLINEAR = 1e-7
ROUNDING = 1e-13
_MOST_INFLATION = 10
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
        """Rotate x, in place unless some of its columns are left out."""
        if self.rotation.shape[1] < x.shape[1]:
            return np.asarray((x - self.centre) @ self.rotation, order="F" if x.flags.fnc else "C")

        def rotate(rows: slice) -> None:
            np.matmul(x[rows] - self.centre, self.rotation, out=x[rows])

        fill_rows(rotate, len(x), BLOCK_ROWS)
        return x

    @property
    def compact_to_coef(self) -> Any:
        """`to_coef`, for products only: it may be sparse."""
        return self.to_coef

    def variances(self, covariance: Array) -> Array:
        """Of the user's coefficients, from theta's covariance."""
        return ((self.to_coef @ covariance) * self.to_coef).sum(axis=1)

    def own_places(self, columns: Any) -> Array | None:
        """Where in theta some columns are, if each has a place of its own."""
        return None

    def among(self, kept: Array, width: int) -> "Basis":
        """This basis of the `kept` columns, for a design that also has others."""
        place = np.eye(width)[:, kept]
        return Basis(*(place @ part for part in vars(self).values()))

    def leading_columns(self, direction: Array) -> list[int]:
        """The user's columns that a direction moves most, other than the intercept."""
        sizes = abs(self.compact_to_coef @ direction) * self.spread
        return [j for j in np.argsort(-sizes).tolist() if sizes[j] > 0.05 * sizes.max()]


def learn_basis(x: Array | Matrix, intercept: bool, centred: bool) -> Basis:
    """`intercept` says that column 0 is ones; `centred`, that a constant can be subtracted."""
    x = x if isinstance(x, Matrix) else Matrix(x)
    if len(x) >= 4 * _ENOUGH_ROWS:
        # Columns that are independent in some rows are so in all, and nearly orthonormal will do.
        with contextlib.suppress(CollinearityError):
            some = np.ascontiguousarray(x.rows(slice(None, None, len(x) // _ENOUGH_ROWS)))
            basis = _exact_basis(Matrix(some), intercept, centred)
            if _has_seen_the_extremes(basis, x):
                return basis
    return _exact_basis(x, intercept, centred)


def _has_seen_the_extremes(basis: Basis, x: Matrix) -> bool:
    """A few huge values that a subsample missed would leave the columns badly scaled."""
    # One blend of the rotated columns is enough, as a huge value in any of them shows in it.
    blend = basis.rotation @ np.cos(np.arange(x.width))
    values = x.times(blend)
    values -= basis.centre @ blend
    return bool(values @ values <= _MOST_INFLATION * len(x) * x.width)


def _exact_basis(x: Matrix, intercept: bool, centred: bool) -> Basis:
    size, width = len(x), x.width
    centre = x.totals(np.ones(size)) / size if centred else np.zeros(width)
    centre[: int(intercept)] = 0
    gram = np.zeros((width, width))
    for rows in blocks(size):
        block = x.rows(rows) - centre
        gram += block.T @ block
    spread = np.sqrt(np.diag(gram) / size)
    for j in np.flatnonzero(spread <= 10 * ROUNDING * abs(centre)).tolist():
        raise CollinearityError(j, [], empty=centre[j] == 0)
    correlation = gram / size / spread / spread[:, None]
    if np.linalg.eigvalsh(correlation).min(initial=1) > _WELL_CONDITIONED:
        triangle = np.linalg.cholesky(correlation).T
    else:
        triangle = triangle_of(x, centre, spread * np.sqrt(size))
        _refuse_collinear(triangle, np.maximum(COLLINEAR, ROUNDING * abs(centre) / spread))
    rotation = np.linalg.inv(triangle) / spread[:, None]
    to_coef = rotation.copy()
    if intercept:
        to_coef[0] -= centre @ rotation
        spread[0] = 0
    return Basis(centre, rotation, to_coef, spread)


def triangle_of(x: Matrix, centre: Array | float, scale: Array) -> Array:
    """QR block by block: slower than Cholesky, but it tells a cubic in year from a duplicate."""
    triangle: Any = np.zeros((x.width, x.width))
    for rows in blocks(len(x)):
        triangle = np.linalg.qr(np.vstack([triangle, (x.rows(rows) - centre) / scale]), mode="r")
    return triangle


def _refuse_collinear(triangle: Array, tolerance: Array) -> None:
    for j in np.flatnonzero(abs(np.diag(triangle)) < tolerance).tolist():
        share = abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j]))
        raise CollinearityError(j, np.flatnonzero(share > 1e-5 * share.max()).tolist())
