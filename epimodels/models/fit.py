"""The public face of a fitted model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean
from typing import Any, ClassVar

import pandas as pd

from epimodels.arguments import confidence_level
from epimodels.data.foreign import is_partitioned
from epimodels.errors import InputError, WrongTypeError
from epimodels.imports import load
from epimodels.models import prediction
from epimodels.models.cautions import note_joint_tests
from epimodels.models.coefficients import Coefficients
from epimodels.models.cox.prediction import baseline_hazard
from epimodels.models.kind import ModelKind
from epimodels.models.native import native
from epimodels.models.pipeline import fitted, specify
from epimodels.models.pooled import coefficients_of
from epimodels.models.solved import SolvedModel
from epimodels.models.spec import ModelSpec
from epimodels.models.term_tests import equality_test, term_test
from epimodels.models.updating import respecified
from epimodels.notes import Notes
from epimodels.origins.cautions import UNKNOWN_TO_IMPUTATION, note_origin
from epimodels.origins.study_data import parts_of
from epimodels.results.estimate import Estimate
from epimodels.results.result import Content, Result


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A fitted model: a `Result` with a row for each coefficient."""

    _model: SolvedModel
    # The same model in each further imputation.
    _others: tuple[SolvedModel, ...] = ()
    # Fitted to a Dask frame, so that the model holds only an outline of its rows.
    _is_partitioned: ClassVar[bool] = False

    @property
    def coef(self) -> pd.Series:
        """The coefficients, on the link scale; NaN where not estimable."""
        return pd.Series(self._coefficients().values, self._model.design.names, name="coef")

    @property
    def vcov(self) -> pd.DataFrame:
        """The coefficients' covariance: robust, clustered or scaled if the fit is."""
        names = self._model.design.names
        return pd.DataFrame(self._coefficients().covariance, names, names)

    @property
    def n(self) -> int:
        """The rows analysed, counted `freq`, `set_freq` and `trials` times."""
        return round(fmean(model.sample.freq.sum() for model in self._models))

    @property
    def events(self) -> int | None:
        """The events among them, unweighted; None for a linear model."""
        events = fmean(model.sample.y @ model.sample.freq for model in self._models)
        return None if self._model.kind.outcome == "continuous" else round(events)

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimate, without Firth's penalty."""
        refuse_origin(self._model, "a likelihood, and so AIC,", "em.compare gives a Wald test")
        return float(self._model.loglik)

    @property
    def aic(self) -> float:
        """Akaike's criterion. A linear model's variance, or a negative binomial's theta, counts."""
        return 2 * (self._model.parameters + self._model.kind.extra_parameters - self.loglik)

    @property
    def measure(self) -> str:
        """What the effects are: OR, RR, RD, PR, PD, IRR, CR, HR or MD."""
        return self._model.kind.measure

    @property
    def engine(self) -> str:
        """What found the coefficients: statsmodels, lifelines or newton."""
        return self._model.engine

    @cached_property
    def native(self) -> Any:
        """The statsmodels or lifelines fit, for diagnostics. Its standard errors are its own."""
        refuse_partitioned(self, ".native")
        refuse_origin(
            self._model, "the library's own fit", "fit one of the data's .frames() instead"
        )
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
        return prediction.predict(self._models, newdata, times, measure, inherited(self, level))

    def baseline_hazard(self) -> pd.DataFrame:
        """A Cox model's hazard at each event time, with covariates at zero or their reference."""
        if self._others:
            raise InputError("each imputation has its own baseline hazard; predict() pools risks")
        return baseline_hazard(self._model)

    def joint_tests(self) -> Result:
        """For each term, the test that all its coefficients are zero: Wald's, or for a fit with
        profile limits the likelihood ratio. Effects within strata, as from `sex + x:sex`, also
        get the test that they are equal, `x:sex interaction`."""
        model, coefficients, notes = self._model, self._coefficients(), Notes()
        rows = [
            row
            for term in model.design.term_columns()
            for row in (term_test(coefficients, term), equality_test(coefficients, term))
            if row is not None
        ]
        note_joint_tests(model, rows, notes)
        note_data(self, rows, notes)
        title, known = f"Joint tests: {model.formula.text}", self._content
        content = Content(title, tuple(rows), self.level, notes.publish())
        return Result(replace(content, provenance=known.provenance, labels=known.labels))

    def update(self, formula: str | None = None, *, subset: Any = None, **keywords: Any) -> "Fit":
        """Refit on the rows analysed, with another formula, a `subset` of them or other keywords.

        A dot stands for that side of the old formula: `". ~ . - bmi + age"`. `subset` is text
        such as `"age >= 20"`, a boolean array, or a function of the frame."""
        refuse_partitioned(self, "update()", "call the fitter again on the Dask frame, or ")
        notes = Notes()
        specs = [model.spec for model in self._models]
        return fit_of(respecified(specs, formula, subset, keywords, notes), notes)

    @property
    def _models(self) -> tuple[SolvedModel, ...]:
        return self._model, *self._others

    def _coefficients(self) -> Coefficients:
        return coefficients_of(self._models)

    def __getstate__(self) -> dict[str, Any]:
        return {"_content": self._content, "_model": self._model, "_others": self._others}


def fit_of(specs: Sequence[ModelSpec], notes: Notes) -> Fit:
    content, (model, *others) = fitted(specs, notes)
    return Fit(content, model, tuple(others))


def fit_model(kind: ModelKind, formula: str, data: Any, env: Any, **keywords: Any) -> Fit:
    if is_partitioned(data):
        fitting = load("epimodels.partitions.fitting")
        return fitting.fit_partitions(kind, formula, data, env, keywords)
    notes = Notes()
    return fit_of(specify(kind, formula, parts_of(data), env, keywords, notes), notes)


def model_of(
    fit: object, argument: str = "the first argument", *, partitioned: bool = False
) -> SolvedModel:
    """`partitioned` says that the caller can work with a fit to a Dask frame."""
    if not isinstance(fit, Fit):
        raise WrongTypeError(
            f"{argument} must be a fitted model, such as em.logistic(...); got {type(fit).__name__}"
        )
    if not partitioned:
        remedy = "use em.contrast, em.interaction or em.standardize, or "
        refuse_partitioned(fit, "this analysis", remedy)
    return fit._model


def refuse_partitioned(fit: Fit, what: str, remedy: str = "") -> None:
    if fit._is_partitioned:
        raise InputError(
            f"{what} is not supported for a fit to a Dask frame, whose rows are not in memory; "
            f"{remedy}refit on data.compute() if that fits in memory"
        )


def inherited(fit: Fit, level: float | None) -> float:
    return fit.level if level is None else confidence_level(level)


def note_data(fit: Fit, rows: Iterable[Estimate], notes: Notes) -> str:
    """Note how the data came to be, and return the same for the methods, led by a space."""
    model = fit._model
    note_origin(model.origin, [each.sample for each in fit._models], rows, notes)
    for text in fit.notes:
        if text.startswith(UNKNOWN_TO_IMPUTATION):
            notes.add(text)
    return "".join(f" {sentence}" for sentence in model.origin.sentences(model.sample))


def refuse_origin(model: SolvedModel, what: str, remedy: str) -> None:
    if not model.origin.is_plain:
        raise InputError(f"{what} does not apply to {model.origin.noun}; {remedy}")
