"""The one door for uncertainty: how the rows were sampled.

An estimator describes itself as an `Influence`, and a `Sampling` turns that into a covariance.
So any way of sampling serves any model or effect, and neither needs to know the other.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy import sparse

from epimodels.arrays import Array, blocks, is_ones
from epimodels.likelihoods.coded import CodedMatrix

Blocks = Iterable[tuple[slice, Array]]


@dataclass(frozen=True)
class Influence:
    """How far one person in each row moves some estimates, before weighting.

    `values` yields those rows block by block, still to be multiplied by `loadings`. `modelled`
    is the estimates' covariance if the model's likelihood is true. `coded` may give all the
    values at once, as codes; sums of those are much quicker. `sandwich` may be a quicker way to
    put a matrix between two `loadings`.
    """

    values: Callable[[], Blocks]
    loadings: Array
    modelled: Array | None = None
    coded: Callable[[], CodedMatrix | None] | None = None
    sandwich: Callable[[Array], Array] | None = None

    @staticmethod
    def of(values: Array) -> "Influence":
        return Influence(
            lambda: ((rows, values[rows]) for rows in blocks(len(values))), np.eye(values.shape[1])
        )


class Sampling(ABC):
    """Each row stands for `freq` people of weight `weights`.

    `df` is set when limits come from the t distribution. A sampling that `draws_weights`
    resamples by fractions, which multiply people's weights and do not repeat them.
    """

    freq: Array
    weights: Array
    df: float | None
    draws_weights: ClassVar[bool] = False

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of independent units."""

    @property
    @abstractmethod
    def noun(self) -> str:
        """What the units are, in the plural."""

    @abstractmethod
    def covariance(self, influence: Influence) -> Array: ...

    def replicated(self, statistic: Callable[[Array], Array], centre: Array) -> Array | None:
        """The covariance of a function of the row frequencies, if the design lists replicates."""
        return None

    def check_resampling(self, bca: bool) -> None:
        """Refuse a bootstrap that does not apply."""
        return None

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Array:
        """Row frequencies for one resample of the units."""

    @abstractmethod
    def take(self, rows: Array) -> Self:
        """Some of the rows, as part of the same sample."""

    @property
    def testable(self) -> float:
        """The most hypotheses that a covariance from so few units can test at once."""
        return self.count - 1


@dataclass(frozen=True)
class Units(Sampling):
    """Independent people or, where `cluster` numbers groups of rows, independent groups.

    `copies` says how many identical, independent groups each one stands for; its rows' `freq`
    include that number. With `trusts_model`, a model-based covariance is used where there is one.
    """

    freq: Array
    weights: Array
    cluster: Array | None = None
    correction: float = 1.0
    copies: Array | None = None
    trusts_model: bool = False
    df: float | None = None

    @staticmethod
    def of_repeated_groups(freq: Array, weights: Array, group: Array) -> "Units":
        """People or matched sets with several rows, whose common `freq` counts whole groups."""
        if is_ones(freq):
            return Units(freq, weights, group)
        copies = np.ones(group.max() + 1)
        copies[group] = freq
        return Units(freq, weights, group, copies=copies)

    @property
    def _sizes(self) -> Array:
        """How many units each row, or each group, stands for."""
        if self.cluster is None:
            return self.freq
        return np.ones(self.cluster.max() + 1) if self.copies is None else self.copies

    @property
    def count(self) -> int:
        return int(self._sizes.sum())

    @property
    def noun(self) -> str:
        return "people" if self.cluster is None else "clusters"

    @property
    def testable(self) -> float:
        return np.inf if self.trusts_model else self.count - 1

    def covariance(self, influence: Influence) -> Array:
        if self.trusts_model and influence.modelled is not None:
            return influence.modelled
        loadings = influence.loadings
        if influence.coded and (coded := influence.coded()) is not None:
            spread = self._spread_of_codes(coded)
        elif self.cluster is None:
            spread = np.zeros((len(loadings), len(loadings)))
            for rows, values in influence.values():
                spread += (values.T * (self.freq[rows] * self.weights[rows] ** 2)) @ values
        else:
            sums = group_sums(self, influence, self.cluster, len(self._sizes))
            if self.copies is not None:
                sums /= np.sqrt(self.copies)[:, None]
            spread = self.correction * (sums.T @ sums)
        return influence.sandwich(spread) if influence.sandwich else loadings.T @ spread @ loadings

    def _spread_of_codes(self, values: CodedMatrix) -> Array:
        if self.cluster is None:
            return values.gram(self.freq * self.weights**2)
        weight = self.freq * self.weights
        if self.copies is not None:
            weight /= np.sqrt(self.copies)[self.cluster]
        members = _members(weight, self.cluster, len(self._sizes))
        return self.correction * values.gram_of_totals(members)

    def draw(self, rng: np.random.Generator) -> Array:
        sizes, count = self._sizes, self.count
        if count != len(sizes):
            return self._as_freq(rng.multinomial(count, sizes / count).astype(float))
        drawn = np.bincount(rng.integers(count, size=count), minlength=count)
        return self._as_freq(drawn.astype(float))

    def shuffled(self, rng: np.random.Generator) -> Array:
        """An order for `without_fold`."""
        order = rng.permutation(len(self._sizes))
        return order if self.cluster is None else np.argsort(order)

    def without_fold(self, fold: int, folds: int, order: Array) -> Array:
        """Row frequencies less every `folds`th unit, counting along `order`."""
        sizes = self._sizes
        ends = np.cumsum(sizes[order]) + (folds - 1 - fold)
        left_out = np.empty(len(order))
        left_out[order] = ends // folds - (ends - sizes[order]) // folds
        return self._as_freq(sizes - left_out)

    def _as_freq(self, units: Array) -> Array:
        if self.cluster is None:
            return units
        return units[self.cluster] * (self.freq / self._sizes[self.cluster])

    def take(self, rows: Array) -> Self:
        cluster = None if self.cluster is None else self.cluster[rows]
        return replace(self, freq=self.freq[rows], weights=self.weights[rows], cluster=cluster)


def _members(weight: Array, group: Array, groups: int) -> sparse.coo_array:
    return sparse.coo_array((weight, (group, np.arange(len(group)))), (groups, len(group)))


def group_sums(sampling: Sampling, influence: Influence, group: Array, groups: int) -> Array:
    """Each group's weighted total of the influence values, before their loadings."""
    if influence.coded and (coded := influence.coded()) is not None:
        return coded.totals(_members(sampling.freq * sampling.weights, group, groups))
    width, parts = len(influence.loadings), influence.values()
    sums, marker = np.zeros((groups, width)), np.empty(groups, dtype=np.intp)
    for rows, values in parts:
        if not (is_ones(sampling.freq) and is_ones(sampling.weights)):
            values = values * (sampling.freq[rows] * sampling.weights[rows])[:, None]
        # One row of each group can be added by plain indexing, which is much faster.
        own, place = group[rows], np.arange(len(values))
        marker[own] = place
        once = marker[own] == place
        sums[own[once]] = sums.take(own[once], axis=0) + values.compress(once, axis=0)
        cells = own[~once, None] * width + np.arange(width)
        np.add.at(sums.reshape(-1), cells.ravel(), values[~once].ravel())
    return sums
