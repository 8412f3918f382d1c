"""Tests that a measure is the same in every stratum."""

import math

import numpy as np
from scipy.special import expit, xlogy

from epimodels.arrays import Array
from epimodels.inference.wald import chi_square_row
from epimodels.results.estimate import Estimate, is_ratio
from epimodels.tables.exact import solve_rising

MEASURE = "homogeneity"


def _row(measure: str, statistic: float, strata: int, test: str) -> Estimate:
    if strata < 2 or math.isnan(statistic):
        return Estimate(f"{measure} across strata", MEASURE, math.nan, method="too sparse to test")
    return chi_square_row(f"{measure} across strata", statistic, strata - 1, test, MEASURE)


def breslow_day(cells: Array, common: float) -> Estimate:
    """With Tarone's correction, which allows for using the Mantel-Haenszel OR."""
    a, b, c, d = cells.T
    a, b, c, d = cells[(a + c > 0) & (b + d > 0)].T
    if not 0 < common < math.inf:
        return _row("OR", math.nan, 0, "")
    # How far each a exceeds its fitted value: the stable root of a quadratic.
    linear, constant = a + d + common * (b + c), a * d - common * b * c
    excess = 2 * constant / (linear + np.sqrt(linear**2 - 4 * (1 - common) * constant))
    variance = 1 / (1 / (a - excess) + 1 / (b + excess) + 1 / (c + excess) + 1 / (d - excess))
    statistic = (excess**2 / variance).sum() - excess.sum() ** 2 / variance.sum()
    return _row("OR", statistic, len(a), "Breslow-Day-Tarone")


def rate_ratio_deviance(cells: Array) -> Estimate:
    a, t1, c, t0 = cells[cells[:, 0] + cells[:, 2] > 0].T
    if not (a.any() and c.any()):
        return _row("IRR", math.nan, 0, "")
    offset = np.log(t1 / t0)
    common = solve_rising(lambda x: float((a + c) @ expit(offset + x) - a.sum()), -offset.mean())
    fitted = (a + c) * expit(offset + common), (a + c) * expit(-offset - common)
    deviance = 2 * sum(
        xlogy(x, x / np.maximum(e, 1e-300)).sum() for x, e in zip((a, c), fitted, strict=True)
    )
    return _row("IRR", deviance, len(a), "likelihood ratio")


def wald_homogeneity(measure: str, strata: list[Estimate]) -> Estimate:
    """Cochran's Q around the inverse-variance mean of the stratum estimates."""
    usable = [row for row in strata if row.measure == measure and row.se > 0]
    if len(usable) < 2:
        return _row(measure, math.nan, 0, "")
    values = np.array([row.estimate for row in usable])
    values = np.log(values) if is_ratio(measure) else values
    weights = np.array([row.se**-2 for row in usable])
    statistic = weights @ (values - np.average(values, weights=weights)) ** 2
    return _row(measure, statistic, len(usable), "Wald")
