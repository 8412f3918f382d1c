"""A likelihood that the solver knows only by its sums over partitions."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from epimodels.arrays import Array
from epimodels.formula.design import Design, Rows
from epimodels.likelihoods.base import Likelihood, Point
from epimodels.likelihoods.basis import Basis
from epimodels.likelihoods.matrix import Matrix
from epimodels.likelihoods.wide_basis import WideBasis
from epimodels.models import storage
from epimodels.models.spec import ModelSpec
from epimodels.partitions.data import PartitionedData, PieceTask

# A step that moves no predictor by this much changes no information by this share.
_NOT_WORTH_A_READING = 5e-9
_TYPICAL_TO_FAR = 3


@dataclass(frozen=True)
class Predictor:
    """What a worker needs to find its rows' linear predictors. `spec` holds only the outline."""

    spec: ModelSpec
    basis: Basis
    theta: Array

    def matrix(self, rows: Rows) -> Matrix:
        return matrix_of(self.spec.design, rows, self.basis)

    def __call__(self, rows: Rows) -> tuple[Matrix, Array, Array]:
        """The rows in the rotated basis, their predictors, and their person-time."""
        x = self.matrix(rows)
        offset, time = self.spec.offset_and_time(rows)
        eta = x.times(self.theta)
        return x, eta if offset is None else eta + offset, time


def matrix_of(design: Design, rows: Rows, basis: Basis) -> Matrix:
    if isinstance(basis, WideBasis):
        return storage.in_basis(design, rows, basis)
    if storage.suits_codes(design, rows.size):
        coded = storage.in_basis(design, rows, basis)
        if storage.keeps_its_digits(coded):
            return coded
    return Matrix(basis.apply(design.matrix(rows)))


class SummedLikelihood(Likelihood):
    def __init__(self, spec: ModelSpec, data: PartitionedData, basis: Basis, plain: Array) -> None:
        self.spec, self.data, self.basis, self.plain = spec, data, basis, plain
        self.x = matrix_of(spec.design, spec.rows, basis)
        self.readings = 0
        self._last: tuple[Array, Point] | None = None

    @abstractmethod
    def _summed(self, predictor: Predictor, job: str) -> Point:
        """Read the data."""

    @abstractmethod
    def scores(self, theta: Array) -> PieceTask:
        """From a block to one person's score in each of its rows, before weighting, as `Scaled`."""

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

    def movement(self, step: Array, floor: float = 0.0) -> float:
        """Judged by the outline, and by the typical row, which moves by the length of the step."""
        extremes = abs(self.x.times(step)).max()
        return float(max(extremes, _TYPICAL_TO_FAR * np.linalg.norm(step))) / self.unit

    def score_rows(self, theta: Array) -> Iterator[tuple[slice, Array]]:
        raise NotImplementedError("the rows stay in their partitions")

    def resampled(self, freq: Array) -> Self:
        raise NotImplementedError("the rows stay in their partitions")

    def without(self, rows: Array) -> Self:
        raise NotImplementedError("the rows stay in their partitions")
