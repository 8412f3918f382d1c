"""A likelihood that the solver knows only by its sums over partitions."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from epimodels.arrays import Array
from epimodels.likelihoods.base import Likelihood, Point
from epimodels.likelihoods.basis import Basis
from epimodels.models.spec import ModelSpec
from epimodels.partitions.data import PartitionedData, Piece, PieceTask
from epimodels.partitions.sums import Largest

# No information changes by a larger share than this when no predictor moves further.
_NOT_WORTH_A_READING = 5e-9


@dataclass(frozen=True)
class Predictor:
    """What a worker needs to find its rows' linear predictors. `spec` holds only the outline."""

    spec: ModelSpec
    basis: Basis
    theta: Array

    def __call__(self, block: Piece) -> tuple[Array, Array, Array]:
        """The rows in the rotated basis, their predictors, and their person-time."""
        z = self.basis.apply(self.spec.design.matrix(block.rows))
        offset, time = self.spec.offset_and_time(block.rows)
        eta = z @ self.theta
        return z, eta if offset is None else eta + offset, time


def reach_of(z: Array) -> Largest:
    """The largest size of each column, and the length of the longest row."""
    squares = z * z
    return Largest(np.sqrt(np.append(squares.max(axis=0), squares.sum(axis=1).max())))


class SummedLikelihood(Likelihood):
    def __init__(self, spec: ModelSpec, data: PartitionedData, basis: Basis, plain: Array) -> None:
        self.spec, self.data, self.basis, self.plain = spec, data, basis, plain
        self.reach: Array | None = None
        self.readings = 0
        self._last: tuple[Array, Point] | None = None

    @abstractmethod
    def _summed(self, predictor: Predictor, job: str) -> Point:
        """Read the data. The first reading also sets `reach`."""

    @abstractmethod
    def scores(self, theta: Array) -> PieceTask:
        """From a block to one person's score in each of its rows, before weighting."""

    def predictor(self, theta: Array) -> Predictor:
        return Predictor(self.spec, self.basis, theta)

    def evaluate(self, theta: Array) -> Point:
        if self._last is not None:
            step, (loglik, score, curvature) = theta - self._last[0], self._last[1]
            if self.movement(step) < _NOT_WORTH_A_READING:
                return Point(loglik + score @ step, score - curvature @ step, curvature)
        self.readings += 1
        self._last = theta, self._summed(self.predictor(theta), f"step {self.readings}")
        return self._last[1]

    def start(self) -> Array:
        return self.plain

    def movement(self, step: Array) -> float:
        """An upper bound, which takes no reading."""
        assert self.reach is not None
        bound = min(abs(step) @ self.reach[:-1], np.linalg.norm(step) * self.reach[-1])
        return float(bound) / self.unit

    def score_rows(self, theta: Array) -> Iterator[tuple[slice, Array]]:
        raise NotImplementedError("the rows stay in their partitions")

    def resampled(self, freq: Array) -> Self:
        raise NotImplementedError("the rows stay in their partitions")

    def without(self, rows: Array) -> Self:
        raise NotImplementedError("the rows stay in their partitions")
