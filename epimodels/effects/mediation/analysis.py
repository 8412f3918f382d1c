"""How much of an exposure's effect goes through a mediator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epimodels.arguments import flag, mapping, one_of, positive
from epimodels.data.columns import level_position
from epimodels.effects.cautions import note_adjustment, note_extrapolation, note_limits, readable
from epimodels.effects.exposures import (
    Exposure,
    checked_value,
    exposure_of,
    fixed_values,
    setting_text,
)
from epimodels.effects.mediation import checks
from epimodels.effects.mediation.conditional import Conditional
from epimodels.effects.mediation.marginal import Marginal
from epimodels.effects.mediation.measures import measures, record
from epimodels.effects.mediation.mediator import Mediator
from epimodels.effects.predictions import Means, require_scores
from epimodels.effects.standardization.gformula import averagings_of
from epimodels.errors import EstimationError, InputError
from epimodels.inference.bootstrap import RESAMPLING_METHODS, Plan
from epimodels.inference.pooling import first_part, pooled_vector
from epimodels.inference.vector import EstimateVector
from epimodels.labels import value_name
from epimodels.models.averaging import Averaging, Times
from epimodels.models.fit import Fit, inherited, model_of, note_data
from epimodels.models.pooled import complete_df
from epimodels.models.refitting import Parameters
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.origins.cautions import pooled_working
from epimodels.results.output.charts import forest_of
from epimodels.results.output.display import percent
from epimodels.results.result import Content, Result
from epimodels.results.working import Working


def mediation(
    outcome_fit: Fit,
    mediator_fit: Fit,
    exposure: str,
    values: Any = None,
    *,
    mediator_value: Any = None,
    marginal: bool = True,
    at: Mapping[str, Any] | None = None,
    times: Any = None,
    competing: Sequence[Fit] | None = None,
    ci: str = "delta",
    replicates: int = 1000,
    seed: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    level: float | None = None,
) -> Result:
    """The `total` effect as `NDE` and `NIE`, and as `CDE`, `INTref`, `INTmed` and `PIE`, with the
    `proportion mediated`.

    `values` are the exposure's two, reference first. `mediator_value` is where the CDE holds the
    mediator: by default a binary one's reference, or a continuous one's mean.

    Effects are standardized over the sample, at `times` for a Cox fit. `marginal=False` gives
    Valeri and VanderWeele's closed forms at the covariates' means, or `at` given values. Those
    serve hazard ratios and, with the mediator fitted to the controls, case-control data.

    >>> import epimodels as em
    >>> data = em.datasets.load("nhefs").dropna()
    >>> outcome = em.logistic("death ~ qsmk * wt82_71 + age", data)
    >>> effects = em.mediation(outcome, em.linear("wt82_71 ~ qsmk + age", data), "qsmk")
    >>> round(effects["NIE", "RD"].estimate, 4)
    -0.0126
    """
    model, level, notes = model_of(outcome_fit), inherited(outcome_fit, level), Notes()
    of_mediator = model_of(mediator_fit, "the second argument")
    plan = Plan.checked(
        one_of("ci", ci, ("delta", *RESAMPLING_METHODS)), replicates, seed, n_jobs, progress
    )
    chosen, mediator = exposure_of(model, exposure, values), Mediator.of(of_mediator)
    checks.check_roles(model, of_mediator, mediator, chosen.name)
    _check_request(
        chosen, flag("marginal", marginal), at, times is not None or competing is not None
    )
    settings = _settings(model, of_mediator, at, [chosen.name, mediator.name])
    fixed = _fixed(mediator, of_mediator, mediator_value)
    averagings = averagings_of(outcome_fit, competing) if marginal else []
    checks.shared_rows(model, of_mediator)

    parts, asked = [], _times(averagings[0], chosen, times) if marginal else [None]
    for number, pair in enumerate(zip(outcome_fit._models, mediator_fit._models, strict=True)):
        members, own = checks.shared_rows(*pair), Mediator.of(pair[1])
        for each in pair if plan is None else ():
            require_scores(each, "mediation")
        if marginal:
            parts.append(
                _standardized(averagings[number], pair[1], own, chosen, fixed, asked, level, plan)
            )
        else:
            parts.append(
                [
                    Conditional.of(pair, own, members, chosen, settings, fixed).vector(
                        pair, level, plan
                    )
                ]
            )
    df = complete_df(outcome_fit._models)
    vectors = [pooled_vector(each, df) for each in zip(*parts, strict=True)]

    names, rows, work = (
        model.kind.marginal_measures if marginal else [model.kind.measure],
        [],
        Working(),
    )
    for time, vector in zip(asked, vectors, strict=True):
        rows += [
            replace(vector.estimate(measure), time=time) for measure in measures(names, marginal)
        ]
        scale = model.kind.quantity if marginal else "relative value"
        when = "" if time is None else f" by time {time:g}"
        record(work, first_part(vector).values.tolist(), f"The {scale} in each world{when}")
    held = value_name(
        float(mediator.value(fixed)) if mediator.levels is None else mediator.levels[int(fixed)]
    )
    where = "standardized over the sample"
    if not marginal:
        where = f"at {f'{setting_text(settings)} and ' * bool(settings)}the covariates' means"
    described = (
        f"Effects of {chosen.name}, {chosen.versus(1)}, are {where}. The NDE is the pure one and "
        f"the NIE the total one. The CDE holds {readable(model, f'{mediator.name}={held}')}."
    )
    notes.add(described)
    note_extrapolation(model, {chosen.name: chosen.values}, notes)
    adjustment = note_adjustment(model, [chosen.name, mediator.name], notes)
    checks.note_models(model, of_mediator, mediator, chosen.name, marginal, notes)
    checks.note_proportion(rows, notes)
    for averaging in averagings[:1]:
        averaging.cautions([[each.rows for each in averaging.models]], asked, [], notes)
    note_limits(model, plan, vectors[0], notes)
    notes.add(checks.ASSUMPTIONS)
    methods = (
        f"We decomposed the effect of {chosen.name} through {mediator.name} (VanderWeele 2014), "
        f"with the mediator model {of_mediator.formula.text}. {described} The {percent(level)} "
        f"{'bootstrap' if plan else 'stacked-equation'} limits allow for both models. {adjustment}"
    ) + note_data(outcome_fit, rows, notes)
    shown = dict.fromkeys(row.measure for row in rows[:-1] if row.measure != "proportion")
    charts = (
        (name, forest_of([row for row in rows if row.measure == name], level)) for name in shown
    )
    options = f"mediator={of_mediator.formula.text!r}, mediator_value={held}, marginal={marginal}"
    return Result(
        Content(
            f"Mediation by {readable(model, mediator.name)}, from {model.formula.text}",
            tuple(rows),
            level,
            notes.publish(),
            charts=tuple((name, chart) for name, chart in charts if chart),
            working=pooled_working(model.origin, work.text(), rows),
            methods=methods,
            provenance=(
                *outcome_fit._content.provenance,
                ("mediation", options),
                *(plan.provenance() if plan else ()),
            ),
        )
    )


def _check_request(exposure: Exposure, marginal: bool, at: Any, asks_for_risks: bool) -> None:
    if len(exposure.values) != 2:
        first, second = map(repr, exposure.values[:2])
        raise InputError(
            f"mediation compares two values of {exposure.name!r}, as in values=({first}, {second})"
        )
    if at if marginal else asks_for_risks:
        raise InputError(
            "at= goes with marginal=False, and times= and competing= with marginal=True"
        )


def _settings(
    outcome: SolvedModel, mediator: SolvedModel, at: Any, taken: list[str]
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in mapping("at", at, "{'age': 50}").items():
        model = mediator if name in mediator.design.predictors else outcome
        found |= fixed_values(model, {name: value}, taken)
    return found


def _fixed(mediator: Mediator, model: SolvedModel, given: Any) -> float:
    """The CDE's value of the mediator, on the scale of its fit."""
    if mediator.levels is not None:
        return 0 if given is None else level_position(given, mediator.levels, repr(mediator.name))
    if given is None:
        return float(np.average(mediator.y, weights=model.sample.freq * mediator.weights))
    if mediator.is_logged:
        return float(np.log(positive("mediator_value", given)))
    return checked_value(mediator.name, given, None)


