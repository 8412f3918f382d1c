"""Cox's partial likelihood with Efron's or Breslow's treatment of ties.

With d tied events, Efron takes d steps l = 0..d-1, each with the events' mean weight m and the
denominator S - (l/d) D, where S sums weight times relative hazard over the risk set and D over
the events. Breslow takes one step with l = 0. Every quantity below is a sum over those steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from epimodels.arrays import Array, blocks, is_ones, weighted_gram
from epimodels.likelihoods.base import Likelihood, Point
from epimodels.likelihoods.coded import CodedMatrix
from epimodels.likelihoods.matrix import Matrix
from epimodels.likelihoods.risk_sets import RiskSets, check_times_by_columns
from epimodels.likelihoods.tied_steps import steps_through
from epimodels.threads import in_order

_WIDEST_SAFE_RANGE = 1e8
_CELLS_AT_ONCE = 150_000
_MANY_COLUMNS = 50


@dataclass(frozen=True)
class Hazard:
    """The baseline hazard at some coefficients, and the sums that its derivatives need.

    With f = l/d, `first[k]` is the sum of m f^k / denominator and `second[k]` that of
    m f^k / denominator^2, at each event time. So first[0] holds the hazard's increments.
    """

    sets: RiskSets
    relative: Array
    first: tuple[Array, ...]
    second: tuple[Array, ...]
    loglik: float
    careful: bool

    @property
    def increments(self) -> Array:
        return self.first[0]


@dataclass(eq=False)
class CoxLikelihood(Likelihood):
    x: Matrix
    sets: RiskSets
    weights: Array
    freq: Array
    efron: bool
    offset: Array | None = None

    has_costly_curvature = True

    def __post_init__(self) -> None:
        self.weight = self.weights if is_ones(self.freq) else self.weights * self.freq
        self.event_weight = self.sets.over_events(self.weight)
        self.magnitude = self.event_weight.sum()
        tied = self.sets.over_events(self.freq)
        steps = (tied if self.efron else tied > 0).astype(np.int64)
        self._tied = np.flatnonzero(steps > 1)
        taken = steps_through(steps)
        self._step_time, self._step_share = taken.time, taken.share
        self._step_weight = self.event_weight[taken.time] * taken.part

    def resampled(self, freq: Array) -> Self:
        return replace(self, freq=freq)

    def reweighted(self, freq: Array) -> Self:
        # Efron's method counts tied people, so all stay in, if only with a trace of weight.
        return replace(self, weights=self.weights * np.maximum(freq / self.freq, 1e-10))

    def without(self, rows: Array) -> Self:
        return replace(self, sets=self.sets.without(rows))

    def thinned(self, step: int) -> Self | None:
        sets = self.sets
        if sets.stratum.any() or self.offset is not None:
            return None
        begin = None if sets.begin is None else sets.begin[::step]
        fewer = RiskSets(begin, sets.end[::step], sets.event[::step], np.zeros(1, dtype=int))
        kept = {k: getattr(self, k)[::step] for k in ("weights", "freq")}
        return replace(self, x=self.x.part(np.arange(0, len(self.x), step)), sets=fewer, **kept)

    def _weighted(self, values: Array) -> Array:
        return values if is_ones(self.weight) else values * self.weight

    def baseline(self, theta: Array) -> Hazard:
        eta = self.x.times(theta)
        if self.offset is not None:
            eta += self.offset
        numerators = self.weight[self.sets.event_rows] @ eta[self.sets.event_rows]
        relative = np.exp(eta, out=eta)
        relative[~self.sets.ever_at_risk] = 0
        risk = self._weighted(relative)
        at_risk = self.sets.over_risk_sets(risk, None, careful=False)
        smallest = at_risk[self._step_time].min(initial=np.inf)
        careful = self.sets.begin is not None and at_risk.max() > _WIDEST_SAFE_RANGE * smallest
        if careful:
            at_risk = self.sets.over_risk_sets(risk, None, careful)
        denominator = at_risk[self._step_time]
        if len(self._tied):
            denominator -= self._step_share * self.sets.over_events(risk)[self._step_time]
        once = self._step_weight / denominator

        def by_time(values: Array, count: int) -> tuple[Array, ...]:
            sums = []
            for _ in range(count):
                sums.append(np.bincount(self._step_time, values, len(at_risk)))
                values = values * self._step_share
            return tuple(sums)

        loglik = float(numerators - self._step_weight @ np.log(denominator))
        first, second = by_time(once, 2), by_time(once / denominator, 3)
        return Hazard(self.sets, relative, first, second, loglik, careful)

    def _accrued(self, hazard: Hazard, at_risk: Array, own_discount: Array) -> Array:
        """Each row's relative hazard times its sum of `at_risk`, less a share at its own event."""
        total = self.sets.over_follow_up(at_risk, hazard.careful)(slice(None))
        total[self.sets.event_rows] -= own_discount[self.sets.own_time]
        total *= hazard.relative
        return total

    def _covariate_sums(self, hazard: Hazard) -> tuple[Array, Array]:
        """Weighted sums of x over each risk set, and over the events at each tied time."""
        risk = self._weighted(hazard.relative)
        at_risk = self.sets.over_risk_sets(risk, self.x, hazard.careful)
        return at_risk, self.sets.over_events_at(self._tied, risk, self.x)

    def score(self, theta: Array) -> Array:
        hazard = self.baseline(theta)
        return self.x.totals(self._weighted(self._martingale(hazard)))

    def _martingale(self, hazard: Hazard) -> Array:
        expected = self._accrued(hazard, *hazard.first)
        return np.subtract(self.sets.event, expected, out=expected)

    def evaluate(self, theta: Array) -> Point:
        hazard = self.baseline(theta)
        loglik = hazard.loglik if np.isfinite(hazard.loglik) else -np.inf
        return Point(loglik, *self.derivatives(hazard))

    def derivatives(self, hazard: Hazard, emphasis: Array | None = None) -> tuple[Array, Array]:
        """The score and information, each event time's part multiplied by its `emphasis`."""
        first, second, rows = hazard.first, hazard.second, self.sets.event_rows
        observed = self.weight[rows]
        if emphasis is not None:
            first, second = (tuple(emphasis * s for s in sums) for sums in (first, second))
            observed *= emphasis[self.sets.own_time]
        expected = self._weighted(self._accrued(hazard, *first))
        information = self.x.gram(expected)
        expected[rows] -= observed
        score = -self.x.totals(expected)
        del expected
        risk = self._weighted(hazard.relative)
        for span, at_risk in self.sets.by_spans_of_time(risk, self.x, hazard.careful):
            tied = self._tied[slice(*np.searchsorted(self._tied, [span.start, span.stop]))]
            events = self.sets.over_events_at(tied, risk, self.x)
            own = (sums[span] for sums in second)
            information -= _squared_means(at_risk, events, tied - span.start, *own)
        return score, information

    def _combined(self, sums: tuple[Array, Array], at_risk: Array, events: Array) -> Array:
        result = at_risk[:, None] * sums[0]
        result[self._tied] -= events[self._tied, None] * sums[1]
        return result

    def _risk_set_means(self, hazard: Hazard, sums: tuple[Array, Array]) -> Array:
        return self._combined(sums, *(first / self.event_weight for first in hazard.first))

    def schoenfeld_residuals(self, hazard: Hazard) -> Array:
        means = self._risk_set_means(hazard, self._covariate_sums(hazard))
        return self.x.rows(self.sets.event_rows) - means[self.sets.own_time]

    def score_rows(self, theta: Array) -> Iterator[tuple[slice, Array]]:
        """Score residuals. With r the relative hazard, h the increments and m the risk sets'
        means of x, and sums over the times k at which person i is at risk:

            U_i = d_i (x_i - m_own) - r_i sum_k h_k (x_i - m_k)
                = (d_i - r_i sum_k h_k) x_i  +  r_i sum_k h_k m_k  -  d_i m_own

        Under Efron's method, someone with a tied event is at risk for only part of its steps.
        """
        hazard = self.baseline(theta)
        means, hazard_times_mean, steps_missed, place = self._by_time(hazard)
        accrued = self.sets.over_follow_up(hazard_times_mean, hazard.careful)
        del hazard_times_mean
        martingale = self._martingale(hazard)

        def of_block(rows: slice) -> tuple[slice, Array]:
            relative = hazard.relative[rows, None]
            scores = accrued(rows)
            scores *= relative
            scores += martingale[rows, None] * self.x.rows(rows)
            events = np.flatnonzero(self.sets.event[rows])
            own = self.sets.end[rows][events] - 1
            scores[events] -= means[own] + relative[events] * steps_missed[place[own]]
            return rows, scores

        return in_order(of_block, blocks(len(self.x), _CELLS_AT_ONCE // (self.x.width + 1) + 1))

    def score_matrix(self, theta: Array) -> CodedMatrix | None:
        """The terms of `score_rows` that are not x are rows of tables with a row a time."""
        sets, x = self.sets, self.x
        if not isinstance(x, CodedMatrix) or not (x.is_wide or len(sets.times) < len(x) / 50):
            return None
        hazard = self.baseline(theta)
        if hazard.careful:
            return None
        means, hazard_times_mean, steps_missed, place = self._by_time(hazard)
        accrued = np.zeros((len(means) + 1, x.width))
        np.cumsum(hazard_times_mean, axis=0, out=accrued[1:])
        own, event = np.maximum(sets.end - 1, 0), -sets.event.astype(float)
        scores = x.scaled(self._martingale(hazard)).plus(sets.end, hazard.relative, accrued)
        if sets.begin is not None:
            scores = scores.plus(sets.begin, -hazard.relative, accrued)
        if len(self._tied):
            scores = scores.plus(place[own], event * hazard.relative, steps_missed)
        return scores.plus(own, event, means)

    def _by_time(self, hazard: Hazard) -> tuple[Array, Array, Array, Array]:
        """The means m, the products h m, and what `_steps_missed` gives."""
        if self.x.is_wide:
            check_times_by_columns(len(self.sets.times), self.x.width)
        sums = self._covariate_sums(hazard)
        hazard_times_mean = self._combined(sums, *hazard.second[:2])
        return (
            self._risk_set_means(hazard, sums),
            hazard_times_mean,
            *self._steps_missed(hazard, sums),
        )

    def _steps_missed(self, hazard: Hazard, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        """The part of h m that a tied event escapes, and each time's row in it (last: none)."""
        tied = self._tied
        once, twice = (values[tied, None] for values in hazard.second[1:])
        missed = np.vstack([once * sums[0][tied] - twice * sums[1], np.zeros(self.x.width)])
        place = np.full(len(self.sets.times), len(tied))
        place[tied] = np.arange(len(tied))
        return missed, place

    def hazard_influence(self, hazard: Hazard, gradient: Array) -> tuple[Array, Array]:
        """For G = sum of g_k h_k over the hazard's increments h: each person's influence on G
        at fixed coefficients, and G's derivative in the coefficients.

        With h_k = (events at k) / S_k, person i adds g_k / S_k for an event at k, and takes away
        r_i g_k h_k / S_k at every time k in the risk set.
        """
        influence = -self._accrued(hazard, *(gradient * s for s in hazard.second[:2]))
        slope = self.x.totals(influence * self.weight)
        per_event = gradient * hazard.increments / self.event_weight
        influence[self.sets.event_rows] += per_event[self.sets.own_time]
        return influence, slope


def _squared_means(
    at_risk: Array, events: Array, tied: Array, plain: Array, once: Array, twice: Array
) -> Array:
    """The sum over steps of m (S - f D)(S - f D)' / denominator^2, with S and D sums of x."""
    if (plain > 0).all() and at_risk.shape[1] > _MANY_COLUMNS:
        # Completing the square leaves two symmetric products, which take a third of the time.
        share = once[tied] / plain[tied]
        at_risk[tied] -= share[:, None] * events
        at_risk *= np.sqrt(plain)[:, None]
        events *= np.sqrt(np.maximum(twice[tied] - share * once[tied], 0))[:, None]
        return sum(in_order(lambda rows: rows.T @ rows, [at_risk, events]), np.zeros(1))
    cross = (at_risk[tied].T * once[tied]) @ events
    return weighted_gram(at_risk, plain) - cross - cross.T + weighted_gram(events, twice[tied])
