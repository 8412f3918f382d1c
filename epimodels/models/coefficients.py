"""Estimates, limits and tests for combinations of a fit's coefficients, in the user's columns."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.linear_algebra import null_space
from epimodels.inference.profile import Profiler
from epimodels.inference.wald import chi_square_row, joint_test, wald_limits, wald_row
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.bordered import Bordered
from epimodels.likelihoods.limit import Limit
from epimodels.models.solved import SolvedModel
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate


@dataclass(frozen=True)
class Combination:
    """On the link scale. `limits` are the lower limit, the upper limit and the p-value."""

    centre: float
    se: float
    limits: tuple[float, float, float]
    method: str
    fmi: float = math.nan


class Coefficients:
    """`likelihood` saves rebuilding it for profile limits, if it is at hand."""

    def __init__(self, model: SolvedModel, likelihood: Likelihood | None = None) -> None:
        self.model, self._likelihood = model, likelihood
        self.models: tuple[SolvedModel, ...] = (model,)

    @cached_property
    def profiler(self) -> Profiler:
        model = self.model
        return Profiler(self._likelihood or model.rebuilt(), model.maximum, model.dispersion)

    @property
    def _is_profiled(self) -> bool:
        # A linear model's t interval is already its exact profile.
        return self.model.options.ci == "profile" and self.model.df is None

    @cached_property
    def redundant_terms(self) -> list[str]:
        """Terms that are aliased as a whole, so that the fit is simply the one without them."""
        limit, design = self.model.limit, self.model.design
        if limit is None:
            return []
        aliased = set(limit.left_out[~limit.pulls.any(axis=0)].tolist())
        variables = [set(design.variables(term)) for term in design.terms]
        return [
            design.label(term)
            for term, own in zip(design.terms, variables, strict=True)
            if aliased.issuperset(design.term_columns().get(design.label(term), [-1]))
            and sum(bool(own & other) for other in variables) == 1
        ]

    @cached_property
    def _limit(self) -> Limit | None:
        """The limit as the fit's table reads it: a redundant term spoils only its own rows."""
        limit = self.model.limit
        if limit is None:
            return None
        directions = limit.open.copy()
        for term in self.redundant_terms:
            for j in self.model.design.term_columns()[term]:
                directions[:, limit.left_out == j] = np.eye(len(directions), 1, -j)
        return replace(limit, open=directions)

    @property
    def estimable(self) -> Array:
        """Which coefficients have a finite estimate of their own."""
        if self._limit is None:
            return np.ones(len(self.model.design.columns), dtype=bool)
        return np.count_nonzero(self._limit.open, axis=1) == 0

    @property
    def values(self) -> Array:
        return np.where(self.estimable, self.solution, np.nan)

    @property
    def solution(self) -> Array:
        """Coefficients that give every estimable combination its value."""
        return self.model.basis.compact_to_coef @ self.model.theta

    @property
    def covariance(self) -> Array:
        to_coef = self.model.basis.compact_to_coef
        matrix = to_coef @ self.model.covariance @ to_coef.T
        known = np.outer(self.estimable, self.estimable)
        return np.where(known, (matrix + matrix.T) / 2, np.nan)

    def standard_error(self, contrast: Array) -> float:
        model, rotated = self.model, contrast @ self.model.basis.compact_to_coef
        variance = rotated @ model.covariance @ rotated
        # On the boundary some contrasts have no variance, and only rounding error is left.
        noise = 1e-15 * (rotated @ rotated) * np.trace(model.covariance) * model.boundary
        return math.sqrt(variance) if variance > noise else 0.0

    def combination(self, contrast: Array, level: float, tested: bool = True) -> Combination:
        """With a p-value only if `tested`."""
        model = self.model
        if self._limit is not None and self._limit.leaning(contrast).any():
            return Combination(math.nan, math.nan, (math.nan,) * 3, NOT_ESTIMABLE)
        rotated = contrast @ model.basis.compact_to_coef
        centre, se = float(rotated @ model.theta), self.standard_error(contrast)
        if self._is_profiled and rotated.any():
            lower, upper, p = self.profiler.limits(rotated, level, tested)
        else:
            lower, upper, p = wald_limits(centre, se, level, model.df)
        return Combination(
            centre, se, (lower, upper, p if tested else math.nan), model.interval_method
        )

    @cached_property
    def _each(self) -> list[tuple[float, float, bool]]:
        """Every coefficient, its variance and whether it is estimable."""
        model = self.model
        each = self.solution, model.basis.variances(model.covariance), self.estimable
        return list(zip(*(values.tolist() for values in each), strict=True))

    def coefficient(self, column: int, level: float, tested: bool = True) -> Combination:
        """The `combination` that is one column, quickly enough for thousands of them."""
        model = self.model
        centre, variance, is_estimable = self._each[column]
        if self._is_profiled or model.boundary or not is_estimable:
            return self.combination(np.eye(1, len(self._each), column)[0], level, tested)
        se = math.sqrt(variance) if variance > 0 else 0.0
        lower, upper, p = wald_limits(centre, se, level, model.df)
        return Combination(
            centre, se, (lower, upper, p if tested else math.nan), model.interval_method
        )

    def test_columns(self, term: str, columns: list[int]) -> Estimate:
        """The `test` that some coefficients are zero."""
        model, curvature = self.model, self.model.maximum.curvature
        places = model.basis.own_places(columns)
        is_plain = len(self.models) == 1 and not self._is_profiled
        if places is None or not is_plain or not self.estimable[columns].all():
            contrasts = np.zeros((len(columns), len(model.design.columns)))
            contrasts[np.arange(len(columns)), columns] = 1
            return self.test(term, contrasts)
        values, how = model.theta[places], ("chi-square", "Wald", model.df, self.most_testable)
        if isinstance(curvature, Bordered) and not model.options.robust:
            statistic = curvature.wald_statistic(values) / model.dispersion
            return wald_row(term, statistic, len(values), *how)
        return joint_test(term, values, model.covariance[np.ix_(places, places)], *how)

    def test(self, term: str, contrasts: Array, measure: str = "chi-square") -> Estimate:
        """The test that all `contrasts` are zero, by the fit's kind of inference."""
        model, contrasts = self.model, self.testable_part(contrasts)
        if not len(contrasts):
            return Estimate(term, measure, math.nan, method=NOT_ESTIMABLE)
        # Orthonormal rows test the same hypothesis, without the columns' bad scaling.
        rows = np.linalg.qr((contrasts @ model.basis.compact_to_coef).T).Q.T
        if self._is_profiled:
            deviance = self.profiler.deviance(rows)
            return chi_square_row(term, deviance, len(rows), "likelihood ratio", measure)
        return self.wald_test(term, rows, measure)

    def wald_test(self, term: str, rotated: Array, measure: str = "chi-square") -> Estimate:
        model = self.model
        covariance = rotated @ model.covariance @ rotated.T
        return joint_test(
            term, rotated @ model.theta, covariance, measure, "Wald", model.df, self.most_testable
        )

    @cached_property
    def most_testable(self) -> float:
        return self.model.spec.sampling().testable if self.model.options.robust else math.inf

    def testable_part(self, contrasts: Array) -> Array:
        """The part of a hypothesis that is not aliased.

        None of it if it involves an infinite coefficient, which may be its strongest evidence.
        """
        limit = self._limit
        if limit is None:
            return contrasts
        along = (contrasts @ limit.open) * limit.leaning(contrasts)
        if along[:, limit.pulls.any(axis=0)].any():
            return contrasts[:0]
        return null_space(along.T).T @ contrasts if along.any() else contrasts
