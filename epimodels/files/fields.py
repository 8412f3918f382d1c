"""Locate the fields in a block of delimited text, without making a Python object for each.

pandas pads a short row and forgives a stray quote. Locating the fields proves that there are none.
"""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import IO

import numpy as np

from epimodels.arrays import Array

_QUOTE, _NEWLINE, _RETURN = b'"\n\r'
WORD = np.dtype("<u8")


class Irregular(Exception):
    """The text needs the careful parser, which will read it or say what is wrong."""


@dataclass(frozen=True)
class Fields:
    """Byte positions with a row for each record and a column for each field, inside any quotes.

    `tails` count the bytes from a field's last decimal mark to its end, and are 0 without one.
    `lines` count the line breaks before each record.
    """

    block: bytes
    starts: Array
    ends: Array
    tails: Array
    lines: Array
    line_breaks: int

    @cached_property
    def words(self) -> Array:
        """The eight bytes from each position on, as one integer."""
        return np.ndarray(len(self.block), WORD, self.block + bytes(7), strides=(1,))

    def text(self, row: int | np.integer, column: int) -> str:
        cell = self.block[self.starts[row, column] : self.ends[row, column]]
        return cell.decode().replace('""', '"')


def blocks(stream: IO[bytes], size: int) -> Iterator[bytes]:
    """Pieces of about `size` bytes that end with a record's line break."""
    while block := stream.read(size):
        pieces = [block, stream.readline()]
        quotes = _quotes_in(block) + pieces[1].count(b'"')
        while quotes % 2 and len(pieces) < 1000:
            pieces.append(stream.readline())
            quotes += pieces[-1].count(b'"')
        block = b"".join(pieces)
        yield block if block.endswith(b"\n") else block + b"\n"


def _quotes_in(block: bytes) -> int:
    # Finding that there are none is far quicker than counting them.
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == _QUOTE)) if b'"' in block else 0


def located(block: bytes, delimiter: str, mark: str, width: int) -> Fields:
    data = np.frombuffer(block, dtype=np.uint8)
    has_quotes, has_returns = b'"' in block, b"\r" in block
    if has_returns and (data[np.flatnonzero(data == _RETURN) + 1] != _NEWLINE).any():
        raise Irregular
    is_special = (data == ord(delimiter)) | (data == _NEWLINE) | (data == ord(mark))
    if has_quotes:
        is_special |= data == _QUOTE
    places = np.flatnonzero(is_special).astype(np.int32)
    kinds = data.take(places)
    is_break = kinds == _NEWLINE
    line_breaks = int(np.count_nonzero(is_break))
    is_end = (kinds == ord(delimiter)) | is_break
    if has_quotes:
        is_quote = kinds == _QUOTE
        _check_quotes(data, places.compress(is_quote), delimiter)
        is_end &= ~np.logical_xor.accumulate(is_quote)
    at = np.flatnonzero(is_end)
    ends, closes_record = places.take(at), is_break.take(at)
    starts = np.zeros_like(ends)
    np.add(ends[:-1], 1, out=starts[1:])
    if has_returns:
        ends -= data.take(ends - 1) == _RETURN
    is_empty_line = closes_record & (starts == ends) & np.append(True, closes_record[:-1])
    if is_empty_line.any():
        at, starts, ends, closes_record = (
            each[~is_empty_line] for each in (at, starts, ends, closes_record)
        )
    records = np.count_nonzero(closes_record)
    if len(ends) != records * width or not closes_record[width - 1 :: width].all():
        raise Irregular
    if len(ends) and (ends - starts).max() > csv.field_size_limit():
        raise Irregular
    if line_breaks == records:
        lines = np.arange(records, dtype=np.int32)
    else:
        lines = np.searchsorted(places.compress(is_break), starts[::width]).astype(np.int32)
    at -= 1
    if has_quotes:
        is_quoted = data.take(starts) == _QUOTE
        starts, ends, at = starts + is_quoted, ends - is_quoted, at - is_quoted
    before = places.take(at)
    tails = ends - before
    tails *= (kinds.take(at) == ord(mark)) & (before >= starts)
    starts, ends, tails = (each.reshape(records, width) for each in (starts, ends, tails))
    return Fields(block, starts, ends, tails, lines, line_breaks)


def _check_quotes(data: Array, quotes: Array, delimiter: str) -> None:
    """A quote must open a field, close it or be doubled."""
    may_adjoin = np.zeros(256, dtype=bool)
    may_adjoin[[ord(delimiter), _QUOTE, _NEWLINE, _RETURN]] = True
    # Before the first byte, position -1 finds the block's last line break.
    neighbours = data.take(quotes[::2] - 1), data.take(quotes[1::2] + 1)
    if len(quotes) % 2 or not all(may_adjoin.take(each).all() for each in neighbours):
        raise Irregular
