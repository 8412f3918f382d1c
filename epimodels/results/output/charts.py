"""Plots as plain data that can draw itself. Series differ by shape or dash, never by colour."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from epimodels.arrays import Array
from epimodels.imports import load
from epimodels.labels import printable, value_name, with_labels, with_short_numbers
from epimodels.results.estimate import Estimate, is_ratio
from epimodels.results.output.display import estimate_texts, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_FOREST_LINES = 80
_MARKERS = ("s", "o", "^", "D", "v", "P")
_DASHES = ("-", "--", ":", "-.")
_DIFFERENCES = frozenset({"RD", "PD", "IRD", "MD", "IC", "RERI", "AP"})


class Chart(Protocol):
    @property
    def size(self) -> tuple[float, float]: ...

    def draw(self, ax: Axes) -> None: ...

    def for_readers(self, labels: Mapping[str, str]) -> Chart:
        """The chart with variables labelled, and long decimals in its terms rounded."""
        ...


def _readable(terms: Sequence[str], labels: Mapping[str, str]) -> list[str]:
    return [with_labels(term, labels) for term in with_short_numbers(terms)]


def new_axes(chart: Chart) -> Axes:
    return load("matplotlib.pyplot").subplots(figsize=chart.size, layout="constrained")[1]


def _literal(text: str, width: int = 70) -> str:
    """Wrapped text that matplotlib will not typeset as mathematics."""
    lines = textwrap.wrap(printable(text), width, max_lines=3, placeholder="...")
    return "\n".join(lines).replace("$", r"\$")


def _finish(ax: Axes, x_label: str, y_label: str, legend: Sequence[tuple[Any, str]] = ()) -> None:
    ax.set_xlabel(_literal(x_label))
    ax.set_ylabel(_literal(y_label, 45))
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        ax.legend([h for h, _ in legend], [_literal(t, 40) for _, t in legend], frameon=False)


def _plain_log_ticks(axis: Any) -> None:
    ticker = load("matplotlib.ticker")
    low, high = sorted(axis.get_view_interval())
    if high / low < 8:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        steps = (1, 2, 5) if high / low < 200 else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


@dataclass(frozen=True)
class ForestLine:
    """A label with an estimate, or with only a remark such as 'reference'."""

    label: str
    row: Estimate | None = None
    remark: str = ""
    series: int = 0


@dataclass(frozen=True)
class Forest:
    lines: tuple[ForestLine, ...]
    measure: str
    level: float

    @property
    def size(self) -> tuple[float, float]:
        return 7.5, 1.0 + 0.32 * len(self.lines)

    @staticmethod
    def of(lines: Sequence[ForestLine], measure: str, level: float) -> Forest:
        if len(lines) > MAX_FOREST_LINES:
            rest = ForestLine(f"and {len(lines) - MAX_FOREST_LINES:,} more", None, "see .table()")
            lines = [*lines[:MAX_FOREST_LINES], rest]
        return Forest(tuple(lines), measure, level)

    def for_readers(self, labels: Mapping[str, str]) -> Forest:
        texts = _readable([line.label for line in self.lines], labels)
        lines = (replace(line, label=text) for line, text in zip(self.lines, texts, strict=True))
        return replace(self, lines=tuple(lines))

    def draw(self, ax: Axes) -> None:
        ratio = any(is_ratio(line.row.measure) for line in self.lines if line.row)
        null = 1.0 if ratio else 0.0 if self.measure in _DIFFERENCES else None
        low, high = self._range(ratio, null)
        if ratio:
            ax.set_xscale("log")
        ax.set_xlim(low, high)
        ax.set_ylim(len(self.lines) - 0.5, -0.6)
        if null is not None:
            ax.axvline(null, color="0.55", linewidth=0.8, linestyle="--")
        texts = iter(estimate_texts([line.row for line in self.lines if line.row]))
        for y, line in enumerate(self.lines):
            row = line.row
            if row is not None:
                ax.plot(np.clip([row.lower, row.upper], low, high), [y, y], "k-", linewidth=1.2)
                for beyond, edge, arrow in (
                    (row.lower < low, low, "<"),
                    (row.upper > high, high, ">"),
                ):
                    if beyond:
                        ax.plot(edge, y, "k", marker=arrow, markersize=5, clip_on=False)
                if low <= row.estimate <= high:
                    marker = _MARKERS[line.series % len(_MARKERS)]
                    fill = "white" if line.series % 2 else "black"
                    ax.plot(row.estimate, y, "k", marker=marker, markerfacecolor=fill)
            ax.annotate(
                next(texts) if row else line.remark,
                (1.03, y),
                xycoords=("axes fraction", "data"),
                va="center",
                annotation_clip=False,
            )
        ax.set_yticks(range(len(self.lines)), [_literal(line.label, 42) for line in self.lines])
        ax.tick_params(axis="y", length=0)
        ax.spines["left"].set_visible(False)
        if ratio:
            _plain_log_ticks(ax.xaxis)
        _finish(ax, f"{self.measure} ({percent(self.level)} CI)", "")

    def _range(self, ratio: bool, null: float | None) -> tuple[float, float]:
        rows = [line.row for line in self.lines if line.row]
        values = [v for row in rows for v in (row.lower, row.estimate, row.upper)]
        values += [] if null is None else [null]
        if ratio:
            # Leave room for the arrow of a limit that is zero or infinite.
            inside = [v for v in values if 0 < v < math.inf]
            values += [min(inside) / 10] * (0 in values) + [max(inside) * 10] * (math.inf in values)
            values = [math.log(min(max(v, 1e-12), 1e12)) for v in values if 0 < v < math.inf]
        finite = [v for v in values if math.isfinite(v)] or [0.0]
        margin = 0.06 * (max(finite) - min(finite)) or 0.5
        low, high = min(finite) - margin, max(finite) + margin
        return (math.exp(low), math.exp(high)) if ratio else (low, high)


def forest_of(rows: Sequence[Estimate], level: float, by: str | None = None) -> Forest | None:
    """A forest plot of the result's main measure: its first ratio, else its first estimate."""
    with_limits = [row for row in rows if not math.isnan(row.lower)]
    if not with_limits:
        return None
    measure = next((r for r in with_limits if is_ratio(r.measure)), with_limits[0]).measure

    def label(row: Estimate) -> str:
        time = None if row.time is None else f"time {row.time:g}"
        group = None if row.group is None else f"{by}={value_name(row.group)}"
        return ", ".join(part for part in (group, row.term, time) if part is not None)

    lines = [ForestLine(label(row), row) for row in with_limits if row.measure == measure]
    return Forest.of(lines, measure, level)


