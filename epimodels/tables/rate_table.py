"""Two groups' cases and person-time."""

from epimodels.arguments import one_of, positive
from epimodels.results.estimate import Estimate
from epimodels.results.result import Result
from epimodels.tables.cells import (
    INTERVALS,
    PERSON_TIME,
    Labels,
    RateCells,
    TableResult,
    checked_correction,
)
from epimodels.tables.frequency import per_text, rate_row
from epimodels.tables.sheet import Sheet
from epimodels.tables.two_groups import Comparer, note_zeros


def rate_table(
    cases_exposed: int,
    time_exposed: float,
    cases_unexposed: int,
    time_unexposed: float,
    *,
    per: float = 1,
    ci: str = "wald",
    correction: float = 0.5,
    level: float = 0.95,
) -> Result:
    """Both rates, their ratio (IRR) and their difference (IRD), per `per` units of person-time.

    `ci` is "wald", "score", "exact" or "mid-p"; the IRD always has Wald limits.

    >>> rate_table(30, 1000, 15, 1500)["IRR"].estimate
    3.0
    """
    sheet, labels, per = Sheet(level), Labels(), positive("per", per)
    cells = RateCells.checked((cases_exposed, time_exposed, cases_unexposed, time_unexposed))
    comparer = Comparer(
        sheet, labels.versus, one_of("ci", ci, INTERVALS), checked_correction(correction)
    )
    rows = rate_rows(comparer, cells, labels, per)
    inputs = ", ".join(f"{name}={value:.15g}" for name, value in cells._asdict().items())
    table = cells.section(labels, PERSON_TIME)
    return TableResult(
        sheet.content(f"Rates{per_text(per)}", rows, inputs, [table]), cells, PERSON_TIME
    )


def rate_rows(comparer: Comparer, cells: RateCells, labels: Labels, per: float) -> list[Estimate]:
    sheet = comparer.sheet
    sheet.work.table(cells.section(labels, PERSON_TIME, letters=True))
    rows = [
        rate_row(sheet, labels.exposed, cells.a, cells.t1, comparer.ci, per),
        rate_row(sheet, labels.unexposed, cells.c, cells.t0, comparer.ci, per),
        *comparer.of_design(cells, PERSON_TIME, per),
    ]
    note_zeros(sheet, rows, comparer.correction)
    return rows
