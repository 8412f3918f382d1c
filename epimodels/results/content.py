"""Everything that a result holds, and how `digits=`, `labels=` and `title=` change its look."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from epimodels.arguments import whole
from epimodels.errors import InputError, WrongTypeError
from epimodels.results.estimate import Estimate
from epimodels.results.output.cells import MOST_DECIMALS, Cell, estimate_text
from epimodels.results.output.charts import Chart, Forest, JointEffects, forest_of
from epimodels.results.output.display import Section, estimates_section, for_readers, rounded
from epimodels.results.output.grid import Document
from epimodels.results.output.naming import Labels, flat_labels


@dataclass(frozen=True)
class Content:
    """`by` names the variable behind each row's `group`, and `exposure` the one whose levels a
    term such as '1 vs 0' compares.

    Sections and charts name variables by their columns and levels by their values. `labels`, such
    as `(("sex", "Sex"), ("sex=1", "Female"))`, are applied as they are shown.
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
    exposure: str | None = None

    def names(self) -> Labels:
        return Labels(dict(self.labels), self.exposure, self.by)

    def unlabelled_sections(self) -> tuple[Section, ...]:
        return self.sections or (estimates_section("", self.rows, self.level, self.by),)

    def unlabelled_charts(self) -> dict[str, Chart]:
        if not self.charts and (forest := forest_of(self.rows, self.level, self.by)):
            return {"forest": forest}
        return dict(self.charts)

    def shown_sections(self) -> tuple[Section, ...]:
        names = self.names()
        return tuple(for_readers(part, names) for part in self.unlabelled_sections())

    def shown_charts(self) -> dict[str, Chart]:
        names = self.names()
        return {name: chart.for_readers(names) for name, chart in self.unlabelled_charts().items()}

    def document(self) -> Document:
        return Document(self.title, self.shown_sections(), self.notes)

    def presented(self, digits: Any = None, labels: Any = None, title: Any = None) -> "Content":
        """The content as an export was asked to show it. Its rows stay as they are."""
        merged = dict(self.labels) | flat_labels(labels)
        title = self.title if title is None else checked_text("title", title)
        content = replace(self, title=title, labels=tuple(merged.items()))
        digits = checked_digits(digits)
        if digits is None:
            return content
        sections = self.unlabelled_sections()
        if not any(isinstance(text, Cell) for p in sections for row in p.rows for text in row):
            sections = _rounded_from_rows(sections, self.rows, digits)
        charts = (
            (
                name,
                replace(each, digits=digits) if isinstance(each, Forest | JointEffects) else each,
            )
            for name, each in self.unlabelled_charts().items()
        )
        sections = tuple(rounded(part, digits) for part in sections)
        return replace(content, sections=sections, charts=tuple(charts))


def checked_text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise WrongTypeError(f"{name} must be text, such as 'Table 2'; got {value!r}")
    return value


def checked_digits(digits: object) -> int | None:
    if digits is None:
        return None
    decimals = whole("digits", digits)
    if decimals > MOST_DECIMALS:
        raise InputError(
            f"digits counts decimal places, up to {MOST_DECIMALS}; got {digits}. For unrounded "
            "numbers use .table() or .to_csv()"
        )
    return decimals


def _rounded_from_rows(
    sections: Sequence[Section], rows: Sequence[Estimate], digits: int
) -> tuple[Section, ...]:
    """Earlier releases stored only a cell's text, so find the row that prints as that text.

    A cell stays as it is if rows that print alike would now differ.
    """
    found: dict[tuple[str, bool], set[str]] = {}
    for row in rows:
        for decimals in range(MOST_DECIMALS + 1):
            key = estimate_text(row, decimals), math.isnan(row.lower)
            found.setdefault(key, set()).add(str(estimate_text(row, digits)))

    def redone(text: str, heading: str) -> str:
        # A bare number is an estimate only under these headings: elsewhere it may be a count.
        holds_estimates = heading == "Value" or heading.endswith(" CI)")
        options = found.get((text, False)) or (holds_estimates and found.get((text, True)))
        return next(iter(options)) if options and len(options) == 1 else text

    return tuple(
        replace(part, rows=tuple(tuple(map(redone, row, part.header)) for row in part.rows))
        for part in sections
    )
