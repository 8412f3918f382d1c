"""Hand tables from rows of data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from epimodels.arguments import mapping, one_of, positive
from epimodels.arrays import Array
from epimodels.data.columns import as_numbers, is_categorical
from epimodels.data.frames import as_frame
from epimodels.errors import InputError
from epimodels.formula.coding import learn_design
from epimodels.formula.sample import OutcomeKind, Roles, Sample
from epimodels.formula.selection import select
from epimodels.formula.syntax import Formula, parse
from epimodels.labels import value_name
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
    design: str = "cohort",
    ci: str = "wald",
    correction: float = 0.5,
    per: float = 1,
    level: float = 0.95,
) -> Result:
    """`two_by_two`, `rate_table` or, with `strata()`, `mantel_haenszel`, from rows.

    The formula is `outcome ~ exposure` or `outcome ~ exposure + strata(z, ...)`. Each level is
    compared with the reference, in terms like "II vs I"; with strata and several levels, that
    label is the row's group. Columns are read as in the models.
    """
    sheet, frame, per = Sheet(level), as_frame(data), positive("per", per)
    parsed = parse(formula, set(frame.columns))
    correction = checked_correction(correction)
    _check_request(
        parsed, one_of("ci", ci, INTERVALS), one_of("design", design, DESIGNS), person_time, trials
    )
    kind: OutcomeKind = "binary" if person_time is None else "count"
    design = design if person_time is None else PERSON_TIME
    roles = Roles(event, missing, freq, trials=trials, person_time=person_time)
    sample = select(parsed, frame, kind, roles, mapping("env", env, "{'cutoff': 25}"), sheet.notes)
    (code,) = parsed.factors
    name = sample.expressions[code].label
    sample = _with_categorical_exposure(sample, code)
    layout, rows = learn_design(
        parsed, sample, mapping("reference", reference, "{'stage': 'I'}"), person_time
    )
    factor = layout.factors[code]
    levels = [value_name(level) for level in factor.levels or ()]
    other = 1 - sample.y if person_time is None else as_numbers(sample.columns[person_time], "time")
    shape = len(layout.stratum_keys), len(levels)
    cell = layout.stratum(rows) * len(levels) + rows.values[code]
    totals = np.stack(
        [_totals(cell, sample, values, shape) for values in (sample.y, other)], axis=-1
    )

    results: list[Estimate] = []
    tables, base = [], factor.reference
    make = Cells if person_time is None else RateCells
    grouped = bool(parsed.strata) and len(levels) > 2
    for index in (i for i in range(len(levels)) if i != base):
        exposed, unexposed = levels[index], levels[base]
        labels = Labels(f"{name}={exposed}", f"{name}={unexposed}", f"{exposed} vs {unexposed}")
        pairs = totals[:, [index, base]].reshape(-1, 4)
        cells = make(*pairs.sum(axis=0).tolist())
        tables.append(cells.section(labels, design))
        comparer = Comparer(sheet, labels.versus, ci, correction)
        if parsed.strata:
            strata = {layout.stratum_name(k): make(*pair) for k, pair in enumerate(pairs.tolist())}
            sheet.work.heading(f"{name}: {labels.versus}")
            found = stratified_rows(sheet, strata, design, correction, per)
            results += [replace(row, group=labels.versus if grouped else None) for row in found]
        elif isinstance(cells, RateCells):
            results += rate_rows(comparer, cells, labels, per)
        else:
            results += table_rows(comparer, cells, labels, design)
    # The reference level's own rows come with every comparison.
    unique = list({(row.term, row.measure, row.group): row for row in results}.values())
    title = f"Table of {parsed.text}, {design}{per_text(per)}"
    printed = printed_rows(unique, shape[0])
    content = sheet.content(title, unique, parsed.text, tables, printed, name if grouped else None)
    return Result(replace(content, provenance=(("formula", parsed.text), *sample.provenance())))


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
