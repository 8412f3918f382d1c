"""Score limits for a 2×2 table: the values that a Pearson-type test does not reject."""

import math
from collections.abc import Callable

from scipy.optimize import brentq

from epimodels.tables.cells import Cells
from epimodels.tables.exact import solve_rising

Limits = tuple[float, float]


def pearson_z(cells: Cells) -> float:
    a, b, c, d = cells
    margins = (a + b) * (c + d) * (a + c) * (b + d)
    return (a * d - b * c) * math.sqrt(sum(cells) / margins) if margins else math.nan


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    return brentq(function, low, high, xtol=1e-30, rtol=1e-14, maxiter=500)


def _odds_ratio_lower(cells: Cells, z: float) -> float:
    a, b, c, d = cells
    if min(a, d) == 0:
        return 0.0

    def fitted(share: float) -> tuple[float, ...]:
        """The table with the same margins and that share of min(a, d) moved off the diagonal."""
        moved = min(a, d) * share
        return moved, a - moved, b + moved, c + moved, d - moved

    def excess(share: float) -> float:
        moved, *expected = fitted(share)
        return moved**2 * sum(1 / cell for cell in expected) - z**2

    _, ea, eb, ec, ed = fitted(_root(excess, 1e-40, 1 - 1e-15))
    return ea * ed / (eb * ec)


def _reciprocal(value: float) -> float:
    return 1 / value if value else math.inf


def odds_ratio_limits(cells: Cells, z: float) -> Limits:
    """Cornfield's limits, without continuity correction."""
    a, b, c, d = cells
    return _odds_ratio_lower(cells, z), _reciprocal(_odds_ratio_lower(Cells(c, d, a, b), z))


def _risk_ratio_lower(cells: Cells, z: float) -> float:
    a, b, c, d = cells
    n1, n0 = cells.sizes
    if a == 0:
        return 0.0

    def statistic(log_ratio: float) -> float:
        ratio = math.exp(log_ratio)
        # The unexposed risk that fits best at this ratio solves a quadratic.
        u, v = ratio * (n1 + c), a + n0
        r0 = 2 * (a + c) / (u + v + math.sqrt((u - v) ** 2 + 4 * ratio * b * d))
        variance = ratio * r0 * (max(1 - ratio * r0, 0) / n1 + ratio * max(1 - r0, 0) / n0)
        return (a / n1 - ratio * c / n0) / math.sqrt(variance) if variance else 0.0

    return math.exp(solve_rising(lambda x: z - statistic(x), math.log(a * n0 / (n1 * (c or 0.5)))))


def risk_ratio_limits(cells: Cells, z: float) -> Limits:
    """Koopman's limits."""
    a, b, c, d = cells
    return _risk_ratio_lower(cells, z), _reciprocal(_risk_ratio_lower(Cells(c, d, a, b), z))


def _best_unexposed_risk(cells: Cells, difference: float) -> float:
    a, b, c, d = cells

    def slope(r0: float) -> float:
        r1 = r0 + difference
        parts = ((a, r1), (-b, 1 - r0 - difference), (c, r0), (-d, 1 - r0))
        return sum(count / max(risk, 1e-100) for count, risk in parts)

    low, high = max(0.0, -difference), min(1.0, 1 - difference)
    if slope(low) <= 0 or slope(high) >= 0:
        return low if slope(low) <= 0 else high
    return _root(slope, low, high)


def _risk_difference_lower(cells: Cells, z: float) -> float:
    n1, n0 = cells.sizes
    estimate = cells.a / n1 - cells.c / n0

    def excess(difference: float) -> float:
        r0 = _best_unexposed_risk(cells, difference)
        r1 = r0 + difference
        variance = max(r1 * (1 - r0 - difference) / n1 + r0 * (1 - r0) / n0, 1e-300)
        return (estimate - difference) / math.sqrt(variance) - z

    return -1.0 if estimate == -1 else _root(excess, -1.0, estimate)


def small_sample_factor(cells: Cells) -> float:
    return math.sqrt(sum(cells) / (sum(cells) - 1))


def risk_difference_limits(cells: Cells, z: float) -> Limits:
    """Miettinen and Nurminen's limits."""
    a, b, c, d = cells
    z *= small_sample_factor(cells)
    return _risk_difference_lower(cells, z), -_risk_difference_lower(Cells(c, d, a, b), z)
