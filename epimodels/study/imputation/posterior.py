"""Draw a regression's coefficients from their approximate posterior distribution."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from epimodels.arrays import Array, weighted_gram
from epimodels.likelihoods.base import Point

_PRIOR_SD = 2.5
# Newton's decrement is the squared distance from the mode, in standard errors.
_CLOSE_ENOUGH = 0.5
_MOST_STEPS = 60
_TRACE = 1e-7


def weak_prior(x: Array) -> Array:
    """A precision matrix for centred columns, of which the first is the constant.

    It holds each row's linear predictor near the mean, as firmly as that row's leverage is high.
    So a rare level with no events stays finite, and nothing depends on how columns are coded.
    """
    trace = _TRACE * np.eye(x.shape[1])
    leverage = ((x @ np.linalg.inv(x.T @ x + len(x) * trace)) * x).sum(axis=1)
    precision = weighted_gram(x, leverage) / _PRIOR_SD**2
    precision[0] = precision[:, 0] = 0
    return precision + 1000 * trace


@dataclass
class Posterior:
    """Normal about the mode, which is kept from one draw to start the search in the next."""

    precision: Array
    mode: Array

    def draw(self, evaluate: Callable[[Array], Point], rng: np.random.Generator) -> Array:
        point = self._with_prior(evaluate, self.mode)
        for _ in range(_MOST_STEPS):
            root = cholesky(point.curvature, lower=True, check_finite=False)
            step = cho_solve((root, True), point.score, check_finite=False)
            if step @ point.score < _CLOSE_ENOUGH:
                self.mode = self.mode + step
                break
            point = self._climb(evaluate, point, step)
        noise = solve_triangular(root.T, rng.standard_normal(len(step)), check_finite=False)
        return self.mode + noise

    def _with_prior(self, evaluate: Callable[[Array], Point], theta: Array) -> Point:
        loglik, score, curvature = evaluate(theta)
        pull = self.precision @ theta
        return Point(loglik - pull @ theta / 2, score - pull, curvature + self.precision)

    def _climb(self, evaluate: Callable[[Array], Point], point: Point, step: Array) -> Point:
        for halvings in range(30):
            theta = self.mode + step / 2**halvings
            there = self._with_prior(evaluate, theta)
            if there.loglik >= point.loglik and np.isfinite(there.curvature).all():
                self.mode = theta
                return there
        return point


def linear_draw(x: Array, y: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """Coefficients and residual SD from their exact posterior under a flat prior."""
    spreads, directions = np.linalg.eigh(x.T @ x)
    kept = spreads > 1e-10 * spreads.max()
    whitening = directions[:, kept] / np.sqrt(spreads[kept])
    theta = whitening @ (whitening.T @ (y @ x))
    squares = max(np.sum((y - x @ theta) ** 2), 1e-12 * len(y) * y.var(), 1e-300)
    sd = np.sqrt(squares / rng.chisquare(max(len(y) - kept.sum(), 1)))
    # Through the symmetric root, the draw does not depend on the signs of the eigenvectors.
    noise = whitening @ (rng.standard_normal(len(theta)) @ directions[:, kept])
    return theta + sd * noise, float(sd)
