"""The conditional effect of one exposure, through splines and product terms."""

from collections.abc import Mapping
from typing import Any

from epimodels.effects.exposures import (
    Exposure,
    conditional_contrasts,
    exposure_of,
    fixed_values,
    note_adjustment,
    setting_text,
)
from epimodels.inference.vector import FIXED
from epimodels.inference.wald import from_link
from epimodels.models.fit import Fit, inherited, model_of
from epimodels.models.model import Model
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import Curves, curve_of
from epimodels.results.output.display import percent
from epimodels.results.result import Content, Result
from epimodels.results.working import Working, shown

_FEWEST_POINTS_OF_A_CURVE = 4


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
    """
    model, notes, work = model_of(fit), Notes(), Working()
    level = inherited(fit, level)
    chosen = exposure_of(model, exposure, values, notes)
    fixed = fixed_values(model, at, [chosen.name], notes)
    rows = contrast_rows(model, chosen, fixed, level, work)
    adjustment = note_adjustment(model, [chosen.name], notes)
    if model.boundary and model.options.ci != "profile":
        notes.warn("The fit is on the boundary, where Wald limits are unreliable.")
    charts: tuple[tuple[str, Curves], ...] = ()
    if chosen.levels is None and len(chosen.values) >= _FEWEST_POINTS_OF_A_CURVE:
        charts = (("curve", _dose_response(model, chosen, rows, level)),)
    where = f" at {setting_text(fixed)}" if fixed else ""
    return Result(
        Content(
            f"Effect of {chosen.name}{where}, from {model.formula.text}",
            tuple(rows),
            level,
            notes.publish(),
            charts=charts,
            working=work.text(),
            methods=f"The {fit.measure} for {chosen.name}{where} was derived from the model's "
            f"coefficients, with {percent(level)} {model.interval_method} limits. {adjustment}",
            provenance=fit._content.provenance,
        )
    )


def contrast_rows(
    model: Model, exposure: Exposure, at: Mapping[str, Any], level: float, work: Working
) -> list[Estimate]:
    cells = [{exposure.name: value} for value in exposure.values]
    changes = conditional_contrasts(model, cells, at, "em.standardize")
    kind, profiler, coef = model.kind, model.profiler(), model.basis.to_coef @ model.theta
    rows = []
    for index, change in list(enumerate(changes))[1:]:
        term, weights = exposure.versus(index), change @ model.basis.to_coef
        centre, se = weights @ model.theta, model.standard_error(weights)
        method = model.interval_method if change.any() else FIXED
        scale: Any = "log" if kind.is_ratio else "identity"
        rows.append(
            from_link(
                term,
                kind.measure,
                scale,
                centre,
                se,
                model.limits(weights, level, profiler),
                method,
            )
        )
        work.heading(
            f"{exposure.name}: {term}, from the change in each column times its coefficient"
        )
        products = " + ".join(
            f"{shown(x)} * {shown(b)}" for x, b in zip(change, coef, strict=True) if x
        )
        work.say(
            f"{'log ' * kind.is_ratio}{kind.measure} = {products or 0} = {centre:.6g}, SE {se:.6g}"
        )
        work.say(
            f"{kind.measure} = {rows[-1].estimate:.6g}; {method} limits "
            f"{rows[-1].lower:.6g} and {rows[-1].upper:.6g}"
        )
    return rows


def _dose_response(model: Model, exposure: Exposure, rows: list[Estimate], level: float) -> Curves:
    kind = model.kind
    null = float(kind.is_ratio)
    reference = Estimate("", kind.measure, null, null, null)
    return Curves(
        (curve_of("", exposure.values, [reference, *rows]),),
        model.sample.labels.get(exposure.name, exposure.name),
        f"{kind.measure} against {exposure.values[0]:g} ({percent(level)} CI)",
        log=kind.is_ratio,
        guide=null,
    )
