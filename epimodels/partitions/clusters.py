"""Totals for clusters whose rows may lie in any partitions.

When the totals would not all fit in memory, a hash of their names deals the clusters into
batches, and the data are read once for each batch.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from epimodels.arrays import Array, renumber
from epimodels.data.foreign import LARGEST_EXACT_FLOAT
from epimodels.formula.sample import Sample
from epimodels.likelihoods.matrix import Matrix
from epimodels.partitions.columns import is_numeric

MOST_CELLS_HELD = 8_000_000
_HASHES_KEPT = 1024
# A name and its place in a hash table, counted in numbers.
_CELLS_OF_A_NAME = 6


def clusters_of(sample: Sample, name: str) -> tuple[Array, Array]:
    """Each row's code, and the names that the codes stand for, whatever the partition's dtype."""
    own = sample.columns.get(name)
    codes, names = pd.factorize(sample.others[name].iloc[sample.positions] if own is None else own)
    names = pd.Series(names)
    if isinstance(names.dtype, pd.CategoricalDtype):
        names = names.astype(names.dtype.categories.dtype)
    if is_numeric(names) and abs(names.to_numpy(float)).max() < LARGEST_EXACT_FLOAT:
        return codes, names.to_numpy(float) + 0.0
    return codes, names.to_numpy(object)


def _hashes(names: Array) -> Array:
    if not isinstance(names[0], int | float | np.number):
        return pd.util.hash_array(names, categorize=False)
    hashes = pd.util.hash_array(names.astype(float) + 0.0)
    if names.dtype == object:
        # The last digits of long integers, which floats lose.
        hashes += np.array([int(name) - int(float(name)) for name in names]).view(np.uint64)
    return pd.util.hash_array(hashes)


def in_batch(names: Array, batch: int, batches: int) -> Array:
    return np.ones(len(names), bool) if batches == 1 else _hashes(names) % batches == batch


@dataclass(frozen=True)
class Hashes:
    """The smallest hashes of the clusters' names, whose crowding tells about how many exist."""

    smallest: Array

    @staticmethod
    def of(sample: Sample, name: str) -> "Hashes":
        return Hashes(np.sort(_hashes(clusters_of(sample, name)[1]))[:_HASHES_KEPT].copy())

    def __add__(self, other: "Hashes") -> "Hashes":
        return Hashes(np.union1d(self.smallest, other.smallest)[:_HASHES_KEPT])

    def batches(self, width: int) -> int:
        count = float(len(self.smallest))
        if count == _HASHES_KEPT:
            count *= 2.0**64 / float(self.smallest[-1])
        return math.ceil(count * (width + _CELLS_OF_A_NAME) / MOST_CELLS_HELD)


@dataclass(frozen=True)
class ClusterTotals:
    names: Array
    totals: Array

    def __add__(self, other: "ClusterTotals") -> "ClusterTotals":
        codes, names = pd.factorize(np.concatenate([self.names, other.names]))
        totals = np.zeros((len(names), self.totals.shape[1]))
        totals[: len(self.names)] = self.totals
        totals[codes[len(self.names) :]] += other.totals
        return ClusterTotals(names, totals)


def add_by_code(totals: Array, codes: Array, x: Matrix, weight: Array) -> None:
    """Add each row of x, times its weight, to the row of `totals` that its code names."""
    places, used = renumber(codes, len(totals))
    members = sparse.coo_array((weight, (places, np.arange(len(codes)))), (len(used), len(codes)))
    totals[used] += x.totals(members)
