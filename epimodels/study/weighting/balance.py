"""How alike the exposure's levels are in each covariate, before and after weighting."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.arrays import Array, is_binary, ones
from epimodels.data.columns import is_categorical, levels_of
from epimodels.effects.weights import effective_size
from epimodels.errors import listing
from epimodels.formula.design import Design
from epimodels.formula.sample import Sample
from epimodels.labels import natural_order, value_name
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import Balance
from epimodels.results.output.display import cell, count_text, section
from epimodels.results.output.naming import labels_about
from epimodels.results.result import Content
from epimodels.tables.balance import group_means, group_variances, standardized_differences

THRESHOLD = 0.1
_MEASURES = ("unweighted SMD", "SMD")


@dataclass(frozen=True)
class Table:
    """`differences` has a row before and a row after weighting, and a column for each level.

    `sizes` are each level's people and effective sample size.
    """

    exposure: str
    levels: list[str]
    differences: dict[str, Array]
    sizes: Array
    labels: tuple[tuple[str, str], ...]


def _covariates(design: Design, sample: Sample) -> Iterator[tuple[str, Array]]:
    """Each column as it was measured, not the splines and products made from it."""
    as_levels = {f.expression.column for f in design.factors.values() if f.levels is not None}
    for name in design.predictors:
        values = sample.columns[name]
        if name in as_levels or is_categorical(values):
            codes, levels = levels_of(values)
            for i in natural_order(levels)[len(levels) == 2 :]:
                yield f"{name}[{value_name(levels[i])}]", (codes == i) * 1.0
        else:
            yield name, values


def table(
    design: Design, sample: Sample, exposure: str, levels: list[str], codes: Array, weights: Array
) -> Table:
    count, differences = len(levels), {}
    for term, values in _covariates(design, sample):
        variances = group_variances(values, codes, ones(len(codes)), count, is_binary(values))
        means = (group_means(values, codes, each, count) for each in (sample.weights, weights))
        differences[term] = np.array([standardized_differences(m, variances, 0) for m in means])
    members = [weights[(codes == level) & (weights > 0)] for level in range(count)]
    sizes = np.array([(len(each), effective_size(each)) for each in members])
    labels = labels_about(sample.labels, sample.columns)
    return Table(exposure, levels, differences, sizes, labels)


def _averaged(tables: Sequence[Table]) -> dict[str, Array]:
    shared = [term for term in tables[0].differences if all(term in t.differences for t in tables)]
    return {term: np.mean([each.differences[term] for each in tables], axis=0) for term in shared}


def note_imbalance(tables: Sequence[Table], notes: Notes) -> None:
    uneven = [term for term, found in _averaged(tables).items() if abs(found[1]).max() > THRESHOLD]
    if uneven:
        notes.add(
            f"After weighting, the SMD is still above {THRESHOLD} for {listing(uneven)}; splines "
            "or products in the exposure's model may balance them."
        )


def added_to(content: Content, tables: Sequence[Table]) -> Content:
    first, differences = tables[0], _averaged(tables)
    levels, sizes = first.levels, np.mean([each.sizes for each in tables], axis=0)
    names = [f"{first.exposure}={level}" for level in levels]
    rows = [
        Estimate(name, "effective n", size) for name, size in zip(names, sizes[:, 1], strict=True)
    ]
    rows += [
        Estimate(term, measure, found[when, i], group=levels[i])
        for term, found in differences.items()
        for i in range(1, len(levels))
        for when, measure in enumerate(_MEASURES)
    ]
    counts = ([name, *map(count_text, own.round())] for name, own in zip(names, sizes, strict=True))
    spanners = [f"{name} vs {levels[0]}" for name in names[1:]]
    header: list[Any] = [
        "Term",
        *((s, f"SMD {when}") for s in spanners for when in ("before", "after")),
    ]
    lines = (
        [term, *(cell("{}", value, decimals=3) for value in found[:, 1:].T.ravel())]
        for term, found in differences.items()
    )
    sections = [section("", ["Term", "n", "Effective n"], counts)]
    charts = content.charts
    if differences:
        sections.append(section("Balance", header, lines))
        # With several levels, each covariate is shown at its worst.
        stacked = np.array(list(differences.values()))
        worst = np.take_along_axis(stacked, abs(stacked).argmax(axis=2)[..., None], 2)[..., 0]
        series = ("Unweighted", worst[:, 0]), ("Weighted", worst[:, 1])
        charts = (("balance", Balance(tuple(differences), series, THRESHOLD)), *charts)
    return replace(
        content,
        rows=(*content.rows, *rows),
        sections=(*content.sections, *sections),
        charts=charts,
        working="Each weight is the target's share over the chance of one's own exposure, times "
        "any stabilizing and censoring factors.\nSMD = (mean at the level - mean at the reference) "
        f"/ sqrt(the mean of their unweighted variances)\n\n{content.methods}",
        by=first.exposure,
        labels=first.labels,
    )
