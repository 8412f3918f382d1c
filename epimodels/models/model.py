"""A solved problem: the numbers from which every table, prediction and effect is made."""

import math
from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.newton import Maximum
from epimodels.formula.design import Rows
from epimodels.inference.profile import Profiler
from epimodels.inference.wald import chi_square_row, joint_test, wald_limits
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.basis import Basis
from epimodels.models.problem import Problem
from epimodels.results.estimate import Estimate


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

    def profiler(self, likelihood: Likelihood | None = None) -> Profiler | None:
        """None for Wald inference. A linear model's t interval is already its exact profile."""
        if self.options.ci != "profile" or self.df is not None:
            return None
        return Profiler(likelihood or self.rebuilt(), self.maximum, self.dispersion)

    def limits(
        self, contrast: Array, level: float, profiler: Profiler | None, tested: bool = True
    ) -> tuple[float, float, float]:
        """A contrast's lower and upper limit, and its p-value if `tested`."""
        if profiler is not None and contrast.any():
            return profiler.limits(contrast, level, tested)
        se = self.standard_error(contrast)
        lower, upper, p = wald_limits(float(contrast @ self.theta), se, level, self.df)
        return lower, upper, p if tested else math.nan

    def term_test(self, term: str, profiler: Profiler | None) -> Estimate:
        # Orthonormal rows test the same hypothesis, without the columns' bad scaling.
        rows = np.linalg.qr(self.basis.to_coef[self.design.term_columns()[term]].T).Q.T
        if profiler is not None:
            return chi_square_row(term, profiler.deviance(rows), len(rows), "likelihood ratio")
        return joint_test(term, rows @ self.theta, rows @ self.covariance @ rows.T)

    def influence(self, likelihood: Likelihood, bread: Array) -> Array:
        """One person's score in each row, times `bread`. The model's own gives that on theta."""
        result = np.empty((len(self.sample), bread.shape[1]))
        for rows, scores in likelihood.score_rows(self.theta):
            np.matmul(scores, bread, out=result[rows])
        return result