@dataclass(frozen=True)
class Curve:
    label: str
    x: Array
    y: Array
    lower: Array | None = None
    upper: Array | None = None


def curve_of(label: str, x: Sequence[Any], rows: Sequence[Estimate]) -> Curve:
    points = np.array([(at, r.estimate, r.lower, r.upper) for at, r in zip(x, rows, strict=True)])
    return Curve(label, *points[np.argsort(points[:, 0])].T)


@dataclass(frozen=True)
class Curves:
    """Lines with bands, over optional scattered points."""

    curves: tuple[Curve, ...]
    x_label: str
    y_label: str
    steps: bool = False
    log: bool = False
    guide: float | None = None
    points: tuple[Array, Array] | None = None
    size: tuple[float, float] = (6.5, 4.2)

    def for_readers(self, labels: Mapping[str, str]) -> Curves:
        texts = _readable([curve.label for curve in self.curves], labels)
        curves = (replace(c, label=text) for c, text in zip(self.curves, texts, strict=True))
        return replace(self, curves=tuple(curves), x_label=labels.get(self.x_label, self.x_label))

    def draw(self, ax: Axes) -> None:
        if self.points is not None:
            # As vectors, the points would carry each person's exact values into a shared file.
            ax.plot(*self.points, "o", color="0.6", markersize=2.5, rasterized=True)
        if self.guide is not None:
            ax.axhline(self.guide, color="0.4", linewidth=0.8, linestyle="--")
        legend = []
        for i, (curve, dash) in enumerate(zip(self.curves, cycle(_DASHES))):
            if curve.lower is not None and curve.upper is not None:
                step: Any = "post" if self.steps else None
                ax.fill_between(
                    curve.x, curve.lower, curve.upper, step=step, color="k", alpha=0.12, linewidth=0
                )
            (line,) = ax.plot(
                curve.x,
                curve.y,
                color="k",
                linestyle=dash,
                linewidth=1.4 + i // len(_DASHES),
                drawstyle="steps-post" if self.steps else "default",
            )
            if curve.label:
                legend.append((line, curve.label))
        if self.log:
            ax.set_yscale("log")
            _plain_log_ticks(ax.yaxis)
        _finish(ax, self.x_label, self.y_label, legend)


@dataclass(frozen=True)
class JointEffects:
    """Joint effects beside the value that each scale predicts, by position along the axis."""

    effects: tuple[Estimate, ...]
    predictions: tuple[tuple[str, dict[int, float]], ...]
    y_label: str
    null: float

    @property
    def size(self) -> tuple[float, float]:
        return max(6.5, min(1.3 * len(self.effects), 16)), 4.2

    def for_readers(self, labels: Mapping[str, str]) -> JointEffects:
        texts = _readable([row.term for row in self.effects], labels)
        effects = (replace(row, term=text) for row, text in zip(self.effects, texts, strict=True))
        return replace(self, effects=tuple(effects))

    def draw(self, ax: Axes) -> None:
        ax.axhline(self.null, color="0.55", linewidth=0.8, linestyle="--")
        for x, row in enumerate(self.effects):
            ax.plot([x, x], [row.lower, row.upper], "k-", linewidth=1.2)
        (observed,) = ax.plot([row.estimate for row in self.effects], "ks")
        legend = [(observed, "estimated")]
        for i, (label, values) in enumerate(self.predictions, start=1):
            places = [x + 0.15 * i for x in values]
            (marks,) = ax.plot(places, list(values.values()), "k" + _MARKERS[i], mfc="white")
            legend.append((marks, label))
        labels = ["\n".join(_literal(p, 18) for p in r.term.split(", ")) for r in self.effects]
        ax.set_xticks(range(len(labels)), labels)
        ax.set_xlim(-0.4, len(labels) - 0.4)
        if is_ratio(self.effects[0].measure):
            ax.set_yscale("log")
            _plain_log_ticks(ax.yaxis)
        _finish(ax, "", self.y_label, legend)


CHARTS = {kind.__name__: kind for kind in (Forest, Curves, JointEffects)}
