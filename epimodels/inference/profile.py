"""Profile-likelihood limits and likelihood-ratio p-values for a combination of coefficients."""

import math

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.constrained import Walls
from epimodels.engines.linear_algebra import inverse_root, null_space
from epimodels.engines.newton import Maximum, NoMaximumError, bounded, maximize
from epimodels.errors import ConvergenceError
from epimodels.inference.wald import critical_value, two_sided_p
from epimodels.likelihoods.base import Likelihood

_TOLERANCE = 1e-8
# Beyond this signed root the p-value underflows to zero.
_LARGEST_ROOT = 39.0


class Profile:
    """The best log-likelihood as a function of `contrast @ theta`."""

    def __init__(
        self, likelihood: Likelihood, top: Maximum, contrast: Array, dispersion: float = 1.0
    ) -> None:
        self.likelihood, self.top, self.contrast = likelihood, top, contrast
        self.dispersion = dispersion
        self.estimate = float(contrast @ top.theta)
        self._free = null_space(contrast[None, :])
        root, _ = inverse_root(top.curvature)
        se = math.sqrt(dispersion) * float(np.linalg.norm(contrast @ root))
        self._first_stride = min(se, float(np.linalg.norm(contrast)))
        self._visited = {self.estimate: top}

    @np.errstate(all="ignore")
    def root(self, value: float) -> float:
        """The square root of the deviance at `value`; infinite where no valid model has it."""
        target = value
        # Each refit starts from the nearest one made, and closes in when that is too far.
        for _ in range(60):
            nearest = min(self._visited, key=lambda seen: abs(seen - target))
            start = self._start(self._visited[nearest], target - nearest)
            if start is None:
                return math.inf
            try:
                found = maximize(self.likelihood, start, self._free, 1e-7 * self.dispersion)
            except NoMaximumError:
                target = (target + nearest) / 2
                continue
            self._visited[target] = found
            root = math.sqrt(max(2 * (self.top.loglik - found.loglik) / self.dispersion, 0))
            if target == value or root > _LARGEST_ROOT:
                return root
            target = value
        raise ConvergenceError("the profile likelihood did not converge; use ci='wald'")

    def _start(self, near: Maximum, distance: float) -> Array | None:
        shift = self.contrast * distance / (self.contrast @ self.contrast)
        if risks := bounded(self.likelihood):
            for approach in (0.9, 1 - 1e-3, 1 - 1e-7):
                walls = Walls(risks, near.theta, approach)
                step = walls.best_step(0 * shift, near.curvature, self._free, shift)
                if step is not None:
                    return near.theta + step
            return None
        along = self._free @ inverse_root(self._free.T @ near.curvature @ self._free)[0]
        return near.theta + shift - along @ (shift @ near.curvature @ along)

    def limit(self, z: float, side: int) -> float:
        """Solve root = z by secants, which converge fast because the root is nearly linear."""
        inside, outside = 0.0, math.inf
        last, last_root, distance = 0.0, 0.0, z * self._first_stride
        for _ in range(200):
            root = self.root(self.estimate + side * distance)
            inside, outside = (distance, outside) if root < z else (inside, distance)
            if outside - inside < 1e-10 * self._first_stride:
                return self.estimate + side * inside
            secant = math.nan
            if root < math.inf and root != last_root:
                secant = distance + (z - root) * (distance - last) / (root - last_root)
                if abs(root - z) * abs(last_root - z) < _TOLERANCE:
                    return self.estimate + side * secant
                last, last_root = distance, root
            if outside == math.inf:
                distance = secant if inside < secant < 3 * inside else 3 * inside
            else:
                distance = secant if inside < secant < outside else (inside + outside) / 2
        raise ConvergenceError("the profile limit was not found; use ci='wald'")

    def limits(self, level: float, tested: bool = True) -> tuple[float, float, float]:
        """Lower and upper limit, and the likelihood-ratio p-value for zero."""
        z = critical_value(level)
        lower, upper = self.limit(z, -1), self.limit(z, 1)
        return (
            lower,
            upper,
            two_sided_p(self._root_at_zero(lower, upper, z)) if tested else math.nan,
        )

    def _root_at_zero(self, lower: float, upper: float, z: float) -> float:
        reach = (self.estimate - lower if self.estimate > 0 else upper - self.estimate) / z
        # When zero is very far off, a nearer value may already show that p underflows.
        if abs(self.estimate) > 1.5 * _LARGEST_ROOT * reach:
            nearer = self.estimate - math.copysign(1.2 * _LARGEST_ROOT * reach, self.estimate)
            if self.root(nearer) > _LARGEST_ROOT:
                return math.inf
        return self.root(0.0)
