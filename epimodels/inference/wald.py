"""Intervals and tests from an estimate and its standard error."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import special
from scipy.linalg import lapack

from epimodels.arrays import Array
from epimodels.results.estimate import Estimate, is_ratio

Scale = Literal["identity", "log", "logit"]
TOO_FEW_CLUSTERS = "undefined: too few clusters"
_NO_VARIANCE = 1e-11
_MANY_HYPOTHESES = 50


def critical_value(level: float, df: float | None = None) -> float:
    tail = (1 - level) / 2
    return -float(special.ndtri(tail) if df is None else special.stdtrit(df, tail))


def two_sided_p(z: float, df: float | None = None) -> float:
    return 2 * float(special.ndtr(-abs(z)) if df is None else special.stdtr(df, -abs(z)))


def wald_limits(
    centre: float, se: float, level: float, df: float | None = None
) -> tuple[float, float, float]:
    """Lower and upper limit, and the p-value for zero."""
    if not 0 < se < math.inf:
        return math.nan, math.nan, math.nan
    margin = critical_value(level, df) * se
    return centre - margin, centre + margin, two_sided_p(centre / se, df)


@np.errstate(all="ignore")
def from_link(
    term: str,
    measure: str,
    scale: Scale,
    centre: float,
    se: float,
    limits: tuple[float, float, float],
    method: str,
    fmi: float = math.nan,
) -> Estimate:
    """An estimate from its value, standard error and limits on the log, logit or own scale."""
    back = {"identity": float, "log": np.exp, "logit": special.expit}[scale]
    value = back(centre)
    if not is_ratio(measure):
        se *= {"identity": 1.0, "log": value, "logit": value * (1 - value)}[scale]
    lower, upper, p = back(limits[0]), back(limits[1]), limits[2]
    return Estimate(term, measure, value, lower, upper, se, p, method, fmi=float(fmi))


def chi_square_row(
    term: str, statistic: float, df: float, test: str, measure: str = "chi-square"
) -> Estimate:
    if math.isnan(statistic):
        return Estimate(term, measure, statistic, method="undefined: nothing varies")
    p = special.chdtrc(df, max(statistic, 0))
    return Estimate(term, measure, statistic, p=p, method=f"{test}, {df:g} df")


def f_row(term: str, measure: str, statistic: float, count: int, df: float, test: str) -> Estimate:
    p, method = special.fdtrc(count, df, statistic), f"{test}, F on {count} and {df:.6g} df"
    return Estimate(term, measure.replace("chi-square", "F"), statistic, p=p, method=method)


def joint_test(
    term: str,
    values: Array,
    covariance: Array,
    measure: str = "chi-square",
    test: str = "Wald",
    df: float | None = None,
    testable: float = math.inf,
) -> Estimate:
    """The test that all `values` are zero, on as many df as they vary in.

    With `df` the p-value is from F, so that it agrees with t limits. A covariance from few
    clusters supports at most `testable` hypotheses.
    """
    if not (np.isfinite(values).all() and np.isfinite(covariance).all()):
        return chi_square_row(term, math.nan, len(values), test, measure)
    if len(values) > testable:
        return Estimate(term, measure, math.nan, method=TOO_FEW_CLUSTERS)
    statistic, count = _quadratic_form(values, covariance)
    return wald_row(term, statistic, count, measure, test, df, testable)


def _quadratic_form(values: Array, covariance: Array) -> tuple[float, int]:
    """values' covariance^-1 values, and the number of directions in which they vary."""
    varying = np.diag(covariance) > 0
    spread = np.sqrt(np.diag(covariance)[varying])
    correlation = covariance[np.ix_(varying, varying)] / spread / spread[:, None]
    if len(spread) > _MANY_HYPOTHESES:
        # Far from singular, a Cholesky factor gives the same answer in a tenth of the time.
        upper, failed = lapack.dpotrf(correlation.T)
        if not failed and lapack.dpocon(upper, 1.0)[0] > 100 * _NO_VARIANCE:
            scores = lapack.dtrtrs(upper, values[varying] / spread, trans=1)[0]
            return float(scores @ scores), len(scores)
    variances, directions = np.linalg.eigh(correlation)
    kept = variances > _NO_VARIANCE
    scores = (values[varying] / spread) @ directions[:, kept]
    return float(scores**2 @ (1 / variances[kept])) if kept.any() else math.nan, int(kept.sum())


def wald_row(
    term: str,
    statistic: float,
    count: int,
    measure: str,
    test: str,
    df: float | None,
    testable: float,
) -> Estimate:
    if df is None or not count:
        return chi_square_row(term, statistic, count, test, measure)
    row = f_row(term, measure, statistic / count, count, df, test)
    # A linear model's own variance has no limit on hypotheses. Its row is released as a chi-square.
    return replace(row, measure=measure, estimate=statistic) if testable == math.inf else row
