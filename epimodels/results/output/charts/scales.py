"""Axes for ratios: round ticks, on both sides of 1."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from epimodels.imports import load

_ROUND_RATIOS = (
    (0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 7, 10),
    (0.125, 0.25, 0.5, 1, 2, 4, 8, 16),
)


def _ladders(low: float, high: float) -> Iterator[list[float]]:
    """Ticks around 1, from the finest to the coarsest."""
    for power in range(-9, 0):
        for step in (10.0**power, 2 * 10.0**power, 5 * 10.0**power):
            if (high - low) / step < 12 and step < 0.3:
                yield [round(1 + k * step, 10) for k in range(-14, 15) if 1 + k * step > 1e-9]
    yield from (list(rungs) for rungs in _ROUND_RATIOS if rungs[0] <= low and high <= rungs[-1])
    yield [each * 10.0**power for power in range(-14, 15) for each in (1, 2, 5)]
    for step in (1, 2, 3, 5):
        yield [10.0 ** (step * k) for k in range(-14, 15)]


def ratio_ticks(low: float, high: float, room: float) -> tuple[list[float], float, float]:
    """The ticks for an axis `room` characters long, and its limits, widened to hold them."""
    for ladder in _ladders(min(low, 1), max(high, 1)):
        middle = ladder.index(1)
        start, end = min(low, ladder[middle - 1]), max(high, ladder[middle + 1])
        ticks = [tick for tick in ladder if start <= tick <= end]
        per_log = room / math.log(end / start)
        needs = (
            math.log(b / a) * per_log >= (len(_text(a)) + len(_text(b))) / 2 + 1.5
            for a, b in pairwise(ticks)
        )
        if all(needs):
            break
    margin = (end / start) ** 0.02
    return ticks, min(low, start / margin), max(high, end * margin)


def _text(tick: float, position: object = None) -> str:
    return f"{tick:.10g}" if 1e-4 <= tick < 1e6 else f"{tick:g}"


def set_ratio_ticks(axis: Any, ticks: list[float]) -> None:
    ticker = load("matplotlib.ticker")
    axis.set_major_locator(ticker.FixedLocator(ticks))
    axis.set_major_formatter(ticker.FuncFormatter(_text))
    axis.set_minor_locator(ticker.NullLocator())


def use_ratio_scale(ax: Any) -> None:
    """Put the vertical axis, with what is already drawn on it, on a logarithmic scale."""
    ax.set_yscale("log")
    low, high = (min(max(limit, 1e-12), 1e12) for limit in ax.get_ylim())
    ticks, low, high = ratio_ticks(low, high, 52)
    ax.set_ylim(low, high)
    set_ratio_ticks(ax.yaxis, ticks)
