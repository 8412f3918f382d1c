"""The mediation formula, standardized over the sample.

    Q(a, a*) = the mean over people, with covariates c, of the sum over m of
               P(M = m | a*, c) E(Y | a, m, c)

The vector at each time holds Q(0, 0), Q(1, 0), Q(0, 1) and Q(1, 1), and then the means with the
exposure at 0 and at 1 and the mediator fixed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array, blocks
from epimodels.effects.mediation.mediator import Distribution, Mediator
from epimodels.effects.predictions import Means, refitted
from epimodels.inference.bootstrap import Plan
from epimodels.inference.estimating import in_pieces, vector_from
from epimodels.inference.sampling import Influence
from epimodels.inference.vector import EstimateVector
from epimodels.models.averaging import Average, Averaging, Times
from epimodels.models.refitting import Parameters
from epimodels.models.solved import SolvedModel

_ROWS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Marginal:
    """`means` predict the mediator under each of the exposure's two `values`."""

    averaging: Averaging
    mediator: Mediator
    means: list[Means]
    exposure: str
    values: tuple[Any, ...]
    fixed: Any
    times: Times

    def _worlds(
        self, parameters: Parameters, freq: Array
    ) -> Iterator[tuple[int, int | None, Distribution]]:
        """For each entry of the vector: the exposure, the one that sets the mediator, and that."""
        variance = self.mediator.variance(parameters, freq)
        for source, means in enumerate(self.means):
            distribution = self.mediator.distribution(means.at(parameters), variance)
            yield from ((exposure, source, distribution) for exposure in (0, 1))
        one = np.ones((1, len(freq)))
        held = Distribution(self.fixed * one, one, 0 * one, 0 * one)
        yield from ((exposure, None, held) for exposure in (0, 1))

    def _averages(
        self,
        parameters: Sequence[Parameters],
        weight: Array,
        exposure: int,
        of: Distribution,
        slopes: bool,
    ) -> Iterator[tuple[slice, float, list[Average]]]:
        """For some of the mediator's values at once: their share, and an average at each time."""
        size = len(weight)
        for part in blocks(len(of.values), max(_ROWS_AT_ONCE // size, 1)):
            values, rows = self.mediator.value(of.values[part].ravel()), []
            for model in self.averaging.models:
                changes = {self.exposure: self.values[exposure], self.mediator.name: values}
                changes = {k: v for k, v in changes.items() if k in model.design.predictors}
                copies = model.rows.take(np.arange(len(values)) % size)
                rows.append(model.design.assign(copies, changes))
            own = (of.chances[part] * weight).ravel()
            cell = self.averaging.cell(rows, False)
            averages = [first for first, *_ in cell.averages(parameters, own, self.times, slopes)]
            sizes = np.broadcast_to(averages[0].sizes, len(own))
            yield part, own @ sizes / (weight @ sizes[:size]), averages

    def __call__(
        self, parameters: Sequence[Parameters], freq: Array, rng: np.random.Generator | None
    ) -> Array:
        *of_outcome, of_mediator = parameters
        weight, values = freq * self.mediator.weights, np.zeros((len(self.times), 6))
        for j, (exposure, _, distribution) in enumerate(self._worlds(of_mediator, freq)):
            for _, share, averages in self._averages(
                of_outcome, weight, exposure, distribution, False
            ):
                values[:, j] += [share * average.value for average in averages]
        return values.ravel()

    def vectors(
        self, of_mediator: SolvedModel, level: float, plan: Plan | None
    ) -> list[EstimateVector]:
        models, own = self.averaging.models, Parameters(of_mediator.theta)
        likelihoods, sampling = [model.rebuilt() for model in models], models[0].spec.sampling()
        parameters = [
            Parameters(m.theta, lik.baseline(m.theta))
            for m, lik in zip(models, likelihoods, strict=True)
        ]
        through_fit = self.averaging.influence(likelihoods, parameters)
        weight, shape = sampling.freq * sampling.weights, (len(self.times), 6)
        values, influence = np.zeros(shape), np.zeros((len(weight), *shape))
        gradients, variance_slopes = np.zeros((*shape, len(own.theta))), np.zeros(shape)
        for j, (exposure, source, of) in enumerate(self._worlds(own, sampling.freq)):
            # Each person's expected outcome, and its slopes in their mediator's mean and variance.
            expected, by_mean, by_variance = np.zeros((3, len(self.times), len(weight)))
            for part, share, averages in self._averages(parameters, weight, exposure, of, True):
                influence[:, :, j] += share * through_fit(averages)
                totals = np.reshape(
                    [each.totals for each in averages], (len(averages), -1, len(weight))
                )
                expected += (totals * of.chances[part]).sum(axis=1)
                by_mean += (totals * of.mean_slopes[part]).sum(axis=1)
                by_variance += (totals * of.variance_slopes[part]).sum(axis=1)
            sizes = np.broadcast_to(averages[0].sizes, totals[0].size)[: len(weight)]
            whole = weight @ sizes
            values[:, j], variance_slopes[:, j] = (
                expected @ weight / whole,
                by_variance @ weight / whole,
            )
            influence[:, :, j] += (expected.T - np.outer(sizes, values[:, j])) / whole
            if source is not None:
                means = self.means[source]
                gradients[:, j] = [
                    means.gradient(means.at(own), weight * each / whole) for each in by_mean
                ]
        flat = influence.reshape(len(weight), -1)
        flat += self.mediator.influence(
            of_mediator, gradients.reshape(values.size, -1), variance_slopes.ravel()
        )
        statistic = refitted([*models, of_mediator], self, plan)
        whole_vector = vector_from(
            values.ravel(), Influence.of(flat), statistic, sampling, level, plan
        )
        return in_pieces(whole_vector, len(self.times))
