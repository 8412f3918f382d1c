"""Refit models on resampled frequencies, for any effect that the bootstrap serves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.averages import State
from epimodels.engines.newton import refit
from epimodels.inference.bootstrap import Plan, Replicates, resample
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.cox import CoxLikelihood
from epimodels.models.model import Model
from epimodels.results.notes import Notes


class Effect(Protocol):
    def __call__(
        self, states: Sequence[State], freq: Array, rng: np.random.Generator | None
    ) -> Array: ...


def state_of(likelihood: Likelihood, theta: Array) -> State:
    if isinstance(likelihood, CoxLikelihood):
        return State(theta, likelihood.hazard(theta), likelihood.sets)
    return State(theta)


@dataclass(frozen=True)
class _Refit:
    """Holds arrays only, not the fits and their data, since it is sent to every worker."""

    starts: list[tuple[Likelihood, Array]]
    mean_weight: float
    effect: Effect

    def __call__(self, freq: Array, rng: np.random.Generator | None) -> Array:
        resampled = [(likelihood.resampled(freq), theta) for likelihood, theta in self.starts]
        states = [state_of(new, refit(new, theta, self.mean_weight)) for new, theta in resampled]
        return self.effect(states, freq, rng)


def bootstrap(models: Sequence[Model], effect: Effect, plan: Plan, notes: Notes) -> Replicates:
    units = models[0].units()
    starts = [(model.rebuilt(), model.theta) for model in models]
    return resample(_Refit(starts, float(units.weights.mean()), effect), units, plan, notes)
