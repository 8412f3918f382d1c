"""Lines with bands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epimodels.arrays import Array
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts.scales import use_ratio_scale
from epimodels.results.output.charts.style import (
    ABOVE,
    Legend,
    add_legend,
    colour,
    guide_style,
    label_axes,
    line_style,
    tint,
)
from epimodels.results.output.naming import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BANDS_WITH_EDGES = 4


@dataclass(frozen=True)
class Curve:
    """`censored` is the times at which a `Survival` chart marks the curve. It is never stored."""

    label: str
    x: Array
    y: Array
    lower: Array | None = None
    upper: Array | None = None
    censored: Array | None = None


def curve_of(label: str, x: Sequence[Any], rows: Sequence[Estimate]) -> Curve:
    points = np.array([(at, r.estimate, r.lower, r.upper) for at, r in zip(x, rows, strict=True)])
    return Curve(label, *points[np.argsort(points[:, 0])].T)


def labelled_curves(curves: Sequence[Curve], names: Labels) -> tuple[Curve, ...]:
    texts = names.column([curve.label for curve in curves])
    return tuple(replace(curve, label=text) for curve, text in zip(curves, texts, strict=True))


def draw_curves(ax: Axes, curves: Sequence[Curve], steps: bool) -> Legend:
    """Curves that share a label share a style and one entry in the legend."""
    keys = [curve.label or i for i, curve in enumerate(curves)]
    series = {key: i for i, key in enumerate(dict.fromkeys(keys))}
    drawstyle = "steps-post" if steps else "default"
    banded = [curve for curve in curves if curve.lower is not None and curve.upper is not None]
    legend = {}
    for curve, key in zip(curves, keys, strict=True):
        style: dict[str, Any] = line_style(series[key]) | {"drawstyle": drawstyle, "marker": ""}
        if curve.lower is not None and curve.upper is not None:
            step: Any = "post" if steps else None
            fill = {"color": colour(series[key]), "alpha": 0.18 / max(len(banded) / 2, 1)}
            ax.fill_between(curve.x, curve.lower, curve.upper, step=step, linewidth=0, **fill)
            # Where bands overlap, and in grey, their edges say which is whose.
            if 1 < len(banded) <= _MOST_BANDS_WITH_EDGES:
                for edge in (curve.lower, curve.upper):
                    ax.plot(curve.x, edge, linewidth=0.6, alpha=0.7, **style)
        if keys.count(key) > 1 or (not curve.label and len(curves) > 1):
            style |= {"linewidth": 0.8, "alpha": 0.8, "zorder": 1.9}
        (line,) = ax.plot(curve.x, curve.y, **style)
        if curve.label:
            legend[curve.label] = line
    return [(line, label) for label, line in legend.items()]


@dataclass(frozen=True)
class Curves:
    """Lines with bands, over optional scattered `points`, which are never stored.

    `remark` is written in the plot. With `fit_to_curves`, far points do not set the scale.
    """

    curves: tuple[Curve, ...]
    x_label: str
    y_label: str
    steps: bool = False
    log: bool = False
    guide: float | None = None
    points: tuple[Array, Array] | None = None
    size: tuple[float, float] = (6.5, 4.2)
    remark: str = ""
    fit_to_curves: bool = False

    def for_readers(self, labels: Mapping[str, str]) -> Curves:
        names = Labels.of(labels)
        return replace(
            self,
            curves=labelled_curves(self.curves, names),
            x_label=names.axis(self.x_label),
            y_label=names.axis(self.y_label),
        )

    def draw(self, ax: Axes) -> None:
        legend, remark = self.draw_lines(ax), self.remark
        if not self.fit_to_curves:
            add_legend(ax, legend, remark)
            return
        if hidden := self._fit_to_curves(ax):
            remark += f"\n{hidden:,} of the points lie beyond the scale"
        add_legend(ax, legend, remark, **ABOVE)

    def draw_lines(self, ax: Axes) -> Legend:
        """Everything but the legend, which is returned."""
        if self.points is not None:
            # As vectors, the points would carry each person's exact values into a shared file.
            ax.plot(*self.points, "o", color=tint(0.35), markersize=2.5, rasterized=True, zorder=1)
        if self.guide is not None:
            ax.axhline(self.guide, **guide_style())
        legend = draw_curves(ax, self.curves, self.steps)
        if self.log:
            use_ratio_scale(ax)
        label_axes(ax, self.x_label, self.y_label)
        return legend

    def _fit_to_curves(self, ax: Axes) -> int:
        """Set the vertical scale, and count the points that it leaves out."""
        parts = [part for c in self.curves for part in (c.y, c.lower, c.upper) if part is not None]
        values = np.concatenate([*parts, [np.nan if self.guide is None else self.guide]])
        values = values[np.isfinite(values)]
        margin = 0.3 * np.ptp(values) or 1.0
        low, high = ax.set_ylim(values.min() - margin, values.max() + margin)
        if self.points is None:
            return 0
        return int(((self.points[1] < low) | (self.points[1] > high)).sum())
