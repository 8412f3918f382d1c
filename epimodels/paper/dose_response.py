"""An exposure's effect as a smooth curve."""

from typing import Any

import numpy as np

from epimodels.arguments import as_list, number, whole
from epimodels.arrays import Array, quantiles
from epimodels.effects.cautions import note_adjustment, note_extrapolation, readable
from epimodels.effects.contrast import contrast_rows, contrasts_of
from epimodels.effects.exposures import Exposure, discrete_levels, require_predictor
from epimodels.errors import InputError, listing
from epimodels.formula.transforms import rcs
from epimodels.models.fit import Fit, inherited, model_of
from epimodels.notes import Notes
from epimodels.origins.cautions import note_origin
from epimodels.paper.refits import Refit, doses, quoted_column, split_terms, strata_terms, written
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import DoseResponse, curve_of
from epimodels.results.output.display import estimates_section, percent
from epimodels.results.result import Content, Result

_POINTS = 100
_BINS = 40
_PRINTED_SHARES = (0.05, 0.25, 0.75, 0.95)


def dose_response(
    fit: Fit,
    exposure: str,
    *,
    knots: Any = 4,
    reference: float | None = None,
    values: Any = None,
    level: float | None = None,
) -> Result:
    """The fit with a restricted cubic spline for `exposure`, and the tests `overall` and
    `non-linearity`.

    `knots` is their number or their places, and `reference` defaults to the median. The curve runs
    from the 1st to the 99th percentile. `values` are the points printed, as in "30 vs 25".

    >>> import epimodels as em
    >>> fit = em.logistic("death ~ wt71 + age + sex", em.datasets.load("nhefs"))
    >>> curve = em.dose_response(fit, "wt71", reference=70, values=[50, 100])
    >>> round(curve["50 vs 70"].estimate, 2), round(curve["non-linearity"].p, 3)
    (1.45, 0.017)
    """
    model, level, notes = model_of(fit), inherited(fit, level), Notes()
    name = require_predictor(model, exposure, "exposure")
    if discrete_levels(model, name) is not None:
        raise InputError(f"{name!r} has levels, not doses; use em.exposure_table")
    others = [*map(written, split_terms(model, name, "dose_response")[1]), *strata_terms(model)]
    places = (
        [number("each knot", k) for k in as_list(knots)]
        if np.ndim(knots)
        else whole("knots", knots)
    )
    seen, freq, sources = doses(fit, name)
    if not np.ndim(places) and freq.sum() < sum(each.sample.freq.sum() for each in sources):
        # The formula's own knots would count a person once for each of their rows.
        places = [float(f"{knot:.6g}") for knot in rcs(freq, seen, places).knots]
    spline = written((f"rcs({quoted_column(name)}, {places})",))
    curved = Refit(fit, level, notes)("the spline model", [spline, *others])
    own, coefficients = curved._model, curved._coefficients()

    low, median, high = quantiles(seen, freq, [0.01, 0.5, 0.99])
    low, high = (low, high) if low < high else (seen.min(), seen.max())
    base = float(median) if reference is None else number("reference", reference)
    decimals = int(2 - np.floor(np.log10(high - low)))
    listed = (
        quantiles(seen, freq, _PRINTED_SHARES).round(decimals)
        if values is None
        else as_list(values)
    )
    printed = {number("each of values", value) for value in listed} - {base}
    grid = np.linspace(min(low, base), max(high, base), _POINTS).round(decimals + 1)
    points = sorted((set(np.clip(grid, seen.min(), seen.max()).tolist()) | printed) - {base})
    chosen = Exposure(name, (base, *points), None)
    rows = contrast_rows(own, chosen, contrasts_of(coefficients, chosen, {}, level))

    code = own.formula.factors[0]
    basis = np.eye(len(own.design.columns))[own.design.term_columns()[own.design.label([code])]]
    tests = [coefficients.test("overall", basis), coefficients.test("non-linearity", basis[1:])]
    (learned,) = own.design.factors[code].learned.values()
    note_extrapolation(model, {name: [base, *printed]}, notes)
    at = listing(f"{knot:.4g}" for knot in learned.knots)
    described = f"The curve is a restricted cubic spline with knots at {at}; limits are pointwise."
    notes.add(described)
    adjustment = note_adjustment(own, [name], notes)
    adjustment += note_origin(own.origin, [each.sample for each in curved._models], rows, notes)

    null = float(model.kind.is_ratio)
    curve = curve_of("", chosen.values, [Estimate("", fit.measure, null, null, null), *rows])
    bins = _edges(seen, curve.x[0], curve.x[-1])
    counts, edges = np.histogram(seen, bins, weights=freq / len(sources))
    y_label, knots = f"{fit.measure} ({percent(level)} CI)", tuple(learned.knots.tolist())
    chart = DoseResponse(
        curve,
        name,
        y_label,
        base,
        edges,
        counts,
        knots,
        model.kind.is_ratio,
        tests[0].p,
        tests[1].p,
    )
    shown = [row for point, row in zip(points, rows, strict=True) if point in printed]
    return Result(
        Content(
            f"Dose-response for {readable(model, name)}, from {own.formula.text}",
            (*rows, *tests),
            level,
            notes.publish(),
            (estimates_section("", shown + tests, level),),
            (("curve", chart),),
            methods=f"We estimated the {fit.measure} for {name} against {base:.4g}. "
            f"{described} {adjustment}",
            provenance=curved._content.provenance,
            labels=fit._content.labels,
        )
    )


def _edges(values: Array, low: float, high: float) -> Array:
    """Whole numbers get bins of a whole width, or some bars would hold more of them than others."""
    if (values % 1).any():
        return np.linspace(low, high, _BINS + 1)
    width = np.ceil((high - low) / _BINS)
    return np.arange(np.ceil(low) - 0.5, high + width / 2, width)
