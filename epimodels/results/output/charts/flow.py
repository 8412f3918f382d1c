"""The flow of people into a study, with those excluded at each step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from epimodels.results.output.cells import count_text
from epimodels.results.output.charts.style import em, inches, ink, literal, tint, width_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In ems.
_LINE = 1.25
_PAD = 0.6
_ARM = 3.0


@dataclass(frozen=True)
class FlowStep:
    reason: str
    excluded: float
    remaining: float


@dataclass(frozen=True)
class Flow:
    """Boxes from the `total` at the top to those remaining after the last step."""

    total: float
    steps: tuple[FlowStep, ...]
    first_label: str = "Assessed for eligibility"
    last_label: str = "Included in the analysis"

    @property
    def size(self) -> tuple[float, float]:
        width, height = self._extent()
        return inches(width + 1), inches(height + 1)

    def for_readers(self, labels: Mapping[str, str]) -> Flow:
        return self

    def draw(self, ax: Axes) -> None:
        (width, height), stem = self._extent(), self._stem()
        ax.set(xlim=(0, width), ylim=(height, 0))
        ax.set_axis_off()
        kept, excluded = self._texts()
        top = 0.3
        above = _box(ax, kept[0], stem, top + _height(kept[0]) / 2, "center")
        top += _height(kept[0])
        for reason, remaining in zip(excluded, kept[1:], strict=True):
            middle = top + _height(reason) / 2
            side = _box(ax, reason, stem + self._arm() + _PAD, middle, "left")
            top += _height(reason)
            below = _box(ax, remaining, stem, top + _height(remaining) / 2, "center")
            top += _height(remaining)
            _arrow(ax, (0.5, 0), above, (0.5, 1), below, _PAD)
            _arrow(ax, (stem, middle), "data", (0, 0.5), side, 0)
            above = below

    def _texts(self) -> tuple[list[str], list[str]]:
        names = [self.first_label, *["Remaining"] * (len(self.steps) - 1), self.last_label]
        counts = [self.total, *(step.remaining for step in self.steps)]
        kept = [
            f"{literal(k, 28)}\nn = {count_text(n)}" for k, n in zip(names, counts, strict=False)
        ]
        excluded = [
            f"Excluded (n = {count_text(step.excluded)})\n{literal(step.reason, 38)}"
            for step in self.steps
        ]
        return kept, excluded

    def _stem(self) -> float:
        return max(map(width_of, self._texts()[0])) / 2 + _PAD + 0.3

    def _arm(self) -> float:
        """The exclusions stand clear of the widest box on the stem."""
        return max(self._stem() + 0.5, _ARM)

    def _extent(self) -> tuple[float, float]:
        kept, excluded = self._texts()
        beside = max(map(width_of, excluded), default=0) + 2 * _PAD + 0.3
        return self._stem() + self._arm() + beside, sum(map(_height, kept + excluded)) + 0.6


def _height(text: str) -> float:
    return _LINE * (text.count("\n") + 1) + 2 * _PAD - 0.2


def _box(ax: Axes, text: str, x: float, y: float, align: str) -> Any:
    fill = tint(0.055) if align == "left" else tint(0)
    frame = {"boxstyle": f"square,pad={_PAD}", "facecolor": fill, "edgecolor": ink(), "lw": 0.8}
    return ax.text(x, y, text, ha=align, va="center", bbox=frame)


def _arrow(ax: Axes, start: Any, within: Any, end: Any, target: Any, clearance: float) -> None:
    style = {"arrowstyle": "-|>", "color": ink(), "linewidth": 0.8}
    style |= {"shrinkA": clearance * em(), "shrinkB": _PAD * em()}
    ax.annotate("", end, start, target, within, arrowprops=style, annotation_clip=False)
