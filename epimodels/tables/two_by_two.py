"""Everything that one 2×2 table can say."""

import math
from dataclasses import replace

from epimodels.arguments import one_of
from epimodels.errors import InputError
from epimodels.inference.derived import fraction_from, number_needed, spans_zero_text
from epimodels.inference.wald import chi_square_row
from epimodels.results.estimate import Estimate
from epimodels.results.result import Result
from epimodels.results.working import Working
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


def table_rows(
    comparer: Comparer, cells: Cells, labels: Labels, design: str, other_cases: float = 0
) -> list[Estimate]:
    """`other_cases` are at exposure levels outside this table, but in the same population."""
    sheet, (a, b, c, d) = comparer.sheet, cells
    for label, size in zip(labels, cells.sizes, strict=False):
        if not size:
            raise InputError(
                f"nobody is {label}: both its cells are zero, so nothing can be compared; check "
                "the order of a, b, c and d"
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
        rows += _fractions(comparer, cells, compared[0], design, other_cases)
    return rows + _tests(sheet, comparer.term, cells)


def _odds(sheet: Sheet, risk: Estimate) -> Estimate:
    def odds(name: str, p: float) -> float:
        return sheet.work.step(name, "{p} / (1 - {p})", quotient(p, 1 - p), p=p)

    value = odds("odds", risk.estimate)
    lower, upper = odds("lower odds", risk.lower), odds("upper odds", risk.upper)
    se = quotient(risk.se, (1 - risk.estimate) ** 2)
    return replace(risk, measure="odds", estimate=value, lower=lower, upper=upper, se=se)


def _number_needed(sheet: Sheet, difference: Estimate) -> Estimate:
    row = number_needed(difference)
    if text := spans_zero_text(difference):
        sheet.notes.add(text)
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


def _fractions(
    comparer: Comparer, cells: Cells, ratio: Estimate, design: str, other_cases: float
) -> list[Estimate]:
    """Attributable fractions if the exposure harms, prevented fractions if it protects."""
    sheet, harm = comparer.sheet, ratio.estimate >= 1
    kind = "Attributable" if harm else "Prevented"
    sheet.work.heading(f"{kind} fraction in the exposed, from the {ratio.measure}")
    in_exposed = _fraction(sheet, ratio, "AFe" if harm else "PFe", inverted=harm)

    sheet.work.heading(f"{kind} fraction in the population, from its cases, M, and the number, H,")
    sheet.work.say("that it would have if the exposed were unexposed")
    if design == "case-control":
        sheet.notes.add("The fractions take the OR for the RR, which needs a rare outcome.")
    used, method = comparer.corrected(cells)
    value, se = _cases_over_hypothetical(sheet.work, used, other_cases, design)
    overall = sheet.wald(comparer.term, "ratio", value, se, method)
    in_population = _fraction(sheet, overall, "PAF" if harm else "PPF", inverted=harm)
    note_zeros(sheet, [in_population], comparer.correction)
    return [in_exposed, in_population]


def _cases_over_hypothetical(
    work: Working, cells: Cells, e: float, design: str
) -> tuple[float, float]:
    """M / H and the standard error of its log. `e` counts the cases at other exposure levels."""
    a, b, c, d = cells
    letters, rest = cells._asdict() | {"e": e}, " + {e}" * bool(e)
    if e:
        work.say(f"e = {e:.0f} cases are at the other levels")
    cases = work.step("M", "{a} + {c}" + rest, a + c + e, **letters)
    # `slopes` are H's derivatives in a, b, c, d and e.
    if design == "case-control":
        formula, expected = "{b} * {c} / {d}", quotient(b * c, d)
        slopes = (0, c / d, 1 + b / d, -expected / d, 1) if d else (math.nan,) * 5
    else:
        risk, size = c / (c + d), (a + b) / (c + d)
        formula, expected = "({a} + {b}) * {c} / ({c} + {d})", (a + b) * risk
        slopes = (risk, risk, 1 + size * (1 - risk), -size * risk, 1)
    hypothetical = work.step("H", formula + " + {c}" + rest, expected + c + e, **letters)
    value = work.step("ratio", "{M} / {H}", quotient(cases, hypothetical), M=cases, H=hypothetical)
    if not (c and 0 < value < math.inf):
        return value, math.nan
    parts = zip(letters.values(), (1, 0, 1, 0, 1), slopes, strict=True)
    se = math.sqrt(sum(n * (in_m / cases - in_h / hypothetical) ** 2 for n, in_m, in_h in parts))
    return value, work.step("SE", "sqrt(sum of each count * (slope of log(M / H) in it)^2)", se)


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
