"""The g-formula by iterated conditional expectations (Robins 1986; Bang and Robins 2005).

From the last period back to the first: regress what is expected of each person on that period's
observed history, and then predict it with the exposure as the strategy would have it.

A person's influence follows the same steps in reverse, carrying the slope of the final mean in
each expectation. That is the sandwich of the stacked equations, without its large matrix.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from epimodels.arrays import Array
from epimodels.effects.nuisance import fit_chances, fit_means


@dataclass(frozen=True)
class Step:
    """Fit the expectations of the people in `fitted`, and replace those of `predicted`.

    The `settled` people's are first set to their `outcomes`. `x` has a row for each one fitted,
    and `changed`, under each strategy, for each one predicted.
    """

    settled: Array
    outcomes: Array
    fitted: Array
    x: Array
    predicted: Array
    changed: list[Array]


@dataclass(frozen=True)
class _Solved:
    """One step's residuals and inverse information, and its predictions' slopes."""

    step: Step
    residuals: Array
    bread: Array
    slopes: Array


@dataclass(frozen=True)
class Iterated:
    """`chains` has, for each period wanted, its steps from last to first."""

    chains: list[list[Step]]
    weights: Array
    is_binary: bool

    @cached_property
    def _strategies(self) -> range:
        return range(len(self.chains[0][0].changed))

    def _fit(self, x: Array, y: Array, weight: Array, start: Array | None) -> tuple[Array, Array]:
        return fit_chances(x, y[None], weight, start) if self.is_binary else fit_means(x, y, weight)

    def _solve(
        self, steps: list[Step], strategy: int, weight: Array, starts: dict[int, Array]
    ) -> tuple[Array, list[_Solved]]:
        expected, solved = np.zeros(len(weight)), []
        for step in steps:
            expected[step.settled] = step.outcomes
            y, own, changed = expected[step.fitted], weight[step.fitted], step.changed[strategy]
            if self.is_binary and own @ y * (own @ (1 - y)) == 0:
                # With no events, or only events, everyone's expectation is that outcome.
                expected[step.predicted] = y[np.argmax(own)]
                continue
            theta, bread = self._fit(step.x, y, own, starts.get(id(step.x)))
            if abs(theta).max() < 10:
                starts[id(step.x)] = theta
            means, predicted = (
                expit(x @ theta) if self.is_binary else x @ theta for x in (step.x, changed)
            )
            slopes = predicted * (1 - predicted) if self.is_binary else np.ones(len(predicted))
            expected[step.predicted] = predicted
            solved.append(_Solved(step, y - means, bread, slopes))
        return expected, solved

    def __call__(self, freq: Array, rng: np.random.Generator | None) -> Array:
        weight, starts = freq * self.weights, dict[int, Array]()
        each = (
            self._solve(steps, s, weight, starts)[0]
            for steps in self.chains
            for s in self._strategies
        )
        return np.array([np.average(expected, weights=weight) for expected in each])

    def with_influence(self, freq: Array) -> tuple[Array, Array]:
        """The mean by period and then strategy, and each person's influence on it."""
        weight, starts = freq * self.weights, dict[int, Array]()
        values: list[Any] = []
        size = len(self.chains) * len(self._strategies)
        influence: Array = np.empty((len(weight), size), order="F")
        for steps in self.chains:
            for strategy in self._strategies:
                expected, solved = self._solve(steps, strategy, weight, starts)
                mean = np.average(expected, weights=weight)
                influence[:, len(values)] = (expected - mean) / weight.sum()
                influence[:, len(values)] += _through_fits(steps, solved, strategy, weight)
                values.append(mean)
        return np.array(values), influence


def _through_fits(steps: list[Step], solved: list[_Solved], strategy: int, weight: Array) -> Array:
    influence, slope = np.zeros(len(weight)), weight / weight.sum()
    by_step = {id(each.step): each for each in solved}
    for step in reversed(steps):
        passed = slope[step.predicted]
        slope[step.predicted] = 0
        if own := by_step.get(id(step)):
            leverage = step.x @ (own.bread @ ((passed * own.slopes) @ step.changed[strategy]))
            influence[step.fitted] += leverage * own.residuals
            slope[step.fitted] += leverage * weight[step.fitted]
        slope[step.settled] = 0
    return influence
