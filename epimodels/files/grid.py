"""Find the table in a grid of cells from a text file or a spreadsheet."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epimodels.errors import InputError, listing
from epimodels.files.cells import Cells, Column, Table, filled, line_names, trimmed
from epimodels.files.headers import column_names, header_index
from epimodels.labels import value_name
from epimodels.notes import Notes

CELLS_COMPARED_WITH_LAST = 2000


@dataclass(frozen=True)
class Grid:
    """`lines` number the rows as an editor does. `ended` is False if the last line is open."""

    rows: Sequence[Sequence[Any]]
    lines: Sequence[int]
    ended: bool = True
    delimiter: str | None = None


@dataclass(frozen=True)
class Layout:
    """The header as written, a distinct name for each of its cells, and the rows below it."""

    header: list[str]
    names: list[str]
    header_line: int
    body: Sequence[Sequence[Any]]
    lines: Sequence[int]
    has_footnotes: bool


def table_of(grid: Grid, header_row: int | None, notes: Notes) -> Table:
    """The cells under each column name, without titles, empty rows and empty columns."""
    layout = layout_of(grid, header_row, notes)
    cells = {
        name: Cells.of(np.array([row[j] for row in layout.body], dtype=object))
        for j, name in enumerate(layout.names)
    }
    columns = without_empty_unnamed(layout, cells)
    refuse_repeated_header(layout, columns)
    if not grid.ended and layout.lines[-1] == grid.lines[-1]:
        j = layout.names.index(list(columns)[-1])
        last_cells = [row[j] for row in layout.body[-CELLS_COMPARED_WITH_LAST:]]
        note_cut_cell(last_cells, layout.lines[-1], notes)
    is_wonder = layout.has_footnotes and layout.header[0] == "Notes"
    return Table(list(columns), columns, np.array(layout.lines), grid.delimiter, is_wonder)


def layout_of(grid: Grid, header_row: int | None, notes: Notes) -> Layout:
    kept = [i for i, row in enumerate(grid.rows) if row and (trimmed(row[0]) != "" or filled(row))]
    rows, lines = [grid.rows[i] for i in kept], [grid.lines[i] for i in kept]
    if not rows:
        raise InputError("it is empty; export the data again")
    end = _start_of_footnotes(rows)
    has_footnotes = end < len(rows)
    if has_footnotes:
        notes.warn(f"The notes under the table, from line {lines[end]} on, were skipped.")
        rows, lines = rows[:end], lines[:end]
    if header_row is not None and header_row not in lines:
        raise InputError(f"header_row={header_row} is empty or past the end; rows count from 1")
    top = header_index(rows, lines, notes) if header_row is None else lines.index(header_row)
    if top and header_row is None:
        notes.warn(
            f"Line {lines[top]} was taken as the column names, skipping {line_names(lines[:top])} "
            f"({str(filled(rows[0])[0])[:40]!r}); if that is wrong, set header_row=."
        )
    header, body = [value_name(trimmed(cell)) for cell in rows[top]], rows[top + 1 :]
    if not body:
        raise InputError(
            f"it has column names (line {lines[top]}) but no rows; export the data again"
        )
    header = header[: _common_width(header, body, lines[top + 1 :])]
    names = column_names(header, notes)
    return Layout(header, names, lines[top], body, lines[top + 1 :], has_footnotes)


def _start_of_footnotes(rows: Sequence[Sequence[Any]]) -> int:
    """CDC WONDER ends its table with a rule, '---', and then writes notes of one cell each."""
    start = len(rows)
    for i in reversed(range(len(rows))):
        cells = filled(rows[i])
        if len(cells) > 1:
            return start
        if cells == ["---"]:
            start = i
    return len(rows)


def _common_width(header: list[str], body: Sequence[Sequence[Any]], lines: Sequence[int]) -> int:
    named = max(j for j, name in enumerate(header) if name) + 1
    usual = Counter(map(len, body)).most_common(1)[0][0]
    if not named <= usual <= len(header) + 1:
        usual = len(header)
    for row, line in zip(body, lines, strict=True):
        if len(row) < usual or (len(row) > min(usual, len(header)) and filled(row[len(header) :])):
            raise InputError(
                f"line {line} has {len(row)} fields where the header has {len(header)}, so the "
                "file is ragged or truncated; correct that line, or set delimiter= or header_row="
            )
    return usual


def without_empty_unnamed(layout: Layout, columns: Mapping[str, Column]) -> dict[str, Column]:
    written = dict(zip(layout.names, layout.header, strict=True))
    return {
        name: column
        for name, column in columns.items()
        if written[name] or not isinstance(column, Cells) or set(column.values) != {""}
    }


def names_among_values(layout: Layout, columns: Mapping[str, Column]) -> list[str]:
    return [
        written
        for name, written in zip(layout.names, layout.header, strict=True)
        if written and isinstance(column := columns.get(name), Cells) and column.holds(written)
    ]


def refuse_repeated_header(layout: Layout, columns: Mapping[str, Column]) -> None:
    repeated = names_among_values(layout, columns)
    if len(repeated) > len(columns) / 2:
        raise InputError(
            f"the column names on line {layout.header_line} ({listing(repeated, 4)}) also occur "
            "as values; delete any repeated header, or add one if there is none"
        )


def note_cut_cell(cells: Sequence[str], line: int, notes: Notes) -> None:
    """A file cut within its last cell has the right shape, so only that cell can betray it."""
    last, others = cells[-1].strip(), [cell.strip() for cell in cells[:-1]]
    if others and last not in others and len(last) < np.median(list(map(len, others))):
        notes.warn(
            f"The file ends without a line break, in the unusually short value {last!r} (line "
            f"{line}); check that it is not truncated."
        )
