"""A model as rows, a printed table and a forest plot."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from epimodels.errors import listing
from epimodels.formula.design import Design, MatrixColumn
from epimodels.inference.wald import Scale, from_link
from epimodels.labels import natural_order, value_name
from epimodels.models.coefficients import Coefficients
from epimodels.models.counts import Counts, level_counts
from epimodels.models.description import methods, settings, size_text
from epimodels.models.solved import SolvedModel
from epimodels.models.term_tests import equality_test, term_test
from epimodels.notes import Notes
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate
from epimodels.results.output.charts import Forest, ForestLine
from epimodels.results.output.display import (
    Section,
    count_texts,
    estimate_texts,
    p_text,
    percent,
    section,
)
from epimodels.results.output.naming import labels_about
from epimodels.results.result import Content

CURVE = "a curve: see em.contrast"
# A term with more coefficients than this, which no curve has, is printed as one line.
MOST_PRINTED_ROWS = 100


@dataclass(frozen=True)
class Line:
    """A printed line. `is_term` marks one that heads a term's other lines."""

    label: str
    row: Estimate | None = None
    remark: str = ""
    counts: dict[str, str] = field(default_factory=dict)
    p: str = ""
    is_term: bool = False


def summarize(
    coefficients: Coefficients, data_provenance: tuple[tuple[str, str], ...], notes: Notes
) -> Content:
    model = coefficients.model
    rows = tuple(_coefficient_rows(coefficients))
    lines = list(printed_lines(coefficients, rows))
    if folded := [term for term, own in model.design.term_columns().items() if _folds(own)]:
        notes.add(f"Too many rows to print for {listing(folded)}; .table() has them all.")
    plotted = _forest_lines(model, lines)
    forest = Forest.of(plotted, model.kind.measure, model.options.level, _count_columns(model))
    return Content(
        f"{model.kind.title}{' (Firth)' * model.options.firth}: {model.formula.text}",
        rows,
        model.options.level,
        notes.publish(),
        (_table(model, lines),),
        (("forest", forest),) if any(line.row for line in plotted) else (),
        methods=methods(model),
        provenance=(*settings(model), *data_provenance),
        labels=labels_of(model),
    )


def labels_of(model: SolvedModel, *others: str | None) -> tuple[tuple[str, str], ...]:
    """The labels of the variables that a result can mention, and of their levels."""
    return labels_about(model.sample.labels, {*model.sample.columns, *others})


def _measure(model: SolvedModel, entry: MatrixColumn) -> str:
    kind = model.kind
    return {
        "baseline": "odds" if kind.measure == "OR" else kind.quantity,
        "effect": kind.measure,
        "stratum": f"stratum {kind.measure}",
        "product": kind.compared_measure,
        "basis": "basis",
    }[entry.role]


def _coefficient_rows(coefficients: Coefficients) -> Iterator[Estimate]:
    model = coefficients.model
    for j, entry in enumerate(model.design.columns):
        scale: Scale = "log" if model.kind.is_ratio and entry.role != "basis" else "identity"
        # No test of a baseline risk or rate: that it equals 1, or 0, is not a hypothesis.
        tested = entry.role != "baseline" or model.kind.measure in ("OR", "MD")
        found = coefficients.coefficient(j, model.options.level, tested)
        yield from_link(entry.name, _measure(model, entry), scale, *vars(found).values())


def _factors_with_levels(model: SolvedModel) -> dict[str, str]:
    """The terms that print a line for each level, and the code of each one's factor."""
    design, found = model.design, {}
    for term, indices in design.term_columns().items():
        entry = design.columns[indices[0]]
        is_simple = len(entry.parts) == 1 and entry.role in ("effect", "baseline")
        if is_simple and design.is_discrete(model.rows, entry.parts[0].code):
            found[term] = entry.parts[0].code
    return found


