"""The g-formula: predict for everyone under each scenario, average, and compare."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from epimodels.arguments import mapping, one_of
from epimodels.effects.cautions import note_adjustment
from epimodels.effects.exposures import (
    checked_value,
    discrete_levels,
    exposure_of,
    require_predictor,
)
from epimodels.effects.standardization import cautions, display
from epimodels.effects.standardization.doubly_robust import Request, doubly_robust
from epimodels.effects.standardization.gformula import GFormula, averagings_of, standardized
from epimodels.effects.standardization.population import population_of
from epimodels.effects.standardization.positivity import overlaps
from epimodels.effects.standardization.rows import Layout, note_rows
from epimodels.errors import InputError
from epimodels.inference.bootstrap import RESAMPLING_METHODS, Plan
from epimodels.inference.pooling import first_part
from epimodels.models.averaging import Averaging
from epimodels.models.fit import Fit, inherited, model_of, note_data
from epimodels.models.solved import SolvedModel
from epimodels.models.summary import labels_of
from epimodels.notes import Notes
from epimodels.origins.cautions import pooled_working
from epimodels.partitions.model import PartitionedModel
from epimodels.partitions.standardization import averaged, check_request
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
    propensity: str | None = None,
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

    `propensity` gives the covariates of a model for the exposure, such as `"age + sex"`. The
    estimate is then doubly robust (AIPW), for a binary or continuous outcome.

    `ci` is "delta", "bootstrap" (percentile) or "bca". `variance="conditional"` holds the
    covariates fixed. The bootstrap gives the same numbers for a `seed` whatever `n_jobs`.

    >>> import epimodels as em
    >>> fit = em.logistic("death ~ stage * receptor", em.datasets.load("breast_cancer"), freq="n")
    >>> by_hand = (67 * 2 / 12 + 96 * 9 / 22 + 29 * 12 / 14) / 192
    >>> risk = em.standardize(fit, "receptor")["risk", "receptor=Low"]
    >>> round(risk.estimate, 4), round(by_hand, 4)
    (0.3922, 0.3922)
    """
    model, level, notes = model_of(fit, partitioned=True), inherited(fit, level), Notes()
    one_of("ci", ci, ("delta", *RESAMPLING_METHODS))
    plan = Plan.checked(ci, replicates, seed, n_jobs, progress)
    one_of("variance", variance, ("unconditional", "conditional"))
    check_request(fit, plan, True, times=times, competing=competing, propensity=propensity)
    is_partitioned = isinstance(model, PartitionedModel)
    averagings = (
        [model.kind.averaging([model])] if is_partitioned else averagings_of(fit, competing)
    )
    averaging = averagings[0]
    if isinstance(exposure, Mapping):
        if values is not None:
            raise InputError("values= is for a single exposure; scenarios carry their own values")
        chosen, scenarios = None, _checked_scenarios(averaging.models, exposure)
        versus = [f"{name} vs {next(iter(scenarios))}" for name in scenarios]
    else:
        chosen = exposure_of(_model_using(averaging.models, exposure), exposure, values)
        scenarios = {chosen.label(i): {chosen.name: v} for i, v in enumerate(chosen.values)}
        versus = [chosen.versus(i) for i in range(len(scenarios))]
    if propensity is not None:
        return doubly_robust(
            fit, Request(chosen, propensity, population, by, times, variance, plan, level)
        )
    changed = list(dict.fromkeys(name for scenario in scenarios.values() for name in scenario))
    people = population_of(averaging, population, chosen)

    def formula(own: Averaging) -> GFormula:
        theirs = people if own is averaging else population_of(own, population, chosen)
        members = groups if own is averaging else theirs.groups(by, Notes())
        cautions.require_same_groups(groups, members, by)
        changes = list(scenarios.values())
        return GFormula(own, theirs, changes, list(members.values()), times, times is not None)

    summed, unconditional = None, variance == "unconditional"
    groups: Any
    if isinstance(model, PartitionedModel):
        changes = list(scenarios.values())
        summed = averaged(model, changes, level, unconditional, population, chosen, by, notes)
        found, groups, overlap = summed.standardized, summed.groups, []
    else:
        groups = people.groups(by, notes)
        found = standardized(map(formula, averagings), level, unconditional, plan)
        overlap = overlaps(found, changed)

    is_curve = averaging.clock is not None and times is None
    layout = Layout(model.kind, scenarios, versus, list(groups), is_curve)
    rows = layout.rows(found.times, found.vectors, found.last)
    always_set = [name for name in changed if all(name in s for s in scenarios.values() if s)]
    adjustment = note_adjustment(model, always_set, notes)
    cautions.note_standardized(found, plan, notes)
    if by is not None:
        tested = any(row.measure == "heterogeneity" and not math.isnan(row.p) for row in rows)
        cautions.note_subgroups(model, changed, by, tested, notes)
    note_rows(rows, notes)
    cautions.note_overlap(overlap, notes)
    if summed is not None:
        summed.note(notes, changed)
    notes.add(cautions.ASSUMPTIONS)
    methods = display.methods(found, changed, ci, level, notes)
    adjustment += note_data(fit, rows, notes)
    first = replace(found, vectors=tuple(map(first_part, found.vectors)))
    own_rows = rows if len(averagings) == 1 else layout.rows(first.times, first.vectors, first.last)
    if summed is None:
        working = display.working(first, list(scenarios), groups, changed, own_rows)
    else:
        working = summed.working(list(scenarios), rows)
    options = f"population={people.description}, by={by!r}, ci={ci!r}, variance={variance!r}"
    return Result(
        Content(
            f"Standardized to {people.description}, from {model.formula.text}",
            tuple(rows),
            level,
            notes.publish(),
            (display.table(rows, level, by, is_curve),),
            (*display.charts(averaging, rows, level, by), *display.overlap_charts(overlap)),
            pooled_working(model.origin, working, rows),
            f"{methods} {adjustment}",
            (
                *fit._content.provenance,
                ("standardization", options),
                *(plan.provenance() if plan else ()),
            ),
            by,
            labels_of(model, by),
            chosen.name if chosen else None,
        )
    )


def _model_using(models: Sequence[SolvedModel], name: object) -> SolvedModel:
    return next(
        (m for m in models if isinstance(name, str) and name in m.design.predictors), models[0]
    )


def _checked_scenarios(models: Sequence[SolvedModel], given: Mapping[str, Any]) -> Scenarios:
    if not given:
        raise InputError("give at least one scenario, e.g. {'natural': {}, 'ban': {'smoke': 0}}")
    scenarios: Scenarios = {}
    for label, changes in given.items():
        scenarios[str(label)] = scenario = {}
        for name, value in mapping(f"scenario {label!r}", changes, "{'smoke': 0}").items():
            model = _model_using(models, name)
            levels = discrete_levels(model, require_predictor(model, name, "scenario column"))
            scenario[name] = value if callable(value) else checked_value(name, value, levels)
    return scenarios
