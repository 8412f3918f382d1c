"""Logistic likelihood plus half the log determinant of its information (Firth 1993)."""

import numpy as np
from scipy.special import expit

from epimodels.arrays import Array, weighted_gram
from epimodels.likelihoods.base import Point
from epimodels.likelihoods.glm import GlmLikelihood

_MOST_OPERATIONS_FOR_EXACT_CURVATURE = 1e9


class FirthLikelihood(GlmLikelihood):
    def unpenalized(self, theta: Array) -> float:
        return self.height_and_score(theta)[0]

    def score(self, theta: Array) -> Array:
        return self.evaluate(theta).score

    def evaluate(self, theta: Array) -> Point:
        plain = super().evaluate(theta)
        try:
            root = np.linalg.cholesky(plain.curvature)
        except np.linalg.LinAlgError:
            return plain._replace(loglik=-np.inf)
        eta = self.eta(theta)
        risk, safety = expit(eta), expit(-eta)
        variance, skew = risk * safety, safety - risk
        whitened = self.x.times(np.linalg.inv(root).T)
        leverage = self.size * variance * (whitened**2).sum(axis=1)
        loglik = plain.loglik + np.log(np.diag(root)).sum()
        score = plain.score + self.x.totals(0.5 * leverage * skew)

        if len(self.x) * len(theta) ** 3 < _MOST_OPERATIONS_FOR_EXACT_CURVATURE:
            third = self.size * variance * skew
            columns = self.x.rows().T
            slopes = np.array([weighted_gram(whitened, third * c).ravel() for c in columns])
            fourth = self.x.gram(leverage * (1 - 6 * variance))
            exact = plain.curvature + 0.5 * (slopes @ slopes.T - fourth)
            if np.linalg.eigvalsh(exact).min() > 0:
                return Point(loglik, score, exact)
        # The penalty need not be concave. Holding the leverages fixed gives a curvature that is.
        return Point(loglik, score, plain.curvature + self.x.gram(leverage * variance))
