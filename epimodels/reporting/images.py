"""Figures as the bytes of an image, the same from run to run."""

import base64
import io
import re
import threading
from typing import Any

from epimodels.imports import load
from epimodels.results.output.charts import Chart

PNG_DPI = 300
_RANDOM_ID = re.compile(r'(id="|href="#|url\(#)((?:[a-z]|image)[0-9a-f]{10})\b')
# matplotlib's text layout is shared between figures, and is not safe across threads.
_DRAWING = threading.RLock()


def chart_address(chart: Chart) -> str:
    """In the user's own matplotlib style and fonts, none of which is changed."""
    with _DRAWING:
        figure = load("matplotlib.figure").Figure(figsize=chart.size, layout="constrained")
        chart.draw(figure.subplots())
        for text in figure.findobj(load("matplotlib.text").Text):
            text.set_usetex(False)
        return svg_address(figure)


def svg_address(figure: Any) -> str:
    no_metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
    drawing = _saved(figure, format="svg", dpi=200, metadata=no_metadata).decode()
    # Numbering the random ids in order keeps the bytes the same from run to run.
    numbers: dict[str, int] = {}
    svg = _RANDOM_ID.sub(
        lambda found: f"{found[1]}part{numbers.setdefault(found[2], len(numbers))}", drawing
    )
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def png(figure: Any) -> bytes:
    return _saved(figure, format="png", dpi=PNG_DPI, metadata={"Software": None})


def _saved(figure: Any, **options: Any) -> bytes:
    buffer = io.BytesIO()
    with _DRAWING:
        before = [(ax, ax.get_position(original=True), ax.get_in_layout()) for ax in figure.axes]
        try:
            # A tight box keeps the text beside a forest plot in a figure with no layout engine.
            figure.savefig(buffer, bbox_inches="tight", **options)
        finally:
            # Each layout starts from the last, so the axes go back to where the user had them.
            for ax, position, in_layout in before:
                ax.set_position(position)
                ax.set_in_layout(in_layout)
    return buffer.getvalue()
