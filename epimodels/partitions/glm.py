"""A GLM's log-likelihood, score and information, as sums over partitions."""

from functools import partial
from typing import Any

import numpy as np

from epimodels.arrays import Array, product
from epimodels.errors import EstimationError
from epimodels.likelihoods.base import Point
from epimodels.likelihoods.basis import Basis
from epimodels.likelihoods.families import Family, Terms
from epimodels.likelihoods.glm import AT_BOUND, row_slopes
from epimodels.models.spec import ModelSpec
from epimodels.partitions.data import PartitionedData, Piece, PieceTask, Scaled
from epimodels.partitions.likelihood import Predictor, SummedLikelihood
from epimodels.sums import Largest


class SummedGlm(SummedLikelihood):
    """It also answers what a `Glm` asks of a `GlmLikelihood` for its statistics and cautions.

    Risks are not constrained. The likelihood is concave, so a maximum at which every risk is valid
    is the constrained one, and any other is refused.
    """

    def __init__(self, spec: ModelSpec, data: PartitionedData, basis: Basis, level: Array) -> None:
        """`level` are the coefficients that give everyone a predictor of 1."""
        self.family: Family = spec.kind.family  # type: ignore[attr-defined]
        sums = data.census.sums
        events, self.size = sums["weighted events"], sums["weighted time"]
        start = self.family.link(events / self.size) - sums["weighted offset"] / sums["weight"]
        super().__init__(spec, data, basis, start * level)
        self.magnitude = events
        if self.family.distribution == "binomial":
            self.magnitude = min(events, self.size - events)
        elif self.family.distribution == "gaussian":
            rows, means, variances = np.transpose(sums["spreads"])
            between = (means - np.average(means, weights=rows)) ** 2
            self.unit = float(np.average(variances + between, weights=rows)) ** 0.5 or 1.0
            self.magnitude = self.size * self.unit**2
        self.poisson_constant = sums.get("Poisson constant")
        self.y, self.freq, self.time = spec.sample.y, spec.sample.freq, np.ones(len(spec.sample))
        self._pearson: float | None = None

    def _summed(self, predictor: Predictor, job: str) -> Point:
        return Point(*self.data.total_by_block(job, partial(_point, self.family, predictor)))

    def scores(self, theta: Array) -> PieceTask:
        return scores_of(self.predictor(theta))

    def pearson(self, theta: Array) -> float:
        if self._pearson is None:
            task = partial(_pearson, self.family, self.predictor(theta))
            self._pearson = float(self.data.total_by_block("residuals", task))
        return self._pearson

    def informations(self, theta: Array) -> tuple[Array, Array]:
        """The expected and the observed, for a family whose risks could leave their bounds."""
        task = partial(_informations, self.family, self.predictor(theta))
        expected, observed, excess = self.data.total_by_block("information", task)
        if excess.value > -AT_BOUND:
            raise self.on_the_boundary()
        return expected, observed

    def on_the_boundary(self) -> EstimationError:
        other = "em.modified_poisson" if self.spec.kind.is_ratio else "em.linear with robust=True"
        return EstimationError(
            f"{self.spec.kind.function}() has no maximum at which every risk is between 0 and 1, "
            f"and a fit on that boundary is not supported on partitions; use {other}, or "
            "em.standardize on a logistic model"
        )


def _point(family: Family, predictor: Predictor, block: Piece) -> tuple[Any, ...]:
    x, (offset, time) = predictor.matrix(block.rows), predictor.spec.offset_and_time(block.rows)
    weight = block.weight
    events, size = product(block.sample.y, weight), np.ascontiguousarray(product(time, weight))

    def terms(rows: slice, eta: Array) -> Terms:
        eta = eta if offset is None else eta + offset[rows]
        loglik, slope, bend = family.terms(eta, events[rows], size[rows])
        # Some rows add no curvature under links with bounds; a trace keeps the Newton step finite.
        return loglik, slope, bend + 1e-6 * events[rows] if family.bounds else bend

    return x.sweep(predictor.theta, terms)


def scores_of(predictor: Predictor) -> PieceTask:
    return partial(_scores, predictor.spec.kind.family, predictor)  # type: ignore[attr-defined]


def _scores(family: Family, predictor: Predictor, block: Piece) -> Scaled:
    x, eta, time = predictor(block.rows)
    return Scaled(x, row_slopes(family, eta, block.sample.y, time))


def _pearson(family: Family, predictor: Predictor, block: Piece) -> float:
    _, eta, time = predictor(block.rows)
    expected = family.mean(eta) * time
    squares = (block.sample.y - expected) ** 2
    if family.distribution == "poisson":
        squares /= np.maximum(expected, 1e-300)
    return float(squares @ block.weight)


def _informations(family: Family, predictor: Predictor, block: Piece) -> tuple[Any, ...]:
    assert family.bounds is not None
    (x, eta, _), weight = predictor(block.rows), block.weight
    events, (low, high) = block.sample.y * weight, family.bounds
    bends = family.expected_curvature(eta, events, weight), family.terms(eta, events, weight)[2]
    excess = Largest(max(eta.max() - high, low - eta.min()))
    return *map(x.gram, bends), excess
