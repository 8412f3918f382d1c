"""Survival curves as rows and bands, with log-log limits, pooled over any imputations."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from epimodels.arrays import Array
from epimodels.inference.estimating import transformed
from epimodels.inference.measures import Measure, comparison, entries, quantity
from epimodels.inference.pooling import pooled, pooled_vector
from epimodels.inference.vector import EstimateVector
from epimodels.inference.wald import critical_value
from epimodels.paper.survival.estimation import Cohort
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate

LOG_RANK = "log-rank"


@dataclass(frozen=True)
class Band:
    """A group's risk and its limits, from the origin and then at each of its event times."""

    times: Array
    risk: Array
    lower: Array
    upper: Array
    end: float

    def median(self, term: str) -> Estimate:
        """Brookmeyer and Crowley's limits: where the band's edges reach one half."""
        estimate, lower, upper = (
            self._halfway(each) for each in (self.risk, self.upper, self.lower)
        )
        if math.isnan(lower):
            return Estimate(term, "median", estimate, method="not reached")
        method = "not reached" if math.isnan(estimate) else "log-log"
        return Estimate(
            term, "median", estimate, lower, math.inf if math.isnan(upper) else upper, method=method
        )

    def _halfway(self, risk: Array) -> float:
        """Where the curve rests at exactly one half, the middle of that stretch, as in R."""
        reached, passed = (np.flatnonzero(risk >= 0.5 + slack) for slack in (-1e-9, 1e-9))
        if not len(reached):
            return math.nan
        return (self.times[reached[0]] + (self.times[passed[0]] if len(passed) else self.end)) / 2


@dataclass(frozen=True)
class Estimates:
    """`terms` name the groups, and `versus` each one against the reference, by its position."""

    cohorts: Sequence[Cohort]
    terms: list[str]
    reference: int
    versus: dict[int, str]
    competing: bool
    level: float

    @cached_property
    def _complete_df(self) -> float:
        first = self.cohorts[0]
        return first.sampling.df or max(first.sample.freq @ (first.cause == 1) - 1, 1)

    def _pooled(self, parts: Sequence[EstimateVector]) -> EstimateVector:
        return pooled_vector(parts, self._complete_df)

    @cached_property
    def ends(self) -> Array:
        """Each group's last time of follow-up."""
        ends = [
            [c.sample.stop[rows].max() for rows in c.members]
            for c in self.cohorts
            if c.sample.stop is not None
        ]
        return np.min(ends, axis=0)

    @cached_property
    def starts(self) -> Array:
        """Each group's first time of entry."""
        start, members = self.cohorts[0].sample.start, self.cohorts[0].members
        return np.array([0 if start is None else start[rows].min() for rows in members])

    @np.errstate(all="ignore")
    def band(self, group: int) -> Band:
        cohorts, curves = self.cohorts, [cohort.curves[group] for cohort in self.cohorts]
        own = [curve.times[curve.own > 0] for curve in curves]
        times = own[0] if len(own) == 1 else np.unique(np.concatenate(own))
        steps = [np.append(0, curve.steps(times)) for curve in curves]
        risks = np.array([curve.risk[at] for curve, at in zip(curves, steps, strict=True)])
        errors = np.array(
            [cohort.band(group)[at] for cohort, at in zip(cohorts, steps, strict=True)]
        )
        hazards = -np.log1p(-risks)
        links, errors = np.log(hazards), errors / (1 - risks) / hazards
        if len(cohorts) == 1:
            centre, margin = (
                links[0],
                critical_value(self.level, cohorts[0].sampling.df) * errors[0],
            )
        else:
            found = pooled(links, errors, self._complete_df)
            centre, margin = found.centre, -stdtrit(found.df, (1 - self.level) / 2) * found.se
        risk, lower, upper = (-np.expm1(-np.exp(centre + side * margin)) for side in (0, -1, 1))
        risk = np.where(np.isnan(risk), risks.mean(axis=0), risk)
        lower[0] = upper[0] = 0
        return Band(np.append(cohorts[0].origin, times), risk, lower, upper, self.ends[group])

    def at(self, time: float) -> Iterator[Estimate]:
        parts = [cohort.vector(time, self.level) for cohort in self.cohorts]
        vector, hazards = self._pooled(parts), self._pooled(list(map(_cumulative_hazards, parts)))
        forms = entries(len(vector.values))
        risks, means = forms[0::2], forms[1::2]
        # After a group's last time its curve is unknown, unless nobody is left.
        known = [
            time <= end * (1 + 1e-12) or all(c.curves[g].survival[-1] == 0 for c in self.cohorts)
            for g, end in enumerate(self.ends)
        ]

        def timed(row: Estimate, *groups: int) -> Estimate:
            if not all(known[g] and time >= self.starts[g] for g in groups):
                row = Estimate(row.term, row.measure, math.nan, method=NOT_ESTIMABLE)
            return replace(row, time=time)

        for g, term in enumerate(self.terms):
            if all(0 < part.values[2 * g] < 1 for part in parts):
                risk = _from_hazard(hazards.estimate(quantity(term, "cumulative hazard", risks[g])))
            else:
                risk = Estimate(term, "risk", vector.values[2 * g], method="no limits")
            yield from (
                timed(row, g) for row in [_complement(risk)] * (not self.competing) + [risk]
            )
            yield timed(vector.estimate(quantity(term, "RMST", means[g], positive=False)), g)
        for g, term in self.versus.items():
            for name, own in (("RD", risks), ("RR", risks), ("RMST difference", means)):
                row = vector.estimate(comparison(term, name, own[g], own[self.reference]))
                yield timed(row, g, self.reference)

    def log_rank(self) -> Estimate:
        vector = self._pooled([cohort.log_rank(self.level) for cohort in self.cohorts])
        row = vector.test(LOG_RANK, [Measure("", "", (f,)) for f in entries(len(vector.values))])
        name = "score" if self.cohorts[0].is_simple else "robust score"
        return replace(row, method=row.method.replace("Wald", name))


@np.errstate(all="ignore")
def _cumulative_hazards(vector: EstimateVector) -> EstimateVector:
    """Minus the log of 1 - risk, whose log is the log-log scale. Other entries are not used."""
    is_risk = (np.arange(len(vector.values)) % 2 == 0) & (vector.values < 1)
    risks = np.where(is_risk, vector.values, 0)
    return transformed(vector, -np.log1p(-risks), 1 / (1 - risks))


def _from_hazard(row: Estimate) -> Estimate:
    risk, lower, upper = -np.expm1(-np.array([row.estimate, row.lower, row.upper]))
    method = row.method.replace("delta", "log-log")
    return Estimate(
        row.term, "risk", risk, lower, upper, row.se * (1 - risk), method=method, fmi=row.fmi
    )


def _complement(risk: Estimate) -> Estimate:
    return replace(
        risk,
        measure="survival",
        estimate=1 - risk.estimate,
        lower=1 - risk.upper,
        upper=1 - risk.lower,
    )
