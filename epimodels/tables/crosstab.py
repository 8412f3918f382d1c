"""Hand tables from rows of data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimodels.arguments import mapping, one_of, positive
from epimodels.arrays import Array
from epimodels.data.columns import as_numbers, is_categorical
from epimodels.data.frames import as_frame
from epimodels.errors import InputError, listing
from epimodels.formula.absorption import is_constant_within
from epimodels.formula.coding import learn_design
from epimodels.formula.sample import OutcomeKind, Roles, Sample
from epimodels.formula.selection import select
from epimodels.formula.syntax import Formula, parse
from epimodels.labels import has_evident_order, natural_order, value_name
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate
from epimodels.results.result import Result
from epimodels.tables.cells import (
    DESIGNS,
    INTERVALS,
    PERSON_TIME,
    Cells,
    Labels,
    RateCells,
    checked_correction,
)
from epimodels.tables.frequency import per_text
from epimodels.tables.mantel_haenszel import printed_rows, stratified_rows
from epimodels.tables.rate_table import rate_rows
from epimodels.tables.sheet import Sheet
from epimodels.tables.trend import trend_test
from epimodels.tables.two_by_two import table_rows
from epimodels.tables.two_groups import Comparer

MAX_EXPOSURE_LEVELS = 50
_MOST_NUMERIC_LEVELS = 10


def crosstab(
    formula: str,
    data: Any,
    *,
    person_time: str | None = None,
    freq: str | None = None,
    trials: str | None = None,
    event: Any = None,
    reference: Mapping[str, Any] | None = None,
    missing: str = "drop",
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    design: str = "cohort",
    ci: str = "wald",
    correction: float = 0.5,
    per: float = 1,
    level: float = 0.95,
) -> Result:
    """`two_by_two`, `rate_table` or, with `strata()`, `mantel_haenszel`, from rows.

    The formula is `outcome ~ exposure` or `outcome ~ exposure + strata(z, ...)`. Each level is
    compared with the reference, in terms like "II vs I"; with strata and several levels, that
    label is the row's group. Columns are read as in the models. Numbers, ordered categories, bands
    and Roman numerals also get a `trend` test.

    >>> import epimodels as em
    >>> table = em.crosstab("death ~ stage", em.datasets.load("breast_cancer"), freq="n")
    >>> round(table["RR", "II vs I"].estimate, 2), round(table["trend"].estimate, 2)
    (2.59, 34.08)
    """
    sheet, frame, per = Sheet(level), as_frame(data), positive("per", per)
    parsed = parse(formula, set(frame.columns))
    correction = checked_correction(correction)
    _check_request(
        parsed, one_of("ci", ci, INTERVALS), one_of("design", design, DESIGNS), person_time, trials
    )
    kind: OutcomeKind = "binary" if person_time is None else "count"
    design = design if person_time is None else PERSON_TIME
    roles = Roles(
        event, missing, freq, None, trials, person_time, dayfirst=dayfirst, date_format=date_format
    )
    sample = select(parsed, frame, kind, roles, mapping("env", env, "{'cutoff': 25}"), sheet.notes)
    counts = _counted(
        parsed, sample, mapping("reference", reference, "{'stage': 'I'}"), person_time
    )

    results: list[Estimate] = []
    tables, name, make = [], counts.name, Cells if person_time is None else RateCells
    grouped = bool(parsed.strata) and len(counts.levels) > 2
    for index in (i for i in range(len(counts.levels)) if i != counts.reference):
        exposed, unexposed = counts.levels[index], counts.levels[counts.reference]
        labels = Labels(f"{name}={exposed}", f"{name}={unexposed}", f"{exposed} vs {unexposed}")
        pairs = counts.totals[:, [index, counts.reference]].reshape(-1, 4)
        cells = make(*pairs.sum(axis=0).tolist())
        tables.append(cells.section(labels, design))
        comparer = Comparer(sheet, labels.versus, ci, correction)
        if parsed.strata:
            strata = {k: make(*pair) for k, pair in zip(counts.strata, pairs.tolist(), strict=True)}
            sheet.work.heading(f"{name}: {labels.versus}")
            found = stratified_rows(sheet, strata, design, correction, per)
            results += [replace(row, group=labels.versus if grouped else None) for row in found]
        elif isinstance(cells, RateCells):
            results += rate_rows(comparer, cells, labels, per)
        else:
            other_cases = counts.totals[..., 0].sum() - cells.a - cells.c
            results += table_rows(comparer, cells, labels, design, other_cases)
    # The reference level's own rows come with every comparison.
    unique = list({(row.term, row.measure, row.group): row for row in results}.values())
    printed = printed_rows(unique, len(counts.strata))
    trend = _trend(sheet, counts, person_time is not None, bool(parsed.strata))
    _note_readings(sheet.notes, counts, unique, freq)
    title = f"Table of {parsed.text}, {design}{per_text(per)}"
    by = name if grouped else None
    content = sheet.content(title, unique + trend, parsed.text, tables, printed + trend, by)
    provenance = ("formula", parsed.text), *sample.provenance()
    labelled = tuple(item for item in sample.labels.items() if item[0] in sample.columns)
    return Result(replace(content, provenance=provenance, labels=labelled))


@dataclass(frozen=True)
class _Counts:
    """`totals` are by stratum, level, and cases then non-cases or person-time.

    `scores` are set if the levels have an order.
    """

    name: str
    levels: list[str]
    reference: int
    strata: list[str]
    totals: Array
    scores: Array | None
    freq_is_by_stratum: bool


def _counted(
    formula: Formula, sample: Sample, references: dict[str, Any], person_time: str | None
) -> _Counts:
    (code,) = formula.factors
    values = sample.one_column(sample.expressions[code])
    is_number = not (sample.expressions[code].declared or is_categorical(values))
    design, rows = learn_design(
        formula, _with_categorical_exposure(sample, code), references, person_time
    )
    factor, stratum = design.factors[code], design.stratum(rows)
    levels = factor.levels or ()
    other = 1 - sample.y if person_time is None else as_numbers(sample.columns[person_time], "time")
    shape = len(design.stratum_keys), len(levels)
    cell = stratum * len(levels) + rows.values[code]
    totals = np.stack([_totals(cell, sample, each, shape) for each in (sample.y, other)], axis=-1)
    is_ordered = is_categorical(values) and values.ordered
    order = list(range(len(levels))) if is_ordered else natural_order(levels)
    scores = None
    if is_number:
        scores = np.array(levels, dtype=float)
    elif is_ordered or (is_categorical(values) and has_evident_order(levels)):
        # C(levels=) may have moved the reference to the front, which is no change of rank.
        names = values.categories.tolist() if is_ordered else sorted(map(str, levels))
        ranked = names if is_ordered else [names[i] for i in natural_order(names)]
        rank = {value_name(level): place + 1.0 for place, level in enumerate(ranked)}
        scores = np.array([rank[value_name(levels[i])] for i in order])
    return _Counts(
        factor.label,
        [value_name(levels[i]) for i in order],
        order.index(factor.reference),
        [design.stratum_name(k) for k in range(shape[0])],
        totals[:, order],
        scores,
        shape[0] > 1 and sample.freq.max() > 1 and is_constant_within(sample.freq, stratum),
    )


def _trend(sheet: Sheet, counts: _Counts, rates: bool, stratified: bool) -> list[Estimate]:
    if counts.scores is None or len(counts.levels) < 3:
        return []
    cases, others = np.moveaxis(counts.totals, -1, 0)
    sizes = others if rates else cases + others
    pairs = (
        f"{level} = {score:g}" for level, score in zip(counts.levels, counts.scores, strict=True)
    )
    sheet.notes.add(f"The trend test takes the levels as ordered, and scores {listing(pairs)}.")
    return [trend_test(sheet.work, counts.scores, cases, sizes, rates, stratified)]


def _note_readings(notes: Notes, counts: _Counts, rows: list[Estimate], freq: str | None) -> None:
    if len(counts.levels) > 2 and any(row.measure in ("PAF", "PPF") for row in rows):
        notes.add(
            "Each population fraction is that level's share of all cases, so attributable "
            "fractions add up."
        )
    if freq is not None and counts.freq_is_by_stratum:
        notes.warn(
            f"freq= makes each stratum larger, but {freq!r} is the same throughout every one. If "
            "it counts identical matched sets, use em.conditional_logistic with set_freq=."
        )


def _check_request(formula: Formula, ci: str, design: str, person_time: Any, trials: Any) -> None:
    if len(formula.factors) != 1 or formula.times or formula.offsets or formula.cluster:
        raise InputError(
            "crosstab takes 'outcome ~ exposure' and any strata(); put other variables in "
            "strata(), and time in person_time="
        )
    if formula.strata and ci != "wald":
        raise InputError(f"ci={ci!r} is for a single table; with strata(), leave it out")
    if person_time is not None and (design != "cohort" or trials is not None):
        raise InputError("person_time= is for a cohort's rates; leave out design= and trials=")


def _with_categorical_exposure(sample: Sample, code: str) -> Sample:
    expression = sample.expressions[code]
    values = sample.one_column(expression)
    labelled = expression.declared or is_categorical(values)
    distinct = len(values.unique() if is_categorical(values) else np.unique(values))
    if distinct > (MAX_EXPOSURE_LEVELS if labelled else _MOST_NUMERIC_LEVELS):
        raise InputError(
            f"exposure {expression.label!r} has {distinct:,} values, too many to tabulate; group "
            f"them, as in I({expression.label} > 25), or fit a model"
        )
    declared = {code: replace(expression, declared=True)}
    return replace(sample, expressions=sample.expressions | declared)


def _totals(cell: Array, sample: Sample, values: Array, shape: tuple[int, int]) -> Array:
    return np.bincount(cell, values * sample.freq, shape[0] * shape[1]).reshape(shape)
