"""A model as rows, a printed table, a forest plot and a methods paragraph."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.data.columns import quoted
from epimodels.errors import listing, plural
from epimodels.formula.design import MatrixColumn
from epimodels.inference.wald import Scale, from_link, joint_test
from epimodels.likelihoods.base import Likelihood
from epimodels.models.model import Model
from epimodels.results.charts import MAX_FOREST_LINES, Forest, ForestLine
from epimodels.results.display import (
    Section,
    count_text,
    estimate_text,
    p_text,
    percent,
    section,
    value_name,
)
from epimodels.results.estimate import Estimate
from epimodels.results.notes import Notes
from epimodels.results.result import Content

_MEASURE_NAMES = {
    "OR": "odds ratios",
    "RR": "risk ratios",
    "RD": "risk differences",
    "IRR": "incidence rate ratios",
    "CR": "count ratios",
    "HR": "hazard ratios",
    "MD": "mean differences",
}


def summarize(model: Model, likelihood: Likelihood, notes: Notes) -> Content:
    level = model.options.level
    rows = tuple(_coefficient_rows(model, likelihood))
    _note_conditional_terms(model, notes)
    lines = list(_lines(model, rows))
    plotted = [
        replace(line, label=title)
        for line, title, _, _ in lines
        if line.remark or (line.row and line.row.measure == model.kind.measure)
    ]
    forest = Forest(tuple(plotted[:MAX_FOREST_LINES]), model.kind.measure, level)
    return Content(
        f"{model.kind.title}{' (Firth)' * model.options.firth}: {model.formula.text}",
        rows,
        level,
        notes.publish(),
        (_table(model, lines),),
        (("forest", forest),) if any(line.row for line in plotted) else (),
        methods=methods(model),
        provenance=provenance(model),
    )


def _measure(model: Model, entry: MatrixColumn) -> str:
    kind = model.kind
    return {
        "baseline": "odds" if kind.measure == "OR" else kind.quantity,
        "effect": kind.measure,
        "stratum": f"stratum {kind.measure}",
        "product": f"{'ratio' if kind.is_ratio else 'difference'} of {kind.measure}s",
        "basis": "basis",
    }[entry.role]


def _coefficient_rows(model: Model, likelihood: Likelihood) -> Iterator[Estimate]:
    limits = model.limits(model.options.level, likelihood)
    for entry, contrast in zip(model.design.columns, model.basis.to_coef, strict=True):
        scale: Scale = "log" if model.kind.is_ratio and entry.role != "basis" else "identity"
        # No test of a baseline risk or rate: that it equals 1, or 0, is not a hypothesis.
        tested = entry.role != "baseline" or model.kind.measure in ("OR", "MD")
        lower, upper, p = limits(contrast, tested)
        yield from_link(
            entry.name,
            _measure(model, entry),
            scale,
            contrast @ model.theta,
            model.standard_error(contrast),
            (lower, upper, p if tested else math.nan),
            model.interval_method,
        )


def term_test(model: Model, term: str) -> Estimate:
    # Orthonormal rows test the same hypothesis, without the columns' bad scaling.
    contrasts = np.linalg.qr(model.basis.to_coef[model.design.term_columns()[term]].T).Q.T
    return joint_test(term, contrasts @ model.theta, contrasts @ model.covariance @ contrasts.T)


def _note_conditional_terms(model: Model, notes: Notes) -> None:
    design = model.design
    uses = Counter(name for term in design.terms for name in design.variables(term))
    shared = [name for name, count in uses.items() if count > 1]
    if shared:
        notes.add(
            f"Several terms involve {listing(shared)}: each row holds the other terms at zero or "
            "their reference. Use em.contrast or em.interaction for the effect at other values."
        )
    if any(entry.role == "basis" for entry in design.columns):
        notes.add("Basis rows are link-scale coefficients, not effects; em.contrast gives effects.")


def group_totals(model: Model, codes: Array, groups: int) -> dict[str, list[str]]:
    """People, events and person-time in each group, by column heading."""
    sample, kind = model.sample, model.kind
    totals: dict[str, Array | None] = {"n": None}
    if kind.outcome != "continuous":
        totals["Cases" if kind.is_matched else "Events"] = sample.y
    if kind.quantity == "rate":
        totals["Person-time"] = model.offset_and_time(model.rows)[1]

    def total(values: Any) -> Array:
        if sample.freq.strides[0]:
            values = sample.freq if values is None else values * sample.freq
        return np.bincount(codes, values, groups)

    return {name: [count_text(x) for x in total(values)] for name, values in totals.items()}


Line = tuple[ForestLine, str, dict[str, str], float]


def _lines(model: Model, rows: tuple[Estimate, ...]) -> Iterator[Line]:
    """Each printed line, with its stand-alone title, its counts and its p-value."""
    design, labels = model.design, model.sample.labels
    for term, indices in design.term_columns().items():
        entry = design.columns[indices[0]]
        code = entry.parts[0].code
        factor, values = design.factors[code], model.rows.values[code]
        name = labels.get(term, term)
        simple = len(entry.parts) == 1 and entry.role in ("effect", "baseline")
        joint = len(indices) > 1 and entry.role != "baseline"
        heading: Line = ForestLine(name), name, {}, term_test(model, term).p if joint else math.nan
        if simple and design.is_discrete(model.rows, code):
            levels = factor.levels or (0, 1)
            totals = group_totals(model, values.astype(np.intp, copy=False), len(levels))
            fitted = {
                design.columns[j].parts[0].index if factor.levels else 1: rows[j] for j in indices
            }
            yield heading
            for i, level in enumerate(map(value_name, levels)):
                row = fitted.get(i)
                line = ForestLine(f"  {level}", row, "" if row else "reference")
                counts = {column: texts[i] for column, texts in totals.items()}
                yield line, f"{name}: {level}", counts, row.p if row else math.nan
        elif len(indices) == 1:
            row = rows[indices[0]]
            label = labels.get(row.term, row.term)
            yield ForestLine(label, row), label, {}, row.p
        else:
            yield heading
            for j in indices:
                yield ForestLine(f"  {rows[j].term}", rows[j]), rows[j].term, {}, rows[j].p
    if design.has_intercept:
        yield ForestLine(rows[0].term, rows[0]), rows[0].term, {}, math.nan


def _table(model: Model, lines: list[Line]) -> Section:
    count_columns = ["n", "Events", "Cases", "Person-time"]
    mixed = any(line.row and line.row.measure != model.kind.measure for line, *_ in lines)

    def cells(line: ForestLine, _: str, counts: dict[str, str], p: float) -> list[str]:
        row = line.row
        return [
            line.label,
            row.measure if row and mixed else "",
            *(counts.get(column, "") for column in count_columns),
            estimate_text(row) if row else line.remark,
            p_text(p) + (" (joint)" if row is None and not math.isnan(p) else ""),
        ]

    name = "Estimate" if mixed else model.kind.measure
    header = ["Term", "Measure", *count_columns, f"{name} ({percent(model.options.level)} CI)", "p"]
    title = f"{_size(model)}; {model.interval_method} limits"
    return section(title, header, (cells(*line) for line in lines), 2)


def _size(model: Model) -> str:
    sample = model.sample
    unit = " rows" if sample.start is not None else ""
    size = f"n = {sample.freq.sum():,.0f}{unit}"
    if model.kind.outcome != "continuous":
        size += f", {plural(sample.y @ sample.freq, 'event')}"
    if model.options.roles.weights is not None:
        size += " (unweighted counts)"
    return size


def methods(model: Model) -> str:
    kind, options, roles, design = model.kind, model.options, model.options.roles, model.design
    title = (
        kind.title
        if kind.is_cox or kind.function == "poisson"
        else kind.title[0].lower() + kind.title[1:]
    )
    covariates = listing(design.term_columns(), 200) if design.terms else "no covariates"
    sentences = [
        f"We estimated {_MEASURE_NAMES[kind.measure]} by {title} of {model.outcome} on "
        f"{covariates} ({_size(model)})."
    ]
    strata = listing(design.factors[code].label for code in design.strata)
    time = roles.person_time or listing(design.factors[code].label for code in design.offsets)
    dropped = len(model.sample.others) - model.sample.rows_used
    applicable = {
        f"The event was {model.outcome} = {quoted(roles.event)}.": roles.event is not None,
        "Other causes were censored, so hazards are cause-specific.": model.sample.other_causes,
        f"Ties were handled by {options.ties.capitalize()}'s method.": kind.is_cox,
        "People were at risk from their start time.": model.sample.start is not None,
        f"The model was stratified by {strata}.": design.strata,
        f"Person-time or the offset was {time}.": roles.person_time or design.offsets,
        "The likelihood was penalized by Firth's method.": options.firth,
        "The maximum lay on the boundary of valid risks.": model.boundary,
        f"Rows were weighted by {roles.weights}.": roles.weights,
        "The variance was the robust (sandwich) estimate"
        + (
            f", clustered by {roles.cluster or roles.id}." if roles.cluster or roles.id else "."
        ): options.robust,
        "Variances were scaled by the Pearson dispersion.": options.dispersion,
        f"We excluded {plural(dropped, 'row')}, for the reasons in the notes.": dropped,
        f"We report {percent(options.level)} {model.interval_method} confidence limits.": True,
    }
    return " ".join(sentences + [sentence for sentence, applies in applicable.items() if applies])


def provenance(model: Model) -> tuple[tuple[str, str], ...]:
    options = model.options
    chosen = (
        vars(options.roles) | vars(options) | {"ties": options.ties if model.kind.is_cox else None}
    )
    shown = {
        k: v for k, v in chosen.items() if k != "roles" and (v or (k == "event" and v is not None))
    }
    return (
        ("model", model.kind.function),
        ("formula", model.formula.text),
        ("options", ", ".join(f"{name}={value!r}" for name, value in shown.items())),
        ("engine", model.engine),
        *model.sample.provenance(),
    )
