"""Find the table in a grid of cells from a text file or a spreadsheet."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.errors import InputError, listing
from epimodels.labels import value_name
from epimodels.notes import Notes

MISSING = frozenset({"NA", "N/A", "n/a", "#N/A", "#NA", ".", "NaN", "nan", "NULL", "<NA>"})
_NUMBER_LIKE = re.compile(r"[+-]?[0-9.,]*[0-9][0-9.,]*")
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
# Zero-width marks go; no-break spaces and full-width digits become their ASCII twins.
_PLAIN = dict.fromkeys(map(ord, "\ufeff\u200b")) | {0xA0: " ", 0x202F: " "}
_PLAIN |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F) if chr(code) in "0123456789.+-"}
_ROWS_INSPECTED = 200


@dataclass(frozen=True)
class Grid:
    """`lines` number the rows as an editor does. `ended` is False if the last line is open."""

    rows: Sequence[Sequence[Any]]
    lines: Sequence[int]
    ended: bool = True


def trimmed(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return (
        cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_PLAIN))
    ).strip()


def _filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in map(trimmed, row) if cell != ""]


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_NUMBER_LIKE.fullmatch(cell.strip()))


def columns_of(grid: Grid, header_row: int | None, notes: Notes) -> dict[str, Array]:
    """The cells under each column name, without titles, empty rows and empty columns."""
    kept = [i for i, row in enumerate(grid.rows) if row and (trimmed(row[0]) != "" or _filled(row))]
    rows, lines = [grid.rows[i] for i in kept], [grid.lines[i] for i in kept]
    if not rows:
        raise InputError("it is empty; export the data again")
    if header_row is not None and header_row not in lines:
        raise InputError(f"header_row={header_row} is empty or past the end; rows count from 1")
    top = _header_index(rows, lines) if header_row is None else lines.index(header_row)
    header, body = [value_name(trimmed(cell)) for cell in rows[top]], rows[top + 1 :]
    if not body:
        raise InputError(
            f"it has column names (line {lines[top]}) but no rows; export the data again"
        )
    named = max(j for j, name in enumerate(header) if name) + 1
    usual = Counter(map(len, body)).most_common(1)[0][0]
    if not named <= usual <= len(header) + 1:
        usual = len(header)
    for row, line in zip(body, lines[top + 1 :], strict=True):
        if len(row) < usual or (len(row) > min(usual, len(header)) and _filled(row[len(header) :])):
            raise InputError(
                f"line {line} has {len(row)} fields where the header has {len(header)}, so "
                "the file "
                "is ragged or truncated; correct that line, or set delimiter= or header_row="
            )
    if (
        _TOTAL.fullmatch(str(_filled(body[-1])[0]))
        and sum(_filled(r)[0] == _filled(body[-1])[0] for r in body[-50:]) == 1
    ):
        raise InputError(f"line {lines[-1]} is a row of totals, which would count twice; delete it")

    columns: dict[str, Array] = {}
    for j, name in enumerate(header[:usual]):
        cells = np.array([row[j] for row in body], dtype=object)
        if name or _filled(cells.tolist()):
            if name in columns:
                raise InputError(f"two columns are named {name!r} (line {lines[top]}); rename one")
            columns[name or f"column {j + 1}"] = cells
    _refuse_repeated_header(columns, lines[top])
    if not grid.ended and kept[-1] == len(grid.rows) - 1:
        _note_cut_cell(list(columns.values())[-1], lines[-1], notes)
    return columns


def _header_index(rows: Sequence[Sequence[Any]], lines: Sequence[int]) -> int:
    """The first row that spans the table; those above it are a title."""
    first = rows[:_ROWS_INSPECTED]
    width = Counter(len(row) for row in reversed(first)).most_common(1)[0][0]
    used = max(len(_filled(row)) for row in first if len(row) == width)

    def spans(row: Sequence[Any]) -> bool:
        filled = len(_filled(row))
        return (
            filled >= used
            or (len(row) >= width and filled > max(used / 2, 1))
            or (used == 2 and len(row) == 2 and trimmed(row[0]) == "")
        )

    top = next(i for i, row in enumerate(first) if spans(row))
    header, below = _filled(first[top]), first[top + 1 :]
    numbers = sum(map(_is_number, header))
    if numbers > (0 if top else len(header) / 2):
        raise InputError(
            f"line {lines[top]} holds {listing(map(repr, header), 4)}, which look like "
            "data, and no "
            "line above names every column; add or complete the header, or set header_row="
        )
    if len(below) > 2 and not any(map(_is_number, _filled(below[0]))):
        numeric = [
            j for j in range(width) if all(len(r) > j and _is_number(r[j]) for r in below[1:])
        ]
        labels = [trimmed(below[0][j]) for j in numeric if j < len(below[0])]
        if any(label and label not in MISSING for label in labels):
            raise InputError(
                f"lines {lines[top]} and {lines[top + 1]} both look like column names; set "
                "header_row= to the lower one, or delete a row of units"
            )
    return top


def _refuse_repeated_header(columns: dict[str, Array], line: int) -> None:
    repeated = [name for name, cells in columns.items() if (cells == name).any()]
    if len(repeated) > len(columns) / 2:
        raise InputError(
            f"the column names on line {line} ({listing(repeated, 4)}) also occur as "
            "values; delete "
            "any repeated header, or add one if there is none"
        )


def _note_cut_cell(cells: Array, line: int, notes: Notes) -> None:
    """A file cut within its last cell has the right shape, so only that cell can betray it."""
    last, others = cells[-1].strip(), [cell.strip() for cell in cells[-2000:-1]]
    if others and last not in others and len(last) < np.median(list(map(len, others))):
        notes.warn(
            f"The file ends without a line break, in the unusually short value {last!r} (line "
            f"{line}); check that it is not truncated."
        )
