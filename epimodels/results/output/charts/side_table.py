"""Columns of text on both sides of an axes, level with its lines.

Across, text is placed in points from the axes' edges, so it keeps its shape at any figure size.
Down, the data coordinate counts lines from the rule under the header.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING, Any

from epimodels.imports import load
from epimodels.results.output.charts.style import em, inches, ink, literal, setting, tint, width_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In ems.
_GAP = 1.3
_EDGE = 0.4
_PLOT_WIDTH = 19.0
_LINE_HEIGHT = 1.85
_WRAPPED_LINE = 0.66


@dataclass(frozen=True)
class Column:
    heading: str
    texts: Sequence[str]


def _wrapped(label: str) -> str:
    indent = "  " * (len(label) - len(label.lstrip(" ")))
    return "\n".join(indent + line for line in literal(label.strip(), 34).split("\n"))


def _signed(text: str) -> str:
    """With the same minus sign as the axis has."""
    return (
        re.sub(r"(?<!\w)-(?=\d)", "\N{MINUS SIGN}", text) if setting("axes.unicode_minus") else text
    )


def _height(text: str) -> float:
    return 1 + _WRAPPED_LINE * text.count("\n")


class SideTable:
    """Labels and the `left` columns stand before the plot, and the `right` columns after it."""

    def __init__(
        self,
        labels: Column,
        headings: Sequence[bool],
        left: Sequence[Column],
        right: Sequence[Column],
    ) -> None:
        self._labels = Column(literal(labels.heading, 34), list(map(_wrapped, labels.texts)))
        self._headings = headings
        # Beside headings, a variable that has no levels ranks with them.
        self._bold = [any(headings) and not text.startswith(" ") for text in labels.texts]
        self._left, self._right = self._measured(left), self._measured(right)
        widths = map(width_of, self._labels.texts, self._bold)
        widest = max(width_of(self._labels.heading, True), *widths, 0)
        self._before = widest + sum(width + _GAP for _, width in self._left) + _GAP
        self._after = sum(width + _GAP for _, width in self._right)

        heights = list(map(_height, self._labels.texts))
        self._edges = [0.0, *accumulate(heights)]
        self.middles = [top + tall / 2 for top, tall in zip(self._edges, heights, strict=False)]
        self.height = self._edges[-1] + 0.15
        columns = [self._labels, *(column for column, _ in self._left + self._right)]
        self._header = max(_height(column.heading) for column in columns) + 0.15

    @staticmethod
    def _measured(columns: Sequence[Column]) -> list[tuple[Column, float]]:
        measured = []
        for column in columns:
            if any(column.texts):
                # "(95% CI)" stays on one line.
                heading = column.heading.replace("% CI", "%_CI")
                longest = max(map(len, [*column.texts, *heading.split()]))
                heading = literal(heading, max(longest + 2, 12)).replace("%_CI", "% CI")
                shown = Column(heading, [literal(_signed(text), 200) for text in column.texts])
                measured.append((shown, max(width_of(heading, True), *map(width_of, shown.texts))))
        return measured

    @property
    def size(self) -> tuple[float, float]:
        width = self._before + _PLOT_WIDTH + self._after + 1.5
        return inches(width), inches(_LINE_HEIGHT * (self.height + self._header) + 4.6)

    def draw(self, ax: Axes) -> None:
        ax.set_ylim(self.height, -self._header)
        ax.grid(False)
        ax.patch.set_visible(False)
        ax.spines["left"].set_visible(False)
        ax.tick_params(axis="x", which="both", top=False)
        self._draw_labels(ax)
        offset = -_GAP
        for column, width in reversed(self._left):
            self._draw_column(ax, column, 0, offset)
            offset -= width + _GAP
        offset = 0
        for column, width in self._right:
            offset += width + _GAP
            self._draw_column(ax, column, 1, offset)
        self._draw_stripes(ax)
        for y in (-self._header, 0):
            self._band(ax, y, y, edgecolor=ink(), linewidth=0.8, zorder=1)

    def _draw_labels(self, ax: Axes) -> None:
        lines = list(zip(self.middles, self._labels.texts, self._bold, strict=True))
        ticks = [line for line, heading in zip(lines, self._headings, strict=True) if not heading]
        ax.set_yticks([y for y, _, _ in ticks], [text for _, text, _ in ticks])
        ax.tick_params(axis="y", which="both", length=0, pad=self._before * em())
        ax.tick_params(axis="y", labelsize=em(), labelcolor=ink())
        for label, (_, text, bold) in zip(ax.get_yticklabels(), ticks, strict=True):
            label.set(horizontalalignment="left", verticalalignment=_centred(text))
            if bold:
                label.set_fontweight("bold")
        for (y, text, _), heading in zip(lines, self._headings, strict=True):
            if heading:
                _write(ax, text, 0, -self._before, y, ha="left", weight="bold")
        heading_y = -self._header / 2
        _write(ax, self._labels.heading, 0, -self._before, heading_y, ha="left", weight="bold")

    def _draw_column(self, ax: Axes, column: Column, side: int, offset: float) -> None:
        _write(ax, column.heading, side, offset, -self._header / 2, ha="right", weight="bold")
        for text, y in zip(column.texts, self.middles, strict=True):
            _write(ax, text, side, offset, y, ha="right")

    def _draw_stripes(self, ax: Axes) -> None:
        """Every other variable is shaded, with its levels."""
        starts = [i for i, text in enumerate(self._labels.texts) if not text.startswith(" ")]
        for start, end in list(zip(starts, [*starts[1:], len(self.middles)], strict=False))[1::2]:
            self._band(
                ax, self._edges[start], self._edges[end], color=tint(0.055), linewidth=0, zorder=0
            )

    def _band(self, ax: Axes, top: float, bottom: float, **style: Any) -> None:
        """A strip across the whole table, in three overlapping pieces."""
        transforms, rectangle = load("matplotlib.transforms"), load("matplotlib.patches").Rectangle
        figure: Any = ax.figure

        def from_edge(side: int) -> Any:
            return figure.dpi_scale_trans + transforms.ScaledTranslation(side, 0, ax.transAxes)

        for across, start, end in (
            (from_edge(0), -inches(self._before + _EDGE), 0.02),
            (ax.transAxes, 0, 1),
            (from_edge(1), -0.02, inches(self._after + _EDGE)),
        ):
            transform = transforms.blended_transform_factory(across, ax.transData)
            piece = rectangle((start, top), end - start, bottom - top, **style)
            piece.set(transform=transform, clip_on=False, in_layout=False)
            ax.add_artist(piece)


def _write(ax: Axes, text: str, side: int, ems: float, y: float, **style: Any) -> None:
    if text:
        ax.annotate(
            text,
            (side, y),
            (ems * em(), 0),
            xycoords=("axes fraction", "data"),
            textcoords="offset points",
            va=_centred(text),
            annotation_clip=False,
            **style,
        )


def _centred(text: str) -> str:
    return "center" if "\n" in text else "center_baseline"
