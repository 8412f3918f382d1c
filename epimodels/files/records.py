"""Parse a block of delimited text with Arrow, once it is known to read as the careful parser would.

Arrow refuses a row of the wrong width, but forgives a stray quote and does not number lines.
"""

import codecs
import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from epimodels.arrays import Array
from epimodels.files.cells import filled
from epimodels.files.decoding import is_plain_utf8

_QUOTE, _NEWLINE, _RETURN = b'"\n\r'
_MOST_LINES_OF_A_RECORD = 1000
TEXT = pa.string()


class Irregular(Exception):
    """The text needs the careful parser, which will read it or say what is wrong."""


@dataclass(frozen=True)
class Shape:
    """Each record has `width` fields, of which only the first `named` may hold anything."""

    delimiter: str
    width: int
    named: int


@dataclass(frozen=True)
class Records:
    """The records that hold anything. `lines` count the line breaks before each."""

    columns: dict[int, Any]
    lines: Array
    line_breaks: int
    ends_in_a_row: bool


def blocks(stream: IO[bytes], size: int) -> Iterator[bytes]:
    """Pieces of about `size` bytes that end with a record's line break."""
    while block := stream.read(_to_a_line_break(stream, size)):
        pieces, quotes = [block], _quotes_in(block)
        while quotes % 2 and len(pieces) < _MOST_LINES_OF_A_RECORD:
            pieces.append(stream.readline())
            quotes += pieces[-1].count(b'"')
        block = b"".join(pieces)
        yield block if block.endswith(b"\n") else block + b"\n"


def _to_a_line_break(stream: IO[bytes], size: int) -> int:
    """Looking ahead saves copying each block to add the rest of its last line."""
    start = stream.tell()
    stream.seek(start + size)
    rest = len(stream.readline())
    stream.seek(start)
    return size + rest


def _quotes_in(block: bytes) -> int:
    # Finding that there are none is far quicker than counting them.
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == _QUOTE)) if b'"' in block else 0


def records(block: bytes, shape: Shape, wanted: Sequence[int]) -> Records:
    """The `wanted` columns, by position, as arrays of TEXT."""
    data = np.frombuffer(block, dtype=np.uint8)
    # Arrow would drop a byte-order mark at the start of a block.
    if block.startswith(codecs.BOM_UTF8):
        raise Irregular
    if not is_plain_utf8(block):
        raise Irregular
    if b"\r" in block and (data[np.flatnonzero(data == _RETURN) + 1] != _NEWLINE).any():
        raise Irregular
    if b'"' in block:
        _check_quotes(data, shape.delimiter)
    unnamed = range(shape.named, shape.width)
    columns = _parsed(block, shape, {0, *wanted, *unnamed})
    if any(len(bytes_of(columns[j])[0]) for j in unnamed) or _has_rule(columns[0]):
        raise Irregular
    lines, line_breaks = _lines(block, len(columns[0]))
    is_filled = np.ones(len(lines), dtype=bool)
    if len(_may_be_blank(columns)):
        columns = _parsed(block, shape, range(shape.named))
        doubtful = _may_be_blank(columns)
        cells = (column.take(doubtful).to_pylist() for column in columns.values())
        is_filled[doubtful] = [bool(filled(row)) for row in zip(*cells, strict=True)]
        mask = pa.array(is_filled)
        columns, lines = {j: columns[j].filter(mask) for j in wanted}, lines[is_filled]
    return Records(columns, lines, line_breaks, bool(is_filled[-1:].any()))


def bytes_of(texts: Any) -> tuple[Array, Array]:
    """The bytes of some TEXT end to end, and the bounds between which each cell lies."""
    _, offsets, data = texts.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    return np.frombuffer(data or b"", np.uint8, bounds[-1]), bounds


def bytes_at(data: Array, places: Array) -> Array:
    """A place beyond the data gives some other byte."""
    return data.take(places, mode="clip") if len(data) else np.zeros(len(places), np.uint8)


def _parsed(block: bytes, shape: Shape, positions: Iterable[int]) -> dict[int, Any]:
    names, wanted = list(map(str, range(shape.width))), {str(j): TEXT for j in positions}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(block) + 1
            ),
            pyarrow.csv.ParseOptions(
                delimiter=shape.delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=wanted, include_columns=list(wanted), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        raise Irregular from None
    return {int(name): _whole(column) for name, column in zip(wanted, table.columns, strict=True)}


def _whole(column: Any) -> Any:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _check_quotes(data: Array, delimiter: str) -> None:
    """A quote must open a field, close it or be doubled."""
    quotes = np.flatnonzero(data == _QUOTE)
    # Before the first byte, position -1 finds the block's last line break.
    neighbours = np.concatenate([data.take(quotes[::2] - 1), data.take(quotes[1::2] + 1)])
    may_adjoin = delimiter.encode() + b'"\n\r'
    if len(quotes) % 2 or sum(np.count_nonzero(neighbours == b) for b in may_adjoin) < len(quotes):
        raise Irregular


def _lines(block: bytes, count: int) -> tuple[Array, int]:
    """The line breaks before each of the `count` records, and in all."""
    data, longest = np.frombuffer(block, dtype=np.uint8), csv.field_size_limit()
    # A line of the longest length would cover one of these stretches.
    stretches = range(0, len(block), longest // 2)
    are_short = all(block.find(b"\n", start, start + longest // 2) >= 0 for start in stretches)
    if are_short and (b'"' not in block or np.count_nonzero(data == _NEWLINE) == count):
        return np.arange(count, dtype=np.int32), count
    breaks = np.flatnonzero(data == _NEWLINE)
    closing = np.flatnonzero(np.searchsorted(np.flatnonzero(data == _QUOTE), breaks) % 2 == 0)
    if np.diff(breaks[closing], prepend=-1).max() > longest:
        raise Irregular
    return np.append(0, closing[:-1] + 1).astype(np.int32), len(breaks)


def _has_rule(column: Any) -> bool:
    """A rule above footnotes starts with two hyphens."""
    data, bounds = bytes_of(column)
    starts = bounds[:-1][bytes_at(data, bounds[:-1]) == ord("-")]
    return bool((bytes_at(data, starts + 1) == ord("-")).any())


def _may_be_blank(columns: dict[int, Any]) -> Array:
    """The rows in which no cell starts with a visible ASCII character."""
    rows = np.arange(len(columns[0]))
    for column in columns.values():
        data, bounds = bytes_of(column)
        starts, ends = bounds[:-1].take(rows), bounds[1:].take(rows)
        first = bytes_at(data, starts)
        rows = rows[(starts == ends) | (first <= ord(" ")) | (first > ord("~"))]
        if not len(rows):
            break
    return rows
