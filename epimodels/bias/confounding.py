"""Why the crude and adjusted estimates differ: confounding, or non-collapsibility."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epimodels.arguments import number
from epimodels.arrays import Array
from epimodels.effects.contrast import contrast_rows
from epimodels.effects.exposures import (
    Exposure,
    exposure_of,
    fixed_values,
    modifiers,
    note_adjustment,
)
from epimodels.effects.standardization.gformula import GFormula, cause_models
from epimodels.effects.standardization.population import population_of
from epimodels.effects.standardization.positivity import covariate_codes, overlap_charts
from epimodels.errors import EstimationError, InputError
from epimodels.formula.expressions import Expression
from epimodels.inference.measures import comparison, entries
from epimodels.models.cox.follow_up import last_times
from epimodels.models.estimation import solve
from epimodels.models.fit import Fit, inherited, model_of
from epimodels.models.model import Model
from epimodels.models.pipeline import pose
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate
from epimodels.results.result import Content, Result
from epimodels.results.working import Unrecorded, Working
from epimodels.tables.cells import PERSON_TIME, Cells, RateCells
from epimodels.tables.pooling import Pool
from epimodels.tables.sheet import Sheet
from epimodels.tables.two_groups import Comparer, quotient


def confounding(
    fit: Fit,
    exposure: str,
    values: Any = None,
    *,
    at: Mapping[str, Any] | None = None,
    time: float | None = None,
    level: float | None = None,
) -> Result:
    """The fit's measure as `crude`, `MH`, `standardized` and `conditional`, and the change split.

    `confounding` is the step from crude to standardized, and `non-collapsibility` the step from
    there to conditional; together they make the `total change`. For a Cox fit the crude and
    standardized HRs are ratios of cumulative hazards at `time`.
    """
    model, notes, work = model_of(fit), Notes(), Working()
    level = inherited(fit, level)
    cause_models(model, None, notes)
    chosen = exposure_of(model, exposure, values, notes)
    if chosen.levels is None:
        raise InputError(f"exposure {exposure!r} is continuous and has no crude table; group it")
    fixed = fixed_values(model, at, [chosen.name], notes)
    conditional = contrast_rows(model, chosen, fixed, level, Unrecorded())
    adjustment = note_adjustment(model, [chosen.name], notes)
    columns, times = _unadjusted(model, chosen, time, level, notes)
    columns["standardized"] = _marginal(model, chosen, times, level, notes)
    columns["conditional"] = conditional
    if modifiers(model, [chosen.name]):
        notes.add("The effect varies with covariates, so 'non-collapsibility' includes that too.")

    rows, several = [], len(conditional) > 1
    for index, row in enumerate(conditional):
        found = {name: replace(each[index], term=name) for name, each in columns.items()}
        changes = _split(model, row.term, found, notes, work)
        rows += [
            replace(r, group=row.term if several else None) for r in (*found.values(), *changes)
        ]
    notes.add("The split is descriptive and has no limits; chance imbalance counts as confounding.")
    return Result(
        Content(
            f"Crude and adjusted effects of {chosen.name}, from {model.formula.text}",
            tuple(rows),
            level,
            notes.publish(),
            working=work.text(),
            methods=f"We split the change from the crude to the conditional {fit.measure} of "
            f"{chosen.name} into confounding (crude to standardized) and non-collapsibility "
            f"(standardized to conditional). {adjustment}",
            provenance=fit._content.provenance,
            by=chosen.name if several else None,
        )
    )


def _unadjusted(
    model: Model, exposure: Exposure, time: Any, level: float, notes: Notes
) -> tuple[dict[str, list[Estimate]], list[float] | None]:
    """The crude and Mantel-Haenszel rows, and for a Cox model the time they refer to."""
    kind, options = model.kind, model.options
    if kind.is_cox:
        crude = _crude_model(model, exposure)
        if time is None:
            assert model.sample.stop is not None
            late = np.quantile(model.sample.stop[model.sample.y > 0], 0.9, method="lower")
            time = min(late, last_times(crude).min(), last_times(model).min())
        times = [number("time", time, minimum=0)]
        notes.add(
            f"The crude and standardized HRs are ratios of cumulative hazards at time {time:g}."
        )
        return {"crude": _marginal(crude, exposure, times, level, Notes())}, times
    if time is not None:
        raise InputError("time= is for Cox models; leave it out")
    plain = options.roles.weights is None and options.roles.cluster is None
    if plain and (
        kind.outcome == "binary"
        or (kind.quantity == "rate" and not (options.robust or options.dispersion))
    ):
        return _by_hand(model, exposure, level), None
    notes.add(
        "No hand table has this fit's variance, so the crude estimate is its unadjusted refit."
    )
    return {
        "crude": contrast_rows(_crude_model(model, exposure), exposure, {}, level, Unrecorded())
    }, None


def _by_hand(model: Model, exposure: Exposure, level: float) -> dict[str, list[Estimate]]:
    sample, measure, sheet = model.sample, model.kind.measure, Sheet(level, recorded=False)
    rates = model.kind.quantity == "rate"
    design, make = (PERSON_TIME, RateCells) if rates else ("cohort", Cells)
    other = model.offset_and_time(model.rows)[1] if rates else 1 - sample.y
    codes, held = covariate_codes(model, [exposure.name]), exposure.codes(sample.columns)
    patterns = model.design.patterns(model.rows, codes)
    stratum = np.zeros(len(sample), dtype=int) if patterns is None else patterns[0]

    def totals(index: int) -> list[Array]:
        return [np.bincount(stratum, v * sample.freq * (held == index)) for v in (sample.y, other)]

    def own(rows: list[Estimate]) -> Estimate:
        return next(row for row in rows if row.measure == measure)

    crude, pooled = [], []
    for index in range(1, len(exposure.values)):
        cells = np.column_stack(totals(index) + totals(0))
        crude.append(own(Comparer(sheet, "").of_design(make(*cells.sum(axis=0).tolist()), design)))
        cells = cells[cells[:, :2].any(axis=1) & cells[:, 2:].any(axis=1)]
        if patterns is not None and codes and len(cells):
            pooled.append(own(Pool(sheet, [], cells).of_design(design)))
    return {"crude": crude} | ({"MH": pooled} if len(pooled) == len(crude) else {})


def _crude_model(model: Model, exposure: Exposure) -> Model:
    """The exposure alone. In a Cox model it is the strata, which gives Nelson-Aalen curves."""
    code, is_cox = f"C(Q({exposure.name!r}))", model.kind.is_cox
    expressions = {code: Expression.resolve(code, [exposure.name], {})}
    sample = replace(model.sample, expressions=model.sample.expressions | expressions)
    formula = replace(
        model.formula,
        terms=() if is_cox else ((code,),),
        strata=(code,) if is_cox else (),
        offsets=model.formula.offsets if model.kind.outcome == "count" else (),
        intercept=True,
    )
    options = replace(model.options, reference={}, engine="newton", ci="wald")
    return solve(pose(model.kind, options, formula, sample), Notes())[0]


def _marginal(
    model: Model, exposure: Exposure, times: Any, level: float, notes: Notes
) -> list[Estimate]:
    people = population_of([model], "all", exposure, notes)
    scenarios = [{exposure.name: value} for value in exposure.values]
    formula = GFormula([model], people, scenarios, [np.arange(people.size)], times, notes, True)
    joint = formula.snapshots(level)[0].joint
    overlap_charts(formula, [exposure.name])
    if model.kind.is_cox:
        if not ((joint.values > 0) & (joint.values < 1)).all():
            raise EstimationError(
                f"a level of {exposure.name!r} has a risk of 0 or 1 by then; choose another time="
            )
        survival = 1 - joint.values
        joint = replace(
            joint,
            values=-np.log(survival),
            covariance=joint.covariance / np.outer(survival, survival),
        )
    reference, *others = entries(len(joint.values))
    return [joint.estimate(comparison("", model.kind.measure, cell, reference)) for cell in others]


def _split(
    model: Model, versus: str, found: dict[str, Estimate], notes: Notes, work: Working
) -> list[Estimate]:
    kind = model.kind
    steps = {
        "confounding": ("standardized", "crude"),
        "non-collapsibility": ("conditional", "standardized"),
        "total change": ("conditional", "crude"),
    }
    work.heading(f"{kind.measure}, {versus}")
    rows = []
    for term, (after, before) in steps.items():
        values = {name: found[name].estimate for name in (after, before)}
        change = quotient(*values.values()) if kind.is_ratio else values[after] - values[before]
        work.step(
            term, f"{{{after}}} {'/' if kind.is_ratio else '-'} {{{before}}}", change, **values
        )
        rows.append(Estimate(term, kind.compared_measure, change, method=f"{before} to {after}"))
    sizes = [
        abs(math.log(r.estimate or math.nan) if kind.is_ratio else r.estimate) for r in rows[:2]
    ]
    if max(sizes) > 1e-8:
        notes.add(
            f"For {versus}, the change from {found['crude'].estimate:.3g} to "
            f"{found['conditional'].estimate:.3g} is mostly {rows[sizes[1] > sizes[0]].term}."
        )
    return rows
