"""Refit models on resampled frequencies, for any effect that the bootstrap serves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.averages import State
from epimodels.engines.newton import refit
from epimodels.errors import InputError
from epimodels.inference.bootstrap import Plan, Replicates, resample
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.cox import CoxLikelihood
from epimodels.models.model import Model
from epimodels.notes import Notes

_FEWEST_ROWS_PER_PARAMETER = 10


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


def is_table_of_counts(model: Model) -> bool:
    """Whether a Poisson model's rows are cells of a table, which cannot serve as sampled units."""
    if model.kind.outcome != "count" or model.options.robust or model.sample.y.max() <= 1:
        return False
    rows = model.sample.freq.sum()
    if rows < _FEWEST_ROWS_PER_PARAMETER * len(model.theta):
        return True
    patterns = model.design.patterns(model.rows, model.formula.factors)
    return patterns is not None and len(patterns[1]) == rows


def bootstrap(models: Sequence[Model], effect: Effect, plan: Plan, notes: Notes) -> Replicates:
    if is_table_of_counts(models[0]):
        raise InputError(
            "the rows look like a table of counts, and the bootstrap needs people to resample; "
            "use ci='delta'"
        )
    units = models[0].units()
    starts = [(model.rebuilt(), model.theta) for model in models]
    return resample(_Refit(starts, float(units.weights.mean()), effect), units, plan, notes)
