"""Cox's partial likelihood as sums over partitions; `likelihoods.cox` has the equations.

A risk set spans every partition, so each step reads the data twice. The first reading gives the
sums over each risk set, and so the hazard. The second weights each row by the hazard it accrued.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array, weighted_gram
from epimodels.errors import EstimationError
from epimodels.formula.design import Design
from epimodels.likelihoods.base import Point
from epimodels.likelihoods.basis import Basis
from epimodels.likelihoods.matrix import Matrix
from epimodels.likelihoods.tied_steps import steps_through
from epimodels.models.spec import ModelSpec
from epimodels.partitions.census import check_times
from epimodels.partitions.clusters import add_by_code
from epimodels.partitions.data import PartitionedData, Piece, PieceTask, Scaled, held_width
from epimodels.partitions.likelihood import Predictor, SummedLikelihood
from epimodels.partitions.sums import added

MOST_CELLS_BY_TIME = 5_000_000
_MOST_CANCELLATION = 1e6


@dataclass(frozen=True)
class Axis:
    """The strata's event times, end to end. A key is a stratum and a place among all `times`."""

    design: Design
    times: Array
    keys: Array

    def key(self, block: Piece, times: Array | None) -> Array:
        base = self.design.stratum(block.rows) * (len(self.times) + 1)
        return base if times is None else base + _count_up_to(self.times, times)

    def span(self, block: Piece) -> tuple[Array, Array]:
        """Each row is at risk from the first of these places to just before the second."""
        return self._place(block, block.sample.start), self._place(block, block.sample.stop)

    def _place(self, block: Piece, times: Array | None) -> Array:
        key = self.key(block, times)
        return _count_up_to(self.keys, key) if self.design.strata else key


def _count_up_to(ordered: Array, values: Array) -> Array:
    whole = values.astype(np.intp)
    if whole.max() < len(values) and whole.min() >= 0 and (whole == values).all():
        # Times in whole days can be looked up in a short table.
        return np.searchsorted(ordered, np.arange(whole.max() + 1), "right")[whole]
    codes, distinct = pd.factorize(values)
    order = np.argsort(distinct)
    counts = np.empty(len(order), dtype=np.intp)
    counts[order] = np.searchsorted(ordered, distinct[order], "right")
    return counts[codes]


@dataclass(frozen=True)
class Hazard:
    """At each event time: `first` and `second` as in `likelihoods.cox.Hazard`, and the sums of
    weight times relative hazard times x over those `at_risk` and over the `events`."""

    first: tuple[Array, ...]
    second: tuple[Array, ...]
    at_risk: Array
    events: Array
    cancellation: float

    def combined(self, pair: tuple[Array, ...]) -> Array:
        return pair[0][:, None] * self.at_risk - pair[1][:, None] * self.events


def running(values: Array) -> Array:
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])


class SummedCox(SummedLikelihood):
    def __init__(self, spec: ModelSpec, data: PartitionedData, basis: Basis) -> None:
        width, counted = len(spec.design.columns), data.census.times
        super().__init__(spec, data, basis, np.zeros(width))
        assert counted is not None
        times = counted.index.to_numpy()[(counted["stop"] > counted["censored"]).to_numpy()]
        most = MOST_CELLS_BY_TIME // (width + 1)
        check_times(len(times), most)
        unkeyed = Axis(spec.design, times, np.zeros(0))
        events = data.total("events", partial(_events, unkeyed), partial(_events_of_both, most))
        check_times(len(events), most)
        self.axis = Axis(spec.design, times, events.index.to_numpy())
        tied, self.event_weight = events.to_numpy().T
        self.magnitude = self.event_weight.sum()
        self.steps = steps_through((tied if spec.options.ties == "efron" else tied > 0).astype(int))

    def hazard(self, predictor: Predictor, job: str) -> tuple[Hazard, float, Array]:
        """Also the log-likelihood and the score."""
        task = partial(_risk_sums, self.axis, predictor)
        net, events, (numerators, observed) = self.data.total(job, task)
        at_risk, steps = np.cumsum(net[::-1], axis=0)[::-1][1:], self.steps
        weight = self.event_weight[steps.time] * steps.part
        denominator = at_risk[steps.time, 0] - steps.share * events[steps.time, 0]

        def by_time(values: Array, count: int) -> tuple[Array, ...]:
            powers = (values * steps.share**k for k in range(count))
            return tuple(np.bincount(steps.time, each, len(events)) for each in powers)

        # A running sum that has been large keeps the rounding error of that size.
        largest = np.maximum.accumulate(at_risk[::-1, 0])[::-1]
        cancellation = np.average(largest / abs(at_risk[:, 0]), weights=self.event_weight)
        first, second = by_time(weight / denominator, 2), by_time(weight / denominator**2, 3)
        hazard = Hazard(first, second, at_risk[:, 1:], events[:, 1:], cancellation)
        score = observed - first[0] @ hazard.at_risk + first[1] @ hazard.events
        return hazard, float(numerators - weight @ np.log(denominator)), score

    def _summed(self, predictor: Predictor, job: str) -> Point:
        hazard, loglik, score = self.hazard(predictor, job)
        if not np.isfinite(loglik):
            return Point(-np.inf, score, np.full((len(score), len(score)), np.nan))
        accrual = Accrual(self.axis, predictor, running(hazard.first[0]), hazard.first[1])
        information = self.data.total_by_block(job, partial(_gram, accrual))
        cross = (hazard.at_risk.T * hazard.second[1]) @ hazard.events
        information += cross + cross.T - weighted_gram(hazard.at_risk, hazard.second[0])
        information -= weighted_gram(hazard.events, hazard.second[2])
        self.cancellation = hazard.cancellation
        return Point(loglik, score, information)

    def require_precision(self) -> None:
        if not self.cancellation < _MOST_CANCELLATION:
            raise EstimationError(
                "the risk sets differ in total hazard by too many powers of ten to be summed over "
                "partitions; look for extreme values, and subtract from any covariate or offset "
                "what it shares with its stratum or its time"
            )

    def scores(self, theta: Array) -> PieceTask:
        predictor = self.predictor(theta)
        hazard = self.hazard(predictor, "hazard")[0]
        return partial(
            _scores,
            Accrual(self.axis, predictor, running(hazard.first[0]), hazard.first[1]),
            hazard.combined(hazard.first) / self.event_weight[:, None],
            running(hazard.combined(hazard.second)),
            hazard.combined(hazard.second[1:]),
        )


