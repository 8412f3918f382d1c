"""Results as one self-contained HTML file."""

import base64
import io
import platform
import re
import threading
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from epimodels.arguments import as_list
from epimodels.errors import WrongTypeError
from epimodels.imports import load
from epimodels.labels import printable
from epimodels.paths import FilePath, write_atomically
from epimodels.results.output.charts import Chart
from epimodels.results.output.markup import html_table
from epimodels.results.result import Result
from epimodels.version import __version__

_LIBRARIES = ("numpy", "pandas", "scipy", "patsy", "statsmodels", "lifelines", "matplotlib")
_MOST_PLOTS = 12
_RANDOM_ID = re.compile(r'(id="|href="#|url\(#)((?:[a-z]|image)[0-9a-f]{10})\b')
_DRAWING = threading.Lock()


def report(
    results: Result | Iterable[Result] | Mapping[str, Result],
    path: FilePath,
    *,
    title: str = "Analysis report",
) -> Path:
    """Write each result's tables, plots, notes, methods and provenance, and return the path.

    A dict gives the results headings. The same input gives the same bytes, and a failed write
    leaves an existing file intact.

    >>> import epimodels as em
    >>> em.report({"Table 2": em.two_by_two(30, 44, 29, 86)}, "results.html").name
    'results.html'
    """
    named: list[tuple[Any, Any]]
    if isinstance(results, Mapping):
        named = list(results.items())
    else:
        named = [
            (None, r) for r in ([results] if isinstance(results, Result) else as_list(results))
        ]
    if not named or not all(isinstance(result, Result) for _, result in named):
        raise WrongTypeError(
            "report takes one or more results, such as [fit, em.standardize(fit, 'x')]"
        )
    versions = {"epimodels": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    source = (files(__package__) / "report.html.jinja").read_text(encoding="utf-8")
    template = load("jinja2").Environment(autoescape=True, trim_blocks=True).from_string(source)
    page = template.render(title=title, parts=[_part(*item) for item in named], versions=versions)
    return write_atomically(path, page.encode("utf-8", "replace"))


def _part(heading: Any, result: Result) -> dict[str, Any]:
    content = result._content
    charts = list(content.shown_charts().items())[:_MOST_PLOTS]
    return {
        "heading": printable(str(content.title if heading is None else heading)),
        "subtitle": "" if heading is None else content.title,
        "content": content,
        "tables": [html_table(part) for part in content.shown_sections()],
        "plots": [(name, _svg_address(chart)) for name, chart in charts],
    }


def _svg_address(chart: Chart) -> str:
    """In the user's own matplotlib style and fonts, none of which is changed."""
    buffer = io.StringIO()
    # matplotlib's text layout is shared between figures, and is not safe across threads.
    with _DRAWING:
        figure = load("matplotlib.figure").Figure(figsize=chart.size, layout="constrained")
        chart.draw(figure.subplots())
        for text in figure.findobj(load("matplotlib.text").Text):
            text.set_usetex(False)
        no_metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        figure.savefig(buffer, format="svg", dpi=200, metadata=no_metadata)
    # Numbering the random ids in order keeps the bytes the same from run to run.
    numbers: dict[str, int] = {}
    svg = _RANDOM_ID.sub(
        lambda found: f"{found[1]}part{numbers.setdefault(found[2], len(numbers))}",
        buffer.getvalue(),
    )
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
