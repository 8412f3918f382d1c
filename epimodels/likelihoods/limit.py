"""What remains to be estimated when rows are settled or columns are aliased.

The other rows leave some directions of the coefficients open. A contrast is estimable if it is
level along all of them. A prediction that is not level is still known, as 0 or 1, when the
settled rows drag it with them.
"""

from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array
from epimodels.imports import load
from epimodels.likelihoods.basis import COLLINEAR, ROUNDING, triangle_of
from epimodels.likelihoods.separation import Outcomes

_LEVEL = 1e-5


@dataclass(frozen=True)
class Limit:
    """`open` has a direction for each column that is not `kept`.

    `origins` place each stratum's baseline along those directions: NaN if it has no events, and
    infinite if its baseline moves over time. `pulls` are the settled rows' distances from it,
    signed so that each tends to plus infinity.
    """

    settled: Array
    kept: Array
    open: Array
    origins: Array
    pulls: Array

    @property
    def left_out(self) -> Array:
        return np.setdiff1d(np.arange(len(self.open)), self.kept)

    @property
    def infinite_parameters(self) -> int:
        return int(np.linalg.matrix_rank(self.pulls, _LEVEL)) if self.pulls.size else 0

    def leaning(self, contrast: Array) -> Array:
        """Along which open directions a combination of the coefficients changes."""
        return abs(contrast @ self.open) > _LEVEL * (abs(contrast) @ abs(self.open))

    def shift(self, along: Array, stratum: Array) -> Array:
        """What to add to linear predictors: 0, an infinity, or NaN if they are undetermined.

        `along` is the design rows times `open`.
        """
        origin = self.origins[stratum]
        distance = np.where(np.isnan(origin), 0, along - origin)
        shift = np.where(np.isfinite(distance).all(axis=1), 0, np.nan)
        away = (shift == 0) & (abs(distance) > _LEVEL).any(axis=1)
        distinct, which = _directions(distance[away])
        shift[away] = np.array([self._fate(direction) for direction in distinct])[which]
        return shift

    def _fate(self, direction: Array) -> float:
        """By Farkas's lemma, it must follow the settled rows just when it is a sum of pulls."""
        for sign in (-1, 1) if len(self.pulls) else ():
            if load("scipy.optimize").nnls(self.pulls.T, sign * direction)[1] < _LEVEL:
                return sign * np.inf
        return np.nan


def find_limit(x: Array, outcomes: Outcomes, live: Array, settled: Array, intercept: bool) -> Limit:
    """`live` marks the rows that still count. Of aliased columns, the later are left out."""
    live = outcomes.informative(live)
    baseline = _baselines(x, outcomes, live, intercept)
    kept, directions = _dependence(x[live] - baseline[live], abs(x[live]).max(axis=0, initial=0))
    if intercept and live.any():
        directions[0] -= baseline[0] @ directions
    # Each direction moves the predictor by about one, whatever the units of its columns.
    spread = np.ptp(x, axis=0)
    spread = np.where(spread > 0, spread, abs(x[0]) + (x[0] == 0))
    directions /= (abs(directions) * spread[:, None]).max(axis=0, initial=0)
    directions[abs(directions) * spread[:, None] < COLLINEAR] = 0

    along, origins = x @ directions, np.zeros((1, directions.shape[1]))
    distance = along[settled]
    if outcomes.stratum is not None:
        origins = _origins(along[live], outcomes.stratum[live], outcomes.stratum.max() + 1)
        distance = distance - baseline[settled] @ directions
    pulls = distance * outcomes.side[settled, None]
    pulls = pulls[(abs(pulls) > _LEVEL).any(axis=1)]
    return Limit(settled, kept, directions, origins, _directions(pulls)[0])


def _baselines(x: Array, outcomes: Outcomes, live: Array, intercept: bool) -> Array:
    """What can be subtracted from each row: another of its group, or with an intercept any row."""
    if outcomes.group is None:
        common = np.zeros(x.shape[1])
        if intercept and live.any():
            common[1:] = x[live.argmax(), 1:]
        return np.broadcast_to(common, x.shape)
    leader = np.zeros(outcomes.group.max() + 2, dtype=int)
    # A group whose rows are all settled is led by one of its cases.
    for rows in (np.flatnonzero(outcomes.side >= 0), np.flatnonzero(live)):
        leader[outcomes.group[rows]] = rows
    return x[leader[outcomes.group]]


def _dependence(x: Array, magnitude: Array) -> tuple[Array, Array]:
    """The columns that earlier ones do not determine, and directions that x sends to zero."""
    norm = np.linalg.norm(x, axis=0)
    varies = norm > 10 * ROUNDING * magnitude * np.sqrt(len(x))
    scale = np.where(varies, norm, 1.0)
    triangle = triangle_of(x, 0.0, scale) * varies
    spanned, independent = np.zeros((len(norm), 0)), np.zeros(len(norm), dtype=bool)
    for j, rest in enumerate(triangle.T):
        for _ in range(2):  # The second pass removes the rounding error of the first.
            rest = rest - spanned @ (rest @ spanned)
        if np.linalg.norm(rest) > COLLINEAR:
            spanned, independent[j] = np.column_stack([spanned, rest / np.linalg.norm(rest)]), True
    directions = np.eye(len(norm))[:, ~independent]
    if independent.any() and not independent.all():
        shares = np.linalg.lstsq(triangle[:, independent], triangle[:, ~independent])[0]
        directions[independent] = -shares
    return np.flatnonzero(independent), directions / scale[:, None]


def _origins(along: Array, stratum: Array, strata: int) -> Array:
    origins = np.full((strata, along.shape[1]), np.nan)
    origins[stratum] = along
    origins[stratum[(abs(along - origins[stratum]) > _LEVEL).any(axis=1)]] = np.inf
    return origins


def _directions(rows: Array) -> tuple[Array, Array]:
    """The distinct directions of some rows, and which each row has."""
    if not rows.size:
        return rows[:0], np.zeros(0, dtype=int)
    unit = np.round(rows / np.linalg.norm(rows, axis=1)[:, None], 9) + 0.0
    distinct, which = np.unique(unit, axis=0, return_inverse=True)
    return distinct, which.ravel()
