"""Negative binomial regression (NB2): counts with mean m and variance m + m^2 / theta."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import brentq

from epimodels.arrays import Array, ones
from epimodels.engines.libraries import Library, statsmodels_coefficients, statsmodels_for
from epimodels.engines.newton import Maximum
from epimodels.likelihoods.base import Point
from epimodels.likelihoods.families import Family, Poisson, Terms
from epimodels.likelihoods.glm import GlmLikelihood
from epimodels.likelihoods.matrix import Matrix
from epimodels.models.fit import Fit, fit_model
from epimodels.models.glm.cautions import note_person_time
from epimodels.models.glm.kind import CountGlm
from epimodels.models.glm.native import statsmodels_fit
from epimodels.models.kind import FitStatistics
from epimodels.models.solved import SolvedModel
from epimodels.models.spec import ModelSpec
from epimodels.notes import Notes

# Below, `shape` is what users call theta, since here theta means the coefficients.
_SHAPES_SEARCHED = (1e-8, 1e9)
_JUST_ABOVE_MINUS_ONE = -1 + 1e-16
_STIRLING_FROM = 100.0
_MOST_ALTERNATIONS = 25


def negative_binomial(
    formula: str,
    data: Any,
    *,
    person_time: str | None = None,
    aggregated: bool | None = None,
    event: Any = None,
    reference: Mapping[str, Any] | None = None,
    freq: str | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    missing: str = "drop",
    inestimable: str = "raise",
    design: str = "cohort",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    level: float = 0.95,
) -> Fit:
    """Rate ratios for overdispersed counts, whose variance is mean + mean^2 / theta.

    It is used as `poisson` is, and equals R's `MASS::glm.nb`. Theta is in the notes. Counts with
    no overdispersion get the Poisson fit, which is the limit as theta grows.

    >>> import epimodels as em
    >>> visits = {"n": [0, 1, 2, 9, 0, 3, 6, 15], "x": [0, 0, 0, 0, 1, 1, 1, 1]}
    >>> round(em.negative_binomial("n ~ x", visits)["x"].estimate, 3)
    2.0
    """
    return fit_model(NEGATIVE_BINOMIAL, **locals())


@dataclass(frozen=True)
class _KnownShape(Family):
    """`size` is a number of people: person-time is in eta, as it does not add up across rows."""

    shape: float
    distribution, link_name, is_canonical = "negative binomial", "log", False

    def terms(self, eta: Array, events: Array, size: Array) -> Terms:
        mean = np.exp(eta)
        inflation, total = 1 + mean / self.shape, events + self.shape * size
        loglik = events @ eta - total @ np.log1p(mean / self.shape)
        return loglik, (events - size * mean) / inflation, total * mean / self.shape / inflation**2

    def expected_curvature(self, eta: Array, events: Array, size: Array) -> Array:
        return size / (np.exp(-eta) + 1 / self.shape)

    def library_options(self) -> dict[str, float]:
        return {"alpha": 1 / self.shape}


def _log_rising(y: Array, shape: float) -> Array:
    """log(gamma(y + shape) / gamma(shape) / shape^y), without cancellation for a large shape."""
    if shape < _STIRLING_FROM:
        return special.gammaln(y + shape) - special.gammaln(shape) - y * np.log(shape)
    rest = [1 / (12 * z) - 1 / (360 * z**3) + 1 / (1260 * z**5) for z in (y + shape, shape)]
    return (y + shape - 0.5) * np.log1p(y / shape) - y + rest[0] - rest[1]


def _digamma_gap(y: Array, shape: float) -> Array:
    """digamma(y + shape) - digamma(shape) - log(1 + y / shape), likewise."""
    if shape < _STIRLING_FROM:
        return special.digamma(y + shape) - special.digamma(shape) - np.log1p(y / shape)
    rest = [1 / (12 * z**2) - 1 / (120 * z**4) + 1 / (252 * z**6) for z in (y + shape, shape)]
    return y / (2 * shape * (y + shape)) - rest[0] + rest[1]


class _ProfiledLikelihood(GlmLikelihood):
    """At any coefficients the shape is set to its best value.

    So every engine, profile and resample estimates the shape without knowing of it.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._counts, which = np.unique(self.y, return_inverse=True)
        self._people = np.bincount(which, self.size)

    def shape(self, theta: Array) -> float:
        mean = np.exp(self.eta(theta))
        excess = self.size @ ((self.y - mean) ** 2 - self.y)

        def score(log_shape: float) -> float:
            shape = np.exp(log_shape)
            gap = (self.y - mean) / (mean + shape)
            by_row = np.log1p(np.maximum(gap, _JUST_ABOVE_MINUS_ONE))
            return self._people @ _digamma_gap(self._counts, shape) + self.size @ (by_row - gap)

        low, high = np.log(_SHAPES_SEARCHED)
        if not (0 < excess < np.inf and score(high) < 0):
            return np.inf
        return float(np.exp(brentq(score, low, high, xtol=1e-13) if score(low) > 0 else low))

    def at(self, theta: Array) -> GlmLikelihood:
        shape = self.shape(theta)
        family = Poisson() if shape == np.inf else _KnownShape(shape)
        rows = self.y, self.time, self.weights, self.freq, self.offset
        return GlmLikelihood(family, self.x, *rows, has_intercept=self.has_intercept)

    def evaluate(self, theta: Array) -> Point:
        known = self.at(theta)
        constants = -special.gammaln(self._counts + 1)
        if isinstance(known.family, _KnownShape):
            constants += _log_rising(self._counts, known.family.shape)
        point = known.evaluate(theta)
        return point._replace(loglik=point.loglik + self._people @ constants)

    def score(self, theta: Array) -> Array:
        return self.at(theta).score(theta)

    def score_rows(self, theta: Array) -> Iterator[tuple[slice, Array]]:
        return self.at(theta).score_rows(theta)

    def score_matrix(self, theta: Array) -> Any:
        return self.at(theta).score_matrix(theta)

    def observed_information(self, theta: Array) -> Array:
        return self.at(theta).observed_information(theta)

    def by_statsmodels(self) -> Array:
        """Alternate between statsmodels' fit at a known shape, and the shape at that fit."""
        theta = self.start()
        for _ in range(_MOST_ALTERNATIONS):
            before, theta = theta, statsmodels_coefficients(self.at(theta))
            if self.movement(theta - before) < 1e-5:
                break
        return theta


