"""The finished, immutable object that every function returns."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from epimodels.arguments import one_of
from epimodels.errors import InputError, NotFoundError, listing
from epimodels.imports import load
from epimodels.labels import printable, value_name, with_short_numbers
from epimodels.paths import FilePath, write_atomically
from epimodels.results.estimate import NUMBER_FIELDS, Estimate
from epimodels.results.output import markup, storage
from epimodels.results.output.charts import Chart, forest_of, new_axes
from epimodels.results.output.display import Section, estimates_section, for_readers, plain_text
from epimodels.results.working import Explanation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WITH_DETAILS = {
    "table": ("tables.cells", "TableResult"),
    "adjustment": ("bias.adjustment", "AdjustmentSets"),
}
COLUMNS = ("term", "measure", *NUMBER_FIELDS, "method")


@dataclass(frozen=True)
class Content:
    """Everything that a result holds. `by` names the variable behind each row's `group`.

    Sections and charts name variables by their columns; `labels` are applied as they are shown.
    """

    title: str
    rows: tuple[Estimate, ...]
    level: float
    notes: tuple[str, ...] = ()
    sections: tuple[Section, ...] = ()
    charts: tuple[tuple[str, Chart], ...] = ()
    working: str = ""
    methods: str = ""
    provenance: tuple[tuple[str, str], ...] = ()
    by: str | None = None
    labels: tuple[tuple[str, str], ...] = ()

    def shown_sections(self) -> tuple[Section, ...]:
        parts = self.sections or (estimates_section("", self.rows, self.level, self.by),)
        return tuple(for_readers(part, dict(self.labels)) for part in parts)

    def shown_charts(self) -> dict[str, Chart]:
        charts = dict(self.charts)
        if not charts and (forest := forest_of(self.rows, self.level, self.by)):
            charts = {"forest": forest}
        return {name: chart.for_readers(dict(self.labels)) for name, chart in charts.items()}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Estimates with their limits, notes and displays.

    `result["OR"]` or `result["RD", 1825]` is the one `Estimate` whose term, measure, time or
    group matches every label.
    """

    _content: Content

    @property
    def level(self) -> float:
        """The confidence level of the limits."""
        return self._content.level

    @property
    def notes(self) -> tuple[str, ...]:
        """What a careful reader must know."""
        return self._content.notes

    def table(self) -> pd.DataFrame:
        """Every estimate, unrounded, one to a row."""
        rows, by = self._content.rows, self._content.by
        columns: dict[str, Any] = {name: [getattr(row, name) for row in rows] for name in COLUMNS}
        if any(not math.isnan(row.fmi) for row in rows):
            columns["fmi"] = [row.fmi for row in rows]
        if any(row.time is not None for row in rows):
            columns["time"] = [math.nan if row.time is None else row.time for row in rows]
        if by is not None:
            groups = pd.Series([row.group for row in rows], dtype=object)
            columns[f"by_{by}" if by in columns else by] = groups
        return pd.DataFrame(columns)

    def __iter__(self) -> Iterator[Estimate]:
        return iter(self._content.rows)

    def __contains__(self, labels: object) -> bool:
        return bool(self._matching(labels))

    def __getitem__(self, labels: object) -> Estimate:
        found = self._matching(labels)
        if len(found) == 1:
            return found[0]
        options = listing(map(_key, found or self._content.rows), 40)
        if found:
            raise NotFoundError(f"{labels!r} matches {len(found)} rows; add a label: {options}")
        raise NotFoundError(f"no row matches {labels!r}; the rows are {options}")

    def _matching(self, labels: object) -> list[Estimate]:
        wanted = labels if isinstance(labels, tuple) else (labels,)
        found = [row for row in self if all(self._has(row, label) for label in wanted)]
        if found:
            return found
        # A term is also found as it is printed, or with other spacing: "I(age**2)".
        printed = with_short_numbers([row.term for row in self])
        return [
            row
            for row, short in zip(self, printed, strict=True)
            if all(
                self._has(row, x) or _tight(x) in (_tight(row.term), _tight(short)) for x in wanted
            )
        ]

    def _has(self, row: Estimate, label: object) -> bool:
        if isinstance(label, str) and label in (row.term, row.measure):
            return True
        if row.time is not None and isinstance(label, Real) and math.isclose(label, row.time):
            return True
        group = value_name(row.group)
        return row.group is not None and value_name(label) in (group, f"{self._content.by}={group}")

    def explain(self) -> Explanation:
        """The calculation, step by step, with your numbers in the formulas."""
        return Explanation(self._content.working or self._content.methods)

    def plot(self, ax: Axes | None = None, *, kind: str | None = None) -> Axes:
        """Draw the result and return the axes. `kind` picks one of several plots."""
        charts = self._content.shown_charts()
        if not charts:
            raise InputError("this result has no estimates with limits to plot; use .table()")
        chart = charts[one_of("kind", kind or next(iter(charts)), charts)]
        axes = new_axes(chart) if ax is None else ax
        chart.draw(axes)
        return axes

    def to_markdown(self, path: FilePath | None = None) -> str:
        """The printed tables as Markdown, also written to `path` if one is given."""
        return _saved(markup.markdown(*self._document()), path)

    def to_html(self, path: FilePath | None = None) -> str:
        """The printed tables as an HTML fragment, also written to `path` if one is given."""
        return _saved(markup.html(*self._document()), path)

    def to_latex(self, path: FilePath | None = None) -> str:
        """The printed tables as LaTeX, also written to `path` if one is given."""
        return _saved(markup.latex(*self._document()), path)

    def to_word(self, path: FilePath) -> None:
        """Write the printed tables to a .docx file. Needs the `word` extra."""
        write_atomically(path, markup.word(*self._document()))

    def to_csv(self, path: FilePath | None = None) -> str:
        """`table()` as CSV, unrounded, also written to `path` if one is given."""
        return _saved(storage.csv_text(self.table()), path)

    def to_json(self, path: FilePath | None = None) -> str:
        """The result in the lasting JSON format, also written to `path` if one is given."""
        content = self._content
        fields = {name: getattr(content, name) for name in storage.PLAIN_FIELDS}
        fields |= {"sections": content.shown_sections(), "provenance": dict(content.provenance)}
        charts = content.shown_charts() if content.charts or content.labels else {}
        return _saved(storage.json_text(fields, charts, self._details()), path)

    @staticmethod
    def from_json(text: str) -> Result:
        """Open the text that `to_json` wrote, in this or any earlier release."""
        with storage.opening():
            fields, details = storage.json_fields(text)
            for key, (module, name) in _WITH_DETAILS.items():
                if key in details:
                    kind = getattr(load(f"epimodels.{module}"), name)
                    return kind._restored(Content(**fields), details[key])
        return Result(Content(**fields))

    def _details(self) -> dict[str, Any]:
        """What a kind of result holds beyond its content, under its key in `_WITH_DETAILS`."""
        return {}

    def _document(self) -> tuple[str, tuple[Section, ...], tuple[str, ...]]:
        return self._content.title, self._content.shown_sections(), self.notes

    def __repr__(self) -> str:
        title, sections, notes = self._document()
        parts = [printable(title), *map(plain_text, sections)]
        if notes:
            wrapped = (
                textwrap.fill(printable(note), 96, initial_indent="- ", subsequent_indent="  ")
                for note in notes
            )
            parts.append("\n".join(["Notes", *wrapped]))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        return self.to_html()


def _key(row: Estimate) -> str:
    labels = (row.measure, row.term, row.time, row.group)
    return f"[{', '.join(repr(label) for label in labels if label is not None)}]"


def _tight(label: object) -> str:
    return str(label).replace(" ", "").replace("^", "**")


def _saved(text: str, path: FilePath | None) -> str:
    if path is not None:
        write_atomically(path, text.encode("utf-8", "replace"))
    return text
