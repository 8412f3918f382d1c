"""What the g-formula needs from a model: average predictions, and each row's influence on them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from epimodels.arrays import Array
from epimodels.errors import InputError
from epimodels.formula.design import Rows
from epimodels.likelihoods.base import Likelihood
from epimodels.models.refitting import Parameters
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes

Times = Sequence[float | None]


@dataclass(frozen=True)
class Average:
    """`value` is the sum of weight * `totals` over the sum of weight * `sizes`.

    The slopes, one for each model, are its derivatives in the coefficients and hazard increments.
    It `is_extreme` if everyone in it is at a level with no events, or only events.
    """

    value: float
    totals: Array
    sizes: Array | float = 1.0
    theta_slopes: Sequence[Array] = ()
    hazard_slopes: Sequence[Array] = ()
    is_extreme: bool = False

    def influence(self, weight: Array) -> Array:
        """How much each person moves the average by being in the population."""
        return (self.totals - self.value * self.sizes) / np.sum(weight * self.sizes)


class Cell(Protocol):
    """One group's rows under one scenario. It holds only arrays, as workers receive it."""

    def averages(
        self, parameters: Sequence[Parameters], weight: Array, times: Times, slopes: bool
    ) -> Iterator[list[Average]]:
        """For each time, an average for each quantity."""
        ...


@dataclass(frozen=True)
class Averaging(ABC):
    """The first model's quantity is averaged; any others are its competing causes."""

    models: Sequence[SolvedModel]

    # What is estimated besides the coefficients. If nothing, their covariance says it all.
    baseline: ClassVar[str] = ""

    def __post_init__(self) -> None:
        refuse_case_control(self.models[0], "standardization")

    @property
    def clock(self) -> str | None:
        """The follow-up time's name, if the quantity depends on one."""
        return None

    @property
    def quantity(self) -> str:
        return self.models[0].kind.quantity

    def people(self) -> Array:
        """One row of the sample for each person."""
        return np.arange(len(self.models[0].sample))

    @abstractmethod
    def times(self, scenarios: Sequence[Sequence[Rows]], asked: Any) -> Times: ...

    @abstractmethod
    def cell(self, rows: Sequence[Rows], with_mean: bool) -> Cell: ...

    @abstractmethod
    def influence(
        self, likelihoods: Sequence[Likelihood], parameters: Sequence[Parameters]
    ) -> Callable[[list[Average]], Array]:
        """From averages to each row's influence on them through what the models estimate."""

    @abstractmethod
    def cautions(
        self, scenarios: Sequence[Sequence[Rows]], times: Times, last: list[Average], notes: Notes
    ) -> None: ...


def refuse_case_control(model: SolvedModel, what: str) -> None:
    if model.options.design == "case-control":
        raise InputError(
            f"{what} needs risks, which in a case-control study reflect how people were sampled. "
            f"Use em.contrast for its {model.kind.measure}s or, if you know the sampling "
            "fractions, refit with their inverses as weights= and without design="
        )
