"""Risk, prevalence and rate in one group."""

import math
from dataclasses import replace

from scipy.special import expit

from epimodels.arguments import one_of, positive
from epimodels.errors import InputError
from epimodels.results.estimate import Estimate
from epimodels.results.result import Result
from epimodels.tables import exact
from epimodels.tables.cells import INTERVALS, count
from epimodels.tables.sheet import Sheet

FREQUENCY_INTERVALS = ("wilson", *INTERVALS)


def risk(cases: int, total: int, *, ci: str = "wilson", level: float = 0.95) -> Result:
    """New cases over people at risk, with "wilson", "exact", "mid-p" or "wald" limits.

    >>> risk(50, 1000)["risk"].estimate
    0.05
    """
    return _proportion("risk", cases, total, ci, level)


def prevalence(cases: int, total: int, *, ci: str = "wilson", level: float = 0.95) -> Result:
    """Existing cases over people examined, with "wilson", "exact", "mid-p" or "wald" limits.

    >>> prevalence(30, 200)["prevalence"].estimate
    0.15
    """
    return _proportion("prevalence", cases, total, ci, level)


def rate(
    cases: int, person_time: float, *, per: float = 1, ci: str = "exact", level: float = 0.95
) -> Result:
    """Cases per `per` units of person-time, with "exact", "mid-p", "score" or "wald" limits.

    >>> rate(45, 450, per=1000)["rate"].estimate
    100.0
    """
    sheet = Sheet(level)
    x, time = count("cases", cases), positive("person_time", person_time)
    per = positive("per", per)
    row = rate_row(sheet, "overall", x, time, one_of("ci", ci, FREQUENCY_INTERVALS), per)
    inputs = f"cases={x:.0f}, person_time={time:g}"
    return Result(sheet.content(f"Rate{per_text(per)}", [row], inputs))


def per_text(per: float) -> str:
    return "" if per == 1 else f" per {per:,.10g} units of person-time"


def _proportion(measure: str, cases: int, total: int, ci: str, level: float) -> Result:
    sheet = Sheet(level)
    x, n = count("cases", cases), count("total", total)
    if n == 0 or x > n:
        raise InputError(
            f"total must be positive and at least the number of cases; got {x:.0f} of {n:.0f}"
        )
    row = proportion_row(sheet, "overall", measure, x, n, one_of("ci", ci, FREQUENCY_INTERVALS))
    return Result(sheet.content(measure.capitalize(), [row], f"cases={x:.0f}, total={n:.0f}"))


def proportion_row(sheet: Sheet, term: str, measure: str, x: float, n: float, ci: str) -> Estimate:
    step, z = sheet.work.step, sheet.z
    sheet.work.heading(f"{measure}, {term}")
    p = step("p", "{x} / {n}", x / n, x=x, n=n)
    se = math.sqrt(p * (1 - p) / n)
    if ci in exact.OWN_WEIGHT:
        own = exact.OWN_WEIGHT[ci]
        lower = expit(exact.binomial_log_odds(x, n, sheet.tail, own))
        upper = expit(-exact.binomial_log_odds(n - x, n, sheet.tail, own))
        row = Estimate(term, measure, p, lower, upper, se, method=ci)
        return sheet.solved(row, f"the proportions at which each binomial tail is {sheet.tail:.6g}")
    if ci == "wald" and se > 0:
        step("SE", "sqrt({p} * (1 - {p}) / {n})", se, p=p, n=n)
        row = sheet.wald(term, measure, p, se)
        return replace(row, lower=max(row.lower, 0), upper=min(row.upper, 1), p=math.nan)
    centre = step(
        "centre", "({x} + {z}^2 / 2) / ({n} + {z}^2)", (x + z**2 / 2) / (n + z**2), x=x, n=n, z=z
    )
    margin = z * math.sqrt(x * (n - x) / n + z**2 / 4) / (n + z**2)
    formula = "{z} * sqrt({x} * ({n} - {x}) / {n} + {z}^2 / 4) / ({n} + {z}^2)"
    step("margin", formula, margin, x=x, n=n, z=z)
    parts = {"centre": centre, "margin": margin}
    lower = step("lower", "{centre} - {margin}", centre - margin if x else 0.0, **parts)
    upper = step("upper", "{centre} + {margin}", centre + margin if x < n else 1.0, **parts)
    return Estimate(term, measure, p, lower, upper, se, method="Wilson")


def count_limits(sheet: Sheet, x: float, ci: str) -> tuple[float, float, str]:
    """Limits for the mean of a Poisson count."""
    step, z = sheet.work.step, sheet.z
    if ci == "wald" and x > 0:
        factor = step("factor", "exp({z} / sqrt({x}))", math.exp(z / math.sqrt(x)), z=z, x=x)
        lower = step("lower count", "{x} / {factor}", x / factor, x=x, factor=factor)
        return lower, step("upper count", "{x} * {factor}", x * factor, x=x, factor=factor), "Wald"
    if ci in ("score", "wilson"):
        root = math.sqrt(x + z**2 / 4)
        formula = "(sqrt({x} + {z}^2 / 4) ± {z} / 2)^2"
        lower = step("lower count", formula.replace("±", "-"), (x / (root + z / 2)) ** 2, x=x, z=z)
        upper = step("upper count", formula.replace("±", "+"), (root + z / 2) ** 2, x=x, z=z)
        return lower, upper, "score"
    method = "mid-p" if ci == "mid-p" else "exact"
    lower, upper = exact.poisson_limits(x, sheet.tail, exact.OWN_WEIGHT[method])
    sheet.work.say(
        f"{method} limits: each Poisson tail of {x:.0f} is {sheet.tail:.6g} at the means "
        f"{lower:.6g} (lower count) and {upper:.6g} (upper count)"
    )
    return lower, upper, method


def divided_count(
    sheet: Sheet, term: str, measure: str, x: float, divisor: float, ci: str
) -> Estimate:
    """A Poisson count over a known divisor, T."""
    step = sheet.work.step
    value = step(measure, "{x} / {T}", x / divisor, x=x, T=divisor)
    low, high, method = count_limits(sheet, x, ci)
    lower = step("lower", "{count} / {T}", low / divisor, count=low, T=divisor)
    upper = step("upper", "{count} / {T}", high / divisor, count=high, T=divisor)
    return Estimate(term, measure, value, lower, upper, math.sqrt(x) / divisor, method=method)


def rate_row(sheet: Sheet, term: str, x: float, time: float, ci: str, per: float) -> Estimate:
    sheet.work.heading(f"rate, {term}{per_text(per)}")
    if per != 1:
        sheet.work.step("T", "{time} / {per}", time / per, time=time, per=per)
    return divided_count(sheet, term, "rate", x, time / per, ci)
