"""The rows of Knol and VanderWeele's (2012) table, with the arithmetic behind them."""

import math
from dataclasses import dataclass, replace

from epimodels.effects.interaction.cells import Cross
from epimodels.inference.measures import LinearForm, Measure, comparison, entries, quantity, ratio
from epimodels.inference.mover import mover
from epimodels.inference.vector import UNDEFINED, EstimateVector
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate, is_ratio
from epimodels.results.working import Working

REFERENCE = "reference"
_FORMULAS = {
    "multiplicative": "{R11} / ({R10} * {R01})",
    "RERI": "{R11} - {R10} - {R01} + 1",
    "AP": "({R11} - {R10} - {R01} + 1) / {R11}",
    "S": "({R11} - 1) / ({R10} + {R01} - 2)",
}


def measures_of(
    term: str, both: LinearForm, a: LinearForm, b: LinearForm, neither: LinearForm
) -> dict[str, Measure]:
    excess = both - a - b + neither
    found = [
        Measure(term, "multiplicative", (both, neither), (a, b), "log"),
        Measure(term, "RERI", (excess,), (neither,)),
        Measure(term, "AP", (excess,), (both,)),
        Measure(term, "S", (both - neither,), ((a - neither) + (b - neither),), "log"),
        Measure(term, "IC", (excess,)),
    ]
    return {measure.name: measure for measure in found}


@dataclass(frozen=True)
class InteractionTable:
    """`measure` compares cells. `absolute` says that the cells hold risks, rates or means.

    Cells at different levels of an `absorbed` exposure cannot be compared, only their effects.
    """

    cross: Cross
    vector: EstimateVector
    measure: str
    absolute: bool
    use_mover: bool
    time: float | None
    absorbed: str | None = None

    def _estimate(self, measure: Measure) -> Estimate:
        if self.absorbed and measure.name in ("RERI", "AP", "S"):
            return self._not_estimable(measure.term, measure.name)
        by_mover = self.use_mover and measure.name in ("RERI", "AP")
        row = mover(self.vector, measure) if by_mover else self.vector.estimate(measure)
        return replace(row, time=self.time)

    def _not_estimable(self, term: str, measure: str) -> Estimate:
        return Estimate(term, measure, math.nan, method=NOT_ESTIMABLE, time=self.time)

    def _compare(self, term: str, index: int, reference: int) -> Estimate:
        if self.absorbed:
            settings = self.cross.settings
            if settings[index][self.absorbed] != settings[reference][self.absorbed]:
                return self._not_estimable(term, self.measure)
        cells = entries(len(self.vector.values))
        # A logistic model's conditional cells are odds already, so their OR is a plain ratio.
        make = ratio if is_ratio(self.measure) else comparison
        return self._estimate(make(term, self.measure, cells[index], cells[reference]))

    def quantities(self, name: str) -> list[Estimate]:
        cells = zip(self.cross.pairs, entries(len(self.vector.values)), strict=True)
        positive = is_ratio(self.measure)
        return [self._estimate(quantity(self.cross.label(*p), name, c, positive)) for p, c in cells]

    def joint_effects(self) -> list[Estimate]:
        cross, null = self.cross, float(is_ratio(self.measure))
        first = Estimate(cross.label(0, 0), self.measure, null, method=REFERENCE, time=self.time)
        return [
            first,
            *(self._compare(cross.label(*p), cross.place(*p), 0) for p in cross.pairs[1:]),
        ]

    def within_strata(self) -> list[Estimate]:
        a, b, place, pairs = self.cross.a, self.cross.b, self.cross.place, self.cross.pairs
        return [
            self._compare(f"{a.name}: {a.versus(i)} | {b.label(j)}", place(i, j), place(0, j))
            for i, j in pairs
            if i
        ] + [
            self._compare(f"{b.name}: {b.versus(j)} | {a.label(i)}", place(i, j), place(i, 0))
            for i, j in sorted(pairs)
            if j
        ]

    def interactions(self, effects: list[Estimate], work: Working) -> list[Estimate]:
        cross, cells, ratios = self.cross, entries(len(self.vector.values)), is_ratio(self.measure)
        names = [*_FORMULAS] * ratios + ["IC"] * self.absolute
        rows, sets = [], []
        for pair in cross.doubly_exposed:
            corners = cross.corners(*pair)
            sets.append(measures_of(cross.label(*pair), *(cells[place] for place in corners)))
            shown = {
                k: effects[p].estimate for k, p in zip(("R11", "R10", "R01"), corners, strict=False)
            }
            when = "" if self.time is None else f", at time {self.time:g}"
            work.heading(f"{cross.label(*pair)}, against {cross.label(0, 0)}{when}")
            for symbol, place in zip(shown, corners, strict=False):
                if not self.absorbed:
                    value = f"{shown[symbol]:.6g}"
                    work.say(f"{symbol} = {self.measure} for {effects[place].term} = {value}")
            for name in names:
                row = self._estimate(sets[-1][name])
                if name == "S" and not self.absorbed:
                    row = _checked_synergy(row, shown)
                if row.method != NOT_ESTIMABLE:
                    self._record(work, row, shown, corners)
                rows.append(row)
        if len(sets) > 1:
            scales = (
                {"additive": "RERI", "multiplicative": "multiplicative"}
                if ratios
                else {"additive": "IC"}
            )
            for scale, name in scales.items():
                term = f"{scale} interaction"
                test = self.vector.test(term, [each[name] for each in sets])
                if self.absorbed and name == "RERI":
                    test = self._not_estimable(term, test.measure)
                rows.append(replace(test, time=self.time))
        return rows

    def _record(
        self, work: Working, row: Estimate, shown: dict[str, float], corners: list[int]
    ) -> None:
        if self.absorbed:
            both, a_only, b_only, neither = self.vector.values[corners]
            is_a = self.absorbed == self.cross.a.name
            here, there = (
                (both / a_only, b_only / neither) if is_a else (both / b_only, a_only / neither)
            )
            work.say(f"The other exposure's {self.measure} here, over that at the reference level:")
            work.step(row.measure, "{here} / {there}", row.estimate, here=here, there=there)
        elif row.measure != "IC":
            work.step(row.measure, _FORMULAS[row.measure], row.estimate, **shown)
        elif is_ratio(self.measure):
            risks = dict(
                zip(("p11", "p10", "p01", "p00"), self.vector.values[corners], strict=True)
            )
            work.step("IC", "{p11} - {p10} - {p01} + {p00}", row.estimate, **risks)
        else:
            work.step("IC", "{R11} - {R10} - {R01}", row.estimate, **shown)
        scale = " of the log" * is_ratio(row.measure)
        work.say(
            f"  {row.method}: SE{scale} {row.se:.6g}, limits {row.lower:.6g} and {row.upper:.6g}"
        )


def _checked_synergy(row: Estimate, effects: dict[str, float]) -> Estimate:
    joint, separate = effects["R11"] - 1, effects["R10"] + effects["R01"] - 2
    if joint * separate > 0 and min(abs(joint), abs(separate)) > 1e-9:
        return row
    return Estimate(row.term, "S", math.nan, method=UNDEFINED, time=row.time)
