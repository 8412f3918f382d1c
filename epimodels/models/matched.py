"""Conditional logistic regression, for matched sets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from epimodels.arrays import Array, combinations, ones
from epimodels.data.columns import levels_of
from epimodels.errors import EstimationError, InputError, plural
from epimodels.formula.absorption import is_constant_within
from epimodels.formula.design import Rows
from epimodels.formula.sample import Roles, Sample
from epimodels.formula.selection import role_numbers
from epimodels.formula.syntax import Formula
from epimodels.imports import load
from epimodels.inference.sampling import Units
from epimodels.likelihoods.conditional import ConditionalLikelihood, batches_of
from epimodels.likelihoods.matrix import Matrix
from epimodels.models.kind import ModelKind
from epimodels.models.options import Options
from epimodels.models.solved import SolvedModel
from epimodels.models.spec import ModelSpec
from epimodels.notes import Notes

MAX_PEOPLE = 20_000_000
MAX_SET_OPERATIONS = 1e8


@dataclass(frozen=True)
class Matched(ModelKind):
    compared_within = "matched sets"
    events_heading = "Cases"

    def suited_to(self, formula: Formula, options: Options) -> ModelKind:
        if formula.times:
            raise InputError("conditional_logistic() does not take Surv(); use em.cox")
        if not formula.strata:
            raise InputError(
                "conditional_logistic() needs the matched sets in the formula, as + strata(set)"
            )
        if not formula.terms:
            raise InputError(
                f"the formula {formula.text!r} has no term to estimate; add an exposure"
            )
        return self

    def prepare(
        self, sample: Sample, formula: Formula, options: Options, notes: Notes
    ) -> tuple[Sample, Options]:
        return _informative_sets(sample, formula, options.roles, notes), options

    def separation(self, spec: ModelSpec) -> tuple[str, str]:
        return "separation: it predicts the outcome perfectly for some people", ""

    def sides(self, sample: Sample) -> Array:
        return (2 * sample.y - 1).astype(np.int8)

    def likelihood(
        self, spec: ModelSpec, x: Matrix, pattern: Array | None
    ) -> ConditionalLikelihood:
        sample, sets = spec.sample, spec.design.stratum(spec.rows)
        batches, offset = batches_of(sets, sample.y, x.width), spec.design.offset(spec.rows)
        return ConditionalLikelihood(
            x, sets, sample.y, batches, sample.weights, sample.freq, offset
        )

    def units(self, spec: ModelSpec) -> Units:
        sample, roles = spec.sample, spec.options.roles
        if roles.cluster is not None:
            clusters = levels_of(sample.columns[roles.cluster])[0].astype(np.int64)
            return Units(sample.freq, sample.weights, clusters)
        return Units.of_repeated_groups(sample.freq, sample.weights, spec.design.stratum(spec.rows))

    def native(self, model: SolvedModel, x: Any, coef: Array, rows: Array) -> Any:
        roles = model.options.roles
        if roles.weights is not None or roles.set_freq is not None:
            raise InputError(
                "statsmodels' conditional logistic model takes no weights= or set_freq=; refit "
                "without them, repeating any counted sets"
            )
        offset = model.design.offset(model.rows)
        conditional = load("statsmodels.discrete.conditional_models").ConditionalLogit(
            model.sample.y[rows],
            x,
            groups=model.design.stratum(model.rows)[rows],
            **({} if offset is None else {"offset": offset[rows]}),
        )
        return conditional.fit(start_params=coef, disp=False)

    def predicted_measure(self, model: SolvedModel, measure: Any, times: Any) -> NoReturn:
        _refuse_risks("has nothing to predict from")

    def predict(self, model: SolvedModel, rows: Rows, measure: str, times: Any) -> NoReturn:
        _refuse_risks("has nothing to predict from")

    def averaging(self, models: Sequence[SolvedModel]) -> NoReturn:
        _refuse_risks("cannot be standardized")


CONDITIONAL = Matched(
    "conditional_logistic", "Conditional logistic regression", "binary", "OR", "odds"
)


def _refuse_risks(consequence: str) -> NoReturn:
    raise InputError(
        f"a conditional logistic model {consequence}: conditioning on the matched sets leaves no "
        "baseline risk. Use em.contrast for its odds ratios"
    )


def _informative_sets(sample: Sample, formula: Formula, roles: Roles, notes: Notes) -> Sample:
    """One row a person, in the sets with both a case and a control; `freq` then counts sets."""
    keys = [levels_of(sample.one_column(sample.expressions[code]))[0] for code in formula.strata]
    sets, first = combinations(keys, len(sample))
    for role, name in roles.columns().items():
        is_per_set = role in ("weights", "cluster", "set_freq")
        if is_per_set and not is_constant_within(levels_of(sample.columns[name])[0], sets):
            raise InputError(
                f"{role}= column {name!r} varies within a matched set; the set is the unit of "
                "analysis, so give all its members one value"
            )
    if roles.freq and sample.freq.max() > 1 and is_constant_within(sample.freq, sets):
        notes.warn(
            f"freq= makes each set larger, but {roles.freq!r} is the same throughout every set. "
            "If it counts identical sets, such as pairs, these estimates are wrong: use set_freq=."
        )
    copies = ones(len(first))
    if roles.set_freq is not None:
        copies = role_numbers(sample, "set_freq", roles.set_freq)[first]
    sizes, cases = np.bincount(sets, sample.freq), np.bincount(sets, sample.freq * sample.y)
    rarer = np.minimum(cases, sizes - cases)
    if not rarer @ copies:
        raise EstimationError("no matched set has both a case and a control; check strata()")
    if sizes.sum() > MAX_PEOPLE or (sizes * rarer).max() > MAX_SET_OPERATIONS:
        raise InputError(
            f"the matched sets, of up to {sizes.max():,.0f} people, are too large for the exact "
            "conditional likelihood; use em.logistic with the sets as a category"
        )
    notes.add(f"{plural(copies @ (rarer > 0), 'informative matched set')}.")
    unused, uninformative = copies[sets] == 0, plural(copies @ (rarer == 0), "uninformative set")
    sample = sample.drop(unused, f"a count of zero in {roles.set_freq!r}", notes)
    reason = f"no case or no control in their set ({uninformative})"
    sample = sample.drop(rarer[sets[~unused]] == 0, reason, notes)
    if roles.freq is not None:
        sample = sample.take(np.repeat(np.arange(len(sample)), sample.freq.astype(int)))
    if roles.set_freq is None:
        return replace(sample, freq=ones(len(sample)))
    return replace(sample, freq=role_numbers(sample, "set_freq", roles.set_freq))
