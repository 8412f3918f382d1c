"""The mediator's fitted distribution, as a few values with their chances."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.predictions import Means, through_coefficients
from epimodels.errors import InputError
from epimodels.models.refitting import Parameters
from epimodels.models.solved import SolvedModel

# Gauss-Hermite quadrature: exact for a polynomial of degree 47 in the mediator.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


@dataclass(frozen=True)
class Distribution:
    """A row for each value and a column for each person.

    The slopes are the derivatives of `chances` in the person's mean and in the residual variance.
    """

    values: Array
    chances: Array
    mean_slopes: Array
    variance_slopes: Array


@dataclass(frozen=True)
class Mediator:
    """`levels` are a binary mediator's two values. A continuous one is normal, or its log is."""

    name: str
    levels: tuple[Any, Any] | None
    is_logged: bool
    observed: Means
    y: Array
    weights: Array
    correction: float

    @staticmethod
    def of(model: SolvedModel) -> "Mediator":
        sample, expression = model.sample, model.sample.expressions[model.formula.outcome]
        name, kind = expression.columns[0], model.kind
        is_logged = expression.label.removeprefix("np.") in (f"log({name})", f"log(`{name}`)")
        values, levels = sample.columns[name], None
        if kind.outcome == "binary":
            groups = [set(values[sample.y == side]) for side in (0, 1)]
            if all(len(group) == 1 for group in groups):
                levels = groups[0].pop(), groups[1].pop()
        is_normal = kind.outcome == "continuous" and (is_logged or expression.column is not None)
        if kind.compared_within or len(expression.columns) > 1 or not (levels or is_normal):
            raise InputError(
                "the mediator's fit must be a binary model of a column with two values, or a "
                f"linear model of a column or its log; make {expression.label} such a column"
            )
        size = sample.freq.sum()
        observed, correction = Means.of(model, model.rows), size / (size - len(model.theta))
        return Mediator(name, levels, is_logged, observed, sample.y, sample.weights, correction)

    def _squares(self, parameters: Parameters) -> Array:
        return self.correction * (self.y - self.observed.at(parameters)) ** 2

    def variance(self, parameters: Parameters, freq: Array) -> float:
        return float(np.average(self._squares(parameters), weights=freq * self.weights))

    def value(self, on_fitted_scale: Any) -> Any:
        """The mediator as the outcome's model knows it."""
        if self.levels is not None:
            return np.array(self.levels, dtype=object)[np.asarray(on_fitted_scale, int)]
        return np.exp(on_fitted_scale) if self.is_logged else on_fitted_scale

    def distribution(self, means: Array, variance: float) -> Distribution:
        if self.levels is not None:
            values = np.broadcast_to([[0], [1]], (2, len(means)))
            return Distribution(values, np.array([1 - means, means]), 2 * values - 1, 0 * values)
        sd, z = np.sqrt(variance), np.broadcast_to(_NODES[:, None], (len(_NODES), len(means)))
        chances = np.broadcast_to((_WEIGHTS / _WEIGHTS.sum())[:, None], z.shape)
        return Distribution(
            means + sd * z, chances, chances * z / sd, chances * (z**2 - 1) / (2 * variance)
        )

    def influence(self, model: SolvedModel, gradients: Array, variance_slopes: Array) -> Array:
        """Each row's, on quantities with those slopes in the coefficients and the variance."""
        parameters, freq = Parameters(model.theta), model.sample.freq
        on_variance = (self._squares(parameters) - self.variance(parameters, freq)) / (
            freq @ self.weights
        )
        return through_coefficients(model, gradients) + np.outer(on_variance, variance_slopes)
