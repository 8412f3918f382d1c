"""What a report is made of, whatever its format."""

import platform
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import pandas as pd

from epimodels.arguments import as_list
from epimodels.errors import InputError, WrongTypeError
from epimodels.labels import printable
from epimodels.reporting.frames import frame_section
from epimodels.results.content import Content, checked_digits
from epimodels.results.output.grid import Document
from epimodels.results.output.naming import Labels, flat_labels
from epimodels.results.result import Result
from epimodels.version import __version__

_LIBRARIES = ("numpy", "pandas", "scipy", "patsy", "statsmodels", "lifelines", "matplotlib")
_MOST_CELLS = 50_000


@dataclass(frozen=True)
class Part:
    """A result has `content` and `tables`, a frame only `tables`, and a figure only `figure`."""

    heading: str
    subtitle: str = ""
    content: Content | None = None
    tables: Document | None = None
    figure: Any = None


class _OwnTable(Document):
    def footnotes(self) -> list[str]:
        """Only the user knows what the abbreviations in their frame stand for."""
        return []


def parts_of(items: Any, digits: Any, labels: Any) -> list[Part]:
    named: list[tuple[Any, Any]]
    if isinstance(items, Mapping):
        named = list(items.items())
    else:
        is_one = isinstance(items, Result | pd.DataFrame)
        named = [(None, item) for item in ([items] if is_one else as_list(items))]
    known = (isinstance(item, Result | pd.DataFrame) or _figure_of(item) for _, item in named)
    if not named or not all(known):
        raise WrongTypeError(
            "report takes one or more results, pandas frames or matplotlib figures, such as "
            "[fit, em.standardize(fit, 'x'), fit.plot()]"
        )
    return [
        _part("" if name is None else printable(str(name)), item, digits, labels)
        for name, item in named
    ]


def _figure_of(item: Any) -> Any:
    """The whole figure that holds some axes, or the figure itself."""
    # Nobody can have a figure before matplotlib is loaded, and loading it is slow.
    if "matplotlib.figure" not in sys.modules:
        return None
    figures, axes = sys.modules["matplotlib.figure"], sys.modules["matplotlib.axes"]
    if not isinstance(item, axes.Axes | figures.FigureBase):
        return None
    # The first step may reach only a subfigure.
    return item.figure and item.figure.figure


def _part(heading: str, item: Any, digits: Any, labels: Any) -> Part:
    if isinstance(item, Result):
        content = item._content.presented(digits, labels)
        tables = Document("", content.shown_sections(), content.notes)
        title = printable(content.title)
        return Part(heading or title, title if heading else "", content, tables)
    if not isinstance(item, pd.DataFrame):
        return Part(heading, figure=_figure_of(item))
    if not 0 < item.size <= _MOST_CELLS:
        raise InputError(
            f"a frame in a report needs from 1 to {_MOST_CELLS:,} cells, and this has "
            f"{item.size:,}; pass a summary, such as frame.describe()"
        )
    names = Labels(flat_labels(labels))
    return Part(
        heading, tables=_OwnTable("", (frame_section(item, checked_digits(digits), names),))
    )


def provenance_of(parts: Sequence[Part]) -> list[tuple[str, list[tuple[str, str]]]]:
    """Each fact once, under the results that share it; and then the software."""
    results = [(part.heading, part.content) for part in parts if part.content]
    owners: dict[tuple[str, str], dict[int, None]] = {}
    for i, (_, content) in enumerate(results):
        for fact in content.provenance:
            owners.setdefault(fact, {})[i] = None
    groups: dict[tuple[int, ...], list[tuple[str, str]]] = {}
    for fact, positions in owners.items():
        groups.setdefault(tuple(positions), []).append(fact)

    def heading(positions: tuple[int, ...]) -> str:
        if len(positions) == len(results) > 1:
            return "All results"
        return "; ".join(results[i][0] for i in positions)

    software = [("epimodels", __version__), ("Python", platform.python_version())]
    software += [(name, version(name)) for name in _LIBRARIES]
    shared_first = sorted(groups, key=lambda positions: (-len(positions), positions))
    return [*((heading(each), groups[each]) for each in shared_first), ("Software", software)]
