"""Why the crude and adjusted estimates differ: confounding, or non-collapsibility."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.arguments import number
from epimodels.arrays import Array
from epimodels.effects.cautions import note_adjustment, note_extrapolation, readable
from epimodels.effects.contrast import contrast_rows, contrasts_of
from epimodels.effects.exposures import Exposure, exposure_of, fixed_values, modifiers
from epimodels.effects.standardization.cautions import note_overlap, note_standardized
from epimodels.effects.standardization.gformula import (
    GFormula,
    Standardized,
    averagings_of,
    standardized,
)
from epimodels.effects.standardization.population import population_of
from epimodels.effects.standardization.positivity import covariate_codes, overlaps
from epimodels.errors import EstimationError, InputError
from epimodels.formula.expressions import Expression
from epimodels.inference.measures import comparison, entries
from epimodels.inference.pooling import pooled_row
from epimodels.inference.vector import EstimateVector
from epimodels.models.averaging import Averaging
from epimodels.models.coefficients import Coefficients
from epimodels.models.cox.follow_up import last_times
from epimodels.models.estimation import solve
from epimodels.models.fit import Fit, inherited, model_of, note_data
from epimodels.models.pooled import complete_df
from epimodels.models.solved import SolvedModel
from epimodels.models.spec import ModelSpec
from epimodels.notes import Notes
from epimodels.origins.origin import refuse_crude_with_weights
from epimodels.results.estimate import Estimate
from epimodels.results.result import Content, Result
from epimodels.results.working import Working
from epimodels.tables.cells import PERSON_TIME, Cells, RateCells
from epimodels.tables.pooling import Pool
from epimodels.tables.sheet import Sheet
from epimodels.tables.two_groups import Comparer, quotient

Columns = dict[str, list[Estimate]]


@dataclass(frozen=True)
class Versions:
    """The effect of each exposure level, by the way it was estimated."""

    columns: Columns
    standardized: Standardized
    is_by_hand: bool = False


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
    standardized HRs are ratios of cumulative hazards at `time`, both from the fit, and
    `unadjusted` is the HR of a Cox model with no covariates.

    >>> import epimodels as em
    >>> fit = em.logistic("death ~ qsmk", em.datasets.load("nhefs"))
    >>> round(em.confounding(fit, "qsmk")["confounding"].estimate, 6)
    1.0
    """
    model, level = model_of(fit), inherited(fit, level)
    refuse_crude_with_weights(model.origin, "confounding")
    averagings = averagings_of(fit, None)
    averaging = averagings[0]
    chosen = exposure_of(model, exposure, values)
    if chosen.levels is None:
        raise InputError(f"exposure {exposure!r} is continuous and has no crude table; group it")
    if averaging.clock is None and time is not None:
        raise InputError("time= is for Cox models; leave it out")
    fixed = fixed_values(model, at, [chosen.name])

    conditional = contrast_rows(
        model, chosen, contrasts_of(fit._coefficients(), chosen, fixed, level)
    )
    if averaging.clock is None:
        found = _at_no_time(averaging, chosen, level)
        others = [_at_no_time(each, chosen, level).columns for each in averagings[1:]]
    else:
        found = _at_a_time(averaging, chosen, time, level)
        (time,) = found.standardized.times
        others = [_at_a_time(each, chosen, time, level).columns for each in averagings[1:]]
    columns = _pooled([found.columns, *others], fit, level) | {"conditional": conditional}

    notes, work = Notes(), Working()
    note_extrapolation(model, fixed, notes)
    adjustment = note_adjustment(model, [chosen.name], notes)
    _note_versions(model, chosen, found, notes)
    rows, several = [], len(conditional) > 1
    for index, row in enumerate(conditional):
        own = {name: replace(each[index], term=name) for name, each in columns.items()}
        changes = _split(model, row.term, own, notes, work)
        rows += [replace(r, group=row.term if several else None) for r in (*own.values(), *changes)]
    adjustment += note_data(fit, rows, notes)
    notes.add("The split is descriptive and has no limits; chance imbalance counts as confounding.")
    return Result(
        Content(
            f"Crude and adjusted effects of {readable(model, exposure)}, from {model.formula.text}",
            tuple(rows),
            level,
            notes.publish(),
            working=work.text(),
            methods=f"We split the change from the crude to the conditional {fit.measure} of "
            f"{chosen.name} into confounding (crude to standardized) and non-collapsibility "
            f"(standardized to conditional). {adjustment}",
            provenance=fit._content.provenance,
            by=chosen.name if several else None,
            labels=fit._content.labels,
            exposure=chosen.name,
        )
    )


def _pooled(each: list[Columns], fit: Fit, level: float) -> Columns:
    if len(each) == 1:
        return each[0]
    df = complete_df(fit._models)
    return {
        name: [pooled_row(rows, level, df) for rows in zip(*(c[name] for c in each), strict=True)]
        for name in each[0]
        if all(name in columns for columns in each)
    }


def _standardized(
    averaging: Averaging, exposure: Exposure, times: Any, level: float, by_level: bool = False
) -> Standardized:
    people, scenarios = population_of(averaging), [{exposure.name: v} for v in exposure.values]
    groups = [np.arange(people.size)]
    if by_level:
        held = exposure.codes(people.rows[0].columns)
        groups = [np.flatnonzero(held == index) for index in range(len(exposure.values))]
    return standardized([GFormula(averaging, people, scenarios, groups, times)], level)