def _times(averaging: Averaging, exposure: Exposure, times: Any) -> Times:
    if averaging.clock is not None and times is None:
        raise InputError("a Cox fit's risks need times=; or use marginal=False for hazard ratios")
    averaging.people()
    return averaging.times([[model.rows for model in averaging.models]], times)


def _standardized(
    averaging: Averaging,
    of_mediator: SolvedModel,
    mediator: Mediator,
    exposure: Exposure,
    fixed: float,
    times: Times,
    level: float,
    plan: Plan | None,
) -> list[EstimateVector]:
    changed = (
        of_mediator.design.assign(of_mediator.rows, {exposure.name: v}) for v in exposure.values
    )
    means = [Means.of(of_mediator, rows) for rows in changed]
    chances = np.array([each.at(Parameters(of_mediator.theta)) for each in means])
    if mediator.levels and not ((chances >= 0) & (chances <= 1)).all():
        raise EstimationError("the mediator's fit predicts chances outside 0 to 1; use em.logistic")
    estimator = Marginal(averaging, mediator, means, exposure.name, exposure.values, fixed, times)
    try:
        with np.errstate(over="ignore"):
            return estimator.vectors(of_mediator, level, plan)
    except InputError as error:
        if mediator.levels or mediator.name not in str(error):
            raise
        raise InputError(
            f"the outcome's model must be defined at any value that {mediator.name!r} could have "
            f"under its own fit ({error}); use ns() for bs(), and fit log({mediator.name}) if the "
            "outcome's model takes its log"
        ) from error
