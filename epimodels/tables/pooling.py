"""Mantel-Haenszel estimates. Their variances hold for few large strata and for many sparse ones."""

import math
from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array
from epimodels.inference.wald import chi_square_row
from epimodels.results.estimate import Estimate
from epimodels.results.output.display import section
from epimodels.results.working import shown
from epimodels.tables.cells import PERSON_TIME
from epimodels.tables.sheet import Sheet, scaled
from epimodels.tables.two_groups import quotient, risk_measures

STRATA_SHOWN = 20
POOLED = "MH"


@dataclass(frozen=True)
class Pool:
    """`cells` has a row for each stratum that holds both exposed and unexposed people."""

    sheet: Sheet
    names: list[str]
    cells: Array

    def _sums(self, heading: str, **terms: tuple[str, Array]) -> dict[str, float]:
        work = self.sheet.work
        work.heading(heading)
        for name, (formula, _) in terms.items():
            work.say(f"{name} = sum of {formula}")
        columns = [values for _, values in terms.values()]
        rows = [
            [name, *(shown(v[i]) for v in columns)]
            for i, name in enumerate(self.names[:STRATA_SHOWN])
        ]
        if len(self.names) > STRATA_SHOWN:
            rows.append(["the others", *(shown(v[STRATA_SHOWN:].sum()) for v in columns)])
        rows.append(["sum", *(shown(values.sum()) for values in columns)])
        work.table(section("", ["Stratum", *terms], rows))
        return {name: float(values.sum()) for name, (_, values) in terms.items()}

    def _ratio(
        self, measure: str, sums: dict[str, float], se_formula: str, variance: float, method: str
    ) -> Estimate:
        step = self.sheet.work.step
        value = step(measure, "{R} / {S}", quotient(sums["R"], sums["S"]), **sums)
        se = step("SE", se_formula, math.sqrt(variance), **sums)
        return self.sheet.wald(POOLED, measure, value, se, method)

    def _greenland_robins(self, measure: str, sums: dict[str, float]) -> Estimate:
        variance = quotient(sums["V"], sums["R"] * sums["S"])
        return self._ratio(measure, sums, "sqrt({V} / ({R} * {S}))", variance, "Greenland-Robins")

    def odds_ratio(self) -> Estimate:
        (a, b, c, d), n = self.cells.T, self.cells.sum(axis=1)
        r, s, p, q = a * d / n, b * c / n, (a + d) / n, (b + c) / n
        sums = self._sums(
            "Mantel-Haenszel OR (n = a + b + c + d)",
            R=("a * d / n", r),
            S=("b * c / n", s),
            U=("(a + d) * a * d / n^2", p * r),
            V=("((a + d) * b * c + (b + c) * a * d) / n^2", p * s + q * r),
            W=("(b + c) * b * c / n^2", q * s),
        )
        big_r, big_s, u, v, w = sums.values()
        parts = ((u, big_r**2), (v, big_r * big_s), (w, big_s**2))
        formula = "sqrt(({U} / {R}^2 + {V} / ({R} * {S}) + {W} / {S}^2) / 2)"
        variance = sum(quotient(*part) for part in parts) / 2
        return self._ratio("OR", sums, formula, variance, "Robins-Breslow-Greenland")

    def risk_ratio(self, measure: str) -> Estimate:
        (a, b, c, d), n = self.cells.T, self.cells.sum(axis=1)
        n1, n0 = a + b, c + d
        sums = self._sums(
            f"Mantel-Haenszel {measure} (n1 = a + b, n0 = c + d, n = n1 + n0)",
            R=("a * n0 / n", a * n0 / n),
            S=("c * n1 / n", c * n1 / n),
            V=("(a * d * n1 + b * c * n0) / n^2", (a * d * n1 + b * c * n0) / n**2),
        )
        return self._greenland_robins(measure, sums)

    def risk_difference(self, measure: str) -> Estimate:
        (a, b, c, d), n = self.cells.T, self.cells.sum(axis=1)
        n1, n0, step = a + b, c + d, self.sheet.work.step
        sums = self._sums(
            f"Mantel-Haenszel {measure} (n1 = a + b, n0 = c + d, n = n1 + n0)",
            D=("(a * d - b * c) / n", (a * d - b * c) / n),
            W=("n1 * n0 / n", n1 * n0 / n),
            P=(
                "(n1^2 * c - n0^2 * a + n1 * n0 * (n0 - n1) / 2) / n^2",
                (n1**2 * c - n0**2 * a + n1 * n0 * (n0 - n1) / 2) / n**2,
            ),
            Q=("(a * d + b * c) / (2 * n)", (a * d + b * c) / (2 * n)),
        )
        value = step(measure, "{D} / {W}", sums["D"] / sums["W"], **sums)
        variance = value * sums["P"] + sums["Q"]
        se = math.sqrt(variance) / sums["W"] if variance > 1e-14 * sums["Q"] else 0.0
        step("SE", "sqrt({D} / {W} * {P} + {Q}) / {W}", se, **sums)
        return self.sheet.wald(POOLED, measure, value, se, "Sato")

    def rate_ratio(self) -> Estimate:
        a, t1, c, t0 = self.cells.T
        t = t1 + t0
        sums = self._sums(
            "Mantel-Haenszel IRR (t = t1 + t0)",
            R=("a * t0 / t", a * t0 / t),
            S=("c * t1 / t", c * t1 / t),
            V=("(a + c) * t1 * t0 / t^2", (a + c) * t1 * t0 / t**2),
        )
        return self._greenland_robins("IRR", sums)

    def rate_difference(self, per: float) -> Estimate:
        a, t1, c, t0 = self.cells.T
        t, step = t1 + t0, self.sheet.work.step
        sums = self._sums(
            "Mantel-Haenszel IRD (t = t1 + t0)" + f", then multiplied by {per:g}" * (per != 1),
            D=("(a * t0 - c * t1) / t", (a * t0 - c * t1) / t),
            W=("t1 * t0 / t", t1 * t0 / t),
            V=("(a * t0^2 + c * t1^2) / t^2", (a * t0**2 + c * t1**2) / t**2),
        )
        value = step("IRD", "{D} / {W}", sums["D"] / sums["W"], **sums)
        se = step("SE", "sqrt({V}) / {W}", math.sqrt(sums["V"]) / sums["W"], **sums)
        return scaled(self.sheet.wald(POOLED, "IRD", value, se, "Greenland-Robins"), per)

    def of_design(self, design: str, per: float = 1) -> list[Estimate]:
        if design == PERSON_TIME:
            return [self.rate_ratio(), self.rate_difference(per)]
        if design == "case-control":
            return [self.odds_ratio()]
        ratio, difference = risk_measures(design)
        return [self.risk_ratio(ratio), self.risk_difference(difference), self.odds_ratio()]

    def test(self, rates: bool) -> Estimate:
        """The test of no association, without continuity correction."""
        if rates:
            a, t1, c, t0 = self.cells.T
            excess = "(a * t0 - c * t1) / t", (a * t0 - c * t1) / (t1 + t0)
            variance = "(a + c) * t1 * t0 / t^2", (a + c) * t1 * t0 / (t1 + t0) ** 2
        else:
            (a, b, c, d), n = self.cells.T, self.cells.sum(axis=1)
            excess = "(a * d - b * c) / n", (a * d - b * c) / n
            margins = (a + b) * (c + d) * (a + c) * (b + d)
            variance = "n1 * n0 * (a + c) * (b + d) / (n^2 * (n - 1))", margins / (n**2 * (n - 1))
        sums = self._sums("Mantel-Haenszel test", D=excess, V=variance)
        statistic = np.nan if sums["V"] == 0 else sums["D"] ** 2 / sums["V"]
        self.sheet.work.step("chi-square", "{D}^2 / {V}", statistic, **sums)
        return chi_square_row(POOLED, statistic, 1, "Mantel-Haenszel")
