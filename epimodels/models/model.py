"""A solved problem: the numbers from which every table, prediction and effect is made."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.newton import Maximum
from epimodels.formula.design import Rows
from epimodels.inference.profile import Profiler
from epimodels.inference.wald import wald_limits
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.basis import Basis
from epimodels.models.problem import Problem

Limits = Callable[[Array, bool], tuple[float, float, float]]


@dataclass(frozen=True)
class Model(Problem):
    """`theta`, `covariance` and `bread`, the inverse information, are in the rotated basis.

    `df` is set for a linear model with model-based variance, whose limits come from t.
    """

    basis: Basis
    maximum: Maximum
    covariance: Array
    bread: Array
    loglik: float
    engine: str
    boundary: bool
    dispersion: float
    df: float | None

    @property
    def theta(self) -> Array:
        return self.maximum.theta

    def rebuilt(self) -> Likelihood:
        return self.likelihood(self.basis)[0]

    def matrix(self, rows: Rows) -> Array:
        return self.basis.apply(self.design.matrix(rows))

    def standard_error(self, contrast: Array) -> float:
        variance = contrast @ self.covariance @ contrast
        # On the boundary some contrasts have no variance, and only rounding error is left.
        noise = 1e-15 * (contrast @ contrast) * np.trace(self.covariance) * self.boundary
        return math.sqrt(variance) if variance > noise else 0.0

    @property
    def interval_method(self) -> str:
        if self.options.ci == "profile":
            return "penalized profile" if self.options.firth else "profile"
        return "robust Wald" if self.options.robust else "Wald"

    def limits(self, level: float, likelihood: Likelihood | None = None) -> Limits:
        """A function from a contrast, and whether to test it, to its limits and p-value."""
        # A linear model's t interval is its exact profile interval.
        profiled = self.options.ci == "profile" and self.df is None
        profiler = (
            Profiler(likelihood or self.rebuilt(), self.maximum, self.dispersion)
            if profiled
            else None
        )

        def of(contrast: Array, tested: bool) -> tuple[float, float, float]:
            if profiler is not None and contrast.any():
                return profiler.limits(contrast, level, tested)
            se = self.standard_error(contrast)
            return wald_limits(float(contrast @ self.theta), se, level, self.df)

        return of

    def influence(self, likelihood: Likelihood, bread: Array | None = None) -> Array:
        """How much one person in each row moves theta."""
        result = np.empty((len(self.sample), len(self.theta)))
        for rows, scores in likelihood.score_rows(self.theta):
            result[rows] = scores @ (self.bread if bread is None else bread)
        return result