def _compared(model: SolvedModel, vector: EstimateVector) -> list[Estimate]:
    reference, *others = entries(len(vector.values))
    return [vector.estimate(comparison("", model.kind.measure, cell, reference)) for cell in others]


def _at_no_time(averaging: Averaging, exposure: Exposure, level: float) -> Versions:
    model = averaging.models[0]
    found, is_by_hand = (
        _standardized(averaging, exposure, None, level),
        _has_hand_table(model, exposure),
    )
    if is_by_hand:
        columns = _by_hand(model, exposure, level)
    else:
        columns = {"crude": _refitted_alone(model, exposure, level)}
    return Versions(
        columns | {"standardized": _compared(model, found.vectors[0])}, found, is_by_hand
    )


def _at_a_time(averaging: Averaging, exposure: Exposure, time: Any, level: float) -> Versions:
    """The crude risks average the same predictions, over each level's own people.

    Any other crude HR would differ from the standardized one even with no confounding.
    """
    model = averaging.models[0]
    if time is None:
        assert model.sample.stop is not None
        late = np.quantile(model.sample.stop[model.sample.y > 0], 0.9, method="lower")
        time = min(late, last_times(model).min())
    times, levels = [number("time", time, minimum=0)], len(exposure.values)
    found = _standardized(averaging, exposure, times, level)
    (by_level,) = _standardized(averaging, exposure, times, level, by_level=True).vectors
    risks = {
        "crude": by_level.reordered(np.arange(levels) * (levels + 1)),
        "standardized": found.vectors[0],
    }
    columns = {"unadjusted": _refitted_alone(model, exposure, level)}
    for name, vector in risks.items():
        if not ((vector.values > 0) & (vector.values < 1)).all():
            raise EstimationError(
                f"a level of {exposure.name!r} has a risk of 0 or 1 by then; choose another time="
            )
        survival = 1 - vector.values
        covariance = vector.covariance / np.outer(survival, survival)
        hazards = replace(vector, values=-np.log(survival), covariance=covariance)
        columns[name] = _compared(model, hazards)
    return Versions(columns, found)


def _own_terms(model: SolvedModel, exposure: Exposure) -> tuple[tuple[str, ...], ...]:
    design = model.design
    return tuple(term for term in design.terms if design.variables(term) == [exposure.name])


def _has_hand_table(model: SolvedModel, exposure: Exposure) -> bool:
    """Whether the table gives what this model would give with no covariates."""
    kind, options, design = model.kind, model.options, model.design
    columns = design.term_columns()
    width = sum(len(columns.get(design.label(term), ())) for term in _own_terms(model, exposure))
    is_saturated = width == 0 or width >= len(exposure.levels or ()) - 1
    is_plain = options.roles.weights is None and options.roles.cluster is None and not options.firth
    has_poisson_variance = not (options.robust or options.dispersion or kind.extra_parameters)
    has_table = kind.outcome == "binary" or (kind.quantity == "rate" and has_poisson_variance)
    return is_saturated and is_plain and has_table


def _by_hand(model: SolvedModel, exposure: Exposure, level: float) -> dict[str, list[Estimate]]:
    sample, measure, sheet = model.sample, model.kind.measure, Sheet(level, recorded=False)
    rates = model.kind.quantity == "rate"
    design, make = (PERSON_TIME, RateCells) if rates else (model.options.design, Cells)
    other = model.spec.offset_and_time(model.rows)[1] if rates else 1 - sample.y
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


def _refitted_alone(model: SolvedModel, exposure: Exposure, level: float) -> list[Estimate]:
    """The same model with the exposure's own terms and nothing else."""
    code = f"C(Q({exposure.name!r}))"
    expressions = {code: Expression.resolve(code, [exposure.name], {})}
    sample = replace(model.sample, expressions=model.sample.expressions | expressions)
    formula = replace(
        model.formula,
        terms=_own_terms(model, exposure) or ((code,),),
        strata=(),
        offsets=model.formula.offsets if model.kind.outcome == "count" else (),
        intercept=True,
    )
    options = replace(model.options, reference={}, engine="newton", ci="wald")
    spec = ModelSpec.of(model.kind, options, formula, sample, model.spec.keywords, model.origin)
    crude = solve(spec)[0]
    return contrast_rows(crude, exposure, contrasts_of(Coefficients(crude), exposure, {}, level))


def _note_versions(model: SolvedModel, exposure: Exposure, found: Versions, notes: Notes) -> None:
    (time,) = found.standardized.times
    if time is not None:
        notes.add(
            f"The crude and standardized HRs are ratios of cumulative hazards at time {time:g}, "
            "from the fit's risks averaged over each level's own people and over everyone. The "
            "unadjusted HR is that of a Cox model with no covariates."
        )
    elif not found.is_by_hand:
        notes.add("No hand table matches this fit, so the crude estimate is its unadjusted refit.")
    note_standardized(found.standardized, None, notes)
    note_overlap(overlaps(found.standardized, [exposure.name]), notes)
    if modifiers(model, [exposure.name]):
        notes.add("The effect varies with covariates, so 'non-collapsibility' includes that too.")


def _split(
    model: SolvedModel, versus: str, found: dict[str, Estimate], notes: Notes, work: Working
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
