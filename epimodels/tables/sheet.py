"""The worksheet on which a table's measures are computed and written down together."""

import math
from collections.abc import Sequence
from dataclasses import replace

from epimodels.arguments import confidence_level
from epimodels.inference.wald import critical_value, two_sided_p
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate, is_ratio
from epimodels.results.output.display import Section, estimates_section, percent
from epimodels.results.result import Content
from epimodels.results.working import Unrecorded, Working, shown


class Sheet:
    def __init__(self, level: float, recorded: bool = True) -> None:
        self.level = confidence_level(level)
        self.z = critical_value(self.level)
        self.tail = (1 - self.level) / 2
        self.notes = Notes()
        self.work = Working() if recorded else Unrecorded()

    def wald(
        self, term: str, measure: str, value: float, se: float, method: str = "Wald"
    ) -> Estimate:
        """Limits from a standard error, which for a ratio is that of its log."""
        if not 0 < se < math.inf:
            return Estimate(term, measure, value, method="no limits: zero cells")
        z, ratio = self.z, is_ratio(measure)
        limits = []
        for name, sign, side in (("lower", "-", -1), ("upper", "+", 1)):
            if ratio:
                formula, limit = "{X} * exp(±{z} * {SE})", value * math.exp(min(side * z * se, 700))
            else:
                formula, limit = "{X} ± {z} * {SE}", value + side * z * se
            formula = formula.replace("(±", "(" + sign.strip("+")).replace("±", sign)
            formula = formula.replace("X", measure)
            limits.append(self.work.step(name, formula, limit, **{measure: value}, z=z, SE=se))
        p = two_sided_p((math.log(value) if ratio else value) / se)
        return Estimate(term, measure, value, limits[0], limits[1], se, p, method)

    def solved(self, row: Estimate, equation: str) -> Estimate:
        """Record limits that come from a search, not a formula."""
        self.work.say(f"{row.method} limits: {equation}")
        self.work.say(f"lower = {shown(row.lower)}, upper = {shown(row.upper)}")
        return row

    def content(
        self,
        title: str,
        rows: Sequence[Estimate],
        inputs: str,
        tables: Sequence[Section] = (),
        printed: Sequence[Estimate] | None = None,
        by: str | None = None,
    ) -> Content:
        methods = dict.fromkeys(
            f"{row.measure} ({row.method})" for row in rows if not math.isnan(row.lower)
        )
        shown_rows = estimates_section("", rows if printed is None else printed, self.level, by)
        return Content(
            title,
            tuple(rows),
            self.level,
            self.notes.publish(),
            (*tables, shown_rows),
            working=(
                f"{title}\nz = {self.z:.6g} for {percent(self.level)} limits\n\n{self.work.text()}"
            ),
            methods=f"From the counts we calculated, with {percent(self.level)} confidence limits: "
            f"{'; '.join(methods)}.",
            provenance=(("input", inputs),),
            by=by,
        )


def scaled(row: Estimate, per: float) -> Estimate:
    numbers = {name: getattr(row, name) * per for name in ("estimate", "lower", "upper", "se")}
    return replace(row, **numbers)
