"""The generalized linear models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.arguments import one_of
from epimodels.arrays import Array
from epimodels.data.columns import levels_of
from epimodels.engines.libraries import Library, statsmodels_for
from epimodels.engines.newton import Maximum
from epimodels.errors import InputError
from epimodels.formula.design import Rows
from epimodels.formula.sample import Sample
from epimodels.formula.syntax import Formula
from epimodels.inference.sampling import Units
from epimodels.likelihoods import families
from epimodels.likelihoods.firth import FirthLikelihood
from epimodels.likelihoods.glm import GlmLikelihood
from epimodels.likelihoods.matrix import Matrix
from epimodels.models.averaging import Averaging, refuse_case_control
from epimodels.models.glm import cautions, statistics
from epimodels.models.glm.averaging import GlmAveraging
from epimodels.models.glm.native import statsmodels_fit
from epimodels.models.kind import FitStatistics, ModelKind, Prediction
from epimodels.models.options import Options
from epimodels.models.solved import SolvedModel
from epimodels.models.spec import ModelSpec
from epimodels.notes import Notes

_FEWEST_PEOPLE_PER_PARAMETER = 10


@dataclass(frozen=True)
class Glm(ModelKind):
    family: families.Family

    takes_codes = True

    def suited_to(self, formula: Formula, options: Options) -> ModelKind:
        name = f"{self.function}()"
        if formula.times:
            raise InputError(
                f"{name} does not take Surv(); use em.cox, or em.poisson with person_time="
            )
        if formula.strata:
            raise InputError(
                f"{name} does not take strata(); adjust with C(), or use em.conditional_logistic "
                "for matched sets"
            )
        if not (formula.terms or formula.intercept):
            raise InputError(
                f"the formula {formula.text!r} has no term to estimate; add an exposure"
            )
        if options.design == "case-control" and self.measure != "OR":
            raise InputError(
                f"a case-control study gives odds ratios, not the {self.measure}s of {name}; use "
                "em.logistic"
            )
        return self._labelled(formula, options)

    def _labelled(self, formula: Formula, options: Options) -> ModelKind:
        return self

    def separation(self, spec: ModelSpec) -> tuple[str, str]:
        return "separation: a group has no events", ""

    def cautions(self, model: SolvedModel, likelihood: Any, notes: Notes) -> None:
        cautions.note_boundary(model, likelihood, notes)
        cautions.note_split_follow_up(model, notes)

    def sides(self, sample: Sample) -> Array:
        if self.family.link_name == "identity":
            return np.zeros(len(sample), dtype=np.int8)
        highest = int(self.family.link_name == "logit")
        return np.where(sample.y > 0, highest, -1).astype(np.int8)

    def patterns(self, spec: ModelSpec) -> tuple[Array, Array] | None:
        if spec.design.offsets and self.outcome != "count":
            return None
        return spec.design.patterns(spec.rows, spec.formula.factors)

    def likelihood(self, spec: ModelSpec, x: Matrix, pattern: Array | None) -> GlmLikelihood:
        sample, (offset, time) = spec.sample, spec.offset_and_time(spec.rows)
        make = FirthLikelihood if spec.options.firth else GlmLikelihood
        rows = sample.y, time, sample.weights, sample.freq, offset, pattern
        return make(self.family, x, *rows, has_intercept=spec.design.has_intercept)

    def library(self, spec: ModelSpec, likelihood: GlmLikelihood) -> Library | None:
        return None if spec.options.firth else statsmodels_for(likelihood)

    def units(self, spec: ModelSpec) -> Units:
        sample, name = spec.sample, spec.options.roles.cluster
        if name is None:
            return Units(sample.freq, sample.weights)
        codes, levels = levels_of(sample.columns[name])
        correction = len(levels) / max(len(levels) - 1, 1)
        return Units(sample.freq, sample.weights, codes.astype(np.int64), correction)

    def native(self, model: SolvedModel, x: Any, coef: Array, rows: Array) -> Any:
        return statsmodels_fit(model, self.family, x, coef, rows)

    def predicted_measure(self, model: SolvedModel, measure: Any, times: Any) -> str:
        refuse_case_control(model, "a prediction")
        if times is not None:
            raise InputError("times= is for Cox models; leave it out")
        measures = ["count", "rate"] if self.quantity == "rate" else [self.quantity]
        return one_of("measure", measures[0] if measure is None else measure, measures)

    def predict(self, model: SolvedModel, rows: Rows, measure: str, times: Any) -> Prediction:
        x, shift = model.matrix(rows), model.known_shift(rows)
        offset, time = model.spec.offset_and_time(rows)
        eta = x.times(model.theta) + (0 if offset is None else offset)
        se = np.sqrt(np.maximum(x.variances(model.covariance), 0))
        if shift is not None:
            eta, se = eta + shift, np.where(shift == 0, se, np.nan)
        family, size = self.family, time[:, None] if measure == "count" else 1.0
        return Prediction(
            measure,
            eta[:, None],
            se[:, None],
            back=lambda link: family.mean(link) * size,
            slope=lambda link: family.slope(family.mean(link)) * size,
        )

    def prediction_cautions(
        self, model: SolvedModel, rows: Rows, prediction: Prediction, notes: Notes
    ) -> None:
        if self.outcome == "binary":
            with np.errstate(over="ignore"):
                cautions.warn_of_impossible_risks(prediction.back(prediction.link), notes)
        if model.boundary:
            notes.warn("The fit is on the boundary, where these Wald limits are unreliable.")

    def averaging(self, models: Sequence[SolvedModel]) -> Averaging:
        return GlmAveraging(models, self.family)


@dataclass(frozen=True)
class BinaryGlm(Glm):
    @property
    def always_robust(self) -> bool:
        # A Poisson likelihood is not that of a binary outcome, so its own variance is wrong.
        return self.family.distribution == "poisson"

    def _labelled(self, formula: Formula, options: Options) -> ModelKind:
        if formula.offsets and self.measure != "OR":
            raise InputError(
                f"{self.function}() models risks and takes no offset(); use em.poisson for rates"
            )
        surveyed = options.design == "cross-sectional"
        measure = self.measure
        if measure != "OR":
            measure = (
                ("PR" if surveyed else "RR") if self.is_ratio else ("PD" if surveyed else "RD")
            )
        return replace(self, measure=measure, quantity="prevalence" if surveyed else "risk")

    def separation(self, spec: ModelSpec) -> tuple[str, str]:
        cause = "separation: a group has no events"
        if self.measure == "OR":
            cause = "separation: it predicts the outcome perfectly for some people"
        roles = spec.options.roles
        # Firth's penalty cannot be combined with a robust variance.
        allows_firth = roles.weights is None and roles.cluster is None and not spec.options.firth
        return cause, "; em.logistic(..., firth=True) gives finite odds ratios" * allows_firth

    def cautions(self, model: SolvedModel, likelihood: Any, notes: Notes) -> None:
        super().cautions(model, likelihood, notes)
        if model.options.design == "case-control" and model.design.has_intercept:
            notes.add("The intercept reflects how cases and controls were sampled, not a risk.")
        if model.options.design == "case-control" and model.origin.is_weighted_by_a_model:
            notes.warn(
                "The weights balance the cases and controls as sampled, not the population, so "
                "they can leave confounding; adjust for the covariates in the formula instead."
            )

    def statistics(
        self, spec: ModelSpec, likelihood: Any, maximum: Maximum, counted: float
    ) -> FitStatistics:
        return statistics.of_binary(spec, likelihood, maximum)


@dataclass(frozen=True)
class CountGlm(Glm):
    def _labelled(self, formula: Formula, options: Options) -> ModelKind:
        if options.roles.person_time is None and not formula.offsets:
            return replace(self, measure="CR", quantity="mean")
        if options.design != "cohort":
            raise InputError(
                "person-time comes from follow-up, which a cross-sectional study lacks; leave out "
                "design=, or use em.modified_poisson for prevalence ratios"
            )
        return replace(self, measure="IRR", quantity="rate")

    def cautions(self, model: SolvedModel, likelihood: Any, notes: Notes) -> None:
        cautions.note_dispersion(model, likelihood, notes)
        cautions.note_person_time(model, notes)
        cautions.note_split_follow_up(model, notes)

    def rows_are_cells(self, model: SolvedModel) -> bool | None:
        if model.options.aggregated is not None:
            return model.options.aggregated or None
        if model.sample.y.max() <= 1 or model.origin.weighting is not None:
            return None
        if model.options.robust:
            return False
        rows = model.sample.freq.sum()
        if rows < _FEWEST_PEOPLE_PER_PARAMETER * len(model.theta):
            return True
        patterns = model.design.patterns(model.rows, model.formula.factors)
        return patterns is not None and bool(len(patterns[1]) == rows)

    def statistics(
        self, spec: ModelSpec, likelihood: Any, maximum: Maximum, counted: float
    ) -> FitStatistics:
        return statistics.of_counts(spec, likelihood, maximum, counted)


@dataclass(frozen=True)
class LinearModel(Glm):
    extra_parameters = 1

    def statistics(
        self, spec: ModelSpec, likelihood: Any, maximum: Maximum, counted: float
    ) -> FitStatistics:
        return statistics.of_measurements(spec, likelihood, maximum, counted)


def _binary(function: str, title: str, measure: str, family: families.Family) -> BinaryGlm:
    return BinaryGlm(function, f"{title} regression", "binary", measure, "risk", family)


LOGISTIC = _binary("logistic", "Logistic", "OR", families.Logistic())
LOG_BINOMIAL = _binary("log_binomial", "Log-binomial", "RR", families.LogBinomial())
MODIFIED_POISSON = _binary("modified_poisson", "Modified Poisson", "RR", families.Poisson())
LINEAR_RISK = _binary("linear_risk", "Linear risk", "RD", families.LinearRisk())
POISSON = CountGlm("poisson", "Poisson regression", "count", "IRR", "rate", families.Poisson())
LINEAR = LinearModel("linear", "Linear regression", "continuous", "MD", "mean", families.Gaussian())
