"""Read a large, regular text file with Arrow's parser, to the table that `grid` would find.

Columns of plain numbers or identifiers are converted as they are read, on several cores. The
others keep their distinct cells.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epimodels.arrays import Array
from epimodels.files import grid
from epimodels.files.bulk_plan import Plan, may_be_numbers, may_be_texts, planned
from epimodels.files.cells import Cells, Column, Table
from epimodels.files.number_columns import inspected
from epimodels.files.options import Options
from epimodels.files.plain_numbers import number_block, plain_numbers
from epimodels.files.plain_texts import plain_texts, text_block
from epimodels.files.records import blocks, records
from epimodels.files.sources import Source
from epimodels.files.totals import TELLTALES
from epimodels.files.withheld import without_withheld
from epimodels.notes import Notes
from epimodels.threads import in_order

BLOCK_BYTES = 1 << 22
# Each column of a block has a fixed cost, so a wide file takes longer blocks.
_COLUMNS_OF_A_BLOCK = 50
_LONGEST_BLOCK = 8


@dataclass(frozen=True)
class _Gatherer:
    """What each block makes of a column, and how those parts are joined.

    Either step gives None if the column's cells must be inspected after all.
    """

    position: int
    of_block: Callable[[Any], Any]
    joined: Callable[[list[Any]], Column | None]


@dataclass(frozen=True)
class _Block:
    text: bytes
    parts: dict[str, Any]
    lines: Array
    line_breaks: int
    ends_in_a_row: bool
    may_have_totals: bool


@dataclass
class _Pass:
    """What one reading of the body found. `last_blocks` hold what `note_cut_cell` compares."""

    columns: dict[str, Column] = field(default_factory=dict)
    lines: list[Array] = field(default_factory=list)
    may_have_totals: bool = False
    last_blocks: deque[_Block] = field(default_factory=deque)


def bulk_table(source: Source, options: Options, notes: Notes, convert: bool = True) -> Table:
    """Without `convert`, every column is kept as cells. Irregular unless the text is UTF-8."""
    plan = planned(source, options)
    layout = plan.layout
    unnamed = {name for name, cell in zip(layout.names, layout.header, strict=True) if not cell}
    # Whether a column without a name exists at all depends on its cells.
    needed = layout.names if unnamed else options.wanted(layout.names)
    rest = [name for name in layout.names if name not in needed]
    found = _read(plan, needed, options, convert, seeks_totals=bool(rest))
    if rest and (found.may_have_totals or _needs_the_rest(layout, found, options)):
        found.columns |= _read(plan, rest, options, convert).columns
    in_place = {name: found.columns[name] for name in layout.names if name in found.columns}
    columns = grid.without_empty_unnamed(layout, in_place)
    names = [name for name in layout.names if name in columns or name not in unnamed]
    for text in plan.warnings:
        notes.warn(text)
    grid.refuse_repeated_header(layout, columns)
    lines = np.concatenate(found.lines)
    if not plan.ended and found.last_blocks[-1].ends_in_a_row:
        j = layout.names.index(names[-1])
        last = (records(b.text, plan.shape, [j]).columns[j] for b in found.last_blocks)
        last_cells = pa.chunked_array(last)[-grid.CELLS_COMPARED_WITH_LAST :].to_pylist()
        grid.note_cut_cell(last_cells, lines[-1], notes)
    return Table(names, columns, lines, plan.shape.delimiter)


def _needs_the_rest(layout: grid.Layout, found: _Pass, options: Options) -> bool:
    """Other columns settle a doubtful decimal mark, and confirm a repeated header."""
    return bool(grid.names_among_values(layout, found.columns)) or any(
        isinstance(cells, Cells)
        and inspected(
            name, without_withheld(name, cells, False, options, Notes()), options
        ).depends_on_other_columns
        for name, cells in found.columns.items()
    )


def _read(
    plan: Plan, names: list[str], options: Options, convert: bool, seeks_totals: bool = False
) -> _Pass:
    gatherers = {name: _gatherer(plan, name, options, convert) for name in names}
    parts: dict[str, list[Any]] = {name: [] for name in names}
    found, line = _Pass(), plan.layout.lines[0]
    for block in in_order(partial(_block, plan, gatherers, seeks_totals), _texts(plan)):
        found.lines.append(line + block.lines)
        line += block.line_breaks
        found.may_have_totals |= block.may_have_totals
        _keep_last(found.last_blocks, block)
        for name, part in block.parts.items():
            parts[name].append(part)

    def joined(name: str) -> Column | None:
        own = parts.pop(name)
        return None if any(part is None for part in own) else gatherers[name].joined(own)

    for name, column in zip(names, in_order(joined, names), strict=True):
        if column is not None:
            found.columns[name] = column
    if doubtful := [name for name in names if name not in found.columns]:
        found.columns |= _read(plan, doubtful, options, convert=False).columns
    return found


def _gatherer(plan: Plan, name: str, options: Options, convert: bool) -> _Gatherer:
    j, markers = plan.layout.names.index(name), options.markers(name)
    if convert and may_be_numbers(plan, j, options):
        joined = partial(plain_numbers, mark=plan.mark, is_declared=options.decimal is not None)
        return _Gatherer(j, partial(number_block, mark=plan.mark, markers=markers), joined)
    if convert and may_be_texts(plan, j, options):
        of_block = partial(text_block, heading=plan.layout.header[j], markers=markers)
        return _Gatherer(j, of_block, plain_texts)
    return _Gatherer(j, pc.dictionary_encode, _cells)


def _texts(plan: Plan) -> Iterator[bytes]:
    length = min(plan.shape.width // _COLUMNS_OF_A_BLOCK + 1, _LONGEST_BLOCK)
    with plan.source.open() as stream:
        stream.seek(plan.offset)
        yield from blocks(stream, BLOCK_BYTES * length)


def _block(plan: Plan, gatherers: dict[str, _Gatherer], seeks_totals: bool, text: bytes) -> _Block:
    found = records(text, plan.shape, [each.position for each in gatherers.values()])
    parts = {name: g.of_block(found.columns[g.position]) for name, g in gatherers.items()}
    may_have_totals = (
        seeks_totals and pc.match_substring_regex(pa.scalar(text), f"(?i){TELLTALES}").as_py()
    )
    return _Block(text, parts, found.lines, found.line_breaks, found.ends_in_a_row, may_have_totals)


def _keep_last(kept: deque[_Block], block: _Block) -> None:
    kept.append(block)
    while sum(len(b.lines) for b in kept) - len(kept[0].lines) >= grid.CELLS_COMPARED_WITH_LAST:
        kept.popleft()


def _cells(blocks: Sequence[Any]) -> Cells:
    whole = pa.chunked_array(blocks).combine_chunks()
    return Cells.coded(whole.indices.to_numpy(), whole.dictionary.to_pandas().tolist())
