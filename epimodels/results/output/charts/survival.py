"""Survival or risk over time, with the numbers at risk beneath."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epimodels.arrays import Array
from epimodels.imports import load
from epimodels.results.output.cells import count_texts
from epimodels.results.output.charts.curves import Curve, draw_curves, labelled_curves
from epimodels.results.output.charts.style import (
    add_legend,
    colour,
    em,
    inches,
    label_axes,
    line_style,
    literal,
    shared_variable,
    width_of,
)
from epimodels.results.output.naming import Labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKS = 2000
_MOST_CURVES_AROUND_A_LEGEND = 4
# In ems.
_LINE = 1.25
_KEY = 2.2


def round_times(end: float, start: float = 0.0) -> tuple[float, ...]:
    """About six round times from `start` to `end`, at which to count those at risk."""
    if end <= start:
        return (float(start),)
    steps = np.outer(10.0 ** np.arange(-1, 2), [1, 2, 2.5, 5]).ravel()
    steps *= 10.0 ** np.floor(np.log10(end - start) - 1)
    step = steps[steps >= (end - start) / 6.9][0]
    counts = range(int(np.ceil(start / step - 1e-9)), int(end / step + 1e-9) + 1)
    return tuple(float(f"{k * step:.12g}") for k in counts)


@dataclass(frozen=True)
class Survival:
    """Step curves, drawn just as given: each needs its own first and last point.

    `at_risk` has a (label, counts) for each line under the axis, with a count for each of `times`.
    `risk` says that the curves rise from 0, and `remark` is written in the plot.
    """

    curves: tuple[Curve, ...]
    x_label: str
    y_label: str
    times: tuple[float, ...] = ()
    at_risk: tuple[tuple[str, tuple[float, ...]], ...] = ()
    risk: bool = False
    remark: str = ""

    def complement(self, y_label: str) -> Survival:
        """Risk from survival, or survival from risk."""

        def flipped(values: Array | None) -> Array | None:
            return None if values is None else 1 - values

        curves = tuple(
            replace(c, y=1 - c.y, lower=flipped(c.upper), upper=flipped(c.lower))
            for c in self.curves
        )
        return replace(self, curves=curves, y_label=y_label, risk=not self.risk)

    @property
    def size(self) -> tuple[float, float]:
        labels = self._row_labels()
        lines = sum(label.count("\n") + 1.15 for label in labels) + 1.6 * bool(labels)
        width = 43 + max(map(width_of, labels), default=0)
        if len(self.curves) > _MOST_CURVES_AROUND_A_LEGEND:
            variable, names = shared_variable([curve.label for curve in self.curves])
            entries = (4 + width_of(literal(name, 36)) for name in names)
            width += max(*entries, width_of(literal(variable, 38)), width_of(self.remark))
        return inches(width), inches(29 + _LINE * lines)

    def for_readers(self, labels: Mapping[str, str]) -> Survival:
        names = Labels.of(labels)
        texts = names.column([label for label, _ in self.at_risk])
        return replace(
            self,
            curves=labelled_curves(self.curves, names),
            x_label=names.axis(self.x_label),
            at_risk=tuple(zip(texts, (counts for _, counts in self.at_risk), strict=True)),
        )

    def draw(self, ax: Axes) -> None:
        legend = draw_curves(ax, self.curves, steps=True)
        for series, curve in enumerate(self.curves):
            _mark_censoring(ax, curve, series)
        span = np.concatenate([self.times, *(curve.x for curve in self.curves)])
        margin = 0.025 * np.ptp(span) or 0.5
        if self.times:
            ax.set_xticks(self.times, [f"{time:,.12g}" for time in self.times])
        ax.set_xlim(span.min() - margin, span.max() + margin)
        top = min(ax.get_ylim()[1] * 1.08, 1.02) if self.risk else 1.02
        ax.set_ylim(-0.015 * top, top)
        label_axes(ax, self.x_label, self.y_label)
        placing: dict[str, Any] = {}
        if len(self.curves) > _MOST_CURVES_AROUND_A_LEGEND:
            placing = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        add_legend(ax, legend, self.remark, **placing)
        if self.at_risk:
            self._draw_numbers_at_risk(ax)

    def _row_labels(self) -> list[str]:
        labels = shared_variable([label for label, _ in self.at_risk])[1]
        return [literal(label, 24) for label in labels]

    def _draw_numbers_at_risk(self, ax: Axes) -> None:
        def write(
            text: str, x: float, across: str, right: float, down: float, **style: Any
        ) -> None:
            # Measured from the axis's label, wherever the user's style has put that.
            place: Any = (across, ax.xaxis.label)
            offset = (right * em(), -down * em())
            ax.annotate(
                text,
                (x, 0),
                offset,
                place,
                "offset points",
                annotation_clip=False,
                va="top",
                **style,
            )

        labels = self._row_labels()
        texts = [count_texts(counts) for _, counts in self.at_risk]
        series = {curve.label: i for i, curve in enumerate(self.curves)}
        has_keys = len(series) > 1 and all(label in series for label, _ in self.at_risk)
        key_end = -max(width_of(row[0]) for row in texts) / 2 - 0.3
        left = key_end - (_KEY + 0.6) * has_keys - max(map(width_of, labels))
        write("Number at risk", 0, "axes fraction", left, 0.3, weight="bold")
        down = 0.3 + 1.2 * _LINE
        for (name, _), label, counts in zip(self.at_risk, labels, texts, strict=True):
            write(label, 0, "axes fraction", left, down)
            for time, count in zip(self.times, counts, strict=True):
                write(count, time, "data", 0, down, ha="center")
            if has_keys:
                _draw_key(ax, series[name], key_end, down + 0.45)
            down += _LINE * (label.count("\n") + 1.15)


def _draw_key(ax: Axes, series: int, right: float, down: float) -> None:
    """A sample of the curve's line beside its numbers."""
    boxes = load("matplotlib.offsetbox")
    area = boxes.DrawingArea(_KEY * em(), 0)
    area.add_artist(load("matplotlib.lines").Line2D([0, _KEY * em()], [0, 0], **line_style(series)))
    key = boxes.AnnotationBbox(
        area,
        (0, 0),
        (right * em(), -down * em()),
        xycoords=("axes fraction", ax.xaxis.label),
        boxcoords="offset points",
        box_alignment=(1, 0.5),
        frameon=False,
        pad=0,
        annotation_clip=False,
    )
    ax.add_artist(key)


def _mark_censoring(ax: Axes, curve: Curve, series: int) -> None:
    if curve.censored is None or not len(curve.censored):
        return
    times = np.unique(curve.censored)
    times = times[(times >= curve.x[0]) & (times <= curve.x[-1])]
    if len(times) > _MOST_MARKS:
        # Marks this close together fall on the same pixel.
        bins = ((times - times[0]) / np.ptp(times) * _MOST_MARKS).astype(int)
        times = times[np.unique(bins, return_index=True)[1]]
    heights = curve.y[np.searchsorted(curve.x, times, "right") - 1]
    style: dict[str, Any] = {"marker": "|", "markersize": 6, "markeredgewidth": 0.9}
    # As vectors, the marks would carry each person's exact time into a shared file.
    ax.plot(times, heights, linestyle="none", color=colour(series), rasterized=True, **style)