def printed_lines(coefficients: Coefficients, rows: tuple[Estimate, ...]) -> Iterator[Line]:
    design, factors = coefficients.model.design, _factors_with_levels(coefficients.model)
    counts = level_counts(coefficients.models, list(factors.values()))
    for term, indices in design.term_columns().items():
        entry = design.columns[indices[0]]
        has_levels = term in factors
        if len(indices) == 1 and not has_levels:
            yield _own_line(rows[indices[0]], "")
            continue
        tested = len(indices) > 1 and entry.role != "baseline"
        equality = equality_test(coefficients, term) if tested else None
        joint = p_text(term_test(coefficients, term).p) if tested else ""
        heading = Line(term, p=f"{joint} (joint)" if joint and not equality else "", is_term=True)
        if _folds(indices):
            levels = design.factors[entry.parts[0].code].levels if has_levels else None
            size = f"{len(levels):,} levels" if levels else f"{len(indices):,} coefficients"
            yield replace(heading, remark=size, is_term=False)
        elif has_levels:
            yield heading
            yield from _level_lines(design, counts[factors[term]], {j: rows[j] for j in indices})
        else:
            yield heading
            order = natural_order([rows[j].term for j in indices])
            yield from (_own_line(rows[indices[i]], "  ") for i in order)
        if equality:
            yield Line("  p for interaction (all equal)", p=p_text(equality.p))
            yield Line("  p for any effect (all null)", p=joint)
    if design.has_intercept:
        yield Line(rows[0].term, rows[0])


def _folds(columns: list[int]) -> bool:
    return len(columns) > MOST_PRINTED_ROWS


def _own_line(row: Estimate, indent: str) -> Line:
    return Line(indent + row.term, row, p=p_text(row.p))


def _level_lines(design: Design, counted: Counts, rows: dict[int, Estimate]) -> Iterator[Line]:
    factor = design.factors[design.columns[min(rows)].parts[0].code]
    levels = factor.levels or (0, 1)
    totals = {heading: count_texts(sums) for heading, sums in counted.items()}
    fitted = {design.columns[j].parts[0].index if factor.levels else 1: rows[j] for j in rows}
    for i in natural_order(levels):
        row, name = fitted.get(i), value_name(levels[i])
        counts = {column: texts[i] for column, texts in totals.items()}
        p = p_text(row.p if row else math.nan)
        yield Line(f"  {name}", row, "" if row else "reference", counts, p)


def _count_columns(model: SolvedModel) -> list[str]:
    return ["n", "Rows", model.kind.events_heading, "Person-time"]


def _forest_lines(model: SolvedModel, lines: list[Line]) -> list[ForestLine]:
    """The printed lines, without baselines and tests, and with one line for a whole curve."""
    entries = {entry.name: entry for entry in model.design.columns}
    plotted: list[ForestLine] = []
    heading = None
    for line in lines:
        if not line.label.startswith("  "):
            heading = None
        if line.is_term:
            heading = ForestLine(line.label, heading=True)
            continue
        shown = ForestLine(line.label, None, line.remark) if line.remark else None
        if line.row is not None:
            entry = entries[line.row.term]
            shown = forest_line(line.label, line.row, entry)
            if shown and entry.role == "basis":
                plotted += [] if shown in plotted else [shown]
                continue
        if shown is None:
            continue
        plotted += [heading] if heading else []
        heading = None
        cells = tuple(line.counts.get(column, "") for column in _count_columns(model))
        plotted.append(replace(shown, cells=cells, p=line.p))
    return plotted


def forest_line(title: str, row: Estimate, entry: MatrixColumn) -> ForestLine | None:
    """How a coefficient appears in a forest plot. Only baselines do not."""
    if entry.role == "baseline":
        return None
    if entry.role == "basis":
        is_coded = any(part.contrast is not None for part in entry.parts)
        return ForestLine(entry.term, None, "see em.contrast" if is_coded else CURVE)
    if row.method == NOT_ESTIMABLE:
        return ForestLine(title, None, NOT_ESTIMABLE)
    return ForestLine(f"{title}, {row.measure}" if entry.role == "product" else title, row)


def _table(model: SolvedModel, lines: list[Line]) -> Section:
    count_columns = _count_columns(model)
    mixed = any(line.row and line.row.measure != model.kind.measure for line in lines)
    texts = iter(estimate_texts([line.row for line in lines if line.row]))

    def cells(line: Line) -> list[str]:
        return [
            line.label,
            line.row.measure if line.row and mixed else "",
            *(line.counts.get(column, "") for column in count_columns),
            next(texts) if line.row else line.remark,
            line.p,
            f"{line.row.fmi:.2f}" if line.row and line.row.fmi >= 0 else "",
        ]

    name = "Estimate" if mixed else model.kind.measure
    header = [
        "Term",
        "Measure",
        *count_columns,
        f"{name} ({percent(model.options.level)} CI)",
        "p",
        "FMI",
    ]
    title = f"{size_text(model)}; {model.interval_method} limits"
    return section(title, header, map(cells, lines), 2)
