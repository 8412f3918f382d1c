"""Find the distinct cells of a column of short texts, without making a string for each row.

A cell is held as words: integers of eight of its bytes, padded with zeros. The text has no NUL, so
two cells have the same words only if they are the same.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.files.cells import Cells
from epimodels.files.fields import WORD, Fields

# Beyond this, a parser's strings are quicker.
LONGEST_BYTES = 24
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], dtype=WORD)


@dataclass
class ShortTexts:
    """Gathers a column block by block, as codes into each block's distinct cells."""

    codes: list[Array] = field(default_factory=list)
    distinct: list[Array] = field(default_factory=list)
    stand_ins: dict[bytes, bytes] = field(default_factory=dict)

    def add(self, fields: Fields, column: int, kept: Array | slice) -> None:
        starts = fields.starts[kept, column].astype(np.intp)
        lengths = fields.ends[kept, column] - starts
        long_rows = np.flatnonzero(lengths > LONGEST_BYTES)
        spans = zip(starts[long_rows].tolist(), lengths[long_rows].tolist(), strict=True)
        stand_ins = [self._stand_in(fields.block[at : at + length]) for at, length in spans]
        lengths[long_rows] = 0
        words = [
            _word(fields, starts + skipped, lengths - skipped)
            for skipped in range(0, lengths.max(initial=1), 8)
        ]
        words[0][long_rows] = np.array(stand_ins, dtype="S8").view(WORD)
        codes, distinct = _factorized(words)
        self.codes.append(codes.astype(np.min_scalar_type(len(distinct))))
        self.distinct.append(distinct)

    def finished(self) -> Cells:
        codes, distinct = self._merged()
        # As one text, so that a million identifiers are never held as both bytes and strings.
        text = b"\0".join(self._originals(distinct)).decode()
        return Cells.coded(codes, text.replace('""', '"').split("\0"))

    def _merged(self) -> tuple[Array, Array]:
        block_ends = np.cumsum([len(each) for each in self.distinct])
        # Byte strings are padded with zeros to the longest as they are joined.
        words = np.concatenate(self.distinct)[:, None].view(WORD)
        self.distinct.clear()
        recoding, distinct = _factorized(list(words.T))
        recoding = recoding.astype(np.min_scalar_type(-len(distinct)))
        by_block = np.split(recoding, block_ends[:-1])
        codes = [new.take(old) for new, old in zip(by_block, self.codes, strict=True)]
        return np.concatenate(codes), distinct

    def _stand_in(self, cell: bytes) -> bytes:
        """One word for a long cell. No cell has it, since UTF-8 never uses the byte FF."""
        return self.stand_ins.setdefault(cell, b"\xff" + len(self.stand_ins).to_bytes(6) + b"\xff")

    def _originals(self, distinct: Array) -> list[bytes]:
        cells = distinct.tolist()
        originals = {stand_in: cell for cell, stand_in in self.stand_ins.items()}
        return [originals.get(cell, cell) for cell in cells] if originals else cells


def _word(fields: Fields, starts: Array, lengths: Array) -> Array:
    """Up to eight bytes from each start, and none where the length is not positive."""
    within = np.minimum(starts, len(fields.block) - 1)
    return fields.words[within] & _FIRST_BYTES.take(lengths, mode="clip")


def _factorized(words: list[Array]) -> tuple[Array, Array]:
    """Codes in order of appearance, and the distinct cells as byte strings."""
    codes, first_words = pd.factorize(words[0])
    distinct = first_words[:, None]
    for word in words[1:]:
        word_codes, seen = pd.factorize(word)
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(seen) + word_codes)
        earlier, latest = np.divmod(pairs, len(seen))
        distinct = np.column_stack([distinct[earlier], seen[latest]])
    return codes, distinct.astype(WORD).view(f"S{8 * len(words)}").ravel()
