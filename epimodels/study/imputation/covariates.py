"""Models of one incomplete covariate given the others, which propose its values.

A value is always one that was observed, so it is handled as its place among those.
"""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np
from scipy.special import boxcox, expit

from epimodels.arrays import Array
from epimodels.effects.nuisance import multinomial
from epimodels.study.imputation.posterior import Posterior, linear_draw, weak_prior

_FEWEST_CANDIDATES, _MOST_CANDIDATES = 10, 300
_STAYING_SHARE = 0.15
_POWERS = (1, 0.5, 0, -0.5, -1)
# In log-likelihood: a transformation must be clearly better than none.
_EVIDENCE_FOR_A_POWER = 4
_HEAP_SHARE = 0.1


class CovariateModel(ABC):
    @abstractmethod
    def candidates(
        self, x: Array, held: Array, missing: Array, rng: np.random.Generator
    ) -> tuple[Array, Array | float]:
        """Draw the model's parameters, and then values for the `missing` rows, a row a candidate.

        Also the log of each candidate's chance, before the outcome is considered.
        """

    def tune(self, chosen: Array) -> None:
        """Learn from which candidate each row chose."""
        return None


class Levels(CovariateModel):
    """Multinomial logistic regression. Every level is a candidate."""

    def __init__(self, x: Array, count: int, is_ordered: bool) -> None:
        # The prior draws neighbouring levels together if they are ordered, and otherwise all.
        steps = np.diff(np.eye(count), axis=0)
        between = steps.T @ steps if is_ordered else 2 * (np.eye(count) - 1 / count)
        precision = np.kron(between[1:, 1:], weak_prior(x))
        self.count, self.posterior = count, Posterior(precision, np.zeros(len(precision)))

    def log_odds(self, x: Array, held: Array, missing: Array, rng: np.random.Generator) -> Array:
        marks = held == np.arange(1, self.count)[:, None]
        theta = self.posterior.draw(partial(multinomial, x, marks), rng)
        return theta.reshape(self.count - 1, -1) @ x[missing].T

    def candidates(
        self, x: Array, held: Array, missing: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        chances = np.vstack([np.zeros(len(missing)), self.log_odds(x, held, missing, rng)])
        return np.broadcast_to(np.arange(self.count)[:, None], chances.shape), chances


class Measurement(CovariateModel):
    """Linear regression of a power of the value, rounded to the nearest observed value.

    A value that many share, such as no pack-years, has a logistic model of its own. The present
    value is always a candidate, which makes choosing among a few an exact Markov step.
    """

    def __init__(self, x: Array, held: Array, observed: Array, values: Array) -> None:
        self.count = _FEWEST_CANDIDATES
        self.heap = _heap(np.bincount(held[observed], minlength=len(values)))
        self.places = np.flatnonzero(np.arange(len(values)) != self.heap)
        self.in_heap = Levels(x, 2, False) if self.heap >= 0 else None
        usable = observed[held[observed] != self.heap]
        self.scale = np.zeros(len(values))
        self.scale[self.places] = _transformed(
            values[self.places], np.searchsorted(self.places, held[usable]), x[usable]
        )
        self.edges = (self.scale[self.places][1:] + self.scale[self.places][:-1]) / 2

    def candidates(
        self, x: Array, held: Array, missing: Array, rng: np.random.Generator
    ) -> tuple[Array, float]:
        rows = slice(None) if self.in_heap is None else held != self.heap
        theta, sd = linear_draw(x[rows], self.scale[held[rows]], rng)
        drawn = x[missing] @ theta + sd * rng.standard_normal((self.count, len(missing)))
        places = self.places[np.searchsorted(self.edges, drawn)]
        if self.in_heap is not None:
            chance = expit(self.in_heap.log_odds(x, held == self.heap, missing, rng))
            places[rng.random(places.shape) < chance] = self.heap
        places[0] = held[missing]
        return places, 0.0

    def tune(self, chosen: Array) -> None:
        """Where the outcome nearly fixes the value, few candidates can displace the present one."""
        wanted = self.count * (np.sum(chosen == 0) / (len(chosen) + 10)) / _STAYING_SHARE
        self.count = int(np.clip(wanted, self.count, _MOST_CANDIDATES))


def _heap(counts: Array) -> int:
    """The place of a value that is far too common for a smooth distribution, or -1."""
    place, (second, most) = int(np.argmax(counts)), np.sort(counts)[-2:]
    stands_out = place in (0, len(counts) - 1) or most >= 2 * second
    return place if stands_out and most >= _HEAP_SHARE * counts.sum() else -1


def _transformed(values: Array, held: Array, x: Array) -> Array:
    """The Box-Cox power of the values under which the regression is most nearly normal."""
    if values[0] < 0:
        return values - values[held].mean()
    shifted = values + (values[1] if values[0] == 0 else 0)
    # Over their geometric mean, the powers' likelihoods differ only in their residuals.
    powers = boxcox(shifted[:, None] / np.exp(np.log(shifted[held]).mean()), _POWERS)
    residuals = powers[held] - x @ np.linalg.lstsq(x.T @ x, x.T @ powers[held], rcond=1e-10)[0]
    loglik = -len(held) / 2 * np.log((residuals**2).sum(axis=0) + 1e-300)
    loglik[0] += _EVIDENCE_FOR_A_POWER
    return powers[:, np.argmax(loglik)]
