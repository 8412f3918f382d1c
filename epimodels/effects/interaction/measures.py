"""The rows of Knol and VanderWeele's (2012) table, with the arithmetic behind them."""

import math
from dataclasses import dataclass, replace

from epimodels.effects.interaction.cells import Cross
from epimodels.inference.measures import LinearForm, Measure, comparison, entries, quantity, ratio
from epimodels.inference.mover import mover
from epimodels.inference.vector import UNDEFINED, EstimateVector
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate, is_ratio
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
    """`measure` compares cells. `absolute` says that the cells hold risks, rates or means."""

    cross: Cross
    joint: EstimateVector
    measure: str
    absolute: bool
    use_mover: bool
    time: float | None

    def _estimate(self, measure: Measure) -> Estimate:
        by_mover = self.use_mover and measure.name in ("RERI", "AP")
        row = mover(self.joint, measure) if by_mover else self.joint.estimate(measure)
        return replace(row, time=self.time)

    def _compare(self, term: str, index: int, reference: int) -> Estimate:
        cells = entries(len(self.joint.values))
        # A logistic model's conditional cells are odds already, so their OR is a plain ratio.
        make = ratio if is_ratio(self.measure) else comparison
        return self._estimate(make(term, self.measure, cells[index], cells[reference]))

    def quantities(self, name: str) -> list[Estimate]:
        cells = zip(self.cross.pairs, entries(len(self.joint.values)), strict=True)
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

    def interactions(self, effects: list[Estimate], notes: Notes, work: Working) -> list[Estimate]:
        cross, cells, ratios = self.cross, entries(len(self.joint.values)), is_ratio(self.measure)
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
                work.say(
                    f"{symbol} = {self.measure} for {effects[place].term} = {shown[symbol]:.6g}"
                )
            for name in names:
                row = self._estimate(sets[-1][name])
                if name == "S":
                    row = _checked_synergy(row, shown, notes)
                self._record(work, row, shown, corners)
                rows.append(row)
        if len(sets) > 1:
            scales = (
                {"additive": "RERI", "multiplicative": "multiplicative"}
                if ratios
                else {"additive": "IC"}
            )
            for scale, name in scales.items():
                test = self.joint.test(f"{scale} interaction", [each[name] for each in sets])
                rows.append(replace(test, time=self.time))
        return rows

    def _record(
        self, work: Working, row: Estimate, shown: dict[str, float], corners: list[int]
    ) -> None:
        if row.measure != "IC":
            work.step(row.measure, _FORMULAS[row.measure], row.estimate, **shown)
        elif is_ratio(self.measure):
            risks = dict(zip(("p11", "p10", "p01", "p00"), self.joint.values[corners], strict=True))
            work.step("IC", "{p11} - {p10} - {p01} + {p00}", row.estimate, **risks)
        else:
            work.step("IC", "{R11} - {R10} - {R01}", row.estimate, **shown)
        scale = " of the log" * is_ratio(row.measure)
        work.say(
            f"  {row.method}: SE{scale} {row.se:.6g}, limits {row.lower:.6g} and {row.upper:.6g}"
        )


def _checked_synergy(row: Estimate, effects: dict[str, float], notes: Notes) -> Estimate:
    joint, separate = effects["R11"] - 1, effects["R10"] + effects["R01"] - 2
    if joint * separate > 0 and min(abs(joint), abs(separate)) > 1e-9:
        return row
    notes.add(
        f"S is undefined for {row.term}: the joint excess ({joint:z.3g}) and the sum of the "
        "separate "
        f"excesses ({separate:z.3g}) must be non-zero and of one sign. Use RERI."
    )
    return Estimate(row.term, "S", math.nan, method=UNDEFINED, time=row.time)
