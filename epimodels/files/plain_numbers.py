"""Convert a column of numbers block by block, for as long as their spelling cannot matter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from epimodels.arrays import Array
from epimodels.files.cells import PlainNumbers
from epimodels.files.missing import Markers
from epimodels.files.number_text import MARKS, marks_that_read
from epimodels.files.records import TEXT, bytes_at, bytes_of

_ZERO, _MINUS, _POINT, _COMMA = b"0-.,"
_DIGITS_OF_AN_IDENTIFIER = 16
_NO_TAIL_SEEN = 1000


@dataclass(frozen=True)
class NumberBlock:
    """A cell's tail is its decimal mark and what follows. A padded tail ends in a zero."""

    values: Array
    has_mark: bool = False
    proves_mark: bool = False
    shortest_tail: int = _NO_TAIL_SEEN
    longest_padded_tail: int = 0


def number_block(cells: Any, mark: str, markers: Markers) -> NumberBlock | None:
    """None if the text must be inspected."""
    is_bare = _are_bare(cells)
    if is_bare.all():
        return _of_bare_cells(cells, mark, markers)
    if not markers.texts.issuperset(cells.filter(pa.array(~is_bare)).unique().to_pylist()):
        return None
    found = _of_bare_cells(cells.filter(pa.array(is_bare)), mark, markers)
    if found is None:
        return None
    values = np.full(len(cells), np.nan)
    values[is_bare] = found.values
    return replace(found, values=values)


def plain_numbers(
    blocks: Sequence[NumberBlock], mark: str, is_declared: bool
) -> PlainNumbers | None:
    """None if 250.10 may have met 250.1, or if every mark could be a thousands separator."""
    has_mark = any(block.has_mark for block in blocks)
    if max(b.longest_padded_tail for b in blocks) > min(b.shortest_tail for b in blocks):
        return None
    if has_mark and not (is_declared or any(block.proves_mark for block in blocks)):
        return None
    values = np.concatenate([block.values for block in blocks])
    return PlainNumbers(values, (mark,) if has_mark or is_declared else MARKS)


def _is_digit(characters: Array) -> Array:
    # Bytes below '0' wrap round to large values.
    return characters - np.uint8(_ZERO) < 10


def _are_bare(cells: Any) -> Array:
    """Which cells end with a digit, and start with one after any minus."""
    data, bounds = bytes_of(cells)
    starts, ends = bounds[:-1], bounds[1:]
    if _is_digit(data).all():
        return ends > starts
    first = bytes_at(data, starts)
    if (is_negative := first == _MINUS).any():
        first = bytes_at(data, starts + is_negative)
    return (ends > starts) & _is_digit(first) & _is_digit(bytes_at(data, ends - 1))


def _of_bare_cells(cells: Any, mark: str, markers: Markers) -> NumberBlock | None:
    if not len(cells):
        return NumberBlock(np.zeros(0))
    data, bounds = bytes_of(cells)
    if _is_digit(data).all():
        return _of_digits(cells)
    values = _floats(data, bounds, mark)
    if values is None:
        return None
    is_negative, ends = np.signbit(values), bounds[1:]
    unsigned = bounds[:-1] + is_negative
    lengths, tails = ends - unsigned, _tails(data, ends, mark)
    # The zeros of 007 are part of a code.
    noughts = unsigned[(data.take(unsigned) == _ZERO) & (lengths > 1)]
    if _is_digit(data.take(noughts + 1)).any():
        return None
    is_fixed = np.ones(len(values), dtype=bool)
    if has_exponents := data.max() > ord("9"):
        is_fixed[np.searchsorted(ends, np.flatnonzero(data > ord("9")), "right")] = False
    # A float would lose the end of a long identifier, and an integer the sign of -0.
    is_odd = (lengths >= _DIGITS_OF_AN_IDENTIFIER) | (is_negative & (values == 0))
    if (is_odd & is_fixed & (tails == 0)).any():
        return None
    if not tails.any():
        whole = values if has_exponents else values.astype(np.int64)
        return NumberBlock(whole, shortest_tail=0 if is_fixed.any() else _NO_TAIL_SEEN)
    fixed_tails = tails[is_fixed] if has_exponents else tails
    padded_tails = tails * (is_fixed & (data.take(ends - 1) == _ZERO))
    return NumberBlock(
        values,
        True,
        _proves_mark(cells, values, tails, mark, markers),
        fixed_tails.min(initial=_NO_TAIL_SEEN),
        padded_tails.max(),
    )


def _of_digits(cells: Any) -> NumberBlock | None:
    """A shortcut for the commonest numbers."""
    data, bounds = bytes_of(cells)
    if len(data) == len(cells):
        return NumberBlock((data - _ZERO).astype(np.int64), shortest_tail=0)
    lengths = np.diff(bounds)
    is_padded = (data.take(bounds[:-1]) == _ZERO) & (lengths > 1)
    if is_padded.any() or lengths.max() >= _DIGITS_OF_AN_IDENTIFIER:
        return None
    return NumberBlock(cells.cast(pa.int64()).to_numpy(), shortest_tail=0)


def _floats(data: Array, bounds: Array, mark: str) -> Array | None:
    """The nearest floats, as Python's float() gives, or None unless all are finite numbers."""
    if mark == ",":
        if (data == _POINT).any():
            return None
        data = data + (data == _COMMA) * np.uint8(_POINT - _COMMA)
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(data)]
    try:
        values = pa.Array.from_buffers(TEXT, len(bounds) - 1, buffers).cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return values if np.isfinite(values).all() else None


def _tails(data: Array, ends: Array, mark: str) -> Array:
    """Their lengths, for numbers, which have at most one mark each."""
    marks = np.flatnonzero(data == ord(mark)).astype(ends.dtype)
    if len(marks) == len(ends):
        return ends - marks
    tails, rows = np.zeros_like(ends), np.searchsorted(ends, marks, "right")
    tails[rows] = ends[rows] - marks
    return tails


def _proves_mark(cells: Any, values: Array, tails: Array, mark: str, markers: Markers) -> bool:
    """Whether the mark cannot be a thousands separator in some value, usually an early one."""
    for rows in (slice(100), slice(None)):
        size = abs(values[rows])
        like_thousands = (tails[rows] == 4) & (size >= 1) & (size < 1000)
        telling = (tails[rows] > 0) & ~like_thousands & ~markers.among(values[rows])
        if telling.any():
            return marks_that_read(cells[int(telling.argmax())].as_py()) == [mark]
    return False
