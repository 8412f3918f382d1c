"""The finished, immutable object that every function returns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from epimodels.arguments import one_of
from epimodels.errors import InputError, NotFoundError, listing
from epimodels.imports import load
from epimodels.labels import value_name, with_short_numbers, without_spacing
from epimodels.paths import FilePath, write_atomically
from epimodels.results.content import Content, checked_digits, checked_text
from epimodels.results.estimate import NUMBER_FIELDS, Estimate
from epimodels.results.output import storage
from epimodels.results.output.cells import must_not_vanish, number_text
from epimodels.results.output.charts import new_axes, set_title
from epimodels.results.output.excel import excel
from epimodels.results.output.html import html
from epimodels.results.output.latex import latex
from epimodels.results.output.text import markdown, printed
from epimodels.results.output.word import word
from epimodels.results.working import Explanation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WITH_DETAILS = {
    "table": ("tables.cells", "TableResult"),
    "adjustment": ("bias.adjustment", "AdjustmentSets"),
}
COLUMNS = ("term", "measure", *NUMBER_FIELDS, "method")
LabelsArgument: TypeAlias = Mapping[str, Any] | None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Estimates with their limits, notes and displays.

    `result["OR"]` or `result["RD", 1825]` is the one `Estimate` whose term, measure, time or
    group matches every label.

    The exports share three options. `digits` is the decimal places of estimates; counts and
    p-values keep theirs. `labels` names variables and levels, as in `{"sex": "Sex", "sex=1":
    "Female"}` or `{"sex": {1: "Female"}}`. `title` replaces the title.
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
                self._has(row, x)
                or without_spacing(x) in (without_spacing(row.term), without_spacing(short))
                for x in wanted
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

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: str | None = None,
        digits: int | None = None,
        labels: LabelsArgument = None,
        title: str | None = None,
    ) -> Axes:
        """Draw the result and return the axes. `kind` picks one of several plots."""
        charts = self._content.presented(digits, labels, title).shown_charts()
        if not charts:
            raise InputError("this result has no estimates with limits to plot; use .table()")
        chart = charts[one_of("kind", kind or next(iter(charts)), charts)]
        axes = new_axes(chart, title) if ax is None else ax
        chart.draw(axes)
        if title:
            set_title(axes, title)
        return axes

    def to_markdown(
        self,
        path: FilePath | None = None,
        *,
        digits: int | None = None,
        labels: LabelsArgument = None,
        title: str | None = None,
    ) -> str:
        """The printed tables as Markdown, also written to `path` if one is given."""
        return _saved(markdown(self._content.presented(digits, labels, title).document()), path)

    def to_html(
        self,
        path: FilePath | None = None,
        *,
        digits: int | None = None,
        labels: LabelsArgument = None,
        title: str | None = None,
    ) -> str:
        """The printed tables as a styled HTML fragment, also written to `path` if one is given."""
        return _saved(html(self._content.presented(digits, labels, title).document()), path)

    def to_latex(
        self,
        path: FilePath | None = None,
        *,
        digits: int | None = None,
        labels: LabelsArgument = None,
        title: str | None = None,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        """The printed tables as LaTeX, also written to `path` if one is given. With a `caption`,
        which takes the title's place, or a `label`, they are a numbered table."""
        document = self._content.presented(digits, labels, title).document()
        caption = None if caption is None else checked_text("caption", caption)
        return _saved(latex(document, caption, label), path)

    def to_word(
        self,
        path: FilePath,
        *,
        digits: int | None = None,
        labels: LabelsArgument = None,
        title: str | None = None,
    ) -> None:
        """Write the printed tables to a .docx file. Needs the `word` extra."""
        write_atomically(path, word(self._content.presented(digits, labels, title).document()))

    def to_excel(
        self,
        path: FilePath,
        *,
        digits: int | None = None,
        labels: LabelsArgument = None,
        title: str | None = None,
    ) -> None:
        """Write the printed tables, and `table()` unrounded, to two sheets of an .xlsx file. Needs
        the `excel` extra."""
        document = self._content.presented(digits, labels, title).document()
        write_atomically(path, excel(document, self._labelled_table(labels)))

    def to_csv(
        self,
        path: FilePath | None = None,
        *,
        digits: int | None = None,
        labels: LabelsArgument = None,
    ) -> str:
        """`table()` as CSV, also written to `path` if one is given. It is rounded and labelled only
        on request."""
        table, decimals = self._labelled_table(labels), checked_digits(digits)
        if decimals is not None:
            for name in ("estimate", "lower", "upper"):
                table[name] = [_rounded(row, getattr(row, name), decimals) for row in self]
        return _saved(storage.csv_text(table), path)

    def to_json(
        self,
        path: FilePath | None = None,
        *,
        digits: int | None = None,
        labels: LabelsArgument = None,
        title: str | None = None,
    ) -> str:
        """The result in the lasting JSON format, also written to `path` if one is given. Its rows
        are never rounded or labelled."""
        content = self._content.presented(digits, labels, title)
        return _saved(storage.json_text(content, self._details()), path)

    @staticmethod
    def from_json(text: str) -> Result:
        """Open the text that `to_json` wrote, in this or any earlier release."""
        with storage.opening():
            content, details = storage.json_content(text)
            for key, (module, name) in _WITH_DETAILS.items():
                if key in details:
                    kind = getattr(load(f"epimodels.{module}"), name)
                    return kind._restored(content, details[key])
        return Result(content)

    def _details(self) -> dict[str, Any]:
        """What a kind of result holds beyond its content, under its key in `_WITH_DETAILS`."""
        return {}

    def _labelled_table(self, labels: LabelsArgument) -> pd.DataFrame:
        table = self.table()
        if labels is None:
            return table
        names = self._content.presented(labels=labels).names()
        table["term"] = [names.term(row.term) for row in self]
        if names.by is not None:
            # The groups are the last column.
            table[table.columns[-1]] = [
                None if row.group is None else names.level(names.by, value_name(row.group))
                for row in self
            ]
            table.columns = [*table.columns[:-1], names.get(names.by, table.columns[-1])]
        return table

    def __repr__(self) -> str:
        return printed(self._content.document())

    def _repr_html_(self) -> str:
        return self.to_html()


def _key(row: Estimate) -> str:
    labels = (row.measure, row.term, row.time, row.group)
    return f"[{', '.join(repr(label) for label in labels if label is not None)}]"


def _rounded(row: Estimate, value: float, decimals: int) -> float:
    if not abs(value) < 1e9:
        return value
    return float(number_text(value, decimals, must_not_vanish(row)))


def _saved(text: str, path: FilePath | None) -> str:
    if path is not None:
        write_atomically(path, text.encode("utf-8", "replace"))
    return text
