"""What every chart shares. Fonts and colours are read from the user's style, never set."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from epimodels.imports import load
from epimodels.labels import printable
from epimodels.results.output.naming import split_setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From Okabe and Ito's palette for colour-blind readers, with dark and light in turn.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00", "#777777")
_MARKERS = ("s", "o", "^", "v", "P", "X")
_DASHES = ("-", "--", ":", "-.", (0, (8, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5)))
_TITLE_WIDTH = 56
POINTS_PER_INCH = 72

# A place for a legend that can hide nothing.
ABOVE: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}

Legend = Sequence[tuple[Any, str]]


class Chart(Protocol):
    @property
    def size(self) -> tuple[float, float]: ...

    def draw(self, ax: Axes) -> None: ...

    def for_readers(self, labels: Mapping[str, str]) -> Chart:
        """The chart with variables and levels labelled, and long decimals in its terms rounded."""
        ...


def new_axes(chart: Chart, title: str | None = None) -> Axes:
    width, height = chart.size
    height += inches(1.6 * (literal(title, _TITLE_WIDTH).count("\n") + 1.3)) if title else 0
    return load("matplotlib.pyplot").subplots(figsize=(width, height), layout="constrained")[1]


def setting(name: str) -> Any:
    return load("matplotlib").rcParams[name]


def em() -> float:
    """The size of the user's type, in points."""
    return float(setting("font.size"))


def inches(ems: float) -> float:
    return ems * em() / POINTS_PER_INCH


def ink() -> Any:
    return setting("text.color")


def tint(strength: float) -> tuple[float, ...]:
    """A grey between the page, at 0, and the ink, at 1; on a dark page too."""
    to_rgb = load("matplotlib.colors").to_rgb
    page = setting("figure.facecolor")
    pairs = zip(to_rgb("white" if page == "none" else page), to_rgb(ink()), strict=True)
    return tuple(light + strength * (dark - light) for light, dark in pairs)


def colour(series: int) -> Any:
    """From the user's colour cycle if they have set one."""
    cycle = setting("axes.prop_cycle")
    is_default = cycle == load("matplotlib").rcParamsDefault["axes.prop_cycle"]
    colours = _COLOURS if is_default else cycle.by_key().get("color", [ink()])
    return colours[series % len(colours)]


def line_style(series: int) -> dict[str, Any]:
    return {"color": colour(series), "linestyle": _DASHES[series % len(_DASHES)]}


def marker_style(series: int) -> dict[str, Any]:
    return {
        "color": colour(series),
        "marker": _MARKERS[series % len(_MARKERS)],
        "markerfacecolor": tint(0) if series % 2 else colour(series),
        "markeredgecolor": colour(series),
        "markeredgewidth": 1.1,
        "linestyle": "none",
    }


def guide_style() -> dict[str, Any]:
    return {"color": tint(0.55), "linewidth": 0.8, "linestyle": "--", "marker": ""}


def literal(text: str, width: int = 70) -> str:
    """Wrapped text that matplotlib will not typeset as mathematics."""
    lines = textwrap.wrap(printable(text), width, max_lines=6, placeholder="...")
    return "\n".join(lines).replace("$", r"\$")


def width_of(text: str, bold: bool = False) -> float:
    """In ems of the user's font."""
    font = load("matplotlib.font_manager").FontProperties(weight="bold" if bold else None)
    measure = load("matplotlib.textpath").text_to_path.get_text_width_height_descent
    lines = text.replace(r"\$", "$").split("\n")
    # Hinting can make text on a screen a little wider than its outline.
    return 1.03 * max((measure(line, font, False)[0] for line in lines if line), default=0) / em()


def shared_variable(labels: Sequence[str]) -> tuple[str, list[str]]:
    """'sex=0' and 'sex=1' as ('sex', ['0', '1']). Other labels stay whole."""
    pairs = [split_setting(label) for label in labels]
    levels = [level for _, level in pairs if level and not (", " in level and "=" in level)]
    if len(levels) == len(labels) and len({name for name, _ in pairs}) == 1:
        return pairs[0][0], levels
    return "", list(labels)


def add_legend(ax: Axes, legend: Legend, remark: str = "", **placing: Any) -> None:
    """The remark heads the legend, so that one search finds both a place clear of the curves."""
    if not legend and not remark:
        return
    variable, labels = shared_variable([label for _, label in legend])
    handles = [handle for handle, _ in legend]
    lines = [*map(literal, remark.split("\n")), literal(variable, 38)]
    title = "\n".join(filter(None, lines))
    if not legend:
        handles, labels, title = [load("matplotlib.lines").Line2D([], [], alpha=0)], [remark], ""
        placing |= {"handlelength": 0, "handletextpad": 0}
    options = {"title": title or None, "alignment": "left", "frameon": False, "handlelength": 2.6}
    texts = [literal(label, 36 if legend else 60) for label in labels]
    keywords: dict[str, Any] = options | placing
    ax.legend(handles, texts, **keywords)


def label_axes(ax: Axes, x_label: str, y_label: str) -> None:
    ax.set_xlabel(literal(x_label))
    ax.set_ylabel(literal(y_label, 42))
    ax.spines[["top", "right"]].set_visible(False)


def set_title(ax: Axes, title: str) -> None:
    """The title goes above anything that the chart has put over its axes."""
    figure: Any = ax.figure
    legend, pad = ax.get_legend(), setting("axes.titlepad")
    if legend is not None:
        above = legend.get_window_extent().y1 - ax.get_window_extent().y1
        pad += max(above, 0) * POINTS_PER_INCH / figure.dpi
    ax.set_title(literal(title, _TITLE_WIDTH), pad=pad)
