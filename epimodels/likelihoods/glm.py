"""Generalized linear models, evaluated block by block."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln

from epimodels.arrays import Array, blocks, is_ones, product
from epimodels.likelihoods.base import Likelihood, Point
from epimodels.likelihoods.coded import CodedMatrix
from epimodels.likelihoods.families import Family, Terms
from epimodels.likelihoods.matrix import Matrix
from epimodels.threads import ROWS_IN_CACHE, fill_rows

AT_BOUND = 1e-9


@dataclass(eq=False)
class GlmLikelihood(Likelihood):
    """`y`, `time`, `weights` and `freq` describe the data's rows.

    With `pattern`, x has one row per covariate pattern and `pattern` maps the data's rows to them.
    """

    family: Family
    x: Matrix
    y: Array
    time: Array
    weights: Array
    freq: Array
    offset: Array | None = None
    pattern: Array | None = None
    has_intercept: bool = False

    def __post_init__(self) -> None:
        self.events, self.size = self._total(self.y), self._total(self.time)
        events, size = self.events.sum(), self.size.sum()
        self.magnitude = events
        if self.family.distribution == "binomial":
            self.magnitude = min(events, size - events)
        elif self.family.distribution == "gaussian":
            target = self.y if self.offset is None else self.y - self.offset
            self.unit = float(target.std()) or 1.0
            self.magnitude = size * self.unit**2

    def _total(self, values: Array) -> Array:
        values = product(values, self.weights, self.freq)
        if self.pattern is None:
            return np.ascontiguousarray(values)
        return np.bincount(self.pattern, values, len(self.x))

    def resampled(self, freq: Array) -> Self:
        if self.pattern is not None:
            return replace(self, freq=freq)
        return self._subset(np.flatnonzero(freq > 0), freq)

    def thinned(self, step: int) -> Self | None:
        if self.pattern is not None:
            return None
        return self._subset(np.arange(0, len(self.x), step), self.freq)

    def _subset(self, rows: Array, freq: Array) -> Self:
        kept = {name: getattr(self, name)[rows] for name in ("y", "time", "weights")}
        offset = None if self.offset is None else self.offset[rows]
        return replace(self, x=self.x.part(rows), freq=freq[rows], offset=offset, **kept)

    def without(self, rows: Array) -> Self:
        return replace(self, y=self.y * ~rows, time=self.time * ~rows)

    @property
    def bounded(self) -> Self | None:
        return self if self.family.bounds else None

    def eta(self, theta: Array) -> Array:
        return self._with_offset(slice(None), self.x.times(theta))

    def start(self) -> Array:
        """The same mean for everyone, as nearly as the columns allow."""
        level = self.family.link(self.events.sum() / self.size.sum())
        level -= 0 if self.offset is None else self.offset.mean()
        if self.has_intercept:
            return np.eye(self.x.width)[0] * level / self.x.rows(0)[0]
        everyone = np.ones(len(self.x))
        gram, totals = self.x.gram(everyone), level * self.x.totals(everyone)
        return np.linalg.lstsq(gram, totals)[0]

    def _with_offset(self, rows: slice, eta: Array) -> Array:
        return eta if self.offset is None else eta + self.offset[rows]

    def _terms(self, rows: slice, eta: Array) -> Terms:
        events = self.events[rows]
        loglik, slope, bend = self.family.terms(
            self._with_offset(rows, eta), events, self.size[rows]
        )
        if self.family.bounds and self.family.link_name == "log":
            # Cases add no curvature under this link; a trace keeps the Newton step finite.
            bend += 1e-6 * events
        return loglik, slope, bend

    def height_and_score(self, theta: Array) -> tuple[float, Array]:
        return self.x.sweep(theta, lambda rows, eta: (*self._terms(rows, eta)[:2], None))[:2]

    def score(self, theta: Array) -> Array:
        def slopes(rows: slice, eta: Array) -> tuple[float, Array, None]:
            eta = self._with_offset(rows, eta)
            return 0.0, self.family.score(eta, self.events[rows], self.size[rows]), None

        return self.x.sweep(theta, slopes)[1]

    def evaluate(self, theta: Array) -> Point:
        return Point(*self.x.sweep(theta, self._terms))

    def evaluate_compactly(self, theta: Array) -> Point:
        # Bounds need the whole curvature, and so does a subclass that adds to it.
        if self.bounded or type(self) is not GlmLikelihood:
            return self.evaluate(theta)
        return Point(*self.x.sweep(theta, self._terms, compactly=True))

    def slack(self, eta: Array) -> Array:
        """How far each row's linear predictor is from its nearer bound."""
        assert self.family.bounds is not None
        low, high = self.family.bounds
        slack = high - eta if low == -np.inf else np.minimum(high - eta, eta - low)
        return slack if self.size.all() else np.where(self.size > 0, slack, np.inf)

    def on_boundary(self, theta: Array) -> Array:
        """Which rows of x have a fitted risk of 0 or 1."""
        if self.family.bounds is None:
            return np.zeros(len(self.x), dtype=bool)
        eta, (low, high) = self.eta(theta), self.family.bounds
        at_one = (eta > high - AT_BOUND) & (self.events == self.size)
        at_zero = (eta < low + AT_BOUND) & (self.events == 0)
        return (at_one | at_zero) & (self.size > 0)

    def expected_information(self, theta: Array) -> Array:
        """Rows on the boundary, whose information is infinite, are left out."""
        with np.errstate(all="ignore"):
            weight = self.family.expected_curvature(self.eta(theta), self.events, self.size)
        return self.x.gram(np.where(self.on_boundary(theta) | (self.size == 0), 0, weight))

    def observed_information(self, theta: Array) -> Array:
        return self.x.gram(self.family.terms(self.eta(theta), self.events, self.size)[2])

    def row_eta(self, theta: Array) -> Array:
        return self.eta(theta) if self.pattern is None else self.eta(theta)[self.pattern]

    def score_rows(self, theta: Array) -> Iterator[tuple[slice, Array]]:
        eta = self.row_eta(theta)
        for rows in blocks(len(self.y)):
            slope = self.family.terms(eta[rows], self.y[rows], self.time[rows])[1]
            x = self.x.rows(rows if self.pattern is None else self.pattern[rows])
            yield rows, slope[:, None] * x

    def score_matrix(self, theta: Array) -> CodedMatrix | None:
        if not isinstance(self.x, CodedMatrix):
            return None
        x = self.x if self.pattern is None else self.x.take(self.pattern)
        return x.scaled(row_slopes(self.family, self.row_eta(theta), self.y, self.time))

    def pearson(self, theta: Array) -> float:
        """A Poisson model's Pearson chi-square; a linear model's residual sum of squares."""
        expected = self.family.mean(self.row_eta(theta)) * self.time
        squares = (self.y - expected) ** 2
        if self.family.distribution == "poisson":
            squares /= np.maximum(expected, 1e-300)
        return float(self._total(squares).sum())

    @cached_property
    def poisson_constant(self) -> float:
        """The part of the Poisson log-likelihood that `evaluate` leaves out."""
        return poisson_constant(self.y, self.time, product(self.weights, self.freq))


def poisson_constant(y: Array, time: Array, weight: Array) -> float:
    """The weighted sum of y log(time) - log(y!)."""
    several = np.flatnonzero(y > 1)
    factorials = gammaln(y[several] + 1) @ weight[several]
    if is_ones(time):
        return float(-factorials)
    # A row with no time has no events, and so adds nothing.
    logs = np.log(np.maximum(time, np.finfo(float).tiny))
    return float(product(y, weight) @ logs - factorials)


def row_slopes(family: Family, eta: Array, y: Array, time: Array) -> Array:
    """The family's first derivatives, written over `eta`."""

    def fill(rows: slice) -> None:
        eta[rows] = family.score(eta[rows], y[rows], time[rows])

    fill_rows(fill, len(eta), ROWS_IN_CACHE)
    return eta
