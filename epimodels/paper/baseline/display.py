"""Table 1 as it is printed."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.labels import value_name
from epimodels.paper.baseline.summaries import Summaries, level_terms
from epimodels.paper.baseline.variables import Groups, Variable
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import Balance, Chart
from epimodels.results.output.display import Section, cell, count_text, p_text, section

TOTAL = "total"


@dataclass(frozen=True)
class Layout:
    """`headings` stand above the variable at each position. `gaps` names its missing values."""

    groups: Groups
    found: Summaries
    skewed: Collection[str]
    tests: Mapping[str, Estimate]
    headings: Mapping[int, str]
    gaps: Mapping[str, str]
    differences: Sequence[str]

    @property
    def _places(self) -> list[int]:
        """Everyone, then each group."""
        return [-1, *range(len(self.groups.levels))] if self.groups.name else [-1]

    @property
    def _compared(self) -> list[int]:
        return [i for i in range(len(self.groups.levels)) if i != self.groups.reference]

    def table(self, variables: Sequence[Variable], footnotes: Sequence[str]) -> Section:
        name, levels, sizes = self.groups.name, self.groups.levels, self.found[TOTAL, "n"]
        header: list[Any] = ["Characteristic", f"Overall (n = {count_text(round(sizes[-1]))})"]
        for i in self._places[1:]:
            header.append(
                (name, f"{name}={value_name(levels[i])} (n = {count_text(round(sizes[i]))})")
            )
        for measure in self.differences:
            title = measure[0].upper() + measure[1:]
            for i in self._compared:
                versus = f"{value_name(levels[i])} vs {value_name(levels[self.groups.reference])}"
                header.append(title if len(levels) == 2 else (title, versus))
        lines: list[Any] = []
        for place, variable in enumerate(variables):
            lines += [self.headings[place]] if place in self.headings else []
            lines += self._lines(variable)
        return section("", [*header, "p"], lines, 1, footnotes)

    def _cells(self, template: str, term: str, *measures: str) -> list[str]:
        columns = np.array([self.found[term, measure] for measure in measures])
        if measures[0] == "n":
            pairs = ((count_text(round(n)), share) for n, share in columns.T[self._places])
            return [cell(template, *pair, decimals=1) if pair[1] >= 0 else "" for pair in pairs]
        decimals = _decimals(columns)
        return [
            "" if np.isnan(own[0]) else cell(template, *own, decimals=decimals)
            for own in columns.T[self._places]
        ]

    def _lines(self, variable: Variable) -> Iterator[list[str]]:
        name, blank = variable.name, [""] * len(self._places)
        gaps = [
            self.found[name, measure][i] for measure in self.differences for i in self._compared
        ]
        last = ["" if np.isnan(gap) else cell("{}", gap, decimals=2) for gap in gaps]
        last.append(p_text(self.tests[name].p) if name in self.tests else "")
        nothing = [""] * len(last)
        if variable.is_indicator:
            yield [f"{name}, n (%)", *self._cells("{} ({})", name, "n", "percent"), *last]
        elif variable.levels is not None:
            yield [f"{name}, n (%)", *blank, *last]
            for i, term in level_terms(variable).items():
                counts = self._cells("{} ({})", term, "n", "percent")
                yield [f"  {value_name(variable.levels[i])}", *counts, *nothing]
        elif name in self.skewed:
            quartiles = self._cells("{} ({}, {})", name, "median", "Q1", "Q3")
            yield [f"{name}, median (Q1, Q3)", *quartiles, *last]
        else:
            yield [f"{name}, mean (SD)", *self._cells("{} ({})", name, "mean", "SD"), *last]
        absent = self.found[name, "missing"]
        if absent[-1]:
            counts = [count_text(round(absent[i])) for i in self._places]
            yield [f"  {self.gaps.get(name, 'Missing')}, n", *counts, *nothing]

    def charts(self, variables: Sequence[Variable]) -> tuple[tuple[str, Chart], ...]:
        """A Love plot. With several groups, each variable is shown at its worst."""
        if not self._compared:
            return ()
        terms = tuple(variable.name for variable in variables)

        def worst(term: str, measure: str) -> float:
            return max(np.nan_to_num(self.found[term, measure][self._compared], posinf=0), key=abs)

        names = ["Unweighted", "Weighted"] if len(self.differences) > 1 else ["SMD"]
        series = tuple(
            (name, np.array([worst(term, measure) for term in terms]))
            for name, measure in zip(names, self.differences, strict=True)
        )
        return (("balance", Balance(terms, series)),)


def _decimals(values: Array) -> int:
    """Three significant digits of the largest, and at least one decimal below 1,000."""
    largest = np.nanmax(abs(values), initial=0) or 1
    return int(np.clip(2 - np.floor(np.log10(largest)), largest < 1000, 12))
