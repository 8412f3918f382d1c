"""What every kind of model answers for itself, so that no caller has to ask which it is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from epimodels.arrays import Array
from epimodels.engines.libraries import Library
from epimodels.engines.linear_algebra import inverse
from epimodels.engines.newton import Maximum
from epimodels.errors import InputError
from epimodels.formula.design import Rows
from epimodels.formula.sample import OutcomeKind, Sample
from epimodels.formula.syntax import Formula
from epimodels.inference.sampling import Units
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.cox import CoxLikelihood
from epimodels.likelihoods.matrix import Matrix
from epimodels.models.options import Options
from epimodels.notes import Notes

if TYPE_CHECKING:
    from epimodels.models.averaging import Averaging
    from epimodels.models.solved import SolvedModel
    from epimodels.models.spec import ModelSpec


@dataclass(frozen=True)
class FitStatistics:
    """`bread` is the inverse information. `df` is set where the model gives exact t limits."""

    bread: Array
    loglik: float
    dispersion: float = 1.0
    df: float | None = None
    boundary: bool = False


@dataclass(frozen=True)
class Prediction:
    """Values on the scale of their intervals, with a row a person and a column a time.

    `back` takes them to the `measure`'s own scale, and `slope` is the size of its derivative.
    """

    measure: str
    link: Array
    se: Array
    back: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    times: Sequence[float] | None = None


@dataclass(frozen=True)
class ModelKind(ABC):
    """`measure` is what the model's effects are, and `quantity` what it predicts."""

    function: str
    title: str
    outcome: OutcomeKind
    measure: str
    quantity: str

    # How refusals and tables speak of this kind.
    compared_within: ClassVar[str] = ""
    events_heading: ClassVar[str] = "Events"
    # Parameters besides the coefficients, such as a variance.
    extra_parameters: ClassVar[int] = 0
    # Whether its likelihood gains from a matrix that keeps factors as codes.
    takes_codes: ClassVar[bool] = False

    @property
    def is_ratio(self) -> bool:
        return self.measure not in ("RD", "PD", "MD")

    @property
    def compared_measure(self) -> str:
        """The label for one effect set against another, as in a product term."""
        return f"{'ratio' if self.is_ratio else 'difference'} of {self.measure}s"

    @property
    def marginal_measures(self) -> tuple[str, ...]:
        """How standardized quantities are compared: the difference, then any ratios."""
        by_quantity = {
            "risk": ("RD", "RR", "OR"),
            "prevalence": ("PD", "PR", "OR"),
            "rate": ("IRD", "IRR"),
        }
        return by_quantity.get(self.quantity, ("MD", "CR") if self.is_ratio else ("MD",))

    @property
    def compares_its_quantity(self) -> bool:
        """Odds may come from case-control sampling, and hazards need a time, so those do not."""
        return self.measure not in ("OR", "HR")

    @property
    def always_robust(self) -> bool:
        return False

    # Checks

    @abstractmethod
    def suited_to(self, formula: Formula, options: Options) -> ModelKind:
        """The kind, labelled for this request; or an error if it cannot serve it."""

    def prepare(
        self, sample: Sample, formula: Formula, options: Options, notes: Notes
    ) -> tuple[Sample, Options]:
        """The rows to fit, and the options as those rows settle them."""
        return sample, options

    @abstractmethod
    def separation(self, spec: ModelSpec) -> tuple[str, str]:
        """What an infinite estimate means in this model, and any remedy of its own."""

    def cautions(self, model: SolvedModel, likelihood: Likelihood, notes: Notes) -> None:
        """Note what a reader of this fit must know."""
        return None

    def describe(self, model: SolvedModel) -> list[str]:
        """Its own sentences for the methods paragraph."""
        return []

    def rows_are_cells(self, model: SolvedModel) -> bool | None:
        """Whether rows are, or seem to be, cells of a table; None if they are surely people."""
        return None

    # Likelihood

    def groups(self, sample: Sample, stratum: Array) -> Array:
        """For a model that is `compared_within` groups of rows: each row's, or -1 for none."""
        return stratum

    @abstractmethod
    def sides(self, sample: Sample) -> Array:
        """-1 for rows that an ever lower predictor would fit ever better, 1 for higher, else 0."""

    def patterns(self, spec: ModelSpec) -> tuple[Array, Array] | None:
        """Each row's pattern and each pattern's first row, if the fit can work on patterns."""
        return None

    @abstractmethod
    def likelihood(self, spec: ModelSpec, x: Matrix, pattern: Array | None) -> Likelihood: ...

    def library(self, spec: ModelSpec, likelihood: Any) -> Library | None:
        return None

    def statistics(
        self, spec: ModelSpec, likelihood: Any, maximum: Maximum, counted: float
    ) -> FitStatistics:
        """`counted` is the number of people in the rows that are not settled."""
        return FitStatistics(inverse(maximum.curvature), maximum.loglik)

    @abstractmethod
    def units(self, spec: ModelSpec) -> Units:
        """The independent units among its rows."""

    @abstractmethod
    def native(self, model: SolvedModel, x: Any, coef: Array, rows: Array) -> Any:
        """The statsmodels or lifelines fit to some of the rows, whose design is the frame x."""

    # Prediction and averaging

    @abstractmethod
    def predicted_measure(self, model: SolvedModel, measure: Any, times: Any) -> str:
        """The measure to predict, if the request is one that this model can answer."""

    @abstractmethod
    def predict(self, model: SolvedModel, rows: Rows, measure: str, times: Any) -> Prediction: ...

    def prediction_cautions(
        self, model: SolvedModel, rows: Rows, prediction: Prediction, notes: Notes
    ) -> None:
        return None

    @abstractmethod
    def averaging(self, models: Sequence[SolvedModel]) -> Averaging:
        """How to standardize the first model, with any others as competing causes."""

    def hazards(self, model: SolvedModel, asker: str) -> CoxLikelihood:
        """The likelihood over risk sets, for what only a model of hazards can do."""
        raise InputError(f"{asker} is for Cox models; fit one with em.cox")
