"""The exposed against the unexposed in one table: OR, RR, RD, IRR and IRD."""

import math
from dataclasses import dataclass

from epimodels.inference.wald import two_sided_p
from epimodels.results.estimate import Estimate
from epimodels.tables import exact, score
from epimodels.tables.cells import Cells, RateCells
from epimodels.tables.sheet import Sheet, scaled

CORRECTED = "Wald, corrected"
_SCORE_EQUATION = "the values at which the score statistic is ±z"


def quotient(top: float, bottom: float) -> float:
    return top / bottom if bottom else (math.inf if top else math.nan)


@dataclass(frozen=True)
class Comparer:
    sheet: Sheet
    term: str
    ci: str = "wald"
    correction: float = 0.5

    def corrected(self, cells: Cells) -> tuple[Cells, str]:
        """The cells for a Wald ratio, and its method."""
        if self.ci != "wald" or all(cells) or not self.correction:
            return cells, "Wald"
        self.sheet.work.say(f"A cell is zero, so {self.correction:g} is added to every cell.")
        return Cells(*(cell + self.correction for cell in cells)), CORRECTED

    def _undefined(self, measure: str, reason: str) -> Estimate:
        self.sheet.work.say(f"undefined: {reason}")
        return Estimate(self.term, measure, math.nan, method=f"undefined: {reason}")

    def odds_ratio(self, cells: Cells) -> Estimate:
        sheet = self.sheet
        sheet.work.heading(f"OR, {self.term}")
        if not (cells.a + cells.c and cells.b + cells.d):
            return self._undefined("OR", "no non-cases" if cells.a + cells.c else "no cases")
        used, method = self.corrected(cells)
        a, b, c, d = used
        value = sheet.work.step(
            "OR", "({a} * {d}) / ({b} * {c})", quotient(a * d, b * c), **used._asdict()
        )
        se = math.sqrt(sum(1 / cell for cell in used)) if all(used) else math.nan
        if self.ci == "wald":
            sheet.work.step("SE", "sqrt(1/{a} + 1/{b} + 1/{c} + 1/{d})", se, **used._asdict())
            return sheet.wald(self.term, "OR", value, se, method)
        if self.ci == "score":
            limits, p = score.odds_ratio_limits(cells, sheet.z), two_sided_p(score.pearson_z(cells))
            row = Estimate(self.term, "OR", value, *limits, se, p, "Cornfield score")
            return sheet.solved(row, _SCORE_EQUATION)
        own, conditional = exact.OWN_WEIGHT[self.ci], exact.Conditional(cells)
        value = conditional.estimate(own)
        kind = "conditional MLE" if self.ci == "exact" else "median-unbiased"
        sheet.work.say(f"Given the margins, the {kind} OR is {value:.6g}")
        lower, upper = (conditional.limit(side, sheet.tail, own) for side in (1, -1))
        p = exact.central_p(cells, own)
        row = Estimate(self.term, "OR", value, lower, upper, se, p, f"{self.ci}, {kind}")
        return sheet.solved(
            row, f"the ORs at which each hypergeometric tail of a is {sheet.tail:.6g}"
        )

    def risk_ratio(self, cells: Cells, measure: str = "RR") -> Estimate:
        sheet = self.sheet
        sheet.work.heading(f"{measure}, {self.term}")
        if not cells.a + cells.c:
            return self._undefined(measure, "no cases")
        used, method = self.corrected(cells)
        (a, b, c, d), (n1, n0) = used, used.sizes
        formula = "({a} / ({a} + {b})) / ({c} / ({c} + {d}))"
        value = sheet.work.step(measure, formula, quotient(a / n1, c / n0), **used._asdict())
        se = math.sqrt(b / (a * n1) + d / (c * n0)) if a and c else math.nan
        if self.ci == "wald":
            formula = "sqrt(1/{a} - 1/({a} + {b}) + 1/{c} - 1/({c} + {d}))"
            sheet.work.step("SE", formula, se, **used._asdict())
            return sheet.wald(self.term, measure, value, se, method)
        limits, p = score.risk_ratio_limits(cells, sheet.z), _score_p(cells)
        row = Estimate(self.term, measure, value, *limits, se, p, "Koopman score")
        return sheet.solved(row, _SCORE_EQUATION)

    def risk_difference(self, cells: Cells, measure: str = "RD") -> Estimate:
        sheet, (n1, n0) = self.sheet, cells.sizes
        sheet.work.heading(f"{measure}, {self.term}")
        r1, r0 = cells.a / n1, cells.c / n0
        formula = "{a} / ({a} + {b}) - {c} / ({c} + {d})"
        value = sheet.work.step(measure, formula, r1 - r0, **cells._asdict())
        se = math.sqrt(cells.a * cells.b / n1**3 + cells.c * cells.d / n0**3)
        # With risks of 0 or 1 in both groups, Wald limits would have no width.
        if self.ci == "wald" and se > 0:
            formula = "sqrt({a} * {b} / ({a} + {b})^3 + {c} * {d} / ({c} + {d})^3)"
            sheet.work.step("SE", formula, se, **cells._asdict())
            return sheet.wald(self.term, measure, value, se)
        limits = score.risk_difference_limits(cells, sheet.z)
        p = _score_p(cells, score.small_sample_factor(cells))
        row = Estimate(self.term, measure, value, *limits, se, p, "Miettinen-Nurminen score")
        return sheet.solved(row, _SCORE_EQUATION)

    def rate_ratio(self, cells: RateCells) -> Estimate:
        sheet, (a, t1, c, t0) = self.sheet, cells
        sheet.work.heading(f"IRR, {self.term}")
        if not a + c:
            return self._undefined("IRR", "no cases")
        method = "Wald"
        if self.ci == "wald" and self.correction and not (a and c):
            sheet.work.say(f"A count is zero, so {self.correction:g} is added to both counts.")
            a, c, method = a + self.correction, c + self.correction, CORRECTED
        formula = "({a} / {t1}) / ({c} / {t0})"
        value = sheet.work.step("IRR", formula, quotient(a / t1, c / t0), a=a, t1=t1, c=c, t0=t0)
        se = math.sqrt(1 / a + 1 / c) if a and c else math.nan
        if self.ci == "wald":
            sheet.work.step("SE", "sqrt(1/{a} + 1/{c})", se, a=a, c=c)
            return sheet.wald(self.term, "IRR", value, se, method)
        # Given the total, a is binomial with odds IRR * t1 / t0.
        n, z = a + c, sheet.z
        if self.ci == "score":
            half = z * math.sqrt(a * c / n + z**2 / 4)
            odds = [
                quotient(x + z**2 / 2 - half if x else 0, n - x + z**2 / 2 + half) for x in (a, c)
            ]
            p = two_sided_p((a * t0 - c * t1) / math.sqrt(n * t1 * t0))
        else:
            own = exact.OWN_WEIGHT[self.ci]
            odds = [math.exp(exact.binomial_log_odds(x, n, sheet.tail, own)) for x in (a, c)]
            p = exact.binomial_p(a, n, math.log(t1 / t0), own)
        limits = odds[0] * t0 / t1, quotient(t0 / t1, odds[1])
        row = Estimate(self.term, "IRR", value, *limits, se, p, self.ci)
        return sheet.solved(
            row, f"the binomial limits of the odds {a:.0f} : {c:.0f}, times t0 / t1"
        )

    def rate_difference(self, cells: RateCells, per: float) -> Estimate:
        work, (a, t1, c, t0) = self.sheet.work, cells
        work.heading(f"IRD, {self.term}" + f" (then multiplied by {per:g})" * (per != 1))
        value = work.step("IRD", "{a} / {t1} - {c} / {t0}", a / t1 - c / t0, **cells._asdict())
        se = math.sqrt(a / t1**2 + c / t0**2)
        work.step("SE", "sqrt({a} / {t1}^2 + {c} / {t0}^2)", se, **cells._asdict())
        return scaled(self.sheet.wald(self.term, "IRD", value, se), per)

    def of_design(self, cells: Cells | RateCells, design: str, per: float = 1) -> list[Estimate]:
        """The comparisons that the design supports."""
        if isinstance(cells, RateCells):
            return [self.rate_ratio(cells), self.rate_difference(cells, per)]
        if design == "case-control":
            return [self.odds_ratio(cells)]
        ratio, difference = risk_measures(design)
        return [
            self.risk_ratio(cells, ratio),
            self.risk_difference(cells, difference),
            self.odds_ratio(cells),
        ]


def risk_measures(design: str) -> tuple[str, str]:
    return ("PR", "PD") if design == "cross-sectional" else ("RR", "RD")


def _score_p(cells: Cells, factor: float = 1.0) -> float:
    z = score.pearson_z(cells)
    return 1.0 if math.isnan(z) else two_sided_p(z / factor)


def note_zeros(sheet: Sheet, rows: list[Estimate], correction: float) -> None:
    if any(row.method == CORRECTED for row in rows):
        sheet.notes.warn(
            f"A count is zero, so {correction:g} was added to every count for the Wald ratios. "
            "They depend on that choice; ci='exact' needs no correction."
        )
    for row in rows:
        if row.method.startswith(("undefined", "no limits")):
            sheet.notes.warn(f"{row.measure} for {row.term}: {row.method}.")
