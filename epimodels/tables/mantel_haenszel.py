"""Stratified tables: crude, pooled and stratum estimates side by side."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import one_of, positive
from epimodels.errors import InputError, WrongTypeError, plural
from epimodels.labels import value_name
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate
from epimodels.results.output.display import section
from epimodels.results.result import Result
from epimodels.tables import homogeneity
from epimodels.tables.cells import (
    DESIGNS,
    PERSON_TIME,
    Cells,
    RateCells,
    TableResult,
    checked_correction,
)
from epimodels.tables.frequency import per_text
from epimodels.tables.orientation import four_cells, strata_in
from epimodels.tables.pooling import POOLED, STRATA_SHOWN, Pool
from epimodels.tables.sheet import Sheet
from epimodels.tables.two_groups import CORRECTED, Comparer, note_zeros

CRUDE = "crude"
Strata = dict[str, Cells | RateCells]


def mantel_haenszel(
    tables: Iterable[Any] | Mapping[Any, Any],
    *,
    design: str | None = None,
    per: float = 1,
    correction: float = 0.5,
    level: float = 0.95,
) -> Result:
    """Pool strata, each given as `(a, b, c, d)`, `[[a, b], [c, d]]`, or a result of `two_by_two`
    or `rate_table`. A dict names them. A labelled table, such as `pd.crosstab(exposure, outcome)`,
    is oriented by its 0/1, true/false or yes/no labels. A 2×2×K array has its strata last.

    `design` is as in `two_by_two`, or "person-time" for strata given as `(cases, time, cases,
    time)`. Terms are "crude", "MH" and the strata. `correction` never touches a pooled estimate.

    >>> pooled = mantel_haenszel([(8, 98, 5, 115), (22, 76, 16, 69)])
    >>> round(pooled["OR", "MH"].estimate, 4)
    1.4031
    """
    sheet, per = Sheet(level), positive("per", per)
    strata, design = _read_strata(tables, design, sheet.notes)
    rows = stratified_rows(sheet, strata, design, checked_correction(correction), per)
    title = f"Mantel-Haenszel analysis of {len(strata):,} strata, {design}{per_text(per)}"
    inputs = "; ".join(
        f"{name}: {tuple(cells)}" for name, cells in list(strata.items())[:STRATA_SHOWN]
    )
    return Result(sheet.content(title, rows, inputs, printed=printed_rows(rows, len(strata))))


def printed_rows(rows: list[Estimate], strata: int) -> list[Estimate]:
    if strata <= STRATA_SHOWN:
        return rows
    return [r for r in rows if r.term in (CRUDE, POOLED) or r.measure == homogeneity.MEASURE]


def _read_strata(tables: Any, design: str | None, notes: Notes) -> tuple[Strata, str]:
    if isinstance(tables, str | Result | pd.DataFrame) or not isinstance(tables, Iterable):
        raise WrongTypeError("tables must be a list of strata, such as [(a, b, c, d), ...]")
    if isinstance(tables, Mapping):
        named = {value_name(name): table for name, table in tables.items()}
    else:
        named = {f"stratum {i}": table for i, table in enumerate(strata_in(tables, notes), start=1)}
    if not named or {CRUDE, POOLED} & named.keys():
        raise InputError(
            f"tables must hold at least one stratum, none named {CRUDE!r} or {POOLED!r}"
        )
    designs = {table._design for table in named.values() if isinstance(table, TableResult)}
    if design is not None:
        designs.add(one_of("design", design, (*DESIGNS, PERSON_TIME)))
    if len(designs) > 1:
        raise InputError(f"the strata and design= mix the designs {sorted(designs)}; use one")
    design = designs.pop() if designs else "cohort"
    strata: Strata = {}
    for name, table in named.items():
        cells = table._cells if isinstance(table, TableResult) else table
        values = four_cells(name, cells, design == PERSON_TIME, notes)
        if design == PERSON_TIME:
            strata[name] = RateCells.checked(values, f"{name}, ", may_be_empty=True)
        else:
            strata[name] = Cells.checked(values, f"{name}, ")
    return strata, design


def stratified_rows(
    sheet: Sheet, strata: Strata, design: str, correction: float, per: float
) -> list[Estimate]:
    rates = design == PERSON_TIME
    compared = {name: cells for name, cells in strata.items() if all(cells.sizes)}
    if not compared:
        raise InputError("no stratum has both exposed and unexposed people; merge strata")
    if len(compared) < len(strata):
        sheet.notes.add(
            f"{len(strata) - len(compared):,} of {len(strata):,} strata lack exposed or unexposed "
            "people, and count only toward the crude estimates."
        )
    total = (RateCells if rates else Cells)(*np.sum(list(strata.values()), axis=0).tolist())
    shown = [*list(strata.items())[:STRATA_SHOWN], ("all strata", total)]
    lines = ([name, *(f"{value:,.12g}" for value in cells)] for name, cells in shown)
    legend = "a, c: exposed and unexposed cases; " + (
        "t1, t0: their time" if rates else "b, d: non-cases"
    )
    sheet.work.table(section(legend, ["Stratum", *total._fields], lines))

    crude = Comparer(sheet, CRUDE, "wald", correction).of_design(total, design, per)
    pool = Pool(sheet, list(compared), np.array(list(compared.values())))
    pooled = pool.of_design(design, per)
    note_zeros(sheet, crude + pooled, correction)

    each = Comparer(Sheet(sheet.level, recorded=False), "", "wald", correction)
    estimates = cache(lambda cells: each.of_design(cells, design, per))
    own = [replace(row, term=name) for name, cells in compared.items() for row in estimates(cells)]
    _note_strata(sheet, pool, own, total, correction)

    rows = []
    for unadjusted, adjusted in zip(crude, pooled, strict=True):
        rows += [unadjusted, adjusted, *(row for row in own if row.measure == adjusted.measure)]
    rows.append(pool.test(rates))
    return rows + (_homogeneity(pool, pooled, own) if len(compared) > 1 else [])


def _homogeneity(pool: Pool, pooled: list[Estimate], own: list[Estimate]) -> list[Estimate]:
    def test(row: Estimate) -> Estimate:
        if row.measure == "OR":
            return homogeneity.breslow_day(pool.cells, row.estimate)
        if row.measure == "IRR":
            return homogeneity.rate_ratio_deviance(pool.cells)
        return homogeneity.wald_homogeneity(row.measure, own)

    tests = [test(row) for row in pooled]
    cases = pool.cells[:, 0] + pool.cells[:, 2]
    rarer = (
        cases if pooled[0].measure == "IRR" else np.minimum(cases, pool.cells.sum(axis=1) - cases)
    )
    if np.median(rarer) < 3 and len(cases) > STRATA_SHOWN:
        # On matched pairs, for one, these statistics are nowhere near chi-square.
        tests = [replace(row, p=math.nan, method="too sparse to test") for row in tests]
    if (rarer < 10).mean() > 0.2:
        pool.sheet.notes.add(
            "The strata are sparse. The pooled estimates allow for that; the homogeneity tests and "
            "stratum limits do not."
        )
    return tests


def _note_strata(
    sheet: Sheet, pool: Pool, own: list[Estimate], total: Cells | RateCells, correction: float
) -> None:
    corrected = {row.term for row in own if row.method == CORRECTED}
    if corrected:
        sheet.notes.add(
            f"{correction:g} was added to the counts for the stratum ratios of "
            f"{plural(len(corrected), 'table')} with a zero; the pooled estimates are uncorrected."
        )
    if any(math.isnan(row.lower) for row in own):
        sheet.notes.add("Some strata have too few cases or non-cases for estimates of their own.")
    if len(pool.names) > STRATA_SHOWN:
        sheet.notes.add("The stratum estimates are in .table().")
    # For risks, odds and rates alike, the cross product's sign is the association's direction.
    a, b, c, d = pool.cells.T
    directions = np.sign(a * d - b * c)[(a * d > 0) | (b * c > 0)]
    crude = np.sign(total[0] * total[3] - total[1] * total[2])
    if len(directions) and crude and (directions == -crude).all():
        sheet.notes.warn(
            "Simpson's paradox: the crude estimate lies on the other side of the null from every "
            "stratum's. If the strata are confounders, report the MH estimate."
        )
