"""The analysis model, which says how well each proposed value suits a person's outcome."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from epimodels.arrays import Array, ones, weighted_gram
from epimodels.effects.nuisance import multinomial
from epimodels.likelihoods.base import Point
from epimodels.likelihoods.cox import CoxLikelihood
from epimodels.likelihoods.matrix import Matrix
from epimodels.likelihoods.risk_sets import RiskSets
from epimodels.study.imputation.posterior import Posterior, linear_draw, weak_prior


@dataclass(frozen=True)
class Drawn:
    """Coefficients, and the log-likelihood of some rows at linear predictors for them."""

    theta: Array
    loglik: Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Outcome(ABC):
    y: Array

    def posterior(self, x: Array) -> Posterior:
        return Posterior(weak_prior(x), np.zeros(x.shape[1]))

    @abstractmethod
    def draw(self, x: Array, posterior: Posterior, rng: np.random.Generator) -> Drawn: ...


@dataclass(frozen=True)
class Linear(Outcome):
    def draw(self, x: Array, posterior: Posterior, rng: np.random.Generator) -> Drawn:
        theta, sd = linear_draw(x, self.y, rng)
        return Drawn(theta, lambda rows, eta: -(((self.y[rows] - eta) / sd) ** 2) / 2)


@dataclass(frozen=True)
class Logistic(Outcome):
    offset: Array

    def draw(self, x: Array, posterior: Posterior, rng: np.random.Generator) -> Drawn:
        theta = posterior.draw(partial(multinomial, x, self.y[None], offset=self.offset), rng)

        def loglik(rows: Array, eta: Array) -> Array:
            return -np.logaddexp(0, (1 - 2 * self.y[rows]) * (eta + self.offset[rows]))

        return Drawn(theta, loglik)


@dataclass(frozen=True)
class Count(Outcome):
    """Poisson or, if the counts vary more than that allows, negative binomial."""

    offset: Array

    def posterior(self, x: Array) -> Posterior:
        start = np.eye(x.shape[1])[0] * np.log(self.y.sum() / np.exp(self.offset).sum())
        return Posterior(weak_prior(x), start)

    def draw(self, x: Array, posterior: Posterior, rng: np.random.Generator) -> Drawn:
        y, fitted = self.y, np.exp(x @ posterior.mode + self.offset)
        excess = np.sum(((y - fitted) ** 2 - y) / (1 + fitted)) / np.sum(fitted**2 / (1 + fitted))
        dispersion = max(excess if y.max() > 1 else 0, 1e-9)

        def loglik(rows: Array | slice, eta: Array) -> Array:
            mean = np.exp(eta + self.offset[rows])
            return y[rows] * eta - (y[rows] + 1 / dispersion) * np.log1p(dispersion * mean)

        def evaluate(theta: Array) -> Point:
            eta = x @ theta
            mean = np.exp(eta + self.offset)
            inflation = 1 + dispersion * mean
            curvature = weighted_gram(x, mean * (1 + dispersion * y) / inflation**2)
            return Point(loglik(slice(None), eta).sum(), ((y - mean) / inflation) @ x, curvature)

        return Drawn(posterior.draw(evaluate, rng), loglik)


@dataclass(frozen=True)
class Cause(Outcome):
    """One cause's Cox model. Each step of its baseline hazard is drawn too, as a gamma."""

    offset: Array
    sets: RiskSets

    def draw(self, x: Array, posterior: Posterior, rng: np.random.Generator) -> Drawn:
        unit = ones(len(x))
        likelihood = CoxLikelihood(Matrix(x), self.sets, unit, unit, False, self.offset)
        theta = posterior.draw(likelihood.evaluate, rng)
        hazard, events = likelihood.baseline(theta), self.sets.over_events(unit)
        steps = hazard.increments * rng.gamma(events) / events
        spent = self.sets.over_follow_up(steps, hazard.careful)(slice(None)) * np.exp(self.offset)
        return Drawn(theta, lambda rows, eta: self.y[rows] * eta - spent[rows] * np.exp(eta))
