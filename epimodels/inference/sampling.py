"""The independent units of a sample, and variances from their influence values."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array, blocks, is_ones


@dataclass(frozen=True)
class Units:
    """Each row is `freq` independent people, unless `cluster` numbers groups of rows."""

    freq: Array
    weights: Array
    cluster: Array | None = None
    correction: float = 1.0

    @property
    def count(self) -> int:
        return int(self.freq.sum() if self.cluster is None else self.cluster.max() + 1)

    def covariance_of_blocks(self, parts: Iterable[tuple[slice, Array]], width: int) -> Array:
        """The covariance of the weighted total of per-person values, given block by block."""
        if self.cluster is None:
            total = np.zeros((width, width))
            for rows, values in parts:
                total += (values.T * (self.freq[rows] * self.weights[rows] ** 2)) @ values
            return total
        sums, marker = np.zeros((self.count, width)), np.empty(self.count, dtype=np.intp)
        for rows, values in parts:
            if not (is_ones(self.freq) and is_ones(self.weights)):
                values = values * (self.freq[rows] * self.weights[rows])[:, None]
            # One row of each cluster can be added by plain indexing, which is much faster.
            cluster, place = self.cluster[rows], np.arange(len(values))
            marker[cluster] = place
            once = marker[cluster] == place
            sums[cluster[once]] = sums.take(cluster[once], axis=0) + values.compress(once, axis=0)
            cells = cluster[~once, None] * width + np.arange(width)
            np.add.at(sums.reshape(-1), cells.ravel(), values[~once].ravel())
        return self.correction * (sums.T @ sums)

    def covariance(self, values: Array) -> Array:
        parts = ((rows, values[rows]) for rows in blocks(len(values)))
        return self.covariance_of_blocks(parts, values.shape[1])

    def draw(self, rng: np.random.Generator) -> Array:
        """Row frequencies for one resample of the units, with replacement."""
        count = self.count
        if self.cluster is None and count != len(self.freq):
            return rng.multinomial(count, self.freq / count).astype(float)
        drawn = np.bincount(rng.integers(count, size=count), minlength=count).astype(float)
        return drawn if self.cluster is None else drawn[self.cluster] * self.freq

    def without_fold(self, fold: int, folds: int, order: Array) -> Array:
        """Row frequencies less every `folds`th unit, counting along `order`."""
        if self.cluster is not None:
            return self.freq * (order[self.cluster] % folds != fold)
        ends = np.cumsum(self.freq[order]) + (folds - 1 - fold)
        left_out = np.empty(len(order))
        left_out[order] = ends // folds - (ends - self.freq[order]) // folds
        return self.freq - left_out
