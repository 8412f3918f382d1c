"""Exact and mid-p inference for binomial, Poisson and conditional 2×2 counts.

A tail gives the observed count the weight `own`: 1 for exact methods and 1/2 for mid-p.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.optimize import brentq

from epimodels.arrays import Array
from epimodels.tables.cells import Cells

OWN_WEIGHT = {"exact": 1.0, "mid-p": 0.5}


def solve_rising(function: Callable[[float], float], start: float, stride: float = 1.0) -> float:
    """The zero of an increasing function, bracketed outward from `start`."""
    near, step = start, -math.copysign(stride, function(start))
    while function(near + step) * step < 0:
        near, step = near + step, 2 * step
    return brentq(function, *sorted((near, near + step)), xtol=1e-14, rtol=1e-14)


def _binomial_upper_tail(k: float, n: float, log_odds: float, own: float) -> float:
    def at_least(j: float) -> float:
        if not 0 < j <= n:
            return float(j <= 0)
        if log_odds < 0:
            return special.betainc(j, n - j + 1, special.expit(log_odds))
        return special.betaincc(n - j + 1, j, special.expit(-log_odds))

    return own * at_least(k) + (1 - own) * at_least(k + 1)


def binomial_log_odds(k: float, n: float, tail: float, own: float) -> float:
    """The log odds at which k or more of n has probability `tail`."""
    if k == 0:
        return -math.inf
    start = math.log(k / (n - k + 0.5))
    return solve_rising(lambda x: _binomial_upper_tail(k, n, x, own) - tail, start)


def binomial_p(k: float, n: float, log_odds: float, own: float) -> float:
    tails = (
        _binomial_upper_tail(k, n, log_odds, own),
        _binomial_upper_tail(n - k, n, -log_odds, own),
    )
    return min(1.0, 2 * min(tails))


def poisson_tails(k: float, mean: float, own: float) -> tuple[float, float]:
    """The chances of k or more, and of k or fewer."""
    more, fewer = (special.gammainc(k, mean), special.gammaincc(k, mean)) if k else (1.0, 0.0)
    return (
        own * more + (1 - own) * special.gammainc(k + 1, mean),
        own * special.gammaincc(k + 1, mean) + (1 - own) * fewer,
    )


def poisson_limits(k: float, tail: float, own: float) -> tuple[float, float]:
    start = math.log(k + 0.5)
    upper = solve_rising(lambda x: tail - poisson_tails(k, math.exp(x), own)[1], start)
    if k == 0:
        return 0.0, math.exp(upper)
    lower = solve_rising(lambda x: poisson_tails(k, math.exp(x), own)[0] - tail, start)
    return math.exp(lower), math.exp(upper)


class Conditional:
    """Cell a's distribution given the margins, on the window around `centre` that matters."""

    def __init__(self, cells: Cells, centre: float = 0.0, deviations: float = 20.0) -> None:
        a, b, c, d = cells
        self.spread = (
            sum(1 / (x + 0.5) for x in (a + centre, b - centre, c - centre, d + centre)) ** -0.5
        )
        reach = math.ceil(deviations * self.spread + 200)
        low, high = max(-min(a, d), round(centre) - reach), min(b, c, round(centre) + reach)
        # Each value is a's distance from its observed count.
        self.shifts = np.arange(low, high + 1.0)
        k = self.shifts[:-1]
        ratios = np.log((b - k) * (c - k) / ((a + k + 1) * (d + k + 1)))
        self.guess = (
            math.log((a + 0.5) * (d + 0.5) / ((b + 0.5) * (c + 0.5))) if not centre else 0.0
        )
        self._log_mass = np.append(0, np.cumsum(ratios + self.guess))

    def mass(self, log_odds_ratio: float) -> Array:
        return special.softmax(self._log_mass + self.shifts * (log_odds_ratio - self.guess))

    def tail(self, log_odds_ratio: float, side: int, own: float) -> float:
        mass = self.mass(log_odds_ratio)
        return float(mass[side * self.shifts > 0].sum() + own * mass[self.shifts == 0].sum())

    def _solve(self, function: Callable[[float], float]) -> float:
        return math.exp(solve_rising(function, self.guess, 1 / self.spread))

    def limit(self, side: int, tail: float, own: float) -> float:
        """The lower limit for side 1, whose tail is the upper one; the upper for side -1."""
        if not (side * self.shifts < 0).any():
            return 0.0 if side > 0 else math.inf
        return self._solve(lambda x: side * (self.tail(x, side, own) - tail))

    def estimate(self, own: float) -> float:
        """The conditional maximum-likelihood estimate or, for mid-p, the median-unbiased one."""
        if self.shifts[0] == 0 or self.shifts[-1] == 0:
            return 0.0 if self.shifts[0] == 0 else math.inf
        if own < 1:
            return self.limit(1, 0.5, own)
        return self._solve(lambda x: float(self.mass(x) @ self.shifts))


def _null_distribution(cells: Cells) -> Conditional:
    a, b, c, d = cells
    return Conditional(cells, (b * c - a * d) / sum(cells), deviations=40)


def central_p(cells: Cells, own: float) -> float:
    """Twice the smaller tail: the p-value that agrees with exact limits."""
    null = _null_distribution(cells)
    return min(1.0, 2 * min(null.tail(0, side, own) for side in (1, -1)))


def fisher_p(cells: Cells) -> float:
    """The chance of a table no more probable than this one."""
    null = _null_distribution(cells)
    mass = null.mass(0)
    return min(1.0, float(mass[mass <= mass[null.shifts == 0].sum() * (1 + 1e-7)].sum()))
