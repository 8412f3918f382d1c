"""Read a large, regular text file with pandas' parser, to the table that `grid` would find.

Columns of plain numbers are converted as they are read. The others keep their distinct cells.
"""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.data.columns import NUMBER
from epimodels.errors import InputError
from epimodels.files import grid
from epimodels.files.cells import Cells, PlainNumbers, Table, trimmed
from epimodels.files.delimited import split
from epimodels.files.fields import Fields, Irregular, blocks, located
from epimodels.files.headers import ROWS_INSPECTED
from epimodels.files.number_columns import inspected
from epimodels.files.number_text import marks_that_read
from epimodels.files.options import Options
from epimodels.files.plain_numbers import NumberColumn
from epimodels.files.sources import Source
from epimodels.files.totals import TELLTALES
from epimodels.files.withheld import without_withheld
from epimodels.notes import Notes

BLOCK_BYTES = 1 << 22
_HEAD_BYTES = 1 << 21
_HEAD_ROWS = 1000
_ROWS_SAMPLED = 200


@dataclass(frozen=True)
class _Plan:
    """What the first rows show. The body starts at byte `offset`, and has `width` fields a row."""

    source: Source
    layout: grid.Layout
    warnings: list[str]
    delimiter: str
    mark: str
    offset: int
    width: int
    ended: bool


@dataclass
class _Pass:
    """What one reading of the body found."""

    columns: dict[str, Cells | PlainNumbers] = field(default_factory=dict)
    lines: list[Array] = field(default_factory=list)
    may_have_totals: bool = False
    last_fields: list[tuple[Fields, Array]] = field(default_factory=list)
    ends_in_a_row: bool = False


def bulk_table(source: Source, options: Options, notes: Notes, convert: bool = True) -> Table:
    """`source` is UTF-8. Without `convert`, numbers too are kept as cells. May raise Irregular."""
    plan = _planned(source, options)
    layout = plan.layout
    unnamed = {name for name, cell in zip(layout.names, layout.header, strict=True) if not cell}
    # Whether a column without a name exists at all depends on its cells.
    needed = layout.names if unnamed else options.wanted(layout.names)
    found = _read(plan, needed, options, convert)
    rest = [name for name in layout.names if name not in needed]
    if rest and (found.may_have_totals or _needs_the_rest(layout, found, options)):
        found.columns |= _read(plan, rest, options, convert).columns
    in_order = {name: found.columns[name] for name in layout.names if name in found.columns}
    columns = grid.without_empty_unnamed(layout, in_order)
    names = [name for name in layout.names if name in columns or name not in unnamed]
    for text in plan.warnings:
        notes.warn(text)
    grid.refuse_repeated_header(layout, columns)
    lines = np.concatenate(found.lines)
    if found.ends_in_a_row:
        j = layout.names.index(names[-1])
        last_cells = [fields.text(row, j) for fields, rows in found.last_fields for row in rows]
        grid.note_cut_cell(last_cells[-grid.CELLS_COMPARED_WITH_LAST :], lines[-1], notes)
    return Table(names, columns, lines, plan.delimiter)


class _HeldNotes(Notes):
    """Warnings that count only if the file proves regular."""

    def __init__(self) -> None:
        super().__init__()
        self.held: list[str] = []

    def warn(self, text: str) -> None:
        self.held.append(text)


def _planned(source: Source, options: Options) -> _Plan:
    head, notes = source.read(_HEAD_BYTES), _HeldNotes()
    text = head.decode(errors="ignore").lstrip("\ufeff")
    try:
        first = split(text, options.delimiter, notes, most_rows=_HEAD_ROWS)
        layout = grid.layout_of(first, options.header_row, notes)
    except InputError:
        raise Irregular from None
    delimiter, width = first.delimiter or "", len(layout.body[0])
    saw_enough = len(layout.body) >= ROWS_INSPECTED or len(first.rows) < _HEAD_ROWS
    saw_whole_rows = len(first.rows) == _HEAD_ROWS or len(head) < _HEAD_BYTES
    is_usual = delimiter in ",;\t|" and width > 1 and not layout.has_footnotes
    above = head.splitlines(keepends=True)[: layout.lines[0] - 1]
    if not (saw_enough and saw_whole_rows and is_usual):
        raise Irregular
    # Between other delimiters, whether 1,5 is a number depends on the rest of the file.
    has_commas = delimiter == ";" and any(
        marks_that_read(cell) == [","] for row in layout.body[:_ROWS_SAMPLED] for cell in row
    )
    mark = options.decimal or ("," if has_commas else ".")
    with source.open() as stream:
        stream.seek(-1, io.SEEK_END)
        ended = stream.read() in b"\r\n"
    return _Plan(source, layout, notes.held, delimiter, mark, sum(map(len, above)), width, ended)


def _needs_the_rest(layout: grid.Layout, found: _Pass, options: Options) -> bool:
    """Other columns settle a doubtful decimal mark, and confirm a repeated header."""
    return bool(grid.names_among_values(layout, found.columns)) or any(
        isinstance(cells, Cells)
        and inspected(
            name, without_withheld(name, cells, False, options, Notes()), options
        ).depends_on_other_columns
        for name, cells in found.columns.items()
    )


