"""Everything that one 2×2 table can say."""

import math
from dataclasses import replace

from epimodels.arguments import one_of
from epimodels.errors import InputError
from epimodels.inference.derived import fraction_from, number_needed
from epimodels.inference.wald import chi_square_row
from epimodels.results.estimate import Estimate
from epimodels.results.result import Result
from epimodels.tables import exact, score
from epimodels.tables.cells import (
    DESIGNS,
    INTERVALS,
    Cells,
    Labels,
    TableResult,
    checked_correction,
)
from epimodels.tables.frequency import proportion_row
from epimodels.tables.sheet import Sheet
from epimodels.tables.two_groups import Comparer, note_zeros, quotient


def two_by_two(
    a: int,
    b: int,
    c: int,
    d: int,
    *,
    design: str = "cohort",
    ci: str = "wald",
    correction: float = 0.5,
    level: float = 0.95,
) -> Result:
    """Measures from a table in which a and b are exposed with and without the outcome, and c
    and d unexposed.

    `design` is "cohort", "case-control" or "cross-sectional", and decides what is shown. `ci` is
    "wald", "score", "exact" or "mid-p". If a cell is zero, `correction` is added to every cell
    for the Wald ratios.

    >>> round(two_by_two(30, 44, 29, 86)["OR"].estimate, 4)
    2.0219
    """
    sheet, cells, labels = Sheet(level), Cells.checked((a, b, c, d)), Labels()
    one_of("design", design, DESIGNS)
    comparer = Comparer(
        sheet, labels.versus, one_of("ci", ci, INTERVALS), checked_correction(correction)
    )
    rows = table_rows(comparer, cells, labels, design)
    inputs = ", ".join(f"{name}={value:.0f}" for name, value in cells._asdict().items())
    content = sheet.content(f"2×2 table, {design}", rows, inputs, [cells.section(labels, design)])
    return TableResult(content, cells, design)


def table_rows(comparer: Comparer, cells: Cells, labels: Labels, design: str) -> list[Estimate]:
    sheet, (a, b, c, d) = comparer.sheet, cells
    for label, size in zip(labels, cells.sizes, strict=False):
        if not size:
            raise InputError(
                f"nobody is {label}: both its cells are zero, so nothing can be compared"
            )
    if design == "case-control" and not (a + c and b + d):
        raise InputError("a case-control table needs both cases (a + c) and controls (b + d)")
    sheet.work.table(cells.section(labels, design, letters=True))
    rows = []
    if design != "case-control":
        name = "risk" if design == "cohort" else "prevalence"
        # Wald limits for a single risk are poor, and no model comparison needs them.
        ci = "wilson" if comparer.ci == "wald" else comparer.ci
        odds = []
        for label, cases, others in (labels.exposed, a, b), (labels.unexposed, c, d):
            rows.append(proportion_row(sheet, label, name, cases, cases + others, ci))
            odds.append(_odds(sheet, rows[-1]))
        rows += odds
    compared = comparer.of_design(cells, design)
    note_zeros(sheet, compared, comparer.correction)
    rows += compared
    if design == "cohort":
        rows.append(_number_needed(sheet, compared[1]))
    if not math.isnan(compared[0].estimate):
        rows += _fractions(comparer, cells, compared[0], design)
    return rows + _tests(sheet, comparer.term, cells)


def _odds(sheet: Sheet, risk: Estimate) -> Estimate:
    def odds(name: str, p: float) -> float:
        return sheet.work.step(name, "{p} / (1 - {p})", quotient(p, 1 - p), p=p)

    value = odds("odds", risk.estimate)
    lower, upper = odds("lower odds", risk.lower), odds("upper odds", risk.upper)
    se = quotient(risk.se, (1 - risk.estimate) ** 2)
    return replace(risk, measure="odds", estimate=value, lower=lower, upper=upper, se=se)


def _number_needed(sheet: Sheet, difference: Estimate) -> Estimate:
    row = number_needed(difference, sheet.notes)
    sheet.work.heading(f"{row.measure}, {row.term}")
    sheet.work.step(row.measure, "1 / abs({RD})", row.estimate, RD=difference.estimate)
    return sheet.solved(row, "the reciprocals of the RD's limits")


