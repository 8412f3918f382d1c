"""A forest plot: a table with an interval drawn on each line."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from epimodels.labels import value_name
from epimodels.results.estimate import Estimate, is_ratio
from epimodels.results.output.cells import estimate_texts, percent, with_digits
from epimodels.results.output.charts.intervals import draw_interval, draw_reference, set_scale
from epimodels.results.output.charts.side_table import Column, SideTable
from epimodels.results.output.charts.style import guide_style, label_axes
from epimodels.results.output.naming import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_FOREST_LINES = 80
REFERENCE = "reference"
_DIFFERENCES = frozenset({"RD", "PD", "IRD", "MD", "SMD", "IC", "RERI", "AP"})


@dataclass(frozen=True)
class ForestLine:
    """A label with an estimate, or with only a remark; 'reference' gets a mark at the null.

    A label indented by two spaces is a level of the `heading` above it. `cells` are the line's
    entries in the forest's `columns`, and `p` its finished p-value. `pooled` draws a diamond.
    """

    label: str
    row: Estimate | None = None
    remark: str = ""
    series: int = 0
    cells: tuple[str, ...] = ()
    p: str = ""
    heading: bool = False
    pooled: bool = False


@dataclass(frozen=True)
class Forest:
    """`columns` head the counts left of the plot. Columns with nothing in them are left out."""

    lines: tuple[ForestLine, ...]
    measure: str
    level: float
    columns: tuple[str, ...] = ()
    p_heading: str = "p"
    label_heading: str = ""
    digits: int | None = None

    @staticmethod
    def of(
        lines: Sequence[ForestLine],
        measure: str,
        level: float,
        columns: Sequence[str] = (),
        p_heading: str = "p",
        label_heading: str = "",
    ) -> Forest:
        """A forest that is cut short if it has too many lines to read."""
        counted = [i for i, line in enumerate(lines) if not line.heading]
        if len(counted) > MAX_FOREST_LINES:
            more = f"and {len(counted) - MAX_FOREST_LINES:,} more"
            lines = [*lines[: counted[MAX_FOREST_LINES - 1] + 1]]
            lines.append(ForestLine(more, None, "see .table()"))
        return Forest(tuple(lines), measure, level, tuple(columns), p_heading, label_heading)

    @property
    def size(self) -> tuple[float, float]:
        return self._table().size

    def for_readers(self, labels: Mapping[str, str]) -> Forest:
        names = Labels.of(labels)
        texts = names.column([line.label for line in self.lines])
        lines = (replace(line, label=text) for line, text in zip(self.lines, texts, strict=True))
        return replace(self, lines=tuple(lines), columns=tuple(map(names.setting, self.columns)))

    def draw(self, ax: Axes) -> None:
        self.draw_around(ax, ())

    def draw_around(self, ax: Axes, values: Sequence[float]) -> list[float]:
        """Draw on a scale that also holds `values`, and return the height of each line."""
        rows = [line.row for line in self.lines if line.row]
        ratio = any(is_ratio(row.measure) for row in rows) or is_ratio(self.measure)
        first = self.measure.split(",")[0].split(" by ")[0]
        null = 1.0 if ratio else 0.0 if first in _DIFFERENCES or "difference" in first else None
        table = self._table()
        table.draw(ax)
        set_scale(ax, rows, values, ratio, null)
        if null is not None:
            ax.plot([null, null], [0, table.height], **guide_style())
        for line, y in zip(self.lines, table.middles, strict=True):
            if line.row is not None:
                draw_interval(ax, line.row, y, line.series, line.pooled)
            elif line.remark == REFERENCE and null is not None:
                draw_reference(ax, null, y)
        label_axes(ax, self._estimate_heading, "")
        return table.middles

    @property
    def _estimate_heading(self) -> str:
        return f"{self.measure} ({percent(self.level)} CI)"

    def _table(self) -> SideTable:
        texts = iter(estimate_texts([line.row for line in self.lines if line.row]))
        estimates = [
            with_digits(next(texts), self.digits) if line.row else line.remark
            for line in self.lines
        ]
        counts = [
            Column(name, ["".join(line.cells[i : i + 1]) for line in self.lines])
            for i, name in enumerate(self.columns)
        ]
        results = [
            Column(self._estimate_heading, estimates),
            Column(self.p_heading, [line.p for line in self.lines]),
        ]
        labels = Column(self.label_heading, [line.label for line in self.lines])
        return SideTable(labels, [line.heading for line in self.lines], counts, results)


def forest_of(rows: Sequence[Estimate], level: float, by: str | None = None) -> Forest | None:
    """A forest plot of the result's main measure: its first ratio, else its first estimate."""
    with_limits = [row for row in rows if not math.isnan(row.lower)]
    if not with_limits:
        return None
    measure = next((r for r in with_limits if is_ratio(r.measure)), with_limits[0]).measure
    shown = [row for row in with_limits if row.measure == measure]
    is_stratified = {"crude", "MH"} <= {row.term for row in rows}
    if is_stratified and len(shown) <= MAX_FOREST_LINES:
        # The strata come first, and what sums them up after.
        groups = list(dict.fromkeys(row.group for row in shown))
        shown.sort(key=lambda row: (groups.index(row.group), row.term in ("crude", "MH")))

    def line(row: Estimate) -> ForestLine:
        pooled = is_stratified and row.term == "MH"
        time = None if row.time is None else f"time {row.time:g}"
        group = None if row.group is None else f"{by}={value_name(row.group)}"
        parts = (group, "Mantel-Haenszel" if pooled else row.term, time)
        return ForestLine(", ".join(p for p in parts if p is not None), row, pooled=pooled)

    return Forest.of([line(row) for row in shown], measure, level)
