"""The exact likelihood of matched sets, given the number of cases in each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_softmax

from epimodels.arrays import Array, blocks, combinations, members_by_code, renumber, weighted_gram
from epimodels.likelihoods.base import Likelihood, Point
from epimodels.likelihoods.matrix import Matrix

_CELLS_PER_BATCH = 1_000_000


@dataclass(frozen=True)
class Batch:
    """Sets of one shape: `rows` has a line for each, with its `chosen` members first.

    Where cases outnumber controls it is cheaper to choose the controls, which flips `sign`.
    """

    rows: Array
    chosen: int
    sign: float


def batches_of(sets: Array, y: Array, width: int) -> tuple[Batch, ...]:
    """Group the informative sets by their numbers of members and cases."""
    sizes, cases = np.bincount(sets), np.bincount(sets, y).astype(int)
    order, starts = np.lexsort((-y, sets)), np.cumsum(sizes) - sizes
    batches = []
    for alike in members_by_code(combinations([sizes, cases], len(sizes))[0]):
        size, chosen, sign = int(sizes[alike[0]]), int(cases[alike[0]]), 1.0
        rows = order[starts[alike, None] + np.arange(size)]
        if 2 * chosen > size:
            rows, chosen, sign = rows[:, ::-1], size - chosen, -1.0
        if chosen:
            cells = width * (size if chosen == 1 else size + (chosen + 1) * width)
            parts = blocks(len(rows), max(1, _CELLS_PER_BATCH // max(cells, 1)))
            batches += [Batch(rows[part], chosen, sign) for part in parts]
    return tuple(batches)


@dataclass(eq=False)
class ConditionalLikelihood(Likelihood):
    """A set's weight and frequency are those of its rows, which must agree."""

    x: Matrix
    sets: Array
    y: Array
    batches: tuple[Batch, ...]
    weights: Array
    freq: Array
    offset: Array | None = None

    def __post_init__(self) -> None:
        self.weight = self.weights * self.freq
        self.magnitude = sum(self.weight[b.rows[:, 0]].sum() * b.chosen for b in self.batches)

    def resampled(self, freq: Array) -> Self:
        return replace(self, freq=freq)

    def without(self, rows: Array) -> Self:
        # A set of cases only, or of controls only, says nothing.
        sets = np.where(rows, self.y.astype(int), self.sets + 2)
        sets = renumber(sets, sets.max() + 1)[0]
        return replace(self, sets=sets, batches=batches_of(sets, self.y, self.x.width))

    def _parts(self, theta: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
        """For each batch: a row of each set, their log-likelihoods and scores, the information."""
        eta = self.x.times(theta) + (0 if self.offset is None else self.offset)
        for batch in self.batches:
            first = batch.rows[:, 0]
            x = batch.sign * (self.x.rows(batch.rows) - self.x.rows(first)[:, None])
            log_odds = batch.sign * (eta[batch.rows] - eta[first][:, None])
            moments = _one_chosen if batch.chosen == 1 else _several_chosen
            log_total, mean, information = moments(log_odds, x, batch.chosen, self.weight[first])
            loglik = log_odds[:, : batch.chosen].sum(axis=1) - log_total
            yield first, loglik, x[:, : batch.chosen].sum(axis=1) - mean, information

    def evaluate(self, theta: Array) -> Point:
        width = len(theta)
        loglik, score, curvature = 0.0, np.zeros(width), np.zeros((width, width))
        for first, logliks, scores, information in self._parts(theta):
            loglik += self.weight[first] @ logliks
            score += self.weight[first] @ scores
            curvature += information
        return Point(loglik, score, curvature)

    def score_rows(self, theta: Array) -> Iterator[tuple[slice, Array]]:
        """A set's score is carried by one of its rows."""
        result = np.zeros((len(self.x), self.x.width))
        for first, _, scores, _ in self._parts(theta):
            result[first] = scores
        yield slice(None), result


def _one_chosen(eta: Array, x: Array, chosen: int, weight: Array) -> tuple[Array, Array, Array]:
    log_share = log_softmax(eta, axis=1)
    share = np.exp(log_share)
    mean = np.einsum("sm,smp->sp", share, x)
    centred = (x - mean[:, None]).reshape(share.size, x.shape[2])
    return -log_share[:, 0], mean, weighted_gram(centred, (share * weight[:, None]).ravel())


def _several_chosen(eta: Array, x: Array, chosen: int, weight: Array) -> tuple[Array, Array, Array]:
    """Add members one by one: a subset of size j either leaves the new one out or takes it in.

    Carrying the log total, mean and variance of that mixture, not raw sums, avoids overflow.
    """
    sets, size, width = x.shape
    log_total = np.full((sets, chosen + 1), -np.inf)
    log_total[:, 0] = 0
    mean, variance = np.zeros((sets, chosen + 1, width)), np.zeros((sets, chosen + 1, width, width))
    for member in range(size):
        low, high = max(1, chosen - (size - 1 - member)), min(member + 1, chosen) + 1
        now, fewer = slice(low, high), slice(low - 1, high - 1)
        log_taken = log_total[:, fewer] + eta[:, member, None]
        log_either = np.logaddexp(log_total[:, now], log_taken)
        taken = np.exp(log_taken - log_either)[..., None]
        left = np.exp(log_total[:, now] - log_either)[..., None]
        gap = mean[:, fewer] + x[:, member, None] - mean[:, now]
        variance[:, now] = (
            left[..., None] * variance[:, now]
            + taken[..., None] * variance[:, fewer]
            + (left * gap)[..., None] * (taken * gap)[..., None, :]
        )
        mean[:, now] += taken * gap
        log_total[:, now] = log_either
    return log_total[:, -1], mean[:, -1], np.tensordot(weight, variance[:, -1], 1)