def _may_be_plain(plan: _Plan, name: str, options: Options) -> bool:
    j = plan.layout.names.index(name)
    written, markers = plan.layout.header[j], options.markers(name)
    if options.declared_type(name) or not written or marks_that_read(written):
        return False
    if any(marks_that_read(text) and not NUMBER.fullmatch(text) for text in markers.declared):
        return False
    cells = {row[j] for row in plan.layout.body[:_ROWS_SAMPLED]} - markers.texts
    return plan.mark != plan.delimiter and all(plan.mark in marks_that_read(c) for c in cells)


def _read(plan: _Plan, names: list[str], options: Options, convert: bool) -> _Pass:
    position = {name: j for j, name in enumerate(plan.layout.names)}
    numbers = {
        name: NumberColumn(plan.mark, options.markers(name))
        for name in names
        if convert and _may_be_plain(plan, name, options)
    }
    texts: dict[str, list[pd.Series]] = {name: [] for name in names if name not in numbers}
    text_types = {position[name]: _text_type(plan, position[name]) for name in texts}
    found, line = _Pass(), plan.layout.lines[0]
    for fields in _located_blocks(plan):
        is_filled = _filled_rows(fields, len(plan.layout.names))
        kept = slice(None) if is_filled.all() else is_filled
        found.lines.append(line + fields.lines[kept])
        line += fields.line_breaks
        _keep_last_rows(plan, found, fields, is_filled)
        if len(names) < len(position) and not found.may_have_totals:
            lowered = fields.block.lower()
            found.may_have_totals = any(re.search(word.encode(), lowered) for word in TELLTALES)
        if not is_filled.any() or not (numbers or texts):
            continue
        words = {position[name]: _words(column) for name, column in numbers.items()}
        parsed = _parsed(plan, fields, text_types, words)
        for name, pieces in texts.items():
            pieces.append(parsed[position[name]].iloc[kept])
        for name, column in list(numbers.items()):
            if not column.add(parsed[position[name]].to_numpy(), fields, position[name], kept):
                del numbers[name]
    for name, column in numbers.items():
        if plain := column.finished(options.decimal):
            found.columns[name] = plain
    for name in list(texts):
        found.columns[name] = _cells(texts.pop(name))
    if doubtful := [name for name in names if name not in found.columns]:
        found.columns |= _read(plan, doubtful, options, convert=False).columns
    return found


def _located_blocks(plan: _Plan) -> Iterator[Fields]:
    with plan.source.open() as stream:
        stream.seek(plan.offset)
        for block in blocks(stream, BLOCK_BYTES):
            # pandas would drop a byte-order mark at the start of a block.
            if block.startswith(codecs.BOM_UTF8):
                raise Irregular
            yield located(block, plan.delimiter, plan.mark, plan.width)


def _filled_rows(fields: Fields, named: int) -> Array:
    """Which records hold anything. Only empty fields may follow the `named` ones."""
    if (fields.ends[:, named:] > fields.starts[:, named:]).any():
        raise Irregular
    data = np.frombuffer(fields.block, dtype=np.uint8)
    rows = np.arange(len(fields.starts))
    for j in range(named):
        starts = fields.starts[rows, j]
        first = data.take(starts)
        # A rule above footnotes starts with two hyphens, and is for the careful parser.
        if j == 0 and ((first == ord("-")) & (data.take(starts + 1, mode="clip") == first)).any():
            raise Irregular
        rows = rows[(starts == fields.ends[rows, j]) | (first <= ord(" ")) | (first > ord("~"))]
    is_filled = np.ones(len(fields.starts), dtype=bool)
    is_filled[rows] = [any(trimmed(fields.text(row, j)) for j in range(named)) for row in rows]
    return is_filled


def _keep_last_rows(plan: _Plan, found: _Pass, fields: Fields, is_filled: Array) -> None:
    """If the file's last line is open and holds a row, keep what `note_cut_cell` compares."""
    if plan.ended or not len(is_filled):
        return
    most = grid.CELLS_COMPARED_WITH_LAST
    found.last_fields.append((fields, np.flatnonzero(is_filled)[-most:]))
    while sum(len(rows) for _, rows in found.last_fields[1:]) >= most:
        del found.last_fields[0]
    found.ends_in_a_row = bool(is_filled[-1])


def _text_type(plan: _Plan, column: int) -> Any:
    """Categories are quicker to read than strings, but only if there are few of them."""
    cells = [row[column] for row in plan.layout.body]
    return "category" if len(set(cells)) < len(cells) / 4 else str


def _cells(pieces: list[pd.Series]) -> Cells:
    if isinstance(pieces[0].dtype, pd.CategoricalDtype):
        return Cells.of(pd.api.types.union_categoricals(pieces))
    return Cells.of(pd.concat(pieces).values)


def _words(column: NumberColumn) -> list[str]:
    return [text for text in column.markers.texts if not NUMBER.fullmatch(text)]


def _parsed(
    plan: _Plan, fields: Fields, text_types: dict[int, Any], missing_words: dict[int, list[str]]
) -> pd.DataFrame:
    try:
        frame = pd.read_csv(
            io.BytesIO(fields.block),
            sep=plan.delimiter,
            decimal="." if plan.mark == plan.delimiter else plan.mark,
            header=None,
            names=range(plan.width),
            usecols=[*text_types, *missing_words],
            dtype=text_types,
            keep_default_na=False,
            na_values=missing_words,
            low_memory=False,
        )
    except (ValueError, OverflowError):
        raise Irregular from None
    if len(frame) != len(fields.starts):
        raise Irregular
    return frame
