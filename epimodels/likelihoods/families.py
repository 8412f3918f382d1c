"""The outcome distributions and links.

Each works on totals: `events` out of `size` people, or in `size` person-time.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import logit

from epimodels.arrays import Array

Terms = tuple[float, Array, Array]
# A risk is 1 in every digit long before its odds overflow.
_LARGEST_LOG_ODDS = 300.0


class Family(ABC):
    """`bounds` limit the linear predictor where the link does not keep a risk within 0 and 1."""

    distribution: str
    link_name: str
    bounds: tuple[float, float] | None = None
    # Under a canonical link the observed information is the expected one.
    is_canonical = True

    @abstractmethod
    def terms(self, eta: Array, events: Array, size: Array) -> Terms:
        """The log-likelihood, and each row's first and minus second derivative in eta."""

    def score(self, eta: Array, events: Array, size: Array) -> Array:
        """The first derivatives of `terms`, where they come cheaper alone."""
        return self.terms(eta, events, size)[1]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def expected_curvature(self, eta: Array, events: Array, size: Array) -> Array:
        return self.terms(eta, events, size)[2]

    def library_options(self) -> dict[str, float]:
        """Keywords for the statsmodels family of the same name."""
        return {}

    def link(self, mean: float) -> float:
        return float({"logit": logit, "log": np.log, "identity": float}[self.link_name](mean))

    def mean(self, eta: Array) -> Array:
        if self.link_name == "logit":
            with np.errstate(over="ignore"):
                return 1 / (1 + np.exp(-eta))
        return np.exp(eta) if self.link_name == "log" else eta

    def slope(self, mean: Array) -> Array:
        """The derivative of the mean in eta."""
        if self.link_name == "identity":
            return np.ones_like(mean)
        return mean * (1 - mean) if self.link_name == "logit" else mean


class Logistic(Family):
    distribution, link_name = "binomial", "logit"

    def terms(self, eta: Array, events: Array, size: Array) -> Terms:
        # Both tails come from exp(-|eta|), so neither is a difference from 1.
        below, above = np.minimum(eta, 0), np.maximum(eta, 0)
        risk, safety = np.exp(below), np.exp(-above)
        total = risk + safety
        risk /= total
        safety /= total
        others = size - events
        loglik = events @ below - others @ above - size @ np.log(total)
        return loglik, events * safety - others * risk, size * risk * safety

    def score(self, eta: Array, events: Array, size: Array) -> Array:
        odds = np.exp(np.minimum(eta, _LARGEST_LOG_ODDS))
        return (events - (size - events) * odds) / (1 + odds)


class LogBinomial(Family):
    distribution, link_name, bounds = "binomial", "log", (-np.inf, 0.0)
    is_canonical = False

    def terms(self, eta: Array, events: Array, size: Array) -> Terms:
        others = size - events
        # Rows with no non-cases may reach a risk of 1, where the other rows' terms are infinite.
        inside = np.where(others > 0, eta, -1.0)
        safety = -np.expm1(inside)
        pull = others * np.exp(inside) / safety
        return events @ eta + others @ np.log(safety), events - pull, pull / safety

    def expected_curvature(self, eta: Array, events: Array, size: Array) -> Array:
        return size / np.expm1(-eta)


class LinearRisk(Family):
    distribution, link_name, bounds = "binomial", "identity", (0.0, 1.0)
    is_canonical = False

    def terms(self, eta: Array, events: Array, size: Array) -> Terms:
        others = size - events
        risk, safety = np.where(events > 0, eta, 1.0), np.where(others > 0, 1 - eta, 1.0)
        up, down = events / risk, others / safety
        return events @ np.log(risk) + others @ np.log(safety), up - down, up / risk + down / safety

    def expected_curvature(self, eta: Array, events: Array, size: Array) -> Array:
        return size / (eta * (1 - eta))


class Poisson(Family):
    distribution, link_name = "poisson", "log"

    def terms(self, eta: Array, events: Array, size: Array) -> Terms:
        expected = size * np.exp(eta)
        return events @ eta - expected.sum(), events - expected, expected

    def score(self, eta: Array, events: Array, size: Array) -> Array:
        return events - size * np.exp(eta)


class Gaussian(Family):
    """Least squares with unit variance; the model scales the covariance afterwards."""

    distribution, link_name = "gaussian", "identity"

    def terms(self, eta: Array, events: Array, size: Array) -> Terms:
        residual = events - size * eta
        return -0.5 * residual @ (residual / np.where(size > 0, size, 1)), residual, size
