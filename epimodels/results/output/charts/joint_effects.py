"""The plot of an interaction: each joint effect beside what each scale predicts for it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from epimodels.imports import load
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts.forest import REFERENCE, Forest, ForestLine
from epimodels.results.output.charts.style import add_legend, inches, marker_style, tint
from epimodels.results.output.naming import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class JointEffects:
    """`predictions` are by position in `effects`. `y_label` reads like 'OR (95% CI)'.

    `cells` gives each effect's two settings; the second then heads a group of lines.
    """

    effects: tuple[Estimate, ...]
    predictions: tuple[tuple[str, dict[int, float]], ...]
    y_label: str
    null: float
    cells: tuple[tuple[str, str], ...] = ()
    digits: int | None = None

    @property
    def size(self) -> tuple[float, float]:
        width, height = self._forest().size
        return width, height + inches(2.5 + 0.6 * len(self.effects))

    def for_readers(self, labels: Mapping[str, str]) -> JointEffects:
        names = Labels.of(labels)
        texts = names.column([row.term for row in self.effects])
        effects = (replace(row, term=text) for row, text in zip(self.effects, texts, strict=True))
        sides = (names.column(side) for side in zip(*self.cells, strict=True))
        return replace(self, effects=tuple(effects), cells=tuple(zip(*sides, strict=True)))

    def draw(self, ax: Axes) -> None:
        forest = self._forest()
        predicted = [value for _, values in self.predictions for value in values.values()]
        heights = zip(forest.draw_around(ax, predicted), forest.lines, strict=True)
        places = [y for y, line in heights if not line.heading]
        legend = [(load("matplotlib.lines").Line2D([], [], **marker_style(0)), "estimated")]
        for series, (label, values) in enumerate(self.predictions, start=1):
            if values:
                # Just off the line, so that they hide neither the estimate nor each other.
                ys = [places[i] + (0.24 if series % 2 else -0.24) for i in values]
                style = marker_style(series)
                style.update(markerfacecolor=tint(0), markersize=5)
                legend.append((ax.plot(list(values.values()), ys, **style)[0], label))
        placing: dict[str, Any] = {
            "loc": "lower center",
            "bbox_to_anchor": (0.5, 1),
            "borderaxespad": 0.1,
        }
        add_legend(ax, legend, ncols=3, handlelength=0.8, columnspacing=1.2, **placing)

    def _forest(self) -> Forest:
        lines, group = [], None
        for i, row in enumerate(self.effects):
            label = row.term
            if self.cells:
                label = f"  {self.cells[i][0]}"
                if group != self.cells[i][1]:
                    group = self.cells[i][1]
                    lines.append(ForestLine(group, heading=True))
            is_reference = row.method == REFERENCE
            lines.append(
                ForestLine(label, None, REFERENCE) if is_reference else ForestLine(label, row)
            )
        measure, _, level = self.y_label.removesuffix("% CI)").rpartition(" (")
        return Forest(tuple(lines), measure, float(level) / 100, digits=self.digits)
