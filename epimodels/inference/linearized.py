"""A stratified sample of clusters, drawn in one or more stages, and its linearized variance."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from epimodels.arrays import Array
from epimodels.errors import InputError
from epimodels.inference.sampling import Influence, Sampling, group_sums


@dataclass(frozen=True)
class Stage:
    """Each row's `unit`, and each unit's `stratum`: at a later stage, the unit that holds it.

    For each stratum, `fraction` of its units were drawn, and `reach` is the product of the
    fractions at earlier stages.
    """

    unit: Array
    stratum: Array
    fraction: Array
    reach: Array

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.stratum)

    @property
    def share(self) -> Array:
        """How much of each stratum's with-replacement variance belongs in the total."""
        return self.reach * (1 - self.fraction)

    @property
    def is_lonely(self) -> Array:
        return (self.sizes == 1) & (self.share > 1e-7)

    def counts(self, rows: Array) -> tuple[int, int]:
        """The units and the strata that some rows are in."""
        units = np.flatnonzero(np.bincount(self.unit[rows]))
        return len(units), len(np.unique(self.stratum[units]))


@dataclass(frozen=True)
class Linearized(Sampling):
    """`rows` locate these rows in the whole sample, whose other units count as zeros."""

    freq: Array
    weights: Array
    rows: Array
    stages: tuple[Stage, ...]
    lonely: str

    draws_weights = True
    noun = "PSUs"

    @cached_property
    def df(self) -> float:  # type: ignore[override]
        units, strata = self.stages[0].counts(self.rows)
        return units - strata

    @property
    def count(self) -> int:
        return len(self.stages[0].stratum)

    @property
    def testable(self) -> float:
        return self.df

    def covariance(self, influence: Influence) -> Array:
        """With z the weighted totals of the n units of a stratum, the sum over strata and stages of

        reach * (1 - fraction) * n / (n - 1) * sum((z - mean z)(z - mean z)')
        """
        spread = np.zeros((len(influence.loadings),) * 2)
        for stage in self.stages:
            sizes, lonely = stage.sizes, stage.is_lonely
            totals = group_sums(self, influence, stage.unit[self.rows], len(stage.stratum))
            means = np.zeros((len(sizes), totals.shape[1]))
            np.add.at(means, stage.stratum, totals)
            means /= sizes[:, None]
            if self.lonely == "adjust":
                # Influence values sum to zero, so this centres the unit on the whole sample's mean.
                means[lonely] = 0
            scale = stage.share * sizes / np.maximum(sizes - 1, 1) * self._for_averaging(stage)
            totals -= means[stage.stratum]
            spread += (totals.T * scale[stage.stratum]) @ totals
        return influence.loadings.T @ spread @ influence.loadings

    def _for_averaging(self, stage: Stage) -> float:
        """The factor that gives lonely strata the mean variance of the others in the domain."""
        if self.lonely != "average":
            return 1.0
        present = np.unique(stage.stratum[stage.unit[self.rows]])
        return len(present) / max(int(np.sum(~stage.is_lonely[present])), 1)

    def check_resampling(self, bca: bool) -> None:
        if bca:
            raise InputError("ci='bca' does not apply to a survey; use ci='bootstrap' or 'delta'")
        if self.lonely != "remove" and any(stage.is_lonely.any() for stage in self.stages):
            raise InputError(
                f"the bootstrap cannot follow lonely={self.lonely!r}; use ci='delta', or merge "
                "each lonely stratum with a similar one"
            )

    def draw(self, rng: np.random.Generator) -> Array:
        """Rao and Wu's bootstrap: n - 1 of each stratum's n units, drawn with replacement.

        Each stage's factors are shrunk toward 1 until they give that stage's share of the variance.
        """
        result, mean_square = np.array(self.freq, float), np.ones(len(self.stages[0].sizes))
        for stage in self.stages:
            sizes, stratum = stage.sizes, stage.stratum
            by_stratum, starts = np.argsort(stratum, kind="stable"), np.cumsum(sizes) - sizes
            picks = np.repeat(starts, sizes - 1) + rng.integers(np.repeat(sizes, sizes - 1))
            drawn = np.bincount(by_stratum[picks], minlength=len(stratum))
            rescaled = drawn * (sizes / np.maximum(sizes - 1, 1))[stratum]
            variance = stage.share / mean_square * (sizes > 1)
            result *= (1 + np.sqrt(variance)[stratum] * (rescaled - 1))[stage.unit[self.rows]]
            mean_square = (mean_square * (1 + variance))[stratum]
        return result

    def take(self, rows: Array) -> Self:
        return replace(self, freq=self.freq[rows], weights=self.weights[rows], rows=self.rows[rows])
