"""Refit models on resampled frequencies, for any effect that the bootstrap serves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.newton import NoMaximumError, maximize, refit
from epimodels.inference.bootstrap import Plan, Replicates, resample
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.cox import Hazard
from epimodels.likelihoods.limit import Limit, find_limit
from epimodels.likelihoods.matrix import Matrix
from epimodels.likelihoods.separation import Indicators, Outcomes, settled_rows
from epimodels.models.solved import SolvedModel
from epimodels.origins.origin import refuse_resampling_imputations

_LARGEST_MOVE = 12


@dataclass(frozen=True)
class Parameters:
    """One model's estimates. A Cox model's include its baseline hazard.

    `limit`, in the rotated basis, is set when a resample leaves more undetermined than the fit.
    """

    theta: Array
    hazard: Hazard | None = None
    limit: Limit | None = None

    def shift(
        self, x: Matrix, stratum: Array, known: Array | None, rotation: Array | None = None
    ) -> Array | None:
        """The fit's `known` shifts for the rows x, with any that this resample adds."""
        if self.limit is None:
            return known
        directions = self.limit.open if rotation is None else rotation @ self.limit.open
        own = self.limit.shift(x.times(directions), stratum)
        return own if known is None else np.where(known == 0, own, known)


class Effect(Protocol):
    def __call__(
        self, parameters: Sequence[Parameters], freq: Array, rng: np.random.Generator | None
    ) -> Array: ...


def refit_with_weights(likelihood: Likelihood, freq: Array, start: Array) -> Array:
    """To full precision, since a jackknife's replicates differ very little."""
    reweighted = likelihood.reweighted(freq)
    theta = maximize(reweighted, start).theta
    # The trace of weight that a Cox model keeps would hold an infinite coefficient near 20.
    if reweighted.movement(theta - start) > _LARGEST_MOVE:
        raise NoMaximumError(theta, unbounded=True)
    return theta


@dataclass(frozen=True)
class _Refitter:
    """One model as arrays only, without its data, since it is sent to every worker.

    `pattern` maps the sample's rows to those of the likelihood's matrix.
    """

    likelihood: Likelihood
    start: Array
    indicators: Indicators
    outcomes: Outcomes
    live: Array
    pattern: Array | None
    by_weights: bool

    @staticmethod
    def of(model: SolvedModel) -> "_Refitter":
        spec = model.spec
        live = np.ones(len(spec.sample), bool) if model.limit is None else ~model.limit.settled
        patterns = spec.kind.patterns(spec)
        pattern = None if patterns is None else patterns[0]
        arrays = model.theta, spec.indicators(), spec.outcomes(), live, pattern
        return _Refitter(model.rebuilt(), *arrays, spec.sampling().draws_weights)

    def _drawn(self, likelihood: Likelihood, freq: Array) -> Likelihood:
        return likelihood.reweighted(freq) if self.by_weights else likelihood.resampled(freq)

    def __call__(self, freq: Array, mean_weight: float) -> Parameters:
        likelihood = self._drawn(self.likelihood, freq)
        try:
            if self.by_weights:
                theta = refit_with_weights(self.likelihood, freq, self.start)
            else:
                theta = refit(likelihood, self.start, mean_weight)
        except NoMaximumError:
            return self._at_the_limit(freq)
        return Parameters(theta, likelihood.baseline(theta))

    def _at_the_limit(self, freq: Array) -> Parameters:
        """A small centre often draws no events, or nobody. Discarding those would bias limits."""
        present = self.live & (freq > 0)
        settled = settled_rows(self.indicators, self.outcomes, present)
        x = self.likelihood.x.whole()[slice(None) if self.pattern is None else self.pattern]
        limit = find_limit(x, self.outcomes, present & ~settled, settled, intercept=False)
        likelihood = self._drawn(self.likelihood.without(settled), freq)
        if not len(limit.kept):
            raise NoMaximumError(self.start, unbounded=True)
        theta = maximize(likelihood, self.start, np.eye(len(self.start))[:, limit.kept]).theta
        return Parameters(theta, likelihood.baseline(theta), limit)


@dataclass(frozen=True)
class Refitted:
    """An effect as a function of the rows' frequencies."""

    refitters: list[_Refitter]
    mean_weight: float
    effect: Effect

    @staticmethod
    def of(models: Sequence[SolvedModel], effect: Effect) -> "Refitted":
        mean_weight = float(models[0].sample.weights.mean())
        return Refitted(list(map(_Refitter.of, models)), mean_weight, effect)

    def __call__(self, freq: Array, rng: np.random.Generator | None) -> Array:
        return self.effect([each(freq, self.mean_weight) for each in self.refitters], freq, rng)


def bootstrap(models: Sequence[SolvedModel], effect: Effect, plan: Plan) -> Replicates:
    refuse_resampling_imputations(models[0].origin)
    return resample(Refitted.of(models, effect), models[0].spec.sampling(), plan)
