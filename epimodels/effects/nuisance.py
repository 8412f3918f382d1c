"""Regressions that are wanted only for their predictions, such as a propensity score's.

Their coefficients are never shown, so aliased columns are dropped without a word, and under
separation the predictions simply approach 0 or 1.
"""

from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array, weighted_gram
from epimodels.likelihoods.base import Point

_MOST_STEPS = 200
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Whitening:
    """Takes rows to uncorrelated columns that span the same fits. `unseen` are the directions in
    which the rows that it was learned from do not vary."""

    centre: Array
    rotation: Array
    unseen: Array

    @staticmethod
    def of(x: Array) -> "Whitening":
        """The first column must be the constant."""
        centre = np.append(0, x[:, 1:].mean(axis=0))
        centred = x - centre
        gram = centred.T @ centred / len(x)
        spread = np.sqrt(np.diag(gram))
        is_constant = spread <= 1e-11 * abs(centre)
        spread = np.where(is_constant, np.maximum(abs(centre), 1), spread)
        variances, directions = np.linalg.eigh(gram / spread / spread[:, None])
        directions, kept = directions / spread[:, None], variances > _NEGLIGIBLE
        return Whitening(
            centre, directions[:, kept] / np.sqrt(variances[kept]), directions[:, ~kept]
        )

    def __call__(self, x: Array) -> Array:
        return np.asfortranarray((x - self.centre) @ self.rotation)

    def is_unseen(self, x: Array) -> Array:
        """The rows for which the fit has no prediction."""
        return (abs((x - self.centre) @ self.unseen) > 1e-4).any(axis=1)


def inverse(information: Array) -> Array:
    return np.linalg.pinv(information, _NEGLIGIBLE, hermitian=True)


def chances(eta: Array) -> tuple[Array, Array]:
    """From log odds against a first level, a row a level: the chances of the other levels, and
    minus the log of the first's."""
    top = np.maximum(eta.max(axis=0), 0)
    odds = np.exp(eta - top)
    total = np.exp(-top) + odds.sum(axis=0)
    return odds / total, top + np.log(total)


def multinomial(
    x: Array, held: Array, theta: Array, weight: Array | float = 1.0, offset: Array | float = 0.0
) -> Point:
    """`held` has a row for each level but the first, and `theta` their coefficients in turn."""
    levels, width = len(held), x.shape[1]
    eta = theta.reshape(levels, width) @ x.T + offset
    chance, log_total = chances(eta)
    curvature = np.empty((levels, width, levels, width))
    for j in range(levels):
        for k in range(j + 1):
            block = weighted_gram(x, weight * chance[j] * ((j == k) - chance[k]))
            curvature[j, :, k] = curvature[k, :, j] = block
    loglik = np.sum(weight * ((eta * held).sum(axis=0) - log_total))
    score = (weight * (held - chance)) @ x
    return Point(loglik, score.ravel(), curvature.reshape(len(theta), -1))


def fit_chances(
    x: Array, held: Array, weight: Array, start: Array | None = None
) -> tuple[Array, Array]:
    """Logistic or multinomial coefficients, and their inverse information. `held` may be shares."""
    theta = np.zeros(len(held) * x.shape[1]) if start is None else start
    point, enough = multinomial(x, held, theta, weight), 1e-15 * weight.sum()
    for _ in range(_MOST_STEPS):
        step = np.linalg.pinv(point.curvature, 1e-15, hermitian=True) @ point.score
        if step @ point.score < enough:
            break
        for halvings in range(40):
            there = multinomial(x, held, theta + step / 2**halvings, weight)
            if there.loglik >= point.loglik - 1000 * enough:
                break
        theta, point = theta + step / 2**halvings, there
    return theta + step * (abs(step).max() < 1e-3), inverse(point.curvature)


def fit_means(x: Array, y: Array, weight: Array) -> tuple[Array, Array]:
    bread = inverse(weighted_gram(x, weight))
    return bread @ ((weight * y) @ x), bread
