"""Augmented inverse-probability weighting, which is right if either of its two models is.

With outcome predictions m, propensities p, and a target population T whose share is h:

    psi(a) = sum of w [ 1(in T) m(a) + 1(A = a) h / p(a) (Y - m(a)) ] / sum of w 1(in T)
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.predictions import Means, refitted, through_coefficients
from epimodels.effects.propensity import Chances
from epimodels.inference.bootstrap import Plan
from epimodels.inference.estimating import vector_from
from epimodels.inference.sampling import Influence
from epimodels.inference.vector import EstimateVector
from epimodels.models.refitting import Parameters
from epimodels.models.solved import SolvedModel


@dataclass(frozen=True)
class Augmented:
    """`means` predict for everyone at each of `levels`, and `target` marks the levels in T.

    `groups` has a row for each group, which marks its people.
    """

    means: list[Means]
    levels: list[int]
    chances: Chances
    target: Array
    groups: Array
    y: Array
    weights: Array

    def terms(self, parameters: Parameters) -> tuple[Array, Array, Array]:
        """A row for each level: the predictions, the residuals' weights, and each row's term."""
        model = self.chances.model
        predicted = np.array([means.at(parameters) for means in self.means])
        ratios = model.held[self.levels] * self.chances.tilt(self.target)[0] / self.chances.own
        return (
            predicted,
            ratios,
            self.target[model.codes] * predicted + ratios * (self.y - predicted),
        )

    def averages(self, terms: Array, weight: Array) -> Array:
        members = self.groups * weight
        return members @ terms.T / (members @ self.target[self.chances.model.codes])[:, None]

    def __call__(
        self, parameters: Sequence[Parameters], freq: Array, rng: np.random.Generator | None
    ) -> Array:
        weight = freq * self.weights
        again = replace(self, chances=self.chances.model.fit(weight, self.chances.theta))
        terms = np.where(freq > 0, again.terms(parameters[0])[2], 0)
        return self.averages(terms, weight).ravel()

    def vector(self, model: SolvedModel, level: float, plan: Plan | None) -> EstimateVector:
        sampling, inside = model.spec.sampling(), self.target[self.chances.model.codes]
        weight = sampling.freq * sampling.weights
        predicted, ratios, terms = self.terms(Parameters(model.theta))
        values = self.averages(terms, weight)
        direct, gradients, corrections = [], [], []
        for members, own in zip(self.groups, values, strict=True):
            unit = members / (members * weight @ inside)
            for j, means in enumerate(self.means):
                direct.append(unit * (terms[j] - own[j] * inside))
                gradients.append(means.gradient(predicted[j], unit * weight * (inside - ratios[j])))
                corrections.append(unit * weight * ratios[j] * (self.y - predicted[j]))
        slopes = self.chances.tilt(self.target)[1]
        influence = (
            np.transpose(direct)
            + through_coefficients(model, np.array(gradients))
            + self.chances.influence(slopes, np.transpose(corrections))
        )
        statistic = refitted([model], self, plan)
        return vector_from(
            values.ravel(), Influence.of(influence), statistic, sampling, level, plan
        )
