"""Newton steps that keep every fitted risk between 0 and 1.

Each step maximizes the quadratic approximation subject to the bounds, so the search lands on the
boundary exactly when the maximum is there. Only rows that get in the way enter the program.
"""

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.linear_algebra import inverse_root, null_space
from epimodels.imports import load
from epimodels.likelihoods.glm import GlmLikelihood

# A row whose likelihood is zero at a bound may go only this share of the way there in one step.
_APPROACH = 0.9
_VIOLATION = 1e-11
_CANDIDATES = 2000


class Walls:
    """How far each row's linear predictor may move from `theta`: upward, then downward."""

    def __init__(self, likelihood: GlmLikelihood, theta: Array, approach: float = _APPROACH):
        assert likelihood.family.bounds is not None
        low, high = likelihood.family.bounds
        self.x, eta = likelihood.x, likelihood.eta(theta)
        events, size = likelihood.events, likelihood.size
        sides = [(high - eta, events < size)] + ([(eta - low, events > 0)] if low > -np.inf else [])
        self.room = np.concatenate([np.where(repels, approach * gap, gap) for gap, repels in sides])
        if not size.all():
            self.room[np.tile(size == 0, len(sides))] = np.inf
        self._met = np.zeros(0, dtype=int)

    def best_step(
        self, score: Array, curvature: Array, free: Array, shift: Array | None = None
    ) -> Array | None:
        """The best step of the form shift + free @ anything, or None if none is allowed."""
        origin = np.zeros(len(score)) if shift is None else shift
        slope, bend = free.T @ (score - curvature @ origin), free.T @ curvature @ free
        size = len(self.x)
        while True:
            normals = self.x.rows(self._met % size) * np.where(self._met < size, 1, -1)[:, None]
            room = self.room[self._met] - normals @ origin
            solution = _quadratic_program(slope, bend, normals @ free, room)
            if solution is None:
                return None
            step = origin + free @ solution
            change = self.x.times(step)
            excess = (change if len(self.room) == size else np.append(change, -change)) - self.room
            if excess[self._met].max(initial=0) > (1e-7 if shift is None else 1e-9):
                return None
            excess[self._met] = 0
            crossed = np.flatnonzero(excess > _VIOLATION)
            if not len(crossed):
                return step
            if len(crossed) > _CANDIDATES:
                crossed = crossed[np.argpartition(excess[crossed], -_CANDIDATES)[-_CANDIDATES:]]
            distinct = crossed[np.unique(excess[crossed], return_index=True)[1]]
            self._met = np.append(self._met, distinct[-(4 * len(score) + 20) :])


def _quadratic_program(slope: Array, bend: Array, normals: Array, room: Array) -> Array | None:
    """Maximize slope'd - d'bend d/2 subject to normals @ d <= room.

    Whitened, this is a least-distance problem, which non-negative least squares solves
    (Lawson and Hanson 1974, chapter 23).
    """
    root, _ = inverse_root(bend)
    unconstrained = root @ (slope @ root)
    movable = np.linalg.norm(normals, axis=1) > 1e-10
    normals, room = normals[movable], room[movable]
    whitened = normals @ root
    lengths = np.linalg.norm(whitened, axis=1)
    excess = (normals @ unconstrained - room) / lengths
    if not (excess > 0).any():
        return unconstrained
    system = np.vstack([-whitened.T / lengths, excess / excess.max()])
    target = np.eye(len(system))[-1]
    multipliers, _ = load("scipy.optimize").nnls(system, target, maxiter=50 * system.size)
    residual = system @ multipliers - target
    if residual[-1] > -1e-14:
        return None
    rough = unconstrained - root @ residual[:-1] * (excess.max() / residual[-1])

    # Knowing which constraints bind, solve again without the whitening's rounding error.
    binding = multipliers > 0
    on_walls = np.linalg.lstsq(normals[binding], room[binding])[0]
    along = null_space(normals[binding])
    along = along @ inverse_root(along.T @ bend @ along)[0]
    exact = on_walls + along @ ((slope - bend @ on_walls) @ along)
    allowed = max((normals @ rough - room).max(), _VIOLATION)
    return exact if (normals @ exact - room).max() <= allowed else rough


def interior_point(likelihood: GlmLikelihood) -> Array | None:
    """Coefficients that give valid risks, for a model that cannot give everyone the same one."""
    assert likelihood.family.bounds is not None
    low, high = likelihood.family.bounds
    counted = likelihood.size > 0
    x, events, size = (
        likelihood.x.rows(counted),
        likelihood.events[counted],
        likelihood.size[counted],
    )
    # Maximize the margin of the rows whose likelihood would be zero at a bound.
    sides, limits = [np.column_stack([x, events < size])], [np.full(len(x), high)]
    if low > -np.inf:
        sides.append(np.column_stack([-x, events > 0]))
        limits.append(np.full(len(x), -low))
    found = load("scipy.optimize").linprog(
        -np.eye(x.shape[1] + 1)[-1],
        A_ub=np.vstack(sides),
        b_ub=np.concatenate(limits),
        bounds=[(None, None)] * x.shape[1] + [(None, 0.5)],
    )
    return found.x[:-1] if found.success and found.x[-1] > 1e-9 else None
