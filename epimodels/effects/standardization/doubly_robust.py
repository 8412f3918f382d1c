"""`standardize(propensity=)`: the request, and the words around its numbers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.data.columns import recoded
from epimodels.effects.cautions import note_adjustment, note_limits
from epimodels.effects.covariates import covariate_sample
from epimodels.effects.exposures import Exposure
from epimodels.effects.predictions import Means, require_scores
from epimodels.effects.propensity import Propensity
from epimodels.effects.standardization import cautions, display
from epimodels.effects.standardization.augmented import Augmented
from epimodels.effects.standardization.population import population_of
from epimodels.effects.standardization.rows import Layout, note_rows
from epimodels.effects.weights import note_extreme_weights
from epimodels.errors import InputError, WrongTypeError, listing
from epimodels.formula.coding import learn_design
from epimodels.formula.sample import Roles
from epimodels.formula.syntax import Formula, parse
from epimodels.inference.bootstrap import Plan
from epimodels.inference.pooling import pooled_vector
from epimodels.labels import value_name
from epimodels.models.fit import Fit
from epimodels.models.pooled import complete_df
from epimodels.models.refitting import Parameters
from epimodels.models.solved import SolvedModel
from epimodels.models.summary import labels_of
from epimodels.notes import Notes
from epimodels.origins.cautions import note_origin, note_unknown_terms, pooled_working
from epimodels.results.output.display import percent
from epimodels.results.result import Content, Result
from epimodels.results.working import Working


@dataclass(frozen=True)
class Request:
    exposure: Exposure | None
    propensity: Any
    population: Any
    by: str | None
    times: Any
    variance: str
    plan: Plan | None
    level: float


def doubly_robust(fit: Fit, request: Request) -> Result:
    model, notes, by, level, plan = fit._model, Notes(), request.by, request.level, request.plan
    exposure = _checked(fit, request)
    formula = _formula(model, exposure, request.propensity)
    first, groups, covariates = _estimator(model, exposure, formula, request, notes)
    parts = [first.vector(model, level, plan)]
    for other in fit._others:
        estimator, own, _ = _estimator(other, exposure, formula, request, Notes())
        cautions.require_same_groups(groups, own, by)
        parts.append(estimator.vector(other, level, plan))
    vector = pooled_vector(parts, complete_df(fit._models))

    scenarios = {exposure.label(i): {exposure.name: v} for i, v in enumerate(exposure.values)}
    versus = list(map(exposure.versus, range(len(scenarios))))
    rows = Layout(model.kind, scenarios, versus, groups, False).rows([None], [vector])
    adjustment = note_adjustment(model, [exposure.name], notes)
    ratios = first.terms(Parameters(model.theta))[1].sum(axis=0)
    remedy = "check the overlap, and restrict the data to it"
    note_extreme_weights(ratios, first.chances.model.codes, model.sample.freq, remedy, notes)
    if model.kind.outcome == "binary" and not ((vector.values > 0) & (vector.values < 1)).all():
        notes.warn("An estimated risk is not between 0 and 1, as can happen with extreme weights.")
    if any(row.measure == "heterogeneity" and not math.isnan(row.p) for row in rows):
        notes.add(f"Each group's estimate is doubly robust only if a model allows for {by}.")
    note_limits(model, plan, vector, notes)
    note_rows(rows, notes)
    notes.add(f"{cautions.ASSUMPTIONS} Either the outcome's or the exposure's model must be right.")
    averaging = model.kind.averaging([model])
    people = population_of(averaging, request.population, exposure).description
    how = "bootstrap" if plan else "stacked-equation"
    origin = note_origin(
        model.origin, [each.sample for each in fit._models], rows, notes, covariates
    )
    methods = (
        f"We standardized the {model.kind.quantity} to {people} by augmented inverse-probability "
        f"weighting, with the propensity model {formula.text}. The {percent(level)} {how} limits "
        f"allow for both models. {adjustment}{origin}"
    )
    options = f"propensity={formula.text!r}, population={people}, by={by!r}"
    return Result(
        Content(
            f"Doubly robust, standardized to {people}, from {model.formula.text}",
            tuple(rows),
            level,
            notes.publish(),
            (display.table(rows, level, by, False),),
            tuple(display.charts(averaging, rows, level, by)),
            pooled_working(model.origin, _working(model, first, list(scenarios), groups), rows),
            methods,
            (*fit._content.provenance, ("AIPW", options), *(plan.provenance() if plan else ())),
            by,
            labels_of(model, by),
            exposure.name,
        )
    )


def _checked(fit: Fit, request: Request) -> Exposure:
    model, exposure = fit._model, request.exposure
    if model.kind.outcome not in ("binary", "continuous"):
        raise InputError(
            "propensity= is for binary and continuous outcomes; for rates and hazards, leave it "
            "out, or fit to em.ipw's weights"
        )
    model.kind.averaging([model]).times([], request.times)
    is_fixed = request.variance == "conditional" or not isinstance(request.population, str)
    if exposure is None or exposure.levels is None or is_fixed:
        raise InputError(
            "propensity= needs one categorical exposure and the people analysed; leave it out for "
            "scenarios, a supplied population or variance='conditional'"
        )
    if model.origin.is_weighted_by_a_model:
        raise InputError("propensity= would weight these data twice; fit them without em.ipw")
    for each in fit._models if request.plan is None else ():
        require_scores(each, "AIPW")
    return exposure


def _formula(model: SolvedModel, exposure: Exposure, terms: Any) -> Formula:
    if not isinstance(terms, str) or terms.rpartition("~")[0].strip(" `") not in (
        "",
        exposure.name,
    ):
        raise WrongTypeError("propensity takes the covariates as text, such as 'age + sex'")
    name = exposure.name if exposure.name.isidentifier() else f"Q({exposure.name!r})"
    columns = {*model.sample.columns, *model.sample.others.columns}
    return parse(f"{name} ~ {terms.rpartition('~')[2].strip() or 1}", columns)


def _estimator(
    model: SolvedModel, exposure: Exposure, formula: Formula, request: Request, notes: Notes
) -> tuple[Augmented, list[Any], list[str]]:
    assert exposure.levels is not None
    sample, roles, frame = model.sample, model.options.roles, model.sample.frame()
    reading = Roles(freq=roles.freq, dayfirst=roles.dayfirst, date_format=roles.date_format)
    known = covariate_sample(formula, frame, reading, sample.env, Notes())
    design, rows = learn_design(formula, known, {})
    forbidden = {exposure.name, *sample.expressions[model.formula.outcome].columns}
    used = set(design.predictors)
    if (
        len(known) < len(frame)
        or used & forbidden - set(model.design.predictors)
        or exposure.name in used
    ):
        raise InputError(
            f"the propensity's covariates ({listing(design.predictors)}) must be known for every "
            "row analysed, and be neither the exposure nor the outcome; remove those that are "
            "not, or drop or impute the incomplete rows before fitting"
        )
    note_unknown_terms(model.origin, formula.terms, known, notes)
    rows = rows.take(np.unique(sample.positions, return_inverse=True)[1])
    codes = recoded(sample.columns[exposure.name], exposure.levels, repr(exposure.name))
    levels = [exposure.levels.index(value) for value in exposure.values]
    weight = sample.freq * sample.weights
    chances = Propensity.of(design, rows, codes, len(exposure.levels)).fit(weight)

    averaging, size = model.kind.averaging([model]), len(exposure.levels)
    people = population_of(averaging, request.population, exposure)
    target, needed = np.isin(np.arange(size), codes[people.members]), np.isin(range(size), levels)
    names = [f"{exposure.name}={value_name(level)}" for level in exposure.levels]
    chances.require_positivity(chances.tilt(target)[0], needed, names, design, rows)
    groups = population_of(averaging).groups(request.by, notes)
    marks = np.array([np.bincount(own, minlength=len(sample)) for own in groups.values()], bool)
    if not (marks @ chances.model.held[needed | target].T).all():
        raise InputError(f"a group of {request.by!r} lacks a level of the exposure; merge groups")
    changed = (model.design.assign(model.rows, {exposure.name: v}) for v in exposure.values)
    means = [Means.of(model, each) for each in changed]
    return (
        Augmented(means, levels, chances, target, marks, sample.y, sample.weights),
        list(groups),
        design.predictors,
    )


def _working(model: SolvedModel, found: Augmented, scenarios: list[str], groups: list[Any]) -> str:
    work, weight = Working(), model.sample.freq * model.sample.weights
    predicted, _, terms = found.terms(Parameters(model.theta))
    inside: Array = found.target[found.chances.model.codes]
    plain, whole = found.averages(inside * predicted, weight), found.averages(terms, weight)
    for group, firsts, values in zip(groups, plain, whole, strict=True):
        where = f" in group {value_name(group)}" * (group is not None)
        work.heading(f"The mean prediction, plus the mean weighted residual{where}")
        for name, first, value in zip(scenarios, firsts, values, strict=True):
            parts = {"predicted": first, "correction": value - first}
            work.step(
                f"{model.kind.quantity}, {name}", "{predicted} + {correction}", value, **parts
            )
    return work.text()
