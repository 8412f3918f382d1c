"""The public face of a fitted model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from epimodels.arguments import confidence_level
from epimodels.errors import WrongTypeError
from epimodels.models import prediction
from epimodels.models.model import Model
from epimodels.models.native import native
from epimodels.results.result import Content, Result


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted model: a `Result` with a row for each coefficient."""

    _model: Model

    @property
    def coef(self) -> pd.Series:
        """The coefficients, on the link scale."""
        model = self._model
        return pd.Series(model.basis.to_coef @ model.theta, model.design.names, name="coef")

    @property
    def vcov(self) -> pd.DataFrame:
        """The coefficients' covariance: robust, clustered or scaled if the fit is."""
        model = self._model
        matrix = model.basis.to_coef @ model.covariance @ model.basis.to_coef.T
        return pd.DataFrame((matrix + matrix.T) / 2, model.design.names, model.design.names)

    @property
    def n(self) -> int:
        """The rows analysed, counted `freq` and `trials` times."""
        return int(self._model.sample.freq.sum())

    @property
    def events(self) -> int | None:
        """The events among them, unweighted; None for a linear model."""
        sample = self._model.sample
        return None if self._model.kind.outcome == "continuous" else int(sample.y @ sample.freq)

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimate, without Firth's penalty."""
        return float(self._model.loglik)

    @property
    def aic(self) -> float:
        """Akaike's criterion. A linear model's variance counts as a parameter."""
        parameters = len(self._model.theta) + (self._model.kind.outcome == "continuous")
        return 2 * parameters - 2 * self.loglik

    @property
    def measure(self) -> str:
        """What the effects are: OR, RR, RD, IRR, CR, HR or MD."""
        return self._model.kind.measure

    @property
    def engine(self) -> str:
        """What found the coefficients: statsmodels, lifelines or newton."""
        return self._model.engine

    @cached_property
    def native(self) -> Any:
        """The statsmodels or lifelines fit, for diagnostics. Its standard errors are its own."""
        return native(self._model)

    def predict(
        self,
        newdata: Any = None,
        *,
        times: Any = None,
        measure: str | None = None,
        level: float | None = None,
    ) -> pd.DataFrame:
        """`estimate, lower, upper, se` for each row of `newdata`, or of the data analysed.

        Binary models give the risk and linear ones the mean. Poisson gives the expected count
        in the row's person-time, or with `measure="rate"` the rate. Cox gives the risk by each
        of `times`, or `measure="survival"` or `"cumulative hazard"`.
        """
        return prediction.predict(self._model, newdata, times, measure, inherited(self, level))

    def baseline_hazard(self) -> pd.DataFrame:
        """A Cox model's hazard at each event time, with covariates at zero or their reference."""
        return prediction.baseline_hazard(self._model)

    def joint_tests(self) -> Result:
        """For each term, the test that all its coefficients are zero: Wald's, or for a fit with
        profile limits the likelihood ratio."""
        model = self._model
        profiler = model.profiler()
        rows = tuple(model.term_test(term, profiler) for term in model.design.term_columns())
        title = f"Joint tests: {model.formula.text}"
        return Result(Content(title, rows, self.level, provenance=self._content.provenance))

    def __getstate__(self) -> dict[str, Any]:
        return {"_content": self._content, "_model": self._model}


def model_of(fit: object, argument: str = "the first argument") -> Model:
    if not isinstance(fit, Fit):
        raise WrongTypeError(
            f"{argument} must be a fitted model, such as em.logistic(...); got {type(fit).__name__}"
        )
    return fit._model


def inherited(fit: Fit, level: float | None) -> float:
    return fit.level if level is None else confidence_level(level)
