"""Small plots in a grid, such as one for each imputed variable."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epimodels.imports import load
from epimodels.results.output.charts.curves import Curves
from epimodels.results.output.charts.style import add_legend, em, inches, literal
from epimodels.results.output.naming import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In ems: a panel's plot, and the room left of and below it for its labels.
_WIDTH, _HEIGHT = 13.5, 9.5
_LEFT, _BELOW = 6.5, 4.0
_TITLE_WIDTH = 30


@dataclass(frozen=True)
class Panels:
    """A (term, plot) for each panel. They share one legend, so list curves in one order in each.

    For chains, leave the curves unlabelled. For distributions, label one curve 'observed' and
    all the others 'imputed'.
    """

    panels: tuple[tuple[str, Curves], ...]
    columns: int = 3

    @property
    def size(self) -> tuple[float, float]:
        rows, columns = self._shape
        return inches(columns * (_WIDTH + _LEFT) + 2), inches(rows * self._row_height + 3)

    def for_readers(self, labels: Mapping[str, str]) -> Panels:
        titles = Labels.of(labels).column([title for title, _ in self.panels])
        plots = (plot.for_readers(labels) for _, plot in self.panels)
        return replace(self, panels=tuple(zip(titles, plots, strict=True)))

    def draw(self, ax: Axes) -> None:
        ax.set_axis_off()
        rows, columns = self._shape
        wide, tall = _WIDTH + _LEFT, self._row_height
        legend: dict[str, Any] = {}
        for i, (title, plot) in enumerate(self.panels):
            row, column = divmod(i, columns)
            bounds = np.array(
                [column * wide + _LEFT, (rows - 1 - row) * tall + _BELOW, _WIDTH, _HEIGHT]
            )
            bounds /= [columns * wide, rows * tall] * 2
            panel = ax.inset_axes(tuple(bounds))
            legend |= {label: line for line, label in plot.draw_lines(panel)}
            panel.set_title(literal(title, _TITLE_WIDTH), fontsize=em())
            panel.set_xlabel(literal(plot.x_label, 28), fontsize=0.9 * em())
            panel.set_ylabel(literal(plot.y_label, 20), fontsize=0.9 * em())
            panel.tick_params(labelsize=0.85 * em())
            is_whole = all((curve.x == np.round(curve.x)).all() for curve in plot.curves)
            panel.xaxis.set_major_locator(
                load("matplotlib.ticker").MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_whole)
            )
        entries = [(line, label) for label, line in legend.items()]
        add_legend(
            ax, entries, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, borderaxespad=0
        )

    @property
    def _row_height(self) -> float:
        breaks = (literal(title, _TITLE_WIDTH).count("\n") for title, _ in self.panels)
        return _HEIGHT + _BELOW + 2.2 + 1.25 * max(breaks, default=0)

    @property
    def _shape(self) -> tuple[int, int]:
        columns = max(min(self.columns, len(self.panels)), 1)
        return max(math.ceil(len(self.panels) / columns), 1), columns
