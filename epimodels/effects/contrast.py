"""The conditional effect of one exposure, through splines and product terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from epimodels.arrays import Array
from epimodels.effects.cautions import note_adjustment, note_extrapolation, readable
from epimodels.effects.exposures import (
    Exposure,
    conditional_contrasts,
    exposure_of,
    fixed_values,
    setting_text,
)
from epimodels.inference.vector import FIXED
from epimodels.inference.wald import Scale, from_link
from epimodels.models.coefficients import Coefficients, Combination
from epimodels.models.fit import Fit, inherited, model_of, note_data
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.origins.cautions import pooled_working
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import Curves, curve_of
from epimodels.results.output.display import percent
from epimodels.results.result import Content, Result
from epimodels.results.working import Working, shown

_FEWEST_POINTS_OF_A_CURVE = 4


@dataclass(frozen=True)
class Contrasts:
    """For each value but the reference: the change in the design row, and its estimate."""

    changes: Array
    combinations: tuple[Combination, ...]
    coefficients: Array


def contrast(
    fit: Fit,
    exposure: str,
    values: Any = None,
    *,
    at: Mapping[str, Any] | None = None,
    level: float | None = None,
) -> Result:
    """The fit's measure for each of `values` against the first, other things equal.

    A categorical exposure defaults to all its levels. Several values of a continuous one give a
    dose-response curve. `at` must fix every covariate that shares a term with the exposure. The
    limits are of the same kind as the fit's.

    >>> import epimodels as em
    >>> fit = em.cox("Surv(time, status) ~ trt * strata(celltype)", em.datasets.load("veteran"))
    >>> round(em.contrast(fit, "trt", at={"celltype": "squamous"})["HR"].estimate, 4)
    0.5444
    """
    model, level = model_of(fit, partitioned=True), inherited(fit, level)
    chosen = exposure_of(model, exposure, values)
    fixed = fixed_values(model, at, [chosen.name])
    found = contrasts_of(fit._coefficients(), chosen, fixed, level)

    notes, rows = Notes(), contrast_rows(model, chosen, found)
    note_extrapolation(model, {chosen.name: chosen.values, **fixed}, notes)
    adjustment = note_adjustment(model, [chosen.name], notes)
    if model.boundary and model.options.ci != "profile":
        notes.warn("The fit is on the boundary, where Wald limits are unreliable.")
    adjustment += note_data(fit, rows, notes)
    charts: tuple[tuple[str, Curves], ...] = ()
    if chosen.levels is None and len(chosen.values) >= _FEWEST_POINTS_OF_A_CURVE:
        charts = (("curve", _dose_response(model, chosen, rows, level)),)
    what = readable(model, chosen.name)
    what += f" at {readable(model, setting_text(fixed))}" if fixed else ""
    return Result(
        Content(
            f"Effect of {what}, from {model.formula.text}",
            tuple(rows),
            level,
            notes.publish(),
            charts=charts,
            working=_working(model, chosen, found, rows)
            if len(fit._models) == 1
            else _pooled_working(fit, chosen, fixed, rows),
            methods=f"The {fit.measure} for {what} was derived from the model's coefficients, "
            f"with {percent(level)} {model.interval_method} limits. {adjustment}",
            provenance=fit._content.provenance,
            labels=fit._content.labels,
            exposure=chosen.name,
        )
    )


def contrasts_of(
    coefficients: Coefficients, exposure: Exposure, at: Mapping[str, Any], level: float
) -> Contrasts:
    cells = [{exposure.name: value} for value in exposure.values]
    # Each imputation has the same changes, but may find one of them not estimable.
    for model in reversed(coefficients.models):
        changes = conditional_contrasts(model, cells, at, "em.standardize")[1:]
    combinations = tuple(coefficients.combination(change, level) for change in changes)
    return Contrasts(changes, combinations, coefficients.solution)


def contrast_rows(model: SolvedModel, exposure: Exposure, found: Contrasts) -> list[Estimate]:
    scale: Scale = "log" if model.kind.is_ratio else "identity"
    return [
        from_link(
            exposure.versus(index),
            model.kind.measure,
            scale,
            each.centre,
            each.se,
            each.limits,
            each.method if found.changes[index - 1].any() else FIXED,
            each.fmi,
        )
        for index, each in enumerate(found.combinations, start=1)
    ]


def _working(model: SolvedModel, exposure: Exposure, found: Contrasts, rows: list[Estimate]) -> str:
    work, kind = Working(), model.kind
    for change, each, row in zip(found.changes, found.combinations, rows, strict=True):
        work.heading(
            f"{exposure.name}: {row.term}, from the change in each column times its coefficient"
        )
        pairs = zip(change, found.coefficients, strict=True)
        products = " + ".join(f"{shown(x)} * {shown(b)}" for x, b in pairs if x)
        work.say(
            f"{'log ' * kind.is_ratio}{kind.measure} = {products or 0} = {each.centre:.6g}, "
            f"SE {each.se:.6g}"
        )
        work.say(
            f"{kind.measure} = {row.estimate:.6g}; {row.method} limits {row.lower:.6g} and "
            f"{row.upper:.6g}"
        )
    return work.text()


def _pooled_working(
    fit: Fit, exposure: Exposure, at: Mapping[str, Any], rows: list[Estimate]
) -> str:
    model = fit._model
    first = contrasts_of(Coefficients(model), exposure, at, fit.level)
    working = _working(model, exposure, first, contrast_rows(model, exposure, first))
    return pooled_working(model.origin, working, rows)


def _dose_response(
    model: SolvedModel, exposure: Exposure, rows: list[Estimate], level: float
) -> Curves:
    kind = model.kind
    null = float(kind.is_ratio)
    reference = Estimate("", kind.measure, null, null, null)
    return Curves(
        (curve_of("", exposure.values, [reference, *rows]),),
        exposure.name,
        f"{kind.measure} against {exposure.values[0]:g} ({percent(level)} CI)",
        log=kind.is_ratio,
        guide=null,
    )
