"""Each term's crude effect beside its adjusted one."""

from dataclasses import replace
from typing import Any

from epimodels.errors import InputError, listing
from epimodels.models.cox.people import seems_split
from epimodels.models.fit import Fit, model_of
from epimodels.models.summary import forest_line, printed_lines
from epimodels.notes import Notes
from epimodels.origins.origin import refuse_crude_with_weights
from epimodels.paper.refits import Refit, Term, crude_terms, uses, written
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import Forest
from epimodels.results.output.display import Section, estimate_texts, percent, section
from epimodels.results.result import Content, Result

CRUDE, ADJUSTED = "crude", "adjusted"


def univariable(fit: Fit) -> Result:
    """Each coefficient as `crude`, from a model of its variable alone, and as `adjusted`.

    Every model is of the fit's rows.

    >>> import epimodels as em
    >>> table = em.univariable(em.logistic("death ~ qsmk + age", em.datasets.load("nhefs")))
    >>> round(table["qsmk", "crude"].estimate, 2), round(table["qsmk", "adjusted"].estimate, 2)
    (1.43, 0.98)
    """
    model, notes = model_of(fit), Notes()
    refuse_crude_with_weights(model.origin, "univariable")
    by_variable: dict[str, list[Term]] = {}
    for term in model.design.terms:
        if len(term) == 1:
            by_variable.setdefault(listing(sorted(uses(model, term))), []).append(term)
    if not by_variable or not (model.design.has_intercept or model.kind.compared_within):
        raise InputError("univariable needs a fit with main effects and an intercept; add them")
    refit = Refit(fit, fit.level, notes)
    crude = [
        refit(f"crude {name}", [*map(written, terms), *crude_terms(model)])
        for name, terms in by_variable.items()
    ]
    entries = {entry.name: entry for entry in model.design.columns if entry.role != "baseline"}
    found = {
        CRUDE: {row.term: row for each in crude for row in each if row.term in entries},
        ADJUSTED: {row.term: row for row in fit if row.term in entries},
    }
    rows = [
        replace(own[term], group=k) for term in entries for k, own in found.items() if term in own
    ]
    for text in fit.notes:
        notes.add(text)
    if seems_split(model.sample) or model.has_several_rows_a_person:
        notes.add("People have several rows, and n counts the rows.")
    lines = [
        replace(line, series=list(found).index(row.group), label=f"{line.label}: {row.group}")
        for row in rows
        if (line := forest_line(row.term, row, entries[row.term]))
    ]
    methods = (
        f"We set each variable's crude {fit.measure}s beside those of the whole model, on its rows."
    )
    return Result(
        Content(
            f"Crude and adjusted effects, from {model.formula.text}",
            tuple(rows),
            fit.level,
            notes.publish(),
            (_table(fit, crude, rows),),
            (
                (
                    "forest",
                    Forest.of(
                        list({line.label: line for line in lines}.values()), fit.measure, fit.level
                    ),
                ),
            ),
            methods=f"{methods} {fit._content.methods}",
            provenance=fit._content.provenance,
            by="model",
            labels=fit._content.labels,
        )
    )


def _table(fit: Fit, crude: list[Fit], rows: list[Estimate]) -> Section:
    """The fit's own lines, each with the crude model's line for the same term."""
    texts = dict(zip(((row.term, row.group) for row in rows), estimate_texts(rows), strict=True))
    p_values = {(heading, line.label): line.p for each in crude for heading, line in _headed(each)}
    counts = list(dict.fromkeys(name for _, line in _headed(fit) for name in line.counts))
    lines = []
    for heading, line in _headed(fit):
        term = line.row.term if line.row else ""
        if line.row and (term, ADJUSTED) not in texts:
            continue
        other = line.row.measure if line.row and line.row.measure != fit.measure else ""
        before, after = (texts.get((term, group), line.remark) for group in (CRUDE, ADJUSTED))
        own = [before, p_values.get((heading, line.label), ""), after, line.p]
        lines.append([line.label, other, *(line.counts.get(name, "") for name in counts), *own])
    estimate = f"{fit.measure} ({percent(fit.level)} CI)"
    header: list[Any] = ["Term", "Measure", *counts]
    header += [(model, column) for model in ("Crude", "Adjusted") for column in (estimate, "p")]
    return section("", header, lines, 2)


def _headed(fit: Fit) -> list[tuple[str, Any]]:
    """Each printed line, with the term that it stands under."""
    heading, found = "", []
    for line in printed_lines(fit._coefficients(), tuple(fit)):
        heading = heading if line.label.startswith("  ") else line.label
        found.append((heading, line))
    return found
