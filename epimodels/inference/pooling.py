"""Rubin's rules: one estimate, or one test, from its versions in several imputations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.inference.measures import Measure
from epimodels.inference.vector import FIXED, UNDEFINED, EstimateVector, within_bounds
from epimodels.inference.wald import TOO_FEW_CLUSTERS, Scale, f_row, from_link, wald_limits
from epimodels.results.estimate import Estimate, is_ratio

# As in mice, which keeps the degrees of freedom finite when the imputations agree.
_LEAST_MISSING_SHARE = 1e-4


@dataclass(frozen=True)
class Pooled:
    """One estimate, or an array of them. `fmi` is the fraction of missing information."""

    centre: Any
    se: Any
    df: Any
    fmi: Any

    def limits(self, level: float) -> tuple[float, float, float]:
        return wald_limits(float(self.centre), float(self.se), level, float(self.df))


@np.errstate(all="ignore")
def pooled(estimates: Any, errors: Any, complete_df: float) -> Pooled:
    """From m estimates Q and their standard errors, along the first axis:

        T = mean(SE^2) + (1 + 1/m) var(Q),   lambda = (1 + 1/m) var(Q) / T

    Barnard and Rubin's (1999) df combine (m - 1) / lambda^2 with what the observed data allow.
    """
    m = len(estimates)
    between = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1)
    total = np.mean(np.square(errors), axis=0) + between
    share = between / total
    df = _barnard_rubin(m, share, complete_df)
    fmi = share + (1 - share) * 2 / (df + 3)
    return Pooled(np.mean(estimates, axis=0), np.sqrt(total), df, fmi)


def _adjusted(complete_df: float) -> float:
    return complete_df * (complete_df + 1) / (complete_df + 3)


def _barnard_rubin(m: int, share: Any, complete_df: float) -> Any:
    share = np.clip(share, _LEAST_MISSING_SHARE, 1 - 1e-12)
    return 1 / (share**2 / (m - 1) + 1 / (_adjusted(complete_df) * (1 - share)))


def total_covariance(values: Any, covariances: Any) -> Array:
    return np.mean(covariances, axis=0) + (1 + 1 / len(values)) * _between(np.asarray(values))


def _between(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    return centred.T @ centred / (len(values) - 1)


def pooled_row(rows: Sequence[Estimate], level: float, complete_df: float) -> Estimate:
    """For a ratio or a difference, which each imputation gave with its standard error."""
    first, values = rows[0], np.array([row.estimate for row in rows])
    scale: Scale = "log" if is_ratio(first.measure) else "identity"
    with np.errstate(all="ignore"):
        centres = np.log(values) if scale == "log" else values
    found = pooled(centres, [row.se for row in rows], complete_df)
    return _row(first.term, first.measure, scale, found, level, first.method)


def _row(term: str, name: str, scale: Scale, found: Pooled, level: float, method: str) -> Estimate:
    limits = found.limits(level)
    return from_link(
        term, name, scale, found.centre, found.se, limits, f"pooled {method}", float(found.fmi)
    )


def pooled_test(
    term: str,
    measure: str,
    values: Array,
    covariances: Array,
    complete_df: float,
    testable: float = math.inf,
) -> Estimate:
    """The D1 test that k values are all zero (Li, Raghunathan and Rubin 1991).

    With mean Q, mean covariance U and covariance B between the m imputations,

        r = (1 + 1/m) trace(B U^-1) / k,   F = Q' U^-1 Q / (k (1 + r))
    """
    if not (np.isfinite(values).all() and np.isfinite(covariances).all()):
        return Estimate(term, measure, math.nan, method=UNDEFINED)
    if values.shape[1] > testable:
        return Estimate(term, measure, math.nan, method=TOO_FEW_CLUSTERS)
    within = covariances.mean(axis=0)
    spread = np.sqrt(np.maximum(np.diag(within), 1e-300))
    variances, directions = np.linalg.eigh(within / spread / spread[:, None])
    kept = variances > 1e-11
    if not kept.any():
        return Estimate(term, measure, math.nan, method=FIXED)
    # In these coordinates U is the identity.
    scores = (values / spread) @ directions[:, kept] / np.sqrt(variances[kept])
    m, k = scores.shape
    increase = (1 + 1 / m) * np.trace(_between(scores)) / k
    statistic = np.sum(scores.mean(axis=0) ** 2) / (k * (1 + increase))
    return f_row(term, measure, statistic, k, _denominator_df(m, k, increase, complete_df), "D1")


def _denominator_df(m: int, k: int, increase: float, complete_df: float) -> float:
    """Reiter's (2007), where they are defined. One value is tested as its limits would have it."""
    t, v = k * (m - 1), _adjusted(complete_df)
    a = increase * t / max(t - 2, 1)
    c1, c2 = v - 2 * (1 + a), v - 4 * (1 + a)
    if k == 1 or t <= 4 or c2 <= 0:
        return float(_barnard_rubin(t + 1, increase / (1 + increase), complete_df))
    corrections = (
        c1 / ((1 + a) ** 2 * c2)
        + 8 * c1 / ((1 + a) * c2**2)
        + 4 / ((1 + a) * c2)
        + 4 / (c1 * c2)
        + 16 * c1 / c2**3
        + 8 / c2**2
    )
    return 4 + 1 / (1 / c2 + a**2 * corrections / (t - 4))


@dataclass(frozen=True)
class PooledVector(EstimateVector):
    """Each measure is computed in each of `parts`, and pooled on the scale of its interval.

    `df` are those that complete data would have.
    """

    parts: tuple[EstimateVector, ...] = ()

    def reordered(self, order: Array) -> EstimateVector:
        return pooled_vector([part.reordered(order) for part in self.parts], self.df or math.nan)

    def estimate(self, measure: Measure) -> Estimate:
        scales = {part.scale_of(measure) for part in self.parts}
        if None in scales:
            return Estimate(measure.term, measure.name, math.nan, method=UNDEFINED)
        scale: Scale = "identity" if len(scales) > 1 else scales.pop() or "identity"
        centres, gradients = zip(*(p.on_scale(measure, scale) for p in self.parts), strict=True)
        errors = list(map(EstimateVector.standard_error, self.parts, gradients))
        if not any(errors):
            return self.parts[0].estimate(measure)
        found = pooled(centres, errors, self.df or math.nan)
        row = _row(measure.term, measure.name, scale, found, self.level, "delta")
        return within_bounds(row, measure)

    def test(
        self, term: str, measures: list[Measure], name: str = "chi-square", alike: bool = False
    ) -> Estimate:
        values, covariances, free = map(
            np.array, zip(*(part.hypothesis(measures, alike) for part in self.parts), strict=True)
        )
        kept = free.any(axis=0) | ~np.isfinite(values).all(axis=0)
        if not kept.any():
            return Estimate(term, name, math.nan, method=FIXED)
        covariances = covariances[:, kept][:, :, kept]
        df = self.df or math.nan
        return pooled_test(term, name, values[:, kept], covariances, df, self.testable)


def pooled_vector(parts: Sequence[EstimateVector], complete_df: float) -> EstimateVector:
    """The only part itself, if there is just one."""
    if len(parts) == 1:
        return parts[0]
    values = np.array([part.values for part in parts])
    covariance = total_covariance(values, [part.covariance for part in parts])
    first = replace(parts[0], values=values.mean(axis=0), covariance=covariance, df=complete_df)
    return PooledVector(**vars(first), parts=tuple(parts))


def first_part(vector: EstimateVector) -> EstimateVector:
    """A vector whose measures follow from its values by plain arithmetic."""
    return vector.parts[0] if isinstance(vector, PooledVector) else vector