def _events(axis: Axis, piece: Piece) -> pd.DataFrame | None:
    """The events at each key, counted and weighted."""
    if not piece.sample.y.any():
        return None
    piece = piece.take(np.flatnonzero(piece.sample.y))
    events = pd.DataFrame({"count": piece.sample.freq, "weight": piece.weight})
    return events.groupby(axis.key(piece, piece.sample.stop)).sum()


def _events_of_both(most: int, one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([one, other]).groupby(level=0).sum()
    check_times(len(both), most)
    return both


def _risk_sums(axis: Axis, predictor: Predictor, piece: Piece) -> tuple[Any, ...]:
    """Sums of risk, and of risk times x: the net change at each time, and over its events."""
    width, times, observed = len(predictor.theta) + 1, len(axis.keys), None
    net, events = np.zeros((times + 1, width)), np.zeros((times, width))

    def add(totals: Array, places: Array, x: Matrix, risk: Array) -> None:
        totals[:, 0] += np.bincount(places, risk, len(totals))
        add_by_code(totals[:, 1:], places, x, risk)

    for block in piece.blocks(held_width(axis.design)):
        (x, eta, _), (begin, end), weight = predictor(block.rows), axis.span(block), block.weight
        risk, own = np.where(end > begin, weight * np.exp(eta), 0), np.flatnonzero(block.sample.y)
        add(net, end, x, risk)
        if begin.any():
            add(net, begin, x, -risk)
        if len(own):
            cases = x.part(own)
            add(events, end[own] - 1, cases, risk[own])
            observed = added(observed, (weight[own] @ eta[own], cases.totals(weight[own])))
    return net, events, observed


@dataclass(frozen=True)
class Accrual:
    """`so_far` is a running sum over the times. A row's own event takes `discount` off its part."""

    axis: Axis
    predictor: Predictor
    so_far: Array
    discount: Array

    def __call__(self, block: Piece) -> tuple[Matrix, Array, Array, tuple[Array, Array]]:
        """The rotated rows, their relative hazards, those times what each accrued, and spans."""
        (x, eta, _), (begin, end) = self.predictor(block.rows), self.axis.span(block)
        relative = np.where(end > begin, np.exp(eta), 0)
        accrued = self.so_far[end] - self.so_far[begin] - block.sample.y * self.discount[end - 1]
        return x, relative, relative * accrued, (begin, end)


def _gram(accrual: Accrual, block: Piece) -> Array:
    x, _, expected, _ = accrual(block)
    return x.gram(expected * block.weight)


def _scores(accrual: Accrual, means: Array, so_far: Array, missed: Array, block: Piece) -> Scaled:
    x, relative, expected, (begin, end) = accrual(block)
    scores = (so_far[end] - so_far[begin]) * relative[:, None]
    scores += (block.sample.y - expected)[:, None] * x.rows()
    events = np.flatnonzero(block.sample.y)
    own = end[events] - 1
    scores[events] -= means[own] + relative[events, None] * missed[own]
    return Scaled.of(scores)
