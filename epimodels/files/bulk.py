"""Read a large, regular text file with pandas' parser, to the table that `grid` would find.

Columns of plain numbers are converted as they are read. The others keep their distinct cells,
which pandas finds only where they are long.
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
from epimodels.files import grid
from epimodels.files.bulk_plan import Plan, may_be_plain, may_be_short, planned, text_type
from epimodels.files.cells import Cells, PlainNumbers, Table, trimmed
from epimodels.files.fields import Fields, Irregular, blocks, located
from epimodels.files.number_columns import inspected
from epimodels.files.options import Options
from epimodels.files.plain_numbers import NumberColumn, columns_with_huge_exponents
from epimodels.files.short_texts import ShortTexts
from epimodels.files.sources import Source
from epimodels.files.totals import TELLTALES
from epimodels.files.withheld import without_withheld
from epimodels.notes import Notes

BLOCK_BYTES = 1 << 22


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
    plan = planned(source, options)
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


def _needs_the_rest(layout: grid.Layout, found: _Pass, options: Options) -> bool:
    """Other columns settle a doubtful decimal mark, and confirm a repeated header."""
    return bool(grid.names_among_values(layout, found.columns)) or any(
        isinstance(cells, Cells)
        and inspected(
            name, without_withheld(name, cells, False, options, Notes()), options
        ).depends_on_other_columns
        for name, cells in found.columns.items()
    )


def _read(plan: Plan, names: list[str], options: Options, convert: bool) -> _Pass:
    position = {name: j for j, name in enumerate(plan.layout.names)}
    numbers = {
        name: NumberColumn(plan.mark, options.markers(name))
        for name in names
        if convert and may_be_plain(plan, name, options)
    }
    others = [name for name in names if name not in numbers]
    short = {name: ShortTexts() for name in others if may_be_short(plan, position[name])}
    texts: dict[str, list[pd.Series]] = {name: [] for name in others if name not in short}
    text_types = {position[name]: text_type(plan, position[name]) for name in texts}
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
        if numbers and (unsafe := columns_with_huge_exponents(fields)):
            numbers = {name: numbers[name] for name in numbers if position[name] not in unsafe}
        for name, gathered in short.items():
            gathered.add(fields, position[name], kept)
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
    for name in list(short):
        found.columns[name] = short.pop(name).finished()
    for name in list(texts):
        found.columns[name] = _cells(texts.pop(name))
    if doubtful := [name for name in names if name not in found.columns]:
        found.columns |= _read(plan, doubtful, options, convert=False).columns
    return found


def _located_blocks(plan: Plan) -> Iterator[Fields]:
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


def _keep_last_rows(plan: Plan, found: _Pass, fields: Fields, is_filled: Array) -> None:
    """If the file's last line is open and holds a row, keep what `note_cut_cell` compares."""
    if plan.ended or not len(is_filled):
        return
    most = grid.CELLS_COMPARED_WITH_LAST
    found.last_fields.append((fields, np.flatnonzero(is_filled)[-most:]))
    while sum(len(rows) for _, rows in found.last_fields[1:]) >= most:
        del found.last_fields[0]
    found.ends_in_a_row = bool(is_filled[-1])


def _cells(pieces: list[pd.Series]) -> Cells:
    if isinstance(pieces[0].dtype, pd.CategoricalDtype):
        return Cells.of(pd.api.types.union_categoricals(pieces))
    return Cells.of(pd.concat(pieces).values)


def _words(column: NumberColumn) -> list[str]:
    return [text for text in column.markers.texts if not NUMBER.fullmatch(text)]


def _parsed(
    plan: Plan, fields: Fields, text_types: dict[int, Any], missing_words: dict[int, list[str]]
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
        frame = None
    if frame is None or len(frame) != len(fields.starts):
        raise Irregular
    return frame
