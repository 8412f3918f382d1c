"""A printed table, whatever format it is then written in."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from epimodels.labels import value_name, with_short_numbers
from epimodels.results.estimate import Estimate
from epimodels.results.output.cells import (
    Cell,
    cell,
    count_text,
    count_texts,
    estimate_text,
    estimate_texts,
    p_statement,
    p_text,
    percent,
    with_digits,
)
from epimodels.results.output.naming import Labels

__all__ = [
    "Cell",
    "Footnote",
    "Section",
    "cell",
    "count_text",
    "count_texts",
    "estimate_text",
    "estimate_texts",
    "estimates_section",
    "for_readers",
    "is_text_column",
    "p_statement",
    "p_text",
    "percent",
    "rounded",
    "section",
]
_NOT_TERMS = ("Measure", "Time", "Model")


@dataclass(frozen=True)
class Footnote:
    """A line under a table, lettered if it is `at` a header, spanner or row label with that text.

    `terms` are labelled and listed after the text: `Footnote("Adjusted for", "Model 1", ("age",))`.
    """

    text: str
    at: str = ""
    terms: tuple[str, ...] = ()

    def sentence(self) -> str:
        if not self.terms:
            return self.text
        *others, last = self.terms
        if any("," in term for term in self.terms):
            return f"{self.text} {'; '.join(self.terms)}."
        return f"{self.text} {', '.join(others)}{' and ' * bool(others)}{last}."


@dataclass(frozen=True)
class Section:
    """A table of finished text. The first `text_columns` are labels, the rest numbers.

    `spanners` has an entry for each column, or none; equal neighbours become one spanning header.
    `headings` are the positions of rows whose first cell runs across the table.
    """

    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    text_columns: int = 1
    spanners: tuple[str, ...] = ()
    headings: tuple[int, ...] = ()
    footnotes: tuple[Footnote, ...] = ()

    def with_columns(self, kept: Sequence[int]) -> "Section":
        spanners = tuple(self.spanners[i] for i in kept) if self.spanners else ()
        return replace(
            self,
            header=tuple(self.header[i] for i in kept),
            rows=tuple(tuple(row[i] for i in kept) for row in self.rows),
            text_columns=sum(i < self.text_columns for i in kept),
            spanners=spanners if any(spanners) else (),
        )


def section(
    title: str,
    header: Sequence[str | tuple[str, str]],
    rows: Iterable[Sequence[str]],
    text_columns: int = 1,
    footnotes: Iterable[Footnote | str] = (),
) -> Section:
    """Build a section without the columns that are empty in every row.

    - A header `("Model 1", "p")` is `p` under a spanner. Under the spanner `smoke`, the header
      `smoke=1 (n = 74)` shows only its level.
    - A row given as one string is a heading across the table.
    - A label is indented by two spaces a step. It is then a level of the variable above it, as
      `  2` is under `race` or `race, n (%)`.
    - Numbers follow `digits=` if they come from `cell`, `estimate_text` or `estimate_texts`.
    """
    pairs = [("", name) if isinstance(name, str) else name for name in header]
    listed, blanks = list(rows), ("",) * (len(pairs) - 1)
    body = tuple((row, *blanks) if isinstance(row, str) else tuple(row) for row in listed)
    whole = Section(
        title,
        tuple(name for _, name in pairs),
        body,
        text_columns,
        tuple(spanner for spanner, _ in pairs),
        tuple(i for i, row in enumerate(listed) if isinstance(row, str)),
        tuple(Footnote(note) if isinstance(note, str) else note for note in footnotes),
    )
    return whole.with_columns(
        [i for i in range(len(pairs)) if any(row[i] for row in body) or not body]
    )


def estimates_section(
    title: str, rows: Iterable[Estimate], level: float, by: str | None = None
) -> Section:
    listed = list(rows)
    has_limits = not all(math.isnan(row.lower) for row in listed)
    heading = f"Estimate ({percent(level)} CI)" if has_limits else "Value"
    lines = (
        [
            "" if row.group is None else value_name(row.group),
            "" if row.time is None else f"{row.time:.6g}",
            row.measure,
            row.term,
            text,
            p_text(row.p),
            "" if math.isnan(row.fmi) else f"{row.fmi:.2f}",
            "" if row.method == text else row.method,
        ]
        for row, text in zip(listed, estimate_texts(listed), strict=True)
    )
    header = [by or "Group", "Time", "Measure", "Term", heading, "p", "FMI", "Method"]
    return section(title, header, lines, 4)


def rounded(part: Section, digits: int) -> Section:
    rows = tuple(tuple(with_digits(text, digits) for text in row) for row in part.rows)
    return replace(part, rows=rows)


def for_readers(part: Section, labels: Mapping[str, str]) -> Section:
    """The section with variables and levels labelled, and long decimals in its terms rounded."""
    names = Labels.of(labels)
    columns = [list(column) for column in zip(*part.rows, strict=True)]
    header = [names.setting(name) for name in part.header]
    for i, name in enumerate(part.header[: min(part.text_columns, len(columns))]):
        if name == names.by:
            columns[i] = with_short_numbers([names.level(name, text) for text in columns[i]])
            header[i] = names.variable(name)
        elif name in _NOT_TERMS:
            columns[i] = with_short_numbers(columns[i])
        else:
            columns[i] = names.column(columns[i])
    rows = tuple(zip(*columns, strict=True))
    spanners = tuple(map(names.term, part.spanners))

    before = (*part.header, *part.spanners, *(row[0].strip() for row in part.rows))
    after = (*header, *spanners, *(row[0].strip() for row in rows))
    renamed = dict(zip(before, after, strict=True))
    footnotes = tuple(
        Footnote(note.text, renamed.get(note.at, note.at), tuple(map(names.term, note.terms)))
        for note in part.footnotes
    )
    return replace(part, header=tuple(header), rows=rows, spanners=spanners, footnotes=footnotes)


def is_text_column(part: Section, column: int) -> bool:
    return column < part.text_columns or part.header[column] == "Method"