def _fraction(sheet: Sheet, ratio: Estimate, measure: str, inverted: bool) -> Estimate:
    row = fraction_from(ratio, measure, inverted)
    formula = "1 - 1 / {ratio}" if inverted else "1 - {ratio}"
    sources = (ratio.lower, ratio.upper) if inverted else (ratio.upper, ratio.lower)
    sheet.work.step(measure, formula, row.estimate, ratio=ratio.estimate)
    sheet.work.step("lower", formula, row.lower, ratio=sources[0])
    sheet.work.step("upper", formula, row.upper, ratio=sources[1])
    return row


def _fractions(comparer: Comparer, cells: Cells, ratio: Estimate, design: str) -> list[Estimate]:
    """Attributable fractions if the exposure harms, prevented fractions if it protects."""
    sheet, step, harm = comparer.sheet, comparer.sheet.work.step, ratio.estimate >= 1
    kind = "Attributable" if harm else "Prevented"
    sheet.work.heading(f"{kind} fraction in the exposed, from the {ratio.measure}")
    in_exposed = _fraction(sheet, ratio, "AFe" if harm else "PFe", inverted=harm)

    sheet.work.heading(f"{kind} fraction in the population, from its risk over the unexposed's")
    used, method = comparer.corrected(cells)
    a, b, c, d = used
    n, letters = sum(used), used._asdict()
    if design == "case-control":
        sheet.notes.add("The fractions take the OR for the RR, which needs a rare outcome.")
        value = quotient(d * (a + c), c * (b + d))
        step("ratio", "({d} / ({b} + {d})) / ({c} / ({a} + {c}))", value, **letters)
        se = math.sqrt(a / (c * (a + c)) + b / (d * (b + d))) if c and d else math.nan
        step("SE", "sqrt({a} / ({c} * ({a} + {c})) + {b} / ({d} * ({b} + {d})))", se, **letters)
    else:
        value = quotient((a + c) * (c + d), n * c)
        step("ratio", "(({a} + {c}) / {n}) / ({c} / ({c} + {d}))", value, n=n, **letters)
        se = math.sqrt(max(b + (1 - 1 / value) * (a + d), 0) / (n * c)) if c else math.nan
        formula = "sqrt(({b} + (1 - 1 / {ratio}) * ({a} + {d})) / ({n} * {c}))"
        step("SE", formula, se, ratio=value, n=n, **letters)
    overall = sheet.wald(comparer.term, "ratio", value, se, method)
    in_population = _fraction(sheet, overall, "PAF" if harm else "PPF", inverted=harm)
    note_zeros(sheet, [in_population], comparer.correction)
    return [in_exposed, in_population]


def _tests(sheet: Sheet, term: str, cells: Cells) -> list[Estimate]:
    (a, b, c, d), n = cells, sum(cells)
    sheet.work.heading(f"Tests of no association, {term}")
    formula = (
        "{n} * ({a} * {d} - {b} * {c})^2 / (({a} + {b}) * ({c} + {d}) * ({a} + {c}) * ({b} + {d}))"
    )
    statistic = sheet.work.step(
        "chi-square", formula, score.pearson_z(cells) ** 2, n=n, **cells._asdict()
    )
    pearson = chi_square_row(term, statistic, 1, "Pearson")
    fisher = exact.fisher_p(cells)
    sheet.work.say(f"On 1 df, p = {pearson.p:.6g}")
    sheet.work.say(f"Fisher's p, the chance of a table no more probable than this, is {fisher:.6g}")
    if math.isnan(statistic):
        sheet.notes.add("The chi-square test is undefined, because everyone has the same outcome.")
    elif min(cells.sizes) * min(a + c, b + d) / n < 5:
        sheet.notes.add("An expected count is below 5: prefer Fisher's test and ci='exact'.")
    return [pearson, Estimate(term, "Fisher", fisher, p=fisher, method="exact, two-sided")]
