"""The columns of a text file or spreadsheet before they have a type."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.errors import listing

# Zero-width marks go; no-break spaces and full-width digits become their ASCII twins.
_PLAIN = dict.fromkeys(map(ord, "\ufeff\u200b")) | {0xA0: " ", 0x202F: " "}
_PLAIN |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F) if chr(code) in "0123456789.+-"}


@dataclass(frozen=True)
class Cells:
    """A column as codes into its distinct values, which are trimmed and in order of appearance.

    `lowered` joins the texts among them, each between line breaks, so that one search covers all.
    """

    codes: Array
    values: list[Any]
    lowered: str

    @classmethod
    def of(cls, cells: Any) -> "Cells":
        codes, distinct = pd.factorize(cells)
        return cls.coded(codes, np.asarray(distinct, dtype=object).tolist())

    @classmethod
    def coded(cls, codes: Array, values: list[Any]) -> "Cells":
        is_ascii = set(map(type, values)) == {str} and all(map(str.isascii, values))
        values = list(map(str.strip if is_ascii else trimmed, values))
        texts = values if is_ascii else [value for value in values if isinstance(value, str)]
        joined = "\n".join(texts)
        narrow = codes.astype(np.min_scalar_type(-len(values)), copy=False)
        return cls(narrow, values, f"\n{joined}\n".lower())

    def rows(self, kept: Array) -> "Cells":
        codes, used = pd.factorize(self.codes[kept])
        return Cells.coded(codes, [self.values[code] for code in used])

    def holds(self, text: str) -> bool:
        return f"\n{text.lower()}\n" in self.lowered and text in self.values


@dataclass(frozen=True)
class PlainNumbers:
    """A column whose spelling is known to need no inspection. `marks` are the decimal marks that
    could read it: both, if no value has one."""

    values: Array
    marks: tuple[str, ...]


@dataclass(frozen=True)
class PlainTexts:
    """A column of many different words, which are known to need no inspection."""

    values: pd.Series


Column: TypeAlias = Cells | PlainNumbers | PlainTexts


@dataclass(frozen=True)
class Table:
    """`names` are all the file's columns, of which `columns` may hold only those needed.
    `lines` number the rows as an editor does. A spreadsheet has no delimiter."""

    names: list[str]
    columns: dict[str, Column]
    lines: Array
    delimiter: str | None
    is_wonder: bool = False

    def rows(self, kept: Array) -> "Table":
        columns: dict[str, Column] = {}
        for name, column in self.columns.items():
            assert isinstance(column, Cells)
            columns[name] = column.rows(kept)
        return replace(self, columns=columns, lines=self.lines[kept])


def trimmed(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return (
        cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_PLAIN))
    ).strip()


def filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in map(trimmed, row) if cell != ""]


def line_names(lines: Sequence[int] | Array) -> str:
    """'line 3', 'lines 3 to 9' or 'lines 3, 5 and 9'."""
    if len(lines) > 2 and lines[-1] - lines[0] == len(lines) - 1:
        return f"lines {lines[0]} to {lines[-1]}"
    return f"line{'s' * (len(lines) > 1)} {listing(lines, 6)}"
