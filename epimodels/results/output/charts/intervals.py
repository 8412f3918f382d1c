"""A forest plot's scale, and the marks on it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from epimodels.imports import load
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts.scales import ratio_ticks, set_ratio_ticks
from epimodels.results.output.charts.style import colour, ink, marker_style, tint

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A limit is cut off when it reaches this many typical half-widths beyond every estimate.
_FURTHEST_REACH = 4
_TICK_ROOM = 34


def set_scale(
    ax: Axes, rows: Sequence[Estimate], others: Sequence[float], ratio: bool, null: float | None
) -> None:
    """Hold every estimate and the null, but do not let one wide interval squash the rest."""
    limits = np.array([(row.lower, row.upper) for row in rows], dtype=float).reshape(-1, 2)
    centres = np.array([*(row.estimate for row in rows), *others, null], dtype=float)
    if ratio:
        with np.errstate(all="ignore"):
            limits, centres = np.log(limits), np.log(centres)
    finite = limits[np.isfinite(limits)]
    centres = centres[np.isfinite(centres)]
    # Where an estimate is zero or infinite, its one finite limit must be seen.
    lone = limits[np.isfinite(limits) & ~np.isfinite(limits[:, ::-1])]
    core = np.concatenate([centres, lone]) if len(centres) + len(lone) else np.zeros(1)
    low, high = np.concatenate([core, finite]).min(), np.concatenate([core, finite]).max()
    bounded = limits[np.isfinite(limits).all(axis=1)]
    if len(bounded) > 2:
        typical = np.median(bounded[:, 1] - bounded[:, 0]) / 2
        reach = max(_FURTHEST_REACH * typical, np.ptp(core))
        low, high = max(low, core.min() - reach), min(high, core.max() + reach)
    span = high - low or 1.0
    # A limit that is zero or infinite gets room to run on before its arrow.
    endless = max(0.35 * span, math.log(5) * ratio)
    low -= endless if -math.inf in limits else 0.05 * span
    high += endless if math.inf in limits else 0.05 * span
    if ratio:
        ax.set_xscale("log")
        low, high = np.exp(np.clip([low, high], -28, 28))
        ticks, low, high = ratio_ticks(low, high, _TICK_ROOM)
        set_ratio_ticks(ax.xaxis, ticks)
    else:
        locator = load("matplotlib.ticker").MaxNLocator(4, steps=[1, 2, 5, 10])
        ticks = locator.tick_values(low, high)
        if null is not None:
            step = ticks[1] - ticks[0]
            low, high = min(low, -1.05 * step), max(high, 1.05 * step)
            locator = load("matplotlib.ticker").MultipleLocator(step)
        ax.xaxis.set_major_locator(locator)
    ax.set_xlim(low, high)


def draw_interval(ax: Axes, row: Estimate, y: float, series: int, pooled: bool) -> None:
    low, high = ax.get_xlim()
    lower, centre, upper = np.clip([row.lower, row.estimate, row.upper], low, high)
    shade = ink() if pooled else colour(series)
    is_diamond = pooled and low <= row.lower and row.upper <= high
    if is_diamond:
        ax.fill([lower, centre, upper, centre], [y, y - 0.3, y, y + 0.3], color=shade, zorder=3)
        return
    ax.plot([lower, upper], [y, y], color=shade, linestyle="-", marker="", solid_capstyle="butt")
    for beyond, edge, arrow in ((row.lower < low, low, "<"), (row.upper > high, high, ">")):
        if beyond:
            ax.plot(edge, y, color=shade, marker=arrow, markersize=5, clip_on=False)
    if low <= row.estimate <= high:
        # A diamond's points are its limits, so one that is cut off becomes a marker on a line.
        style = {"color": shade, "marker": "D"} if pooled else marker_style(series)
        ax.plot(row.estimate, y, **style)


def draw_reference(ax: Axes, null: float, y: float) -> None:
    ax.plot(null, y, color=tint(0.6), marker="s", markersize=4, linestyle="none")
