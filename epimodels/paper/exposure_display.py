"""An exposure table as it is printed and plotted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import Forest, ForestLine
from epimodels.results.output.display import (
    Footnote,
    Section,
    cell,
    count_texts,
    estimate_texts,
    p_text,
    percent,
    section,
)

_COUNTS = {"n": "n", "cases": "Cases", "person-time": "Person-time"}


@dataclass(frozen=True)
class Layout:
    """`ranges` follow the names of the `levels`."""

    name: str
    levels: list[str]
    ranges: list[str]
    rows: list[Estimate]
    measure: str
    level: float

    @cached_property
    def _found(self) -> dict[tuple[str, str, Any], Estimate]:
        return {(row.term, row.measure, row.group): row for row in self.rows}

    @property
    def _terms(self) -> list[str]:
        return [f"{self.name}[{level}]" for level in self.levels]

    def _values(self, measure: str) -> list[float]:
        rows = (self._found.get((term, measure, None)) for term in self._terms)
        return [row.estimate for row in rows if row]

    def _counts(self) -> dict[str, list[str]]:
        return {
            heading: count_texts(v if measure == "person-time" else round(v) for v in values)
            for measure, heading in _COUNTS.items()
            if (values := self._values(measure))
        }

    def table(self, adjustments: Mapping[str, tuple[str, ...]], per: float) -> Section:
        columns = self._counts()
        if rates := self._values("rate"):
            decimals = 1 if min(rates) >= 10 else 2
            columns[f"Rate per {per:,.10g}"] = [
                cell("{}", r, decimals=decimals, nonzero=True) for r in rates
            ]
        effects = [
            r for r in self.rows if r.group and r.term != "trend" and r.method != "reference"
        ]
        texts = dict(
            zip(((r.term, r.group) for r in effects), estimate_texts(effects), strict=True)
        )
        blank = [""] * len(columns)
        lines = [[self.name, *blank, *[""] * len(adjustments)]]
        for i, term in enumerate(self._terms):
            own = (texts.get((term, model), "reference") for model in adjustments)
            lines.append(
                [f"  {self.levels[i]}{self.ranges[i]}", *(c[i] for c in columns.values()), *own]
            )
        if trends := [p_text(row.p) for row in self.rows if row.term == "trend"]:
            lines.append(["p for trend", *blank, *trends])
        if per_sd := [text for (term, _), text in texts.items() if term == "per SD"]:
            lines.append(["Per SD", *blank, *per_sd])
        spanner = f"{self.measure} ({percent(self.level)} CI)"
        header: list[Any] = ["Exposure", *columns, *((spanner, model) for model in adjustments)]
        footnotes = [
            Footnote("Adjusted for", k, terms) for k, terms in adjustments.items() if terms
        ]
        return section("", header, lines, 1, footnotes)

    def forest(self, models: Sequence[str]) -> Forest:
        counts = {k: v for k, v in self._counts().items() if k != "Person-time"}
        lines = []
        for series, model in enumerate(models):
            trend = self._found.get(("trend", self.measure, model))
            lines.append(ForestLine(model, p=p_text(trend.p) if trend else "", heading=True))
            for i, term in enumerate(self._terms):
                row, cells = (
                    self._found[term, self.measure, model],
                    tuple(c[i] for c in counts.values()),
                )
                is_reference = row.method == "reference"
                label, remark = f"  {term}{self.ranges[i]}", "reference" * is_reference
                lines.append(
                    ForestLine(label, None if is_reference else row, remark, series, cells)
                )
        return Forest.of(lines, self.measure, self.level, list(counts), "p for trend")
