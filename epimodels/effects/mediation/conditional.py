"""Valeri and VanderWeele's (2013) closed forms, at one set of covariates.

The outcome's predictor at exposure a is level(a) + slope(a) m, and the mediator's mean is mu(a*):

    identity link:            Q(a, a*) = level + slope mu
    ratios, binary mediator:  Q(a, a*) = exp(level) (1 - mu + mu exp(slope))
    ratios, normal mediator:  Q(a, a*) = exp(level + slope mu + slope^2 variance / 2)

The vector is as in `marginal`, but only its ratios, or differences, have a meaning.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.exposures import Exposure
from epimodels.effects.mediation.mediator import Mediator
from epimodels.effects.predictions import through_coefficients
from epimodels.errors import InputError
from epimodels.formula.design import Rows
from epimodels.inference.bootstrap import Plan, Statistic
from epimodels.inference.estimating import vector_from
from epimodels.inference.sampling import Influence
from epimodels.inference.vector import EstimateVector
from epimodels.models.refitting import Parameters, Refitted
from epimodels.models.solved import SolvedModel
from epimodels.origins.origin import refuse_resampling_imputations


def _mean_row(model: SolvedModel, changes: Mapping[str, Any]) -> Array:
    """The design's columns at their means, with some variables set."""
    used = {name: value for name, value in changes.items() if name in model.design.predictors}
    rows: Rows = model.design.assign(model.rows, used)
    weight = model.sample.freq * model.sample.weights
    return model.matrix(rows).totals(weight / weight.sum())


@dataclass(frozen=True)
class Conditional:
    """`of_outcome` gives level(0), level(1), slope(0) and slope(1) from the outcome's coefficients,
    and `of_mediator` its predictor at each exposure. Its fit is of the outcome's `members`."""

    mediator: Mediator
    of_outcome: Array
    of_mediator: Array
    members: Array
    is_ratio: bool
    fixed: float

    @staticmethod
    def of(
        models: tuple[SolvedModel, SolvedModel],
        mediator: Mediator,
        members: Array,
        exposure: Exposure,
        at: Mapping[str, Any],
        fixed: float,
    ) -> "Conditional":
        outcome, of_mediator = models
        points = np.array([0, 1, 0] if mediator.levels else np.quantile(mediator.y, [0, 1, 0]))
        points[2] = points[2] if mediator.levels else points[:2] @ [0.7, 0.3]
        settings = [{**at, exposure.name: value} for value in exposure.values]
        rows = np.array(
            [
                [_mean_row(outcome, own | {mediator.name: v}) for own in settings]
                for v in mediator.value(points)
            ]
        )
        slopes = (rows[1] - rows[0]) / (points[1] - points[0])
        is_bent = not np.allclose(rows[2], rows[0] + slopes * (points[2] - points[0]), atol=1e-7)
        if is_bent or outcome.limit or of_mediator.limit or of_mediator.design.offsets:
            raise InputError(
                f"the closed forms need the outcome's model to be linear in {mediator.name!r} as "
                "it was fitted, every coefficient estimable, and no offset in the mediator's "
                "model; use marginal=True"
            )
        levels = rows[0] - slopes * points[0]
        means = np.array([_mean_row(of_mediator, own) for own in settings])
        return Conditional(
            mediator,
            np.vstack([levels - levels[0], slopes]),
            means,
            members,
            outcome.kind.is_ratio,
            fixed,
        )

    def _inputs(self, parameters: Sequence[Parameters], freq: Array) -> Array:
        of_outcome, own = parameters
        means = self.mediator.observed.family.mean(self.of_mediator @ own.theta)
        variance = self.mediator.variance(own, freq[self.members])
        return np.concatenate([self.of_outcome @ of_outcome.theta, means, [variance]])

    def _values(self, inputs: Array) -> Array:
        level, slope, means, (variance,) = np.split(inputs, [2, 4, 6])
        # Against the first mean, so that a mediator far from zero cannot overflow.
        level, means = level - slope[0] * means[0], means[:, None]
        natural, held = level + slope * means, level + slope * self.fixed
        if self.is_ratio and self.mediator.levels:
            natural = level + np.log(1 - means + means * np.exp(slope))
        elif self.is_ratio:
            natural = natural + slope**2 * variance / 2
        values = np.append(natural, held)
        return np.exp(values) if self.is_ratio else values

    def _statistic(self, models: tuple[SolvedModel, SolvedModel]) -> Statistic:
        def estimates(parameters: Sequence[Parameters], freq: Array, rng: Any) -> Array:
            return np.array(parameters, dtype=object)

        outcome, mediator = (Refitted.of([model], estimates) for model in models)

        def statistic(freq: Array, rng: np.random.Generator | None) -> Array:
            parameters = [outcome(freq, rng)[0], mediator(freq[self.members], rng)[0]]
            is_finite = all(each.limit is None for each in parameters)
            return self._values(self._inputs(parameters, freq)) * (1 if is_finite else np.nan)

        return statistic

    def vector(
        self, models: tuple[SolvedModel, SolvedModel], level: float, plan: Plan | None
    ) -> EstimateVector:
        (outcome, of_mediator), sampling = models, models[0].spec.sampling()
        if plan is not None:
            refuse_resampling_imputations(outcome.origin)
        inputs = self._inputs([Parameters(model.theta) for model in models], sampling.freq)
        # A tiny imaginary step gives a derivative exactly.
        slopes = np.array([self._values(inputs + h).imag for h in 1e-30j * np.eye(7)]).T * 1e30
        influence = through_coefficients(outcome, slopes[:, :4] @ self.of_outcome)
        by_mean = slopes[:, 4:6] * self.mediator.observed.family.slope(inputs[4:6])
        influence[self.members] += self.mediator.influence(
            of_mediator, by_mean @ self.of_mediator, slopes[:, 6]
        )
        statistic = self._statistic(models)
        return vector_from(
            self._values(inputs), Influence.of(influence), statistic, sampling, level, plan
        )
