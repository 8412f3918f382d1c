"""What the engines and the inference code need from any likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from epimodels.arrays import Array
from epimodels.likelihoods.coded import CodedMatrix
from epimodels.likelihoods.matrix import Matrix

if TYPE_CHECKING:
    from epimodels.likelihoods.cox import Hazard
    from epimodels.likelihoods.glm import GlmLikelihood


class Point(NamedTuple):
    """The log-likelihood at some coefficients, its gradient, and minus its Hessian."""

    loglik: float
    score: Array
    curvature: Array


class Likelihood(ABC):
    """A concave log-likelihood of the linear predictor, x times theta.

    `magnitude`, roughly the number of events, sets the scale of tolerances, and `unit` is a
    change of the linear predictor that counts as substantial.
    """

    x: Matrix
    magnitude: float
    unit: float = 1.0
    # Whether, with a large factor, the curvature takes many times as long as the score.
    has_costly_curvature: ClassVar[bool] = False

    @abstractmethod
    def evaluate(self, theta: Array) -> Point: ...

    @abstractmethod
    def score_rows(self, theta: Array) -> Iterator[tuple[slice, Array]]:
        """Block by block, the score of one person in each row, before weighting."""

    @abstractmethod
    def resampled(self, freq: Array) -> Self:
        """The same rows standing for other numbers of people, perhaps none."""

    def reweighted(self, freq: Array) -> Self:
        """As `resampled`, for fractions that multiply weights and do not count people."""
        return self.resampled(freq)

    @abstractmethod
    def without(self, rows: Array) -> Self:
        """The same rows, of which those marked in `rows` no longer count."""

    @property
    def bounded(self) -> "GlmLikelihood | None":
        """The likelihood itself, if its risks need constraints."""
        return None

    def baseline(self, theta: Array) -> "Hazard | None":
        """What the model estimates besides its coefficients, if predictions need it."""
        return None

    def score(self, theta: Array) -> Array:
        """The gradient alone, where that is cheaper than `evaluate`."""
        return self.evaluate(theta).score

    def evaluate_compactly(self, theta: Array) -> Point:
        """As `evaluate`, but the curvature may be `Bordered`."""
        return self.evaluate(theta)

    def score_matrix(self, theta: Array) -> CodedMatrix | None:
        """All of `score_rows` as codes, where that is much the cheaper."""
        return None

    def start(self) -> Array:
        return np.zeros(self.x.width)

    def thinned(self, step: int) -> Self | None:
        """Every `step`th row, for a cheap first guess, where that makes sense."""
        return None

    def movement(self, step: Array, floor: float = 0.0) -> float:
        """The most that a step changes anyone's linear predictor.

        Anything less than `floor` may be given as `floor`, which can save a pass over the rows.
        """
        if floor and self.x.bound(step) < floor * self.unit:
            return floor
        change = self.x.times(step)
        return float(max(change.max(), -change.min())) / self.unit
