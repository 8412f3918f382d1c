"""The coefficients of one model, fitted to each of several imputations."""

import math
from collections.abc import Sequence

import numpy as np

from epimodels.arrays import Array
from epimodels.inference.pooling import pooled, pooled_test, total_covariance
from epimodels.models.coefficients import Coefficients, Combination
from epimodels.models.solved import SolvedModel
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate


class PooledCoefficients(Coefficients):
    """Something is estimable only if it is in every imputation."""

    def __init__(self, models: Sequence[SolvedModel]) -> None:
        super().__init__(models[0])
        self.models, self.parts = tuple(models), list(map(Coefficients, models))
        self.complete_df = complete_df(models)

    @property
    def estimable(self) -> Array:
        return np.all([part.estimable for part in self.parts], axis=0)

    @property
    def solution(self) -> Array:
        return np.mean([part.solution for part in self.parts], axis=0)

    @property
    def covariance(self) -> Array:
        values = [part.values for part in self.parts]
        return total_covariance(values, [part.covariance for part in self.parts])

    def combination(self, contrast: Array, level: float, tested: bool = True) -> Combination:
        each = [part.combination(contrast, level, tested=False) for part in self.parts]
        return self._pooled(each, level, tested)

    def coefficient(self, column: int, level: float, tested: bool = True) -> Combination:
        each = [part.coefficient(column, level, tested=False) for part in self.parts]
        return self._pooled(each, level, tested)

    def _pooled(self, each: list[Combination], level: float, tested: bool) -> Combination:
        if any(one.method == NOT_ESTIMABLE for one in each):
            return Combination(math.nan, math.nan, (math.nan,) * 3, NOT_ESTIMABLE)
        found = pooled([one.centre for one in each], [one.se for one in each], self.complete_df)
        lower, upper, p = found.limits(level)
        limits = lower, upper, p if tested else math.nan
        return Combination(found.centre, found.se, limits, self.model.interval_method, found.fmi)

    def test(self, term: str, contrasts: Array, measure: str = "chi-square") -> Estimate:
        for part in self.parts:
            contrasts = part.testable_part(contrasts) if len(contrasts) else contrasts
        if not len(contrasts):
            return Estimate(term, measure, math.nan, method=NOT_ESTIMABLE)
        # The same hypothesis, without the columns' bad scaling.
        triangle = np.linalg.qr((contrasts @ self.model.basis.compact_to_coef).T).R
        contrasts = np.linalg.solve(triangle.T, contrasts)
        pairs = [(contrasts @ model.basis.compact_to_coef, model) for model in self.models]
        values = np.array([rows @ model.theta for rows, model in pairs])
        covariances = np.array([rows @ model.covariance @ rows.T for rows, model in pairs])
        return pooled_test(term, measure, values, covariances, self.complete_df, self.most_testable)

    def wald_test(self, term: str, rotated: Array, measure: str = "chi-square") -> Estimate:
        return self.test(term, rotated @ np.linalg.pinv(self.model.basis.to_coef), measure)


def coefficients_of(models: Sequence[SolvedModel]) -> Coefficients:
    return Coefficients(models[0]) if len(models) == 1 else PooledCoefficients(models)


def complete_df(models: Sequence[SolvedModel]) -> float:
    """The degrees of freedom that the model would have if nothing were missing."""

    def own(model: SolvedModel) -> float:
        sample = model.sample
        size = sample.y @ sample.freq if model.kind.compared_within else sample.freq.sum()
        return model.df or max(size - model.parameters, 1)

    return float(min(map(own, models)))
