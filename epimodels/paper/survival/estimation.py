"""The curves of every group in one data set, with their uncertainty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from epimodels.arrays import Array, blocks, is_ones, members_by_code
from epimodels.formula.sample import Sample
from epimodels.inference.estimating import vector_from
from epimodels.inference.sampling import Influence, Sampling
from epimodels.inference.vector import EstimateVector
from epimodels.likelihoods.cox import CoxLikelihood
from epimodels.likelihoods.matrix import Matrix
from epimodels.likelihoods.risk_sets import RiskSets
from epimodels.paper.survival.curves import Curve, FollowUp

# With weights or clusters, a band is exact at this many times and interpolated between them.
_BAND_POINTS = 200
_TIMES_AT_ONCE = 10


@dataclass(frozen=True, eq=False)
class Cohort:
    """`cause` is as in `FollowUp`. Independent, unweighted people get Greenwood's variance."""

    sample: Sample
    cause: Array
    codes: Array
    stratum: Array
    sampling: Sampling
    is_simple: bool
    person: Array | None

    @cached_property
    def sets(self) -> RiskSets:
        assert self.sample.stop is not None
        return RiskSets(self.sample.start, self.sample.stop, self.cause > 0, np.zeros(1, int))

    @cached_property
    def members(self) -> list[Array]:
        return members_by_code(self.codes.astype(np.int16))

    @cached_property
    def follow_ups(self) -> list[FollowUp]:
        return [self._follow_up(rows) for rows in self.members]

    def _follow_up(self, rows: Array) -> FollowUp:
        """Only the group's own event times are kept."""
        sets, cause, end = self.sets, self.cause[rows], self.sets.end[rows]
        is_own = np.zeros(len(sets.times) + 1, dtype=bool)
        is_own[end[cause > 0]] = True
        own_so_far = np.cumsum(is_own)
        begin = None if sets.begin is None else own_so_far[sets.begin[rows]]
        return FollowUp(self.origin, sets.times[is_own[1:]], begin, own_so_far[end], cause)

    @cached_property
    def origin(self) -> float:
        return 0.0 if self.sample.start is None else float(self.sample.start.min())

    def _curves(self, freq: Array) -> list[Curve]:
        weight = freq * self.sample.weights
        return [
            f.curve(weight[rows]) for f, rows in zip(self.follow_ups, self.members, strict=True)
        ]

    @cached_property
    def curves(self) -> list[Curve]:
        return self._curves(self.sample.freq)

    def _influence(self, slopes: list[tuple[Array, Array]]) -> Influence:
        widths = np.cumsum([0, *(of_any.shape[1] for of_any, _ in slopes)])

        def values() -> Array:
            result = np.zeros((len(self.sample), widths[-1]))
            for g, rows in enumerate(self.members):
                own = self.follow_ups[g].influence(self.curves[g], *slopes[g])
                result[rows, widths[g] : widths[g + 1]] = own
            return result

        modelled = None
        if self.is_simple:
            modelled = block_diag(
                *(c.covariance(*s) for c, s in zip(self.curves, slopes, strict=True))
            )
        return Influence(lambda: Influence.of(values()).values(), np.eye(widths[-1]), modelled)

    def vector(self, time: float, level: float) -> EstimateVector:
        """Each group's risk and restricted mean by that time."""
        times = np.array([time])

        def values(curves: list[Curve]) -> Array:
            return np.ravel([(c.risk[c.steps(times)], c.mean(times)) for c in curves])

        def slopes(curve: Curve) -> tuple[Array, Array]:
            pairs = zip(curve.risk_slopes(times), curve.mean_slopes(times), strict=True)
            # Stored column by column, since the sums run down them.
            of_any, of_own = (np.vstack([risk.T, mean.T]).T for risk, mean in pairs)
            return of_any, of_own

        influence = self._influence([slopes(curve) for curve in self.curves])
        return vector_from(
            values(self.curves),
            influence,
            lambda f, rng: values(self._curves(f)),
            self.sampling,
            level,
        )

    def band(self, group: int) -> Array:
        """The standard error of a group's risk, from the start and then at each event time."""
        curve = self.curves[group]
        steps = np.flatnonzero(curve.hazard)
        if self.is_simple or not len(steps):
            return curve.risk_errors()
        count = min(_BAND_POINTS, len(steps))
        chosen, errors = steps[np.linspace(0, len(steps) - 1, count).round().astype(int)], []
        for part in blocks(count, _TIMES_AT_ONCE):
            slopes = [(np.zeros((len(c.times), 0)),) * 2 for c in self.curves]
            slopes[group] = curve.risk_slopes(curve.times[chosen[part]])
            errors.append(np.diag(self.sampling.covariance(self._influence(slopes))))  # type: ignore[arg-type]
        risks = np.append(0, curve.risk[chosen + 1])
        return np.sqrt(
            np.interp(curve.risk, risks, np.append(0, np.maximum(np.concatenate(errors), 0)))
        )

    def log_rank(self, level: float) -> EstimateVector:
        """Observed less expected events in each group but the first, within strata."""
        sample, count = self.sample, len(self.members)
        assert sample.stop is not None
        sets = self.sets
        if self.stratum.any() or (self.cause > 1).any():
            sets = RiskSets(sample.start, sample.stop, self.cause == 1, self.stratum)
        if not self.is_simple:
            x = Matrix(
                np.ascontiguousarray(self.codes[:, None] == np.arange(1, count), dtype=float)
            )
            likelihood = CoxLikelihood(x, sets, sample.weights, sample.freq, False)
            null = np.zeros(count - 1)
            scores = Influence(lambda: likelihood.score_rows(null), np.eye(count - 1))
            covariance, sampling = self.sampling.covariance(scores), self.sampling
            return EstimateVector(
                likelihood.score(null), covariance, level, sampling.df, None, sampling.testable
            )
        weights = [sample.freq * (self.codes == group) for group in range(count)]
        at_risk = np.array([sets.over_risk_sets(each, None, False) for each in weights])
        events = np.array([sets.over_events(each) for each in weights])
        n, d = at_risk.sum(axis=0), events.sum(axis=0)
        shares, spread = at_risk / n, d * (n - d) / np.maximum(n - 1, 1)
        covariance = np.diag(shares @ spread) - (shares * spread) @ shares.T
        return EstimateVector((events - shares * d).sum(axis=1)[1:], covariance[1:, 1:], level)

    def at_risk(self, group: int, times: tuple[float, ...]) -> Array:
        """Unweighted. Those who enter at the very start count there."""
        rows, sample = self.members[group], self.sample
        assert sample.stop is not None
        stop, freq = sample.stop[rows], sample.freq[rows]
        start = None if sample.start is None else sample.start[rows]

        def count(time: float) -> float:
            present = stop >= time
            if start is not None:
                present &= start < time if time > self.origin else start <= time
            return float(np.count_nonzero(present) if is_ones(sample.freq) else freq @ present)

        return np.array([count(time) for time in times], dtype=float)
