"""A Love plot: each covariate's standardized mean difference, before and after weighting."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from epimodels.arrays import Array
from epimodels.results.output.charts.style import (
    ABOVE,
    add_legend,
    guide_style,
    inches,
    label_axes,
    literal,
    marker_style,
    tint,
    width_of,
)
from epimodels.results.output.naming import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Balance:
    """`series` has a (name, SMDs) for each way of weighting, with a value for each of `terms`.

    Absolute values are drawn, ordered by the first series. The last series has the solid marker.
    """

    terms: tuple[str, ...]
    series: tuple[tuple[str, Array], ...]
    threshold: float = 0.1

    @property
    def size(self) -> tuple[float, float]:
        labels = self._labels()
        width = max(map(width_of, labels), default=0) + 32
        return inches(width), inches(7 + 1.7 * sum(map(_height, labels)))

    def for_readers(self, labels: Mapping[str, str]) -> Balance:
        return replace(self, terms=tuple(Labels.of(labels).column(self.terms)))

    def draw(self, ax: Axes) -> None:
        sizes = np.abs(np.array([values for _, values in self.series], dtype=float))
        order = np.argsort(-sizes[0], kind="stable")
        labels = np.array(self._labels(), dtype=object)[order].tolist()
        heights = np.array([_height(label) for label in labels])
        places = np.cumsum(heights) - heights / 2
        ax.set_yticks(places, labels)
        ax.set_ylim(heights.sum() + 0.2, -0.2)
        ax.tick_params(axis="y", length=0)
        ax.grid(axis="y", color=tint(0.1), linewidth=0.6)
        ax.set_axisbelow(True)
        ax.axvline(self.threshold, **guide_style())
        legend = []
        for i, (name, _) in enumerate(self.series):
            style = marker_style(len(self.series) - 1 - i)
            (marks,) = ax.plot(sizes[i, order], places, clip_on=False, zorder=3, **style)
            legend.append((marks, name))
        ax.set_xlim(0, 1.08 * sizes[np.isfinite(sizes)].max(initial=self.threshold))
        label_axes(ax, "Absolute standardized mean difference", "")
        add_legend(ax, legend, ncols=3, handlelength=1, **ABOVE)

    def _labels(self) -> list[str]:
        plain = (re.sub(r"^([^\[\]]+)\[([^\[\]]+)\]$", r"\1: \2", term) for term in self.terms)
        return [literal(term, 38) for term in plain]


def _height(label: str) -> float:
    return 1 + 0.7 * label.count("\n")
