"""Numbers and tables as a paper prints them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from epimodels.labels import printable, value_name, with_labels, with_short_numbers
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate, is_ratio

_PROPORTIONS = frozenset(
    {"risk", "prevalence", "RD", "PD", "IC", "PAF", "PPF", "AFe", "PFe"}
    | {"sensitivity", "specificity", "PPV", "NPV"}
)
_MOST_SHARED_DECIMALS = 4
_TERM_HEADINGS = ("", "Term", "Exposure", "Comparison")


@dataclass(frozen=True)
class Section:
    """A table of finished text. The first `text_columns` are labels, the rest numbers."""

    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    text_columns: int = 1


def section(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> Section:
    """Build a section without the columns that are empty in every row."""
    body = list(rows)
    used = [i for i in range(len(header)) if any(row[i] for row in body) or not body]
    return Section(
        title,
        tuple(header[i] for i in used),
        tuple(tuple(row[i] for i in used) for row in body),
        sum(i < text_columns for i in used),
    )


def percent(level: float) -> str:
    return f"{100 * level:.8g}%"


def count_text(value: float) -> str:
    return count_texts([value])[0]


def count_texts(values: Iterable[float]) -> list[str]:
    """A column of counts or person-time, with the decimals that its smallest value needs."""
    listed = [float(value) for value in values]
    smallest = min((value for value in listed if value > 0), default=1)
    decimals = min(max(3 - math.floor(math.log10(smallest)), 0), 12)
    while decimals and all(round(v, decimals) == round(v, decimals - 1) for v in listed):
        decimals -= 1
    return [f"{value:,.{decimals}f}" for value in listed]


def p_text(p: float) -> str:
    if math.isnan(p):
        return ""
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def _number_text(value: float, decimals: int) -> str:
    if math.isnan(value):
        return "undefined"
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    if abs(value) >= 1e9:
        return f"{value:.3g}"
    return f"{value:z.{decimals}f}"


def _decimals_needed(row: Estimate) -> int:
    """Enough to show two digits of the interval's width."""
    decimals = {"NNT": 1, "NNH": 1, "adjustment set": 0}.get(row.measure, 2)
    decimals += row.measure in _PROPORTIONS
    width = row.upper - row.lower
    if 0 < width < math.inf:
        return min(max(decimals, 1 - math.floor(math.log10(width))), 12)
    return decimals


def estimate_texts(rows: Sequence[Estimate]) -> list[str]:
    """A column of estimates, in which those of one measure have the same decimals.

    A row that needs very many, such as an effect per dollar, does not impose them on the rest.
    """

    def family(row: Estimate) -> str:
        return "ratio" if is_ratio(row.measure) else row.measure.split()[-1].removesuffix("s")

    needed = list(map(_decimals_needed, rows))
    shared: dict[str, int] = {}
    for row, decimals in zip(rows, needed, strict=True):
        if decimals <= _MOST_SHARED_DECIMALS:
            shared[family(row)] = max(decimals, shared.get(family(row), 0))
    return [
        estimate_text(row, max(decimals, shared.get(family(row), 0)))
        for row, decimals in zip(rows, needed, strict=True)
    ]


def estimate_text(row: Estimate, decimals: int | None = None) -> str:
    """'2.02 (1.08, 3.78)', by default with more decimals where the interval is narrow."""
    places = _decimals_needed(row) if decimals is None else decimals

    def text(value: float) -> str:
        # A ratio, or a small risk or rate, must not be rounded to zero.
        vanishes = 0 < value < 0.5 * 10**-places and (is_ratio(row.measure) or row.lower >= 0)
        return f"{value:.2g}" if vanishes else _number_text(value, places)

    if row.measure == "Fisher":
        return ""
    if row.method == NOT_ESTIMABLE and math.isnan(row.estimate):
        return NOT_ESTIMABLE
    if math.isnan(row.lower) and math.isnan(row.upper):
        return text(row.estimate)
    return f"{text(row.estimate)} ({text(row.lower)}, {text(row.upper)})"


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


def for_readers(part: Section, labels: Mapping[str, str]) -> Section:
    """The section with variables labelled, and long decimals in its terms rounded."""
    columns = [list(column) for column in zip(*part.rows, strict=True)]
    header = list(part.header)
    for i, name in enumerate(header[: min(part.text_columns, len(columns))]):
        columns[i] = with_short_numbers(columns[i])
        if name in _TERM_HEADINGS:
            columns[i] = [with_labels(cell, labels) for cell in columns[i]]
        else:
            header[i] = labels.get(name, name)
    return replace(part, header=tuple(header), rows=tuple(zip(*columns, strict=True)))


def plain_text(part: Section) -> str:
    lines = [[printable(cell) for cell in row] for row in (part.header, *part.rows)]
    widths = [max(len(row[i]) for row in lines) for i in range(len(part.header))]
    lines.insert(1, ["-" * width for width in widths])

    def aligned(row: list[str]) -> str:
        cells = (
            cell.ljust(width) if is_text_column(part, i) else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        return "  ".join(cells).rstrip()

    return "\n".join(([printable(part.title)] if part.title else []) + list(map(aligned, lines)))


def is_text_column(part: Section, column: int) -> bool:
    return column < part.text_columns or part.header[column] == "Method"
