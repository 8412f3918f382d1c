"""An effect along a continuous exposure, above that exposure's distribution."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epimodels.arrays import Array
from epimodels.results.output.cells import p_statement
from epimodels.results.output.charts.curves import Curve, draw_curves
from epimodels.results.output.charts.scales import use_ratio_scale
from epimodels.results.output.charts.style import (
    ABOVE,
    add_legend,
    guide_style,
    inches,
    ink,
    label_axes,
    marker_style,
    tint,
)
from epimodels.results.output.naming import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The histogram's share of the height.
_FOOT = 0.16


@dataclass(frozen=True)
class DoseResponse:
    """A curve of ratios if `log`, else of differences, against the exposure at `reference`.

    `edges` and `counts` are the exposure's histogram, as from `np.histogram`, in equal bins.
    A p-value that is NaN is left out.
    """

    curve: Curve
    x_label: str
    y_label: str
    reference: float
    edges: Array
    counts: Array
    knots: tuple[float, ...] = ()
    log: bool = True
    p_overall: float = math.nan
    p_nonlinear: float = math.nan

    @property
    def size(self) -> tuple[float, float]:
        return inches(47), inches(34)

    def for_readers(self, labels: Mapping[str, str]) -> DoseResponse:
        return replace(self, x_label=Labels.of(labels).axis(self.x_label))

    def draw(self, ax: Axes) -> None:
        null, curve = float(self.log), self.curve
        ax.axhline(null, **guide_style())
        draw_curves(ax, [curve], steps=False)
        knots = [knot for knot in self.knots if curve.x[0] <= knot <= curve.x[-1]]
        legend = []
        if knots:
            style: dict[str, Any] = marker_style(0) | {"marker": "o", "markerfacecolor": tint(0)}
            legend.append((ax.plot(knots, np.interp(knots, curve.x, curve.y), **style)[0], "knots"))
        (mark,) = ax.plot(self.reference, null, color=ink(), marker="D", ms=5, linestyle="none")
        legend.append((mark, f"reference ({self.reference:.6g})"))
        if self.log:
            use_ratio_scale(ax)
        legend.append((self._draw_histogram(ax), "distribution"))
        label_axes(ax, self.x_label, self.y_label)
        tests = {"Overall": self.p_overall, "Non-linearity": self.p_nonlinear}
        remark = "; ".join(f"{k} {p_statement(p)}" for k, p in tests.items() if not math.isnan(p))
        add_legend(ax, legend, remark.capitalize(), ncols=3, handlelength=1.2, **ABOVE)

    def _draw_histogram(self, ax: Axes) -> Any:
        """In a strip of its own below the curve, where the vertical axis has no ticks."""
        low, high = ax.get_ylim()
        ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
        extra = (_FOOT + 0.02) / (1 - _FOOT - 0.02)
        ax.set_ylim(low * (low / high) ** extra if self.log else low - (high - low) * extra, high)
        ax.spines["left"].set_bounds(low, high)
        heights = _FOOT * self.counts / (self.counts.max() or 1)
        bars = ax.bar(
            self.edges[:-1],
            heights,
            np.diff(self.edges),
            align="edge",
            color=tint(0.25),
            edgecolor=tint(0),
            linewidth=0.4,
            transform=ax.get_xaxis_transform(),
        )
        return bars[0]
