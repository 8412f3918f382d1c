"""Subgroup effects as a table and a forest plot."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.exposures import Exposure
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate
from epimodels.results.output.charts import Forest, ForestLine
from epimodels.results.output.display import (
    Section,
    count_text,
    estimate_texts,
    p_text,
    percent,
    section,
)

OVERALL = "overall"
INTERACTION = "p for interaction"


@dataclass(frozen=True)
class Layout:
    """`rows` has the overall effects, and then each variable's effects followed by its test."""

    rows: list[Estimate]
    counts: dict[str, Array]
    exposure: Exposure
    measure: str
    level: float
    events: str

    def _blocks(self) -> Iterator[tuple[Estimate, dict[str, list[Estimate]]]]:
        """Each variable's test, and its effects by subgroup."""
        effects: dict[str, list[Estimate]] = {}
        for row in self.rows:
            if row.measure == INTERACTION:
                yield row, effects
                effects = {}
            elif row.term != OVERALL:
                effects.setdefault(row.term, []).append(row)

    def _cells(self, term: str) -> tuple[str, ...]:
        return tuple("/".join(map(count_text, own[~np.isnan(own)])) for own in self.counts[term].T)

    @property
    def _count_heading(self) -> str:
        return "/".join(np.array([self.events, "n"])[~np.isnan(self.counts[OVERALL][:, 0])])

    @property
    def _levels(self) -> list[str]:
        exposure = self.exposure
        return list(map(exposure.label, range(len(exposure.values)))) if exposure.levels else []

    def table(self) -> Section:
        effects = [row for row in self.rows if row.measure != INTERACTION]
        texts = dict(
            zip(((r.term, r.group) for r in effects), estimate_texts(effects), strict=True)
        )
        overall = [row for row in effects if row.term == OVERALL]

        def line(label: str, term: str) -> list[str]:
            return [label, *self._cells(term), *(texts[term, row.group] for row in overall), ""]

        lines = [line("Overall", OVERALL)]
        for test, own in self._blocks():
            lines.append([test.term, *[""] * (len(lines[0]) - 2), p_text(test.p)])
            lines += [line(f"  {term.removeprefix(f'{test.term}=')}", term) for term in own]
        estimate = f"{self.measure} ({percent(self.level)} CI)"
        counts: list[Any] = [(self._count_heading, name) for name in self._levels] or [
            self._count_heading
        ]
        columns = [(estimate, row.group) if row.group else estimate for row in overall]
        return section("", ["Subgroup", *counts, *columns, INTERACTION], lines)

    def forest(self) -> Forest:
        def lines_of(label: str, rows: list[Estimate]) -> Iterator[ForestLine]:
            for series, row in enumerate(rows):
                name = label if row.group is None else f"{label}: {row.group}"
                cells = () if series else self._cells(row.term)
                if row.method == NOT_ESTIMABLE:
                    yield ForestLine(name, None, NOT_ESTIMABLE, series, cells)
                else:
                    yield ForestLine(name, row, "", series, cells, pooled=row.term == OVERALL)

        lines = []
        for test, own in self._blocks():
            lines.append(ForestLine(test.term, p=p_text(test.p), heading=True))
            for term, rows in own.items():
                lines += lines_of(f"  {term.removeprefix(f'{test.term}=')}", rows)
        lines += lines_of("Overall", [row for row in self.rows if row.term == OVERALL])
        columns = [f"{self._count_heading}, {name}" for name in self._levels] or [
            self._count_heading
        ]
        return Forest.of(lines, self.measure, self.level, columns, INTERACTION, "Subgroup")
