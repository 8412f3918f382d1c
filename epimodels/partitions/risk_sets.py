"""One partition's part in the risk sets of a Cox model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array, count_up_to, product, sums_by_code
from epimodels.formula.design import Design
from epimodels.likelihoods.matrix import Matrix
from epimodels.likelihoods.wide_basis import WideBasis
from epimodels.partitions.census import check_times
from epimodels.partitions.clusters import add_by_code
from epimodels.partitions.data import Piece, Scaled, held_width
from epimodels.partitions.likelihood import Predictor
from epimodels.sums import added


@dataclass(frozen=True)
class Axis:
    """The strata's event times, end to end. A key is a stratum and a place among all `times`."""

    design: Design
    times: Array
    keys: Array

    @property
    def strata(self) -> Array:
        return self.keys // (len(self.times) + 1)

    @property
    def own_times(self) -> Array:
        return self.times[self.keys % (len(self.times) + 1) - 1]

    def key(self, block: Piece, times: Array | None) -> Array:
        base = self.design.stratum(block.rows) * (len(self.times) + 1)
        return base if times is None else base + count_up_to(self.times, times)

    def span(self, block: Piece) -> tuple[Array, Array]:
        """Each row is at risk from the first of these places to just before the second."""
        return self._place(block, block.sample.start), self._place(block, block.sample.stop)

    def _place(self, block: Piece, times: Array | None) -> Array:
        key = self.key(block, times)
        return count_up_to(self.keys, key) if self.design.strata else key


def events_by_key(axis: Axis, piece: Piece) -> pd.DataFrame | None:
    """The events at each key, counted and weighted."""
    if not piece.sample.y.any():
        return None
    piece = piece.take(np.flatnonzero(piece.sample.y))
    events = pd.DataFrame({"count": piece.sample.freq, "weight": piece.weight})
    return events.groupby(axis.key(piece, piece.sample.stop)).sum()


def events_of_both(most: int, one: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([one, other]).groupby(level=0).sum()
    check_times(len(both), most)
    return both


def risk_sums(
    axis: Axis, predictor: Predictor, guess: "Accrual | None", piece: Piece
) -> tuple[Any, ...]:
    """Sums of risk, and of risk times x: the net change at each time, and over its events."""
    width, times, observed = len(predictor.theta) + 1, len(axis.keys), None
    gram = None
    net, events = np.zeros((times + 1, width)), np.zeros((times, width))

    def add(totals: Array, places: Array, x: Matrix, risk: Array) -> None:
        totals[:, 0] += sums_by_code(places, risk, len(totals))
        add_by_code(totals[:, 1:], places, x, risk)

    held = held_width(axis.design, isinstance(predictor.basis, WideBasis))
    for block in piece.blocks(held, are_long=True):
        (x, eta, _), (begin, end), weight = predictor(block.rows), axis.span(block), block.weight
        risk = np.where(end > begin, product(np.exp(eta), weight), 0)
        own = np.flatnonzero(block.sample.y > 0)
        if guess is not None:
            gram = added(gram, x.gram(risk * guess.accrued(block, begin, end)))
        add(net, end, x, risk)
        if begin.any():
            add(net, begin, x, -risk)
        if len(own):
            cases = x.part(own)
            add(events, end[own] - 1, cases, risk[own])
            observed = added(observed, (weight[own] @ eta[own], cases.totals(weight[own])))
    return net, events, observed, gram


@dataclass(frozen=True)
class Accrual:
    """`so_far` is a running sum over the times. A row's own event takes `discount` off its part."""

    axis: Axis
    predictor: Predictor
    so_far: Array
    discount: Array

    def __call__(self, block: Piece) -> tuple[Matrix, Array, Array, tuple[Array, Array]]:
        """The rotated rows, their relative hazards, those times what each accrued, and spans."""
        (x, eta, _), (begin, end) = self.predictor(block.rows), self.axis.span(block)
        relative = np.where(end > begin, np.exp(eta), 0)
        return x, relative, relative * self.accrued(block, begin, end), (begin, end)

    def accrued(self, block: Piece, begin: Array, end: Array) -> Array:
        return self.so_far[end] - self.so_far[begin] - block.sample.y * self.discount[end - 1]


def accrued_gram(accrual: Accrual, block: Piece) -> Array:
    x, _, expected, _ = accrual(block)
    return x.gram(expected * block.weight)


def score_residuals(
    accrual: Accrual, means: Array, so_far: Array, missed: Array, block: Piece
) -> Scaled:
    x, relative, expected, (begin, end) = accrual(block)
    scores = (so_far[end] - so_far[begin]) * relative[:, None]
    scores += (block.sample.y - expected)[:, None] * x.rows()
    events = np.flatnonzero(block.sample.y)
    own = end[events] - 1
    scores[events] -= means[own] + relative[events, None] * missed[own]
    return Scaled.of(scores)
