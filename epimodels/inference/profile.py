"""Profile-likelihood limits and likelihood-ratio p-values for a combination of coefficients."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.constrained import Walls
from epimodels.engines.linear_algebra import inverse_root, null_space
from epimodels.engines.newton import Maximum, NoMaximumError, maximize
from epimodels.errors import ConvergenceError
from epimodels.inference.wald import critical_value, two_sided_p
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.local import LocalLikelihood

_TOLERANCE = 1e-8
_EXACT_ROWS = (2500, 20_000)
_MOST_CORRECTIONS = 8
_SETTLED = 1e-4
# Beyond this signed root the p-value underflows to zero.
_LARGEST_ROOT = 39.0


class Profile:
    """The best log-likelihood along the columns of `free`, as a function of `contrast @ theta`."""

    def __init__(
        self, likelihood: Likelihood, top: Maximum, contrast: Array, free: Array, dispersion: float
    ) -> None:
        self.likelihood, self.top, self.contrast = likelihood, top, contrast
        self.dispersion, self._free = dispersion, free
        self.estimate = float(contrast @ top.theta)
        root, _ = inverse_root(top.curvature)
        se = math.sqrt(dispersion) * float(np.linalg.norm(contrast @ root))
        self._first_stride = min(se, float(np.linalg.norm(contrast)))
        self._visited = {self.estimate: top}
        self.latest = top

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
            self._visited[target] = self.latest = found
            root = math.sqrt(max(2 * (self.top.loglik - found.loglik) / self.dispersion, 0))
            if target == value or root > _LARGEST_ROOT:
                return root
            target = value
        raise ConvergenceError("the profile likelihood did not converge; use ci='wald'")

    def _start(self, near: Maximum, distance: float) -> Array | None:
        shift = self.contrast * distance / (self.contrast @ self.contrast)
        if risks := self.likelihood.bounded:
            for approach in (0.9, 1 - 1e-3, 1 - 1e-7):
                walls = Walls(risks, near.theta, approach)
                step = walls.best_step(0 * shift, near.curvature, self._free, shift)
                if step is not None:
                    return near.theta + step
            return None
        along = self._free @ inverse_root(self._free.T @ near.curvature @ self._free)[0]
        return near.theta + shift - along @ (shift @ near.curvature @ along)

    def limit(self, z: float, side: int, resume: bool = False) -> float:
        """Solve root = z by secants, which converge fast because the root is nearly linear."""
        inside, outside = 0.0, math.inf
        last, last_root = 0.0, 0.0
        distance = (
            side * (self.contrast @ self.latest.theta - self.estimate)
            if resume
            else z * self._first_stride
        )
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


class Profiler:
    """Profile limits and likelihood-ratio p-values for any contrast of one fit."""

    def __init__(self, likelihood: Likelihood, top: Maximum, dispersion: float) -> None:
        self.likelihood, self.dispersion = likelihood, dispersion
        self.top = replace(top, curvature=np.asarray(top.curvature))
        self._built: dict[int, LocalLikelihood] = {}

    def limits(self, contrast: Array, level: float, tested: bool) -> tuple[float, float, float]:
        z, estimate = critical_value(level), float(contrast @ self.top.theta)
        solve = partial(self._solve, contrast, null_space(contrast[None, :]))
        lower = solve(lambda profile, resume: profile.limit(z, -1, resume))
        upper = solve(lambda profile, resume: profile.limit(z, 1, resume))
        if not tested:
            return lower, upper, math.nan
        # When zero is very far off, a nearer value may already show that p underflows.
        far = 1.2 * _LARGEST_ROOT / z * ((lower if estimate > 0 else upper) - estimate)
        worth_trying = abs(estimate) > 1.2 * abs(far) > 0
        if worth_trying and solve(lambda profile, _: profile.root(estimate + far)) > _LARGEST_ROOT:
            return lower, upper, 0.0
        return lower, upper, two_sided_p(solve(lambda profile, _: profile.root(0.0)))

    def deviance(self, contrasts: Array) -> float:
        """The likelihood-ratio statistic for several orthonormal contrasts all being zero."""
        toward_null = contrasts @ self.top.theta @ contrasts
        if not toward_null.any():
            return 0.0
        return self._solve(toward_null, null_space(contrasts), lambda p, _: p.root(0.0)) ** 2

    def _solve(
        self, contrast: Array, free: Array, search: Callable[[Profile, bool], float]
    ) -> float:
        """On large bounded fits, search a stand-in and correct it until it agrees with the data."""
        for local in self._stand_ins():
            profile = Profile(local, self.top, contrast, free, self.dispersion)
            search(profile, False)
            for _ in range(_MOST_CORRECTIONS):
                corrected = local.anchored(profile.latest.theta)
                if corrected is None:
                    break
                profile.likelihood = local = corrected
                answer = search(profile, True)
                drop = self.top.loglik - profile.latest.loglik
                if math.isfinite(answer) and local.drift(profile.latest.theta) < _SETTLED * max(
                    drop, 1
                ):
                    return answer
        return search(Profile(self.likelihood, self.top, contrast, free, self.dispersion), False)

    def _stand_ins(self) -> Iterator[LocalLikelihood]:
        risks = self.likelihood.bounded
        for exact_rows in _EXACT_ROWS:
            if risks is not None and len(risks.x) >= 5 * exact_rows:
                if exact_rows not in self._built:
                    self._built[exact_rows] = LocalLikelihood.of(risks, self.top.theta, exact_rows)
                yield self._built[exact_rows]
