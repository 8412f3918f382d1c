"""Cox's partial likelihood as sums over partitions; `likelihoods.cox` has the equations.

A risk set spans every partition. One reading gives the sums over each risk set, and so the hazard
and the score. The information weights each row by the hazard that it accrued, which takes a
second reading unless the hazard was foreseen closely enough from the step before.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array, weighted_gram
from epimodels.errors import EstimationError
from epimodels.likelihoods.base import Point
from epimodels.likelihoods.basis import Basis
from epimodels.likelihoods.tied_steps import steps_through
from epimodels.models.spec import ModelSpec
from epimodels.partitions.census import check_times
from epimodels.partitions.data import PartitionedData, PieceTask
from epimodels.partitions.likelihood import Predictor, SummedLikelihood
from epimodels.partitions.risk_sets import (
    Accrual,
    Axis,
    accrued_gram,
    events_by_key,
    events_of_both,
    risk_sums,
    score_residuals,
)

MOST_CELLS_BY_TIME = 5_000_000
_MOST_CANCELLATION = 1e6
# Shares by which the information may be off.
_CLOSE_ENOUGH_TO_STEP = 1e-3
_EXACT = 5e-9


@dataclass(frozen=True)
class Hazard:
    """At each event time: `first` and `second` as in `likelihoods.cox.Hazard`, and the sums of
    risk times x over those `at_risk` and over the `events`. `risks` are the two sums of risk."""

    first: tuple[Array, ...]
    second: tuple[Array, ...]
    risks: tuple[Array, Array]
    at_risk: Array
    events: Array

    def between_sets(self) -> Array:
        """The part of X'WX that the risk sets' means take up."""
        cross = (self.at_risk.T * self.second[1]) @ self.events
        own = weighted_gram(self.at_risk, self.second[0])
        return own + weighted_gram(self.events, self.second[2]) - cross - cross.T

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
        if spec.design.strata or spec.options.roles.freq or spec.options.roles.weights:
            events = data.total(
                "events", partial(events_by_key, unkeyed), partial(events_of_both, most)
            )
        else:
            count = (counted["stop"] - counted["censored"]).loc[times].to_numpy()
            events = pd.DataFrame({"count": count, "weight": count}, np.arange(len(times)) + 1)
        check_times(len(events), most)
        self.axis = Axis(spec.design, times, events.index.to_numpy())
        tied, self.event_weight = events.to_numpy().T
        self.magnitude = self.event_weight.sum()
        # The last reading: its coefficients, hazard and information, and the most that is off.
        self._state: tuple[Array, Hazard, Array, float] | None = None
        self.steps = steps_through((tied if spec.options.ties == "efron" else tied > 0).astype(int))

    def _increments(self, at_risk: Array, events: Array) -> tuple[Any, Any, float]:
        """From the sums of risk: `first`, `second`, and the log of the likelihood's denominator."""
        steps = self.steps
        weight = self.event_weight[steps.time] * steps.part
        denominator = at_risk[steps.time] - steps.share * events[steps.time]

        def by_time(values: Array, count: int) -> tuple[Array, ...]:
            powers = (values * steps.share**k for k in range(count))
            return tuple(np.bincount(steps.time, each, len(events)) for each in powers)

        first, second = by_time(weight / denominator, 2), by_time(weight / denominator**2, 3)
        return first, second, weight @ np.log(denominator)

    def hazard(
        self, predictor: Predictor, job: str, foreseen: tuple[Array, ...] | None = None
    ) -> tuple[Hazard, float, Array, Array | None]:
        """Also the log-likelihood, the score, and X'WX if the hazard is as `foreseen`."""
        guess = None if foreseen is None else self.accrual(predictor.theta, foreseen)
        task = partial(risk_sums, self.axis, predictor, guess)
        net, events, (numerators, observed), gram = self.data.total(job, task)
        at_risk = np.cumsum(net[::-1], axis=0)[::-1][1:]
        risks = at_risk[:, 0], events[:, 0]
        first, second, denominators = self._increments(*risks)
        hazard = Hazard(first, second, risks, at_risk[:, 1:], events[:, 1:])
        score = observed - first[0] @ hazard.at_risk + first[1] @ hazard.events
        return hazard, float(numerators - denominators), score, gram

    def accrual(self, theta: Array, first: tuple[Array, ...]) -> "Accrual":
        return Accrual(self.axis, self.predictor(theta), running(first[0]), first[1])

    def _foreseen(self, theta: Array) -> tuple[Array, ...] | None:
        """The hazard after a step, from the risk sets' means and their mean variance."""
        if self._state is None:
            return None
        last, hazard, information, _ = self._state
        step = theta - last
        spread = step @ information @ step / self.magnitude / 2
        pairs = zip(hazard.risks, (hazard.at_risk, hazard.events), strict=True)
        return self._increments(*(r * np.exp(sums @ step / r + spread) for r, sums in pairs))[0]

    def _summed(self, predictor: Predictor, job: str) -> Point:
        theta, foreseen = predictor.theta, self._foreseen(predictor.theta)
        hazard, loglik, score, gram = self.hazard(predictor, job, foreseen)
        if not np.isfinite(loglik):
            return Point(-np.inf, score, np.full((len(score), len(score)), np.nan))
        if foreseen is not None and gram is not None and np.isfinite(gram).all():
            information = gram - hazard.between_sets()
            error = abs(foreseen[0] / hazard.first[0] - 1).max()
            # The subtraction magnifies the error by at most this much.
            least = np.linalg.eigvalsh(information).min()
            error *= np.linalg.eigvalsh(gram).max() / least if least > 0 else np.inf
            if error < _CLOSE_ENOUGH_TO_STEP:
                self._state = theta, hazard, information, error
                return Point(loglik, score, information)
        self._state = theta, hazard, self._information(theta, hazard, job), 0.0
        return Point(loglik, score, self._state[2])

    def _information(self, theta: Array, hazard: Hazard, job: str) -> Array:
        gram = self.data.total_by_block(
            job, partial(accrued_gram, self.accrual(theta, hazard.first))
        )
        return gram - hazard.between_sets()

    def exact_information(self) -> Array:
        """At the last reading."""
        assert self._state is not None
        theta, hazard, information, error = self._state
        return information if error < _EXACT else self._information(theta, hazard, "information")

    def require_precision(self) -> None:
        """A running sum that has been large keeps the rounding error of that size."""
        assert self._state is not None
        at_risk = self._state[1].risks[0]
        largest = np.maximum.accumulate(at_risk[::-1])[::-1]
        if not np.average(largest / abs(at_risk), weights=self.event_weight) < _MOST_CANCELLATION:
            raise EstimationError(
                "the risk sets differ in total hazard by too many powers of ten to be summed over "
                "partitions; look for extreme values, and subtract from any covariate or offset "
                "what it shares with its stratum or its time"
            )

    def scores(self, theta: Array) -> PieceTask:
        return self.scores_at(theta, self.hazard(self.predictor(theta), "hazard")[0])

    def scores_at(self, theta: Array, hazard: Hazard) -> PieceTask:
        return partial(
            score_residuals,
            self.accrual(theta, hazard.first),
            hazard.combined(hazard.first) / self.event_weight[:, None],
            running(hazard.combined(hazard.second)),
            hazard.combined(hazard.second[1:]),
        )
