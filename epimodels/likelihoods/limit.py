"""What remains to be estimated when rows are settled or columns are aliased.

The other rows leave some directions of the coefficients open. A contrast is estimable if it is
level along all of them. A prediction that is not level is still known, as 0 or 1, when the
settled rows drag it with them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from epimodels.arrays import Array, blocks
from epimodels.imports import load
from epimodels.likelihoods.basis import COLLINEAR, ROUNDING, triangle_of
from epimodels.likelihoods.dependence import sparse_dependence
from epimodels.likelihoods.matrix import Matrix
from epimodels.likelihoods.pieces import dense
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


def find_limit(x: Any, outcomes: Outcomes, live: Array, settled: Array, intercept: bool) -> Limit:
    """`live` marks the rows that still count. Of aliased columns, the later are left out.

    x may be sparse.
    """
    live = outcomes.informative(live)
    leader, has_ones = _leaders(outcomes, live), intercept and bool(live.any())
    kept, directions = _open_directions(x, live, leader, outcomes.group is not None, has_ones)
    # Each direction moves the predictor by about one, whatever the units of its columns.
    spread, first = np.ravel(dense(x.max(axis=0)) - dense(x.min(axis=0))), dense(x[:1])[0]
    spread = np.where(spread > 0, spread, abs(first) + (first == 0))
    directions /= (abs(directions) * spread[:, None]).max(axis=0, initial=0)
    directions[abs(directions) * spread[:, None] < COLLINEAR] = 0

    origins, distance = np.zeros((1, directions.shape[1])), x[settled] @ directions
    if outcomes.stratum is not None:
        origins = _origins(x, directions, np.flatnonzero(live), outcomes.stratum)
        distance = distance - x[leader[settled]] @ directions
    pulls = distance * outcomes.side[settled, None]
    pulls = pulls[(abs(pulls) > _LEVEL).any(axis=1)]
    return Limit(settled, kept, directions, origins, _directions(pulls)[0])


def _leaders(outcomes: Outcomes, live: Array) -> Array:
    """For each row, one to compare it with: another of its group or, with no groups, any."""
    if outcomes.group is None:
        return np.full(len(live), live.argmax())
    leader = np.zeros(outcomes.group.max() + 2, dtype=int)
    # A group whose rows are all settled is led by one of its cases.
    for rows in (np.flatnonzero(outcomes.side >= 0), np.flatnonzero(live)):
        leader[outcomes.group[rows]] = rows
    return leader[outcomes.group]


def _open_directions(
    x: Any, live: Array, leader: Array, grouped: bool, has_ones: bool
) -> tuple[Array, Array]:
    """A group's baseline, or an intercept, lets each row's leader be subtracted from it."""
    subtracted = np.full(x.shape[1], float(grouped or has_ones))
    subtracted[: int(has_ones)] = 0
    own, theirs = x[live], x[leader[live]]
    if sparse.issparse(x):
        magnitude = np.zeros(x.shape[1])
        np.maximum.at(magnitude, own.indices, abs(own.data))
        differences = own - theirs @ sparse.diags_array(subtracted)
        kept, directions = sparse_dependence(differences, magnitude)
    else:
        theirs *= subtracted
        kept, directions = _dependence(own - theirs, abs(own).max(axis=0, initial=0))
    if has_ones:
        directions[0] -= (dense(x[leader[:1]])[0] * subtracted) @ directions
    return kept, directions


def _dependence(x: Array, magnitude: Array) -> tuple[Array, Array]:
    """The columns that earlier ones do not determine, and directions that x sends to zero."""
    norm = np.linalg.norm(x, axis=0)
    varies = norm > 10 * ROUNDING * magnitude * np.sqrt(len(x))
    scale = np.where(varies, norm, 1.0)
    triangle = triangle_of(Matrix(x), 0.0, scale) * varies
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


def _origins(x: Any, directions: Array, live: Array, stratum: Array) -> Array:
    member = np.full(stratum.max() + 1, -1)
    member[stratum[live]] = live
    origins = np.where(member[:, None] < 0, np.nan, x[member] @ directions)
    moves = np.zeros(len(member), dtype=bool)
    for part in blocks(len(live), 16_384):
        own = stratum[live[part]]
        moves[own[(abs(x[live[part]] @ directions - origins[own]) > _LEVEL).any(axis=1)]] = True
    origins[moves] = np.inf
    return origins


def _directions(rows: Array) -> tuple[Array, Array]:
    """The distinct directions of some rows, and which each row has."""
    if not rows.size:
        return rows[:0], np.zeros(0, dtype=int)
    unit = np.round(rows / np.linalg.norm(rows, axis=1)[:, None], 9) + 0.0
    distinct, which = np.unique(unit, axis=0, return_inverse=True)
    return distinct, which.ravel()
