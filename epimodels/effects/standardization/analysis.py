"""The g-formula: predict for everyone under each scenario, average, and compare."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epimodels.arguments import mapping, one_of
from epimodels.effects.exposures import (
    checked_value,
    discrete_levels,
    exposure_of,
    note_adjustment,
    require_predictor,
)
from epimodels.effects.standardization import display as display
from epimodels.effects.standardization.gformula import GFormula, Snapshot, cause_models
from epimodels.effects.standardization.population import population_of
from epimodels.effects.standardization.positivity import ASSUMPTIONS, overlap_charts
from epimodels.errors import InputError
from epimodels.inference.bootstrap import RESAMPLING_METHODS, Plan
from epimodels.inference.derived import fraction_from, number_needed
from epimodels.inference.measures import Measure, comparison, entries, quantity
from epimodels.inference.vector import UNDEFINED
from epimodels.models.fit import Fit, inherited, model_of
from epimodels.models.model import Model
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate
from epimodels.results.result import Content, Result

Scenarios = dict[str, dict[str, Any]]


def standardize(
    fit: Fit,
    exposure: str | Mapping[str, Mapping[str, Any]],
    values: Any = None,
    *,
    population: Any = "all",
    by: str | None = None,
    times: Any = None,
    competing: Sequence[Fit] | None = None,
    ci: str = "delta",
    variance: str = "unconditional",
    replicates: int = 1000,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    level: float | None = None,
) -> Result:
    """Standardized risks, rates or means, and their differences and ratios.

    `exposure` is a column, whose `values` start with the reference, or named scenarios of which
    the first is the reference: `{"natural": {}, "ban": {"smoke": 0}, "lighter": {"bmi": lambda d:
    d.bmi - 2}}`. `population` is "all", "exposed", "unexposed" or a frame, and `by` splits it.

    A Cox fit gives risks and restricted means at `times`, or else whole curves; with the other
    causes' fits as `competing`, the risks are cumulative incidences.

    `ci` is "delta", "bootstrap" (percentile) or "bca". `variance="conditional"` holds the
    covariates fixed. The bootstrap gives the same numbers for a `seed` whatever `n_jobs`.
    """
    model, notes = model_of(fit), Notes()
    level = inherited(fit, level)
    one_of("ci", ci, ("delta", *RESAMPLING_METHODS))
    plan = Plan.checked(ci, replicates, seed, n_jobs, progress)
    one_of("variance", variance, ("unconditional", "conditional"))
    models = cause_models(model, competing, notes)
    if isinstance(exposure, Mapping):
        if values is not None:
            raise InputError("values= is for a single exposure; scenarios carry their own values")
        chosen, scenarios = None, _checked_scenarios(models, exposure, notes)
        versus = [f"{name} vs {next(iter(scenarios))}" for name in scenarios]
    else:
        chosen = exposure_of(_model_using(models, exposure), exposure, values, notes)
        scenarios = {chosen.label(i): {chosen.name: v} for i, v in enumerate(chosen.values)}
        versus = [chosen.versus(i) for i in range(len(scenarios))]
    changed = list(dict.fromkeys(name for scenario in scenarios.values() for name in scenario))
    adjustment = note_adjustment(
        model, [n for n in changed if all(n in s for s in scenarios.values() if s)], notes
    )
    people = population_of(models, population, chosen, notes)
    groups = people.groups(by, notes)
    if by is not None and by not in model.design.predictors:
        notes.add(f"{by} is not in the model, so its groups differ only through their covariates.")

    formula = GFormula(
        models, people, list(scenarios.values()), list(groups.values()), times, notes
    )
    snapshots = formula.snapshots(level, variance == "unconditional", plan)
    is_curve = model.kind.is_cox and times is None
    rows = [
        row
        for snapshot in snapshots
        for row in _rows(model, snapshot, scenarios, versus, list(groups), is_curve, notes)
    ]
    if any(math.isnan(row.lower) and row.measure != "heterogeneity" for row in rows):
        notes.add("Rows without limits are fixed by the model, or compare risks of zero.")
    overlap = overlap_charts(formula, changed)
    notes.add(ASSUMPTIONS)
    methods = display.methods(formula, changed, ci, level, notes)
    options = f"population={people.description}, by={by!r}, ci={ci!r}, variance={variance!r}"
    return Result(
        Content(
            f"Standardized to {people.description}, from {model.formula.text}",
            tuple(rows),
            level,
            notes.publish(),
            (display.table(rows, level, by, is_curve),),
            (*display.charts(model, rows, level, by), *overlap),
            display.working(formula, list(scenarios), groups, changed, rows),
            f"{methods} {adjustment}",
            (
                *fit._content.provenance,
                ("standardization", options),
                *(plan.provenance() if plan else ()),
            ),
            by,
        )
    )


def _model_using(models: Sequence[Model], name: object) -> Model:
    return next(
        (m for m in models if isinstance(name, str) and name in m.design.predictors), models[0]
    )


def _checked_scenarios(
    models: Sequence[Model], given: Mapping[str, Any], notes: Notes
) -> Scenarios:
    if not given:
        raise InputError("give at least one scenario, e.g. {'natural': {}, 'ban': {'smoke': 0}}")
    scenarios: Scenarios = {}
    for label, changes in given.items():
        scenarios[str(label)] = scenario = {}
        for name, value in mapping(f"scenario {label!r}", changes, "{'smoke': 0}").items():
            model = _model_using(models, name)
            levels = discrete_levels(model, require_predictor(model, name, "scenario column"))
            scenario[name] = (
                value if callable(value) else checked_value(model, name, value, levels, notes)
            )
    return scenarios


def _rows(
    model: Model,
    snapshot: Snapshot,
    scenarios: Scenarios,
    versus: list[str],
    groups: list[Any],
    is_curve: bool,
    notes: Notes,
) -> list[Estimate]:
    joint, kind, names = snapshot.joint, model.kind, list(scenarios)
    forms = np.array(entries(len(joint.values))).reshape(-1, len(groups), len(names))
    natural = next((i for i, name in enumerate(names) if not scenarios[name]), None)
    quantities = [(kind.quantity, kind.marginal_measures), ("RMST", ("RMST difference",))]
    rows: list[Estimate] = []
    across_groups: dict[str, list[Measure]] = {}
    for (name, measures), by_group in zip(quantities, forms, strict=False):
        for group, cells in zip(groups, by_group, strict=True):

            def estimate(measure: Measure, group: Any = group) -> Estimate:
                return replace(joint.estimate(measure), time=snapshot.time, group=group)

            positive = kind.outcome != "continuous"
            rows += [
                estimate(quantity(n, name, cell, positive))
                for n, cell in zip(names, cells, strict=True)
            ]
            for index in range(1, len(names)):
                compared = [comparison(versus[index], m, cells[index], cells[0]) for m in measures]
                found = list(map(estimate, compared))
                rows += found
                if name == "risk" and not is_curve and not math.isnan(found[0].lower):
                    rows.append(number_needed(found[0], notes))
                for measure in compared:
                    across_groups.setdefault(f"{measure.name}: {measure.term}", []).append(measure)
            if natural is not None and name != "RMST" and positive:
                for index in (i for i in range(len(names)) if i != natural):
                    term = f"{names[index]} vs {names[natural]}"
                    ratio = estimate(comparison(term, "RR", cells[index], cells[natural]))
                    rows += [] if ratio.method == UNDEFINED else [fraction_from(ratio, "PAF")]
    if len(groups) > 1:
        tests = (
            joint.test(term, ms, "heterogeneity", alike=True) for term, ms in across_groups.items()
        )
        rows += [replace(test, time=snapshot.time) for test in tests]
    return rows
