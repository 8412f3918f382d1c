"""Vouch for the numbers that pandas parsed, from where their digits lie in the file."""

from dataclasses import dataclass, field

import numpy as np

from epimodels.arrays import Array
from epimodels.files.cells import PlainNumbers
from epimodels.files.fields import Fields
from epimodels.files.missing import Markers
from epimodels.files.number_text import MARKS, marks_that_read
from epimodels.imports import load

_ZERO, _MINUS = b"0-"
# pandas divides a number's digits by a power of ten. That is exact up to 15 digits and 10**22.
_LONGEST_EXACT = 16
_SMALLEST_EXACT, _LARGEST_EXACT = 1e-7, 1e15


@dataclass(frozen=True)
class _Digits:
    """Where each cell of a column lies, its length without a sign, and its telling characters."""

    starts: Array
    ends: Array
    tails: Array
    lengths: Array
    is_negative: Array
    first: Array
    second: Array
    last: Array
    have_exponent: Array

    @classmethod
    def of(cls, fields: Fields, column: int) -> "_Digits":
        data = np.frombuffer(fields.block, dtype=np.uint8)
        starts, ends = (each[:, column].astype(np.intp) for each in (fields.starts, fields.ends))
        is_negative = data.take(starts) == _MINUS
        unsigned = starts + is_negative
        first, second, last, fourth_last = (
            data.take(at, mode="clip") for at in (unsigned, unsigned + 1, ends - 1, ends - 4)
        )
        lengths = ends - unsigned
        exponents = ((fourth_last == ord("e")) | (fourth_last == ord("E"))) & (lengths > 4)
        tails = fields.tails[:, column].copy()
        return cls(starts, ends, tails, lengths, is_negative, first, second, last, exponents)

    def are_plain(self, values: Array) -> Array:
        """Not so 007 and 16-digit identifiers, nor -0, whose sign an integer would lose."""
        is_padded = (self.first == _ZERO) & _is_digit(self.second)
        is_odd_whole = (self.lengths >= _LONGEST_EXACT) | (self.is_negative & (values == 0))
        is_bare = _is_digit(self.first) & _is_digit(self.last)
        return is_bare & ~is_padded & ~(is_odd_whole & (self.tails == 0) & ~self.have_exponent)


@dataclass
class NumberColumn:
    """Gathers a column block by block, for as long as its spelling cannot matter."""

    mark: str
    markers: Markers
    pieces: list[Array] = field(default_factory=list)
    has_mark: bool = False
    proves_mark: bool = False
    shortest_tail: int = 1000
    longest_padded_tail: int = 0

    def add(self, values: Array, fields: Fields, column: int, kept: Array | slice) -> bool:
        """Take a block's values, or return False if its text must be inspected."""
        if values.dtype not in (np.int64, np.float64):
            return False
        digits = _Digits.of(fields, column)
        is_present = ~np.isnan(values)
        if (is_present & ~digits.are_plain(values)).any():
            return False
        if values.dtype == np.int64:
            self.shortest_tail = 0
        else:
            values = _made_exact(values, digits, fields.block, self.mark)
            tallied = is_present & ~digits.have_exponent
            self.shortest_tail = digits.tails.min(initial=self.shortest_tail, where=tallied)
            padded = digits.tails * (tallied & (digits.last == _ZERO))
            self.longest_padded_tail = max(self.longest_padded_tail, padded.max())
            if not self.proves_mark:
                self._seek_proof(values, is_present & (digits.tails > 0), fields, column)
        self.pieces.append(values[kept])
        return True

    def _seek_proof(self, values: Array, has_mark: Array, fields: Fields, column: int) -> None:
        """Look for one value in which the mark cannot be a thousands separator."""
        self.has_mark |= bool(has_mark.any())
        like_thousands = (fields.tails[:, column] == 4) & (abs(values) >= 1) & (abs(values) < 1000)
        telling = has_mark & ~like_thousands & ~self.markers.among(values)
        if telling.any():
            self.proves_mark = marks_that_read(fields.text(telling.argmax(), column)) == [self.mark]

    def finished(self, decimal: str | None) -> PlainNumbers | None:
        """None if 250.10 may have met 250.1, or if every mark could be a thousands separator."""
        may_merge = self.longest_padded_tail > self.shortest_tail
        if may_merge or (self.has_mark and not self.proves_mark and decimal is None):
            return None
        values = np.concatenate(self.pieces)
        self.pieces.clear()
        return PlainNumbers(values, (self.mark,) if self.has_mark or decimal else MARKS)


def columns_with_huge_exponents(fields: Fields) -> set[int]:
    """pandas 2 misreads a cell such as 1e3104049863, which may be a hash, or crashes on it."""
    data = np.frombuffer(fields.block, dtype=np.uint8)
    is_e = (data == ord("e")) | (data == ord("E"))
    # The first character after the e may be a sign. The second rules out most words at once.
    places = np.flatnonzero(is_e[:-2] & _is_digit(data[2:]))
    for distance in range(3, 6):
        places = places[_is_digit(data.take(places + distance, mode="clip"))]
    is_signed = np.isin(data.take(places + 1, mode="clip"), list(b"+-"))
    places = places[is_signed | _is_digit(data.take(places + 1, mode="clip"))]
    cells = np.searchsorted(fields.ends.ravel(), places.astype(fields.ends.dtype))
    return set(np.unique(cells % fields.ends.shape[1]).tolist())


def _is_digit(characters: Array) -> Array:
    # Bytes below '0' wrap round to large values.
    return characters - np.uint8(_ZERO) < 10


def _made_exact(values: Array, digits: _Digits, block: bytes, mark: str) -> Array:
    size = abs(values)
    # A value that pandas took for 0 may only have been very small.
    is_tiny = (size < _SMALLEST_EXACT) & (digits.lengths > 3)
    is_rough = (digits.lengths >= _LONGEST_EXACT) | is_tiny | (size >= _LARGEST_EXACT)
    rows = np.flatnonzero(is_rough & ~np.isnan(values))
    if len(rows):
        values = values.copy()
        values[rows] = _exact(block, digits.starts[rows], digits.ends[rows], mark)
    return values


def _exact(block: bytes, starts: Array, ends: Array, mark: str) -> Array:
    """The nearest floats, as Python's float() gives. Arrow finds the same ones sooner."""
    if mark == ",":
        block = block.replace(b",", b".")
    try:
        arrow = load("pyarrow")
    except ImportError:
        spans = zip(starts.tolist(), ends.tolist(), strict=True)
        return np.array([float(block[start:end]) for start, end in spans])
    bounds = np.column_stack([starts, ends]).astype(np.int32).ravel()
    buffers = [None, arrow.py_buffer(bounds), arrow.py_buffer(block)]
    cells_and_gaps = arrow.Array.from_buffers(arrow.string(), len(bounds) - 1, buffers)
    cells = cells_and_gaps.take(np.arange(0, len(bounds), 2))
    return cells.cast(arrow.float64()).to_numpy()