@dataclass(frozen=True)
class NegativeBinomial(CountGlm):
    extra_parameters = 1

    def patterns(self, spec: ModelSpec) -> None:
        return None

    def likelihood(self, spec: ModelSpec, x: Matrix, pattern: Array | None) -> GlmLikelihood:
        sample, offset = spec.sample, spec.design.offset(spec.rows)
        rows = sample.y, ones(len(sample)), sample.weights, sample.freq, offset
        return _ProfiledLikelihood(self.family, x, *rows, has_intercept=spec.design.has_intercept)

    def library(self, spec: ModelSpec, likelihood: Any) -> Library:
        return replace(statsmodels_for(likelihood), coefficients=likelihood.by_statsmodels)

    def statistics(
        self, spec: ModelSpec, likelihood: Any, maximum: Maximum, counted: float
    ) -> FitStatistics:
        information = likelihood.at(maximum.theta).expected_information(maximum.theta)
        return FitStatistics(np.linalg.inv(information), maximum.loglik)

    def cautions(self, model: SolvedModel, likelihood: Any, notes: Notes) -> None:
        shape = likelihood.shape(model.theta)
        if shape == np.inf:
            notes.add("The counts show no overdispersion, so this is the Poisson limit.")
        else:
            notes.add(f"The variance is mean + mean^2 / theta, with theta = {shape:.6g}.")
        note_person_time(model, notes)

    def native(self, model: SolvedModel, x: Any, coef: Array, rows: Array) -> Any:
        likelihood: Any = model.rebuilt()
        return statsmodels_fit(model, likelihood.at(model.theta).family, x, coef, rows)


# Predictions need only the link, which is the same at any shape.
NEGATIVE_BINOMIAL = NegativeBinomial(
    "negative_binomial", "Negative binomial regression", "count", "IRR", "rate", _KnownShape(1.0)
)
