"""Interaction between two exposures on the additive and multiplicative scales."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.arguments import flag, mapping, one_of
from epimodels.effects.cautions import note_adjustment, note_extrapolation, readable
from epimodels.effects.exposures import exposure_of, fixed_values, setting_text
from epimodels.effects.interaction import cautions, display
from epimodels.effects.interaction.cells import Cross, absorbed_exposure, conditional_cells
from epimodels.effects.interaction.measures import InteractionTable
from epimodels.effects.standardization.cautions import ASSUMPTIONS, note_overlap, note_standardized
from epimodels.effects.standardization.gformula import (
    GFormula,
    Standardized,
    averagings_of,
    standardized,
)
from epimodels.effects.standardization.positivity import overlaps
from epimodels.errors import InputError
from epimodels.inference.bootstrap import RESAMPLING_METHODS, Plan
from epimodels.inference.pooling import first_part, pooled_vector
from epimodels.inference.vector import EstimateVector
from epimodels.models.averaging import Times
from epimodels.models.fit import Fit, inherited, model_of, note_data
from epimodels.models.pooled import complete_df
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.origins.cautions import pooled_working
from epimodels.partitions.model import PartitionedModel
from epimodels.partitions.standardization import averaged, check_request
from epimodels.results.estimate import Estimate, is_ratio
from epimodels.results.output.charts import Chart, forest_of
from epimodels.results.output.display import Section
from epimodels.results.result import Content, Result
from epimodels.results.working import Unrecorded, Working


@dataclass(frozen=True)
class CellEstimates:
    """The risks or ratios in the cells of `cross`, at each time."""

    cross: Cross
    times: Times
    vectors: tuple[EstimateVector, ...]
    standardized: Standardized | None = None

    def recoded(self) -> "CellEstimates":
        cross, order = self.cross.with_reference(int(np.argmin(self.vectors[-1].values)))
        return replace(self, cross=cross, vectors=tuple(v.reordered(order) for v in self.vectors))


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
    model, level = model_of(fit, partitioned=True), inherited(fit, level)
    one_of("ci", ci, ("delta", "mover", *RESAMPLING_METHODS))
    plan = Plan.checked(ci, replicates, seed, n_jobs, progress)
    cross, kind = _cross(model, a, b, values), model.kind
    fixed = fixed_values(model, at, [a, b])
    measure = kind.marginal_measures[:2][-1] if flag("marginal", marginal) else kind.measure
    absorbed = None if marginal else absorbed_exposure(model, cross)
    _check_request(measure, ci, marginal, times is not None or competing is not None)
    check_request(fit, plan, marginal, times=times, competing=competing)
    if flag("recode", recode) and absorbed:
        raise InputError(
            f"the strata absorb {absorbed.name!r}, so no cell is known to have the lowest risk; "
            "leave out recode="
        )
    if ci == "mover" and model.origin.imputed is not None:
        raise InputError("MOVER limits cannot be pooled over imputations; use ci='delta'")
    for each in fit._models:
        cross.require_people(each)

    summed = None
    if marginal and isinstance(model, PartitionedModel):
        summed = averaged(model, [fixed | setting for setting in cross.settings], level)
        found = CellEstimates(cross, [None], summed.standardized.vectors, summed.standardized)
    elif marginal:
        found = _marginal_cells(fit, cross, fixed, times, competing, level, plan)
    else:
        parts = [conditional_cells(each, cross, fixed, level, plan) for each in fit._models]
        found = CellEstimates(cross, [None], (pooled_vector(parts, complete_df(fit._models)),))
    found = found.recoded() if recode else found

    cross, notes, work = found.cross, Notes(), Working()
    note_extrapolation(model, {a: cross.a.values, b: cross.b.values, **fixed}, notes)
    adjustment = note_adjustment(model, [a, b], notes)
    if recode:
        notes.add(f"Recoded: the reference is the lowest-risk cell, {cross.label(0, 0)}.")
    if found.standardized is None:
        cautions.note_conditional(model, cross, fixed, absorbed, plan, found.vectors[0], notes)
    else:
        note_standardized(found.standardized, plan, notes)
        if summed is None:
            note_overlap(overlaps(found.standardized, [a, b]), notes)
        else:
            summed.note(notes, [a, b])
        notes.add(ASSUMPTIONS)
    rows: list[Estimate] = []
    sections: list[Section] = []
    absolute, counts = marginal or kind.compares_its_quantity, cross.counts(fit._models)
    for time, vector in zip(found.times, found.vectors, strict=True):
        table = InteractionTable(
            cross,
            vector,
            measure,
            absolute,
            ci == "mover",
            time,
            absorbed.name if absorbed else None,
        )
        risks = table.quantities(kind.quantity) if marginal else []
        effects, within = table.joint_effects(), table.within_strata()
        measures = table.interactions(effects, Unrecorded())
        # Pooled measures do not follow from each other by arithmetic, but one imputation's do.
        worked = replace(table, vector=first_part(vector))
        worked.interactions(worked.joint_effects(), work)
        rows += risks + effects + within + measures
        sections += display.sections(counts, risks, effects, within, measures, level)
        if not absorbed:
            cautions.note_table(cross, effects, measures, notes)
    cautions.note_model_form(model, cross, marginal, rows, notes)
    adjustment += note_data(fit, rows, notes)
    chart: Chart | None = (
        forest_of(within, level) if absorbed else display.chart(cross, effects, level)
    )

    title = "Standardized interaction" if marginal else "Interaction"
    title += f" of {readable(model, a)} and {readable(model, b)}"
    title += f" at {readable(model, setting_text(fixed))}" if fixed else ""
    options = f"ci={ci!r}, recode={recode}, marginal={marginal}, at={fixed}"
    return Result(
        Content(
            f"{title}, from {model.formula.text}",
            tuple(rows),
            level,
            notes.publish(),
            tuple(sections),
            (("joint effects", chart),) if chart else (),
            pooled_working(model.origin, work.text(), rows),
            f"{title} {display.methods(cross, measure, measures, ci, level)} {adjustment}",
            (
                *fit._content.provenance,
                ("interaction", options),
                *(plan.provenance() if plan else ()),
            ),
            labels=fit._content.labels,
        )
    )


def _cross(model: SolvedModel, a: str, b: str, values: Any) -> Cross:
    chosen = mapping("values", values, "{'age': (40, 60)}")
    first, second = (exposure_of(model, x, chosen.get(str(x))) for x in (a, b))
    if a == b:
        raise InputError(f"interaction needs two different exposures; got {a!r} twice")
    for name in chosen.keys() - {a, b}:
        raise InputError(f"values= names {name!r}, which is neither exposure; covariates go in at=")
    return Cross(first, second)


def _check_request(measure: str, ci: str, marginal: bool, asks_for_risks: bool) -> None:
    if asks_for_risks and not marginal:
        raise InputError("times= and competing= are for standardized risks; add marginal=True")
    if ci == "mover" and not is_ratio(measure):
        raise InputError(
            "ci='mover' is for RERI and AP; this model's measure is IC, so use 'delta'"
        )


def _marginal_cells(
    fit: Fit,
    cross: Cross,
    at: dict[str, Any],
    times: Any,
    competing: Any,
    level: float,
    plan: Plan | None,
) -> CellEstimates:
    averagings = averagings_of(fit, competing)
    if averagings[0].clock is not None and times is None:
        raise InputError("marginal=True on a Cox fit compares risks by a time; give times=")
    scenarios = [at | setting for setting in cross.settings]
    formulas = (GFormula.for_everyone(each, scenarios, times) for each in averagings)
    found = standardized(formulas, level, plan=plan)
    return CellEstimates(cross, found.times, found.vectors, found)
