"""Find the row of column names, and name every column."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from epimodels.errors import InputError, listing
from epimodels.files.cells import filled, trimmed
from epimodels.files.missing import USUAL
from epimodels.notes import Notes

ROWS_INSPECTED = 200
_NUMBER_LIKE = re.compile(r"[+-]?[0-9.,]*[0-9][0-9.,]*")


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_NUMBER_LIKE.fullmatch(cell.strip()))


def header_index(rows: Sequence[Sequence[Any]], lines: Sequence[int], notes: Notes) -> int:
    """The first row that spans the table; those above it are a title."""
    first = rows[:ROWS_INSPECTED]
    width = Counter(len(row) for row in reversed(first)).most_common(1)[0][0]
    used = max(len(filled(row)) for row in first if len(row) == width)

    def spans(row: Sequence[Any]) -> bool:
        count = len(filled(row))
        return (
            count >= used
            or (len(row) >= width and count > max(used / 2, 1))
            or (used == 2 and len(row) == 2 and trimmed(row[0]) == "")
        )

    top = next(i for i, row in enumerate(first) if spans(row))
    short = _short_header_above(first, top)
    if short is not None:
        notes.warn(
            f"Line {lines[short]} was taken as the column names, though line {lines[top]} fills "
            "more columns; if that is wrong, set header_row=."
        )
        top = short
    _refuse_doubtful_header(first, lines, top, width)
    return top


def _short_header_above(rows: Sequence[Sequence[Any]], wide: int) -> int | None:
    """A header that leaves some columns unnamed, if the first wide row is really data."""
    top = wide
    while top and len(rows[top - 1]) == len(rows[wide]) and len(filled(rows[top - 1])) > 1:
        top -= 1
    if top == wide or any(map(_is_number, filled(rows[top]))):
        return None
    named = [j for j, cell in enumerate(rows[top]) if trimmed(cell) != ""]
    if named[-1] - named[0] >= len(named):
        # Gaps between the names mean headings over groups of columns.
        return None
    between, below = rows[top + 1 : wide], rows[wide + 1 :]
    others = [row for row in (*between, *below) if len(row) == len(rows[wide])]

    def is_a_value(j: int) -> bool:
        cell = trimmed(rows[wide][j])
        return cell != "" and (_is_number(cell) or any(trimmed(r[j]) == cell for r in others))

    as_short = sum(not filled(row[named[-1] + 1 :]) for row in below)
    goes_on_alike = bool(between) and as_short >= len(below) / 2
    return top if goes_on_alike or sum(map(is_a_value, named)) >= len(named) / 2 else None


def _refuse_doubtful_header(
    rows: Sequence[Sequence[Any]], lines: Sequence[int], top: int, width: int
) -> None:
    header, below = filled(rows[top]), rows[top + 1 :]
    if sum(map(_is_number, header)) > (0 if top else len(header) / 2):
        raise InputError(
            f"line {lines[top]} holds {listing(map(repr, header), 4)}, which look like data, and "
            "no line above names every column; add or complete the header, or set header_row=. "
            "From R's write.table, use row.names = FALSE"
        )
    if len(below) > 2 and not any(map(_is_number, filled(below[0]))):
        numeric = [
            j for j in range(width) if all(len(r) > j and _is_number(r[j]) for r in below[1:])
        ]
        labels = [trimmed(below[0][j]) for j in numeric if j < len(below[0])]
        if any(label and label not in {*USUAL, "Suppressed", "Unreliable"} for label in labels):
            raise InputError(
                f"lines {lines[top]} and {lines[top + 1]} both look like column names; set "
                "header_row= to the right one, or delete a row of units"
            )


def column_names(header: list[str], notes: Notes) -> list[str]:
    """Distinct names. No twin keeps the bare name, so that a formula cannot take the wrong one."""
    times, taken = Counter(header), set(header)
    names = []
    for j, name in enumerate(header):
        if not name or times[name] > 1:
            stem = name or f"column {j + 1}"
            name, number = stem, 0
            while name in taken:
                number += 1
                name = f"{stem} ({number})"
            taken.add(name)
        names.append(name)
    renamed = [new for old, new in zip(header, names, strict=True) if old and old != new]
    if renamed:
        notes.warn(f"Columns with one name were numbered apart: {listing(map(repr, renamed))}.")
    return names
