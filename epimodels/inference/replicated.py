"""A survey's variance from replicate weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn, Self

import numpy as np

from epimodels.arrays import Array, blocks
from epimodels.errors import InputError
from epimodels.inference.linearized import Stage
from epimodels.inference.sampling import Influence, Sampling, group_sums


@dataclass(frozen=True)
class ReplicateWeights:
    """Replicate r multiplies the weights of each `group` of rows by factors[group, r].

    Its squared distance from the full-sample estimate counts `scales[r]` times.
    """

    group: Array
    factors: Array
    scales: Array

    @staticmethod
    def jackknife(stage: Stage) -> "ReplicateWeights":
        """Leave out each unit in turn, and let the rest of its stratum stand in for it."""
        stratum, sizes = stage.stratum, stage.sizes[stage.stratum]
        left_out = np.flatnonzero((sizes > 1) & (stage.share[stratum] > 0))
        inflation = sizes[left_out] / (sizes[left_out] - 1)
        factors = np.where(stratum[:, None] == stratum[left_out], inflation, 1.0)
        factors[left_out, np.arange(len(left_out))] = 0
        return ReplicateWeights(stage.unit, factors, stage.share[stratum[left_out]] / inflation)


@dataclass(frozen=True)
class Replicated(Sampling):
    """`rows` locate these rows in the whole sample."""

    freq: Array
    weights: Array
    rows: Array
    replicates: ReplicateWeights

    draws_weights = True
    noun = "replicates"

    @cached_property
    def df(self) -> float:  # type: ignore[override]
        """One less than the rank of these rows' replicate weights."""
        group, factors = self.replicates.group[self.rows], self.replicates.factors
        squares = np.bincount(group, self.weights**2, len(factors))
        gram = np.zeros((self.count, self.count))
        for part in blocks(len(factors)):
            gram += (factors[part].T * squares[part]) @ factors[part]
        eigenvalues = np.linalg.eigvalsh(gram)
        return int(np.count_nonzero(eigenvalues > 1e-10 * eigenvalues.mean())) - 1

    @property
    def count(self) -> int:
        return len(self.replicates.scales)

    @property
    def testable(self) -> float:
        return self.df

    def covariance(self, influence: Influence) -> Array:
        """From each replicate's first-order change in the estimates."""
        group, factors = self.replicates.group[self.rows], self.replicates.factors
        totals = group_sums(self, influence, group, len(factors))
        return self._spread((factors.T @ totals - totals.sum(axis=0)) @ influence.loadings)

    def replicated(self, statistic: Callable[[Array], Array], centre: Array) -> Array:
        group, factors = self.replicates.group[self.rows], self.replicates.factors
        with np.errstate(all="ignore"):
            values = [statistic(self.freq * factors[group, r]) for r in range(self.count)]
        return self._spread(np.array(values) - centre)

    def _spread(self, changes: Array) -> Array:
        return (changes.T * self.replicates.scales) @ changes

    def check_resampling(self, bca: bool) -> NoReturn:
        raise InputError("the replicate weights already resample this survey; use ci='delta'")

    def draw(self, rng: np.random.Generator) -> NoReturn:
        self.check_resampling(False)

    def take(self, rows: Array) -> Self:
        return replace(self, freq=self.freq[rows], weights=self.weights[rows], rows=self.rows[rows])
