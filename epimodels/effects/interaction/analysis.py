"""Interaction between two exposures on the additive and multiplicative scales."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epimodels.arguments import flag, mapping, one_of
from epimodels.effects.exposures import exposure_of, fixed_values, note_adjustment, setting_text
from epimodels.effects.interaction import display as display
from epimodels.effects.interaction.cells import (
    Cross,
    conditional_joint,
    has_absolute_risks,
    lacks_product,
)
from epimodels.effects.interaction.measures import REFERENCE, InteractionTable
from epimodels.effects.standardization.gformula import GFormula, Snapshot, cause_models
from epimodels.effects.standardization.population import population_of
from epimodels.effects.standardization.positivity import ASSUMPTIONS, overlap_charts
from epimodels.errors import InputError
from epimodels.inference.bootstrap import RESAMPLING_METHODS, Plan
from epimodels.models.fit import Fit, inherited, model_of
from epimodels.models.kinds import LOGISTIC
from epimodels.models.model import Model
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate, is_ratio
from epimodels.results.output.display import (
    Section,
    percent,
)
from epimodels.results.result import Content, Result
from epimodels.results.working import Working

COMMON_OUTCOME = 0.1


def interaction(
    fit: Fit,
    a: str,
    b: str,
    values: Mapping[str, Any] | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    ci: str = "delta",
    recode: bool = False,
    marginal: bool = False,
    times: Any = None,
    competing: Sequence[Fit] | None = None,
    replicates: int = 1000,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    level: float | None = None,
) -> Result:
    """Joint effects, effects within strata, and `multiplicative`, `RERI`, `AP`, `S` and `IC`.

    With R11, R10 and R01 the ratios for both, `a` only and `b` only against neither, RERI = R11 -
    R10 - R01 + 1, AP = RERI / R11 and S = (R11 - 1) / (R10 + R01 - 2).

    `values` maps an exposure to its values, reference first. `at` fixes covariates that share a
    term with an exposure. `ci` is "delta", "mover", "bootstrap" or "bca". `recode` makes the
    lowest-risk cell the reference. `marginal` uses standardized risks, at `times` for a Cox fit.

    >>> import epimodels as em
    >>> fit = em.logistic("case ~ alcohol * smoking", em.datasets.load("oral_cancer"), freq="n")
    >>> round(em.interaction(fit, "alcohol", "smoking")["RERI"].estimate, 4)
    3.7398
    """
    model, notes, work = model_of(fit), Notes(), Working()
    level, kind = inherited(fit, level), model.kind
    one_of("ci", ci, ("delta", "mover", *RESAMPLING_METHODS))
    plan = Plan.checked(ci, replicates, seed, n_jobs, progress)
    cross = _cross(model, a, b, values, notes)
    fixed = fixed_values(model, at, [a, b], notes)
    adjustment = note_adjustment(model, [a, b], notes)
    measure = kind.measure
    if flag("marginal", marginal):
        measure = kind.marginal_measures[:2][-1]
        if kind.is_cox and times is None:
            raise InputError("marginal=True on a Cox fit compares risks by a time; give times=")
    elif times is not None or competing is not None:
        raise InputError("times= and competing= are for standardized risks; add marginal=True")
    if ci == "mover" and not is_ratio(measure):
        raise InputError(
            "ci='mover' is for RERI and AP; this model's measure is IC, so use 'delta'"
        )

    def snapshots(cross: Cross, plan: Plan | None, notes: Notes) -> list[Snapshot]:
        if marginal:
            return _standardized(model, cross, fixed, times, competing, level, plan, notes)
        return [Snapshot(None, conditional_joint(model, cross, fixed, level, plan, notes))]

    counts = cross.counts(model)
    if flag("recode", recode):
        cross = cross.with_reference(
            int(np.argmin(snapshots(cross, None, Notes())[-1].joint.values))
        )
        counts = cross.counts(model)
        notes.add(f"Recoded: the reference is the lowest-risk cell, {cross.label(0, 0)}.")
    rows: list[Estimate] = []
    sections: list[Section] = []
    absolute = marginal or has_absolute_risks(model)
    for snapshot in snapshots(cross, plan, notes):
        table = InteractionTable(
            cross, snapshot.joint, measure, absolute, ci == "mover", snapshot.time
        )
        risks = table.quantities(kind.quantity) if marginal else []
        effects, within = table.joint_effects(), table.within_strata()
        measures = table.interactions(effects, notes, work)
        rows += risks + effects + within + measures
        sections += display.sections(counts, risks, effects, within, measures, level)
        _note_preventive(cross, effects, notes)
    _note_model_form(model, cross, marginal, notes)
    if any(
        math.isnan(row.lower) and row.method != REFERENCE and row.measure not in ("S", "chi-square")
        for row in rows
    ):
        notes.add("Rows without limits are fixed by the model or undefined, as their method says.")

    scope = "Standardized interaction" if marginal else "Interaction"
    title = f"{scope} of {a} and {b}" + (f" at {setting_text(fixed)}" if fixed else "")
    names = ", ".join(dict.fromkeys(row.measure for row in measures if row.measure != "chi-square"))
    how = {"delta": "delta-method", "mover": "MOVER (RERI and AP) or delta-method"}.get(
        ci, "bootstrap"
    )
    options = f"ci={ci!r}, recode={recode}, marginal={marginal}, at={fixed}"
    return Result(
        Content(
            f"{title}, from {model.formula.text}",
            tuple(rows),
            level,
            notes.publish(),
            tuple(sections),
            (("joint effects", display.chart(cross, effects, level)),),
            work.text(),
            f"{title} was assessed from joint {measure}s against {cross.label(0, 0)} (measures: "
            f"{names}), with {percent(level)} {how} limits. {adjustment}",
            (
                *fit._content.provenance,
                ("interaction", options),
                *(plan.provenance() if plan else ()),
            ),
        )
    )


def _cross(model: Model, a: str, b: str, values: Any, notes: Notes) -> Cross:
    chosen = mapping("values", values, "{'age': (40, 60)}")
    first, second = (exposure_of(model, x, chosen.get(str(x)), notes) for x in (a, b))
    if a == b:
        raise InputError(f"interaction needs two different exposures; got {a!r} twice")
    for name in chosen.keys() - {a, b}:
        raise InputError(f"values= names {name!r}, which is neither exposure; covariates go in at=")
    return Cross(first, second)


def _standardized(
    model: Model,
    cross: Cross,
    at: dict[str, Any],
    times: Any,
    competing: Any,
    level: float,
    plan: Plan | None,
    notes: Notes,
) -> list[Snapshot]:
    models = cause_models(model, competing, notes)
    people = population_of(models, "all", None, notes)
    scenarios = [at | setting for setting in cross.settings]
    formula = GFormula(models, people, scenarios, [np.arange(people.size)], times, notes, True)
    found = formula.snapshots(level, plan=plan)
    overlap_charts(formula, [cross.a.name, cross.b.name])
    notes.add(ASSUMPTIONS)
    return found


def _note_preventive(cross: Cross, effects: list[Estimate], notes: Notes) -> None:
    lower = [row.term for row in effects if row.estimate < 1 - 1e-9]
    if lower and is_ratio(effects[0].measure):
        notes.warn(
            f"An exposure looks preventive: {lower[0]} is below the reference, "
            f"{cross.label(0, 0)}. "
            "RERI, AP and S are meant for risk factors; recode=True takes the lowest-risk cell as "
            "the reference."
        )


def _note_model_form(model: Model, cross: Cross, marginal: bool, notes: Notes) -> None:
    if lacks_product(model, cross):
        notes.warn(
            f"The model has no product term for {cross.a.name} and {cross.b.name}, so it assumes "
            "no interaction on its own scale, and any on the other scale is an artefact of its "
            f"form. Refit with {cross.a.name} * {cross.b.name}."
        )
    if model.kind is not LOGISTIC or marginal:
        return
    share = np.average(model.sample.y, weights=model.sample.freq * model.sample.weights)
    if share > COMMON_OUTCOME:
        notes.add(
            f"The outcome is common in these data ({share:.0%}). RERI, AP and S from ORs stand in "
            "for those from risks only if it is rare in the source population, as in most "
            "case-control studies; for a cohort use marginal=True."
        )
