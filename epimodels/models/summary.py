"""A model as rows, a printed table and a forest plot."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from epimodels.arrays import Array, is_ones
from epimodels.errors import listing
from epimodels.formula.design import MatrixColumn
from epimodels.inference.profile import Profiler
from epimodels.inference.wald import Scale, from_link
from epimodels.labels import value_name
from epimodels.likelihoods.base import Likelihood
from epimodels.models.description import methods, provenance, size_text
from epimodels.models.model import Model
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import MAX_FOREST_LINES, Forest, ForestLine
from epimodels.results.output.display import (
    Section,
    count_text,
    estimate_text,
    p_text,
    percent,
    section,
)
from epimodels.results.result import Content


def summarize(model: Model, likelihood: Likelihood, notes: Notes) -> Content:
    level, profiler = model.options.level, model.profiler(likelihood)
    rows = tuple(_coefficient_rows(model, profiler))
    _note_conditional_terms(model, notes)
    lines = list(_lines(model, rows, profiler))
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
        "product": kind.compared_measure,
        "basis": "basis",
    }[entry.role]


def _coefficient_rows(model: Model, profiler: Profiler | None) -> Iterator[Estimate]:
    for entry, contrast in zip(model.design.columns, model.basis.to_coef, strict=True):
        scale: Scale = "log" if model.kind.is_ratio and entry.role != "basis" else "identity"
        # No test of a baseline risk or rate: that it equals 1, or 0, is not a hypothesis.
        tested = entry.role != "baseline" or model.kind.measure in ("OR", "MD")
        yield from_link(
            entry.name,
            _measure(model, entry),
            scale,
            contrast @ model.theta,
            model.standard_error(contrast),
            model.limits(contrast, model.options.level, profiler, tested),
            model.interval_method,
        )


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
        if not is_ones(sample.freq):
            values = sample.freq if values is None else values * sample.freq
        return np.bincount(codes, values, groups)

    return {name: [count_text(x) for x in total(values)] for name, values in totals.items()}


Line = tuple[ForestLine, str, dict[str, str], float]


def _lines(model: Model, rows: tuple[Estimate, ...], profiler: Profiler | None) -> Iterator[Line]:
    """Each printed line, with its stand-alone title, its counts and its p-value."""
    design, labels = model.design, model.sample.labels
    for term, indices in design.term_columns().items():
        entry = design.columns[indices[0]]
        code = entry.parts[0].code
        factor, values = design.factors[code], model.rows.values[code]
        name = labels.get(term, term)
        simple = len(entry.parts) == 1 and entry.role in ("effect", "baseline")
        joint = len(indices) > 1 and entry.role != "baseline"
        heading: Line = (
            ForestLine(name),
            name,
            {},
            model.term_test(term, profiler).p if joint else math.nan,
        )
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
    title = f"{size_text(model)}; {model.interval_method} limits"
    return section(title, header, (cells(*line) for line in lines), 2)
