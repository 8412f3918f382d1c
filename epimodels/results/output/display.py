"""Numbers and tables as a paper prints them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from epimodels.labels import printable, value_name
from epimodels.results.estimate import Estimate, is_ratio

_PROPORTIONS = frozenset(
    {"risk", "prevalence", "RD", "PD", "IC", "PAF", "PPF", "AFe", "PFe"}
    | {"sensitivity", "specificity", "PPV", "NPV"}
)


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
    return f"{value:,.0f}" if float(value).is_integer() or value >= 1000 else f"{value:,.4g}"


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


def estimate_text(row: Estimate) -> str:
    """'2.02 (1.08, 3.78)', with more decimals where the interval is narrow."""
    decimals = {"NNT": 1, "NNH": 1, "adjustment set": 0}.get(row.measure, 2)
    decimals += row.measure in _PROPORTIONS
    width = row.upper - row.lower
    if 0 < width < math.inf:
        decimals = min(max(decimals, 1 - math.floor(math.log10(width))), 12)

    def text(value: float) -> str:
        # A ratio, or a small risk or rate, must not be rounded to zero.
        vanishes = 0 < value < 0.5 * 10**-decimals and (is_ratio(row.measure) or row.lower >= 0)
        return f"{value:.2g}" if vanishes else _number_text(value, decimals)

    if row.measure == "Fisher":
        return ""
    if math.isnan(row.lower) and math.isnan(row.upper):
        return text(row.estimate)
    return f"{text(row.estimate)} ({text(row.lower)}, {text(row.upper)})"


def estimates_section(
    title: str, rows: Iterable[Estimate], level: float, by: str | None = None
) -> Section:
    def optional(value: object) -> str:
        return "" if value is None else value_name(value)

    fields: dict[str, Callable[[Estimate], str]] = {
        "group": lambda row: optional(row.group),
        "Time": lambda row: "" if row.time is None else f"{row.time:.6g}",
        "Measure": lambda row: row.measure,
        "Term": lambda row: row.term,
        f"Estimate ({percent(level)} CI)": estimate_text,
        "p": lambda row: p_text(row.p),
        "Method": lambda row: row.method,
    }
    header = [by or "Group", *list(fields)[1:]]
    listed = list(rows)
    if all(math.isnan(row.lower) for row in listed):
        header[4] = "Value"
    return section(title, header, ([text(row) for text in fields.values()] for row in listed), 4)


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
