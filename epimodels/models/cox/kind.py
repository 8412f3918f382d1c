"""Cox regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arguments import one_of
from epimodels.arrays import Array
from epimodels.data.columns import levels_of
from epimodels.engines.libraries import Library, lifelines_for
from epimodels.errors import InputError
from epimodels.formula.absorption import is_constant_within
from epimodels.formula.design import Rows
from epimodels.formula.sample import Sample
from epimodels.formula.syntax import Formula
from epimodels.inference.sampling import Units
from epimodels.likelihoods.cox import CoxLikelihood
from epimodels.likelihoods.matrix import Matrix
from epimodels.likelihoods.risk_sets import RiskSets
from epimodels.models.averaging import Averaging, refuse_case_control
from epimodels.models.cox import follow_up, people, prediction
from epimodels.models.cox.averaging import CoxAveraging
from epimodels.models.cox.native import library_fit
from epimodels.models.kind import ModelKind, Prediction
from epimodels.models.options import Options
from epimodels.models.solved import SolvedModel
from epimodels.models.spec import ModelSpec
from epimodels.notes import Notes

MAX_EFRON_EVENTS = 50_000_000


@dataclass(frozen=True)
class Cox(ModelKind):
    compared_within = "the strata and risk sets"
    takes_codes = True

    def suited_to(self, formula: Formula, options: Options) -> ModelKind:
        if not formula.times:
            raise InputError(
                "cox() needs Surv(time, status) or Surv(start, stop, status) before the ~"
            )
        if options.design == "cross-sectional":
            raise InputError(
                "a cross-sectional study has no follow-up, and so no hazards; leave out design=, "
                "or use em.modified_poisson for prevalence ratios"
            )
        return self

    def prepare(
        self, sample: Sample, formula: Formula, options: Options, notes: Notes
    ) -> tuple[Sample, Options]:
        if options.ties == "efron" and sample.y @ sample.freq > MAX_EFRON_EVENTS:
            raise InputError(
                f"outcome {sample.expressions[formula.outcome].label!r} has over "
                f"{MAX_EFRON_EVENTS:,} events, too many for Efron's ties; use ties='breslow' or "
                "em.poisson"
            )
        follow_up.warn_of_time_as_a_term(formula, sample, notes)
        name = options.roles.id
        if name is None or options.robust or not people.has_several_events(sample, name):
            return sample, options
        return sample, people.for_recurrent_events(options, notes)

    def separation(self, spec: ModelSpec) -> tuple[str, str]:
        cause = "a monotone likelihood (separation): a group has no events, or all its events "
        return cause + "come first", "; a category can go in strata()"

    def cautions(self, model: SolvedModel, likelihood: Any, notes: Notes) -> None:
        people.note_who_rows_are(model, notes)

    def describe(self, model: SolvedModel) -> list[str]:
        applicable = {
            "Other causes were censored, so hazards are cause-specific.": model.sample.other_causes,
            f"Ties were handled by {model.options.ties.capitalize()}'s method.": True,
            "People were at risk from their start time.": model.sample.start is not None,
        }
        return [sentence for sentence, applies in applicable.items() if applies]

    def groups(self, sample: Sample, stratum: Array) -> Array:
        return _risk_sets(sample, stratum).linked_groups()

    def sides(self, sample: Sample) -> Array:
        return (sample.y - 1).astype(np.int8)

    def likelihood(self, spec: ModelSpec, x: Matrix, pattern: Array | None) -> CoxLikelihood:
        sample, efron = spec.sample, spec.options.ties == "efron"
        sets = _risk_sets(sample, spec.design.stratum(spec.rows))
        offset = spec.design.offset(spec.rows)
        return CoxLikelihood(x, sets, sample.weights, sample.freq, efron, offset)

    def library(self, spec: ModelSpec, likelihood: CoxLikelihood) -> Library | None:
        return lifelines_for(likelihood)

    def units(self, spec: ModelSpec) -> Units:
        sample, roles = spec.sample, spec.options.roles
        name = roles.cluster or roles.id
        if name is None:
            return Units(sample.freq, sample.weights)
        codes = levels_of(sample.columns[name])[0].astype(np.int64)
        if roles.cluster is None and roles.freq and is_constant_within(sample.freq, codes):
            return Units.of_repeated_groups(sample.freq, sample.weights, codes)
        return Units(sample.freq, sample.weights, codes)

    def native(self, model: SolvedModel, x: Any, coef: Array, rows: Array) -> Any:
        return library_fit(model, x, coef, rows)

    def predicted_measure(self, model: SolvedModel, measure: Any, times: Any) -> str:
        refuse_case_control(model, "a prediction")
        if times is None:
            raise InputError(
                "a Cox model predicts the risk by a time; give times=, e.g. times=[365, 1825]"
            )
        measures = ("risk", "survival", "cumulative hazard")
        measure = one_of("measure", "risk" if measure is None else measure, measures)
        if measure != "cumulative hazard":
            people.refuse_recurrent_events(model, ", or use measure='cumulative hazard'")
        return measure

    def predict(self, model: SolvedModel, rows: Rows, measure: str, times: Any) -> Prediction:
        return prediction.predict(model, rows, measure, times)

    def prediction_cautions(
        self, model: SolvedModel, rows: Rows, prediction: Prediction, notes: Notes
    ) -> None:
        if model.sample.other_causes and prediction.measure != "cumulative hazard":
            notes.warn(follow_up.CAUSE_SPECIFIC_RISK)
        strata = np.unique(model.design.stratum(rows))
        follow_up.warn_of_unobserved_time(model, prediction.times or (), strata, notes)

    def averaging(self, models: Sequence[SolvedModel]) -> Averaging:
        return CoxAveraging(models)

    def hazards(self, model: SolvedModel, asker: str) -> Any:
        return model.rebuilt()


COX = Cox("cox", "Cox regression", "survival", "HR", "risk")


def _risk_sets(sample: Sample, stratum: Array) -> RiskSets:
    assert sample.stop is not None
    return RiskSets(sample.start, sample.stop, sample.y > 0, stratum)
