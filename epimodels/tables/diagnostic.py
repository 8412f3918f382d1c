"""The accuracy of a binary test against a reference standard."""

import math
from dataclasses import replace

from epimodels.arguments import one_of, proportion
from epimodels.errors import InputError
from epimodels.results.estimate import Estimate
from epimodels.results.output.display import count_text, section
from epimodels.results.result import Result
from epimodels.tables.cells import Cells, count
from epimodels.tables.frequency import FREQUENCY_INTERVALS, proportion_row
from epimodels.tables.sheet import Sheet
from epimodels.tables.two_groups import Comparer, note_zeros

_TERM = "test"


def diagnostic_accuracy(
    tp: int,
    fp: int,
    fn: int,
    tn: int,
    *,
    prevalence: float | None = None,
    ci: str = "wilson",
    level: float = 0.95,
) -> Result:
    """Sensitivity, specificity, PPV, NPV, LR+ and LR- from true and false positives, then false
    and true negatives.

    The predictive values are at the table's own prevalence unless `prevalence` is given.

    >>> diagnostic_accuracy(90, 30, 10, 870)["PPV"].estimate
    0.75
    """
    sheet = Sheet(level)
    a, b, c, d = (count(*cell) for cell in {"tp": tp, "fp": fp, "fn": fn, "tn": tn}.items())
    one_of("ci", ci, FREQUENCY_INTERVALS)
    if not (a + c and b + d):
        raise InputError("the table needs people with the disease (tp + fn) and without (fp + tn)")
    lines = [
        ["test positive", count_text(a), count_text(b)],
        ["test negative", count_text(c), count_text(d)],
    ]
    table = section("", ["", "Disease", "No disease"], lines)
    sheet.work.table(table)
    rows = [
        proportion_row(sheet, _TERM, "sensitivity", a, a + c, ci),
        proportion_row(sheet, _TERM, "specificity", d, b + d, ci),
    ]
    # A likelihood ratio is the risk ratio of a test result, with disease as the exposure.
    comparer = Comparer(sheet, _TERM, "wald" if a and b and c and d else "score")
    sheet.work.heading("In each likelihood ratio, a and c have that result and b and d the other;")
    sheet.work.say("a and b have the disease.")
    ratios = [
        comparer.risk_ratio(Cells(a, c, b, d), "LR+"),
        comparer.risk_ratio(Cells(c, a, d, b), "LR-"),
    ]
    for measure, right, wrong, ratio in ("PPV", a, b, ratios[0]), ("NPV", d, c, ratios[1]):
        if not right + wrong:
            rows.append(
                Estimate(_TERM, measure, math.nan, method="undefined: nobody has that result")
            )
        elif prevalence is None:
            rows.append(proportion_row(sheet, _TERM, measure, right, right + wrong, ci))
        else:
            rows.append(_at_prevalence(sheet, measure, ratio, proportion("prevalence", prevalence)))
    source = f"the table's prevalence, {(a + c) / (a + b + c + d):.3g}"
    source = source if prevalence is None else f"a prevalence of {prevalence:g}"
    sheet.notes.add(f"Predictive values hold at {source}.")
    note_zeros(sheet, rows + ratios, 0)
    inputs = f"tp={a:.0f}, fp={b:.0f}, fn={c:.0f}, tn={d:.0f}, prevalence={prevalence}"
    return Result(sheet.content("Diagnostic accuracy", rows + ratios, inputs, [table]))


def _at_prevalence(sheet: Sheet, measure: str, ratio: Estimate, prevalence: float) -> Estimate:
    """Bayes' rule, applied to the likelihood ratio and its limits."""
    step, positive = sheet.work.step, measure == "PPV"
    sheet.work.heading(f"{measure} at the given prevalence, p")
    odds = step("odds", "{p} / (1 - {p})", prevalence / (1 - prevalence), p=prevalence)

    def value(name: str, lr: float) -> float:
        healthy = 1 / (1 + odds * lr)
        formula = "1 - " * positive + "1 / (1 + {odds} * {LR})"
        return step(name, formula, 1 - healthy if positive else healthy, odds=odds, LR=lr)

    ends = (ratio.lower, ratio.upper) if positive else (ratio.upper, ratio.lower)
    estimate = value(measure, ratio.estimate)
    return replace(
        ratio,
        measure=measure,
        estimate=estimate,
        lower=value("lower", ends[0]),
        upper=value("upper", ends[1]),
        se=estimate * (1 - estimate) * ratio.se,
        p=math.nan,
        method=f"from {ratio.measure}, {ratio.method}",
    )
