"""What the first rows of a large text file say about how to read the rest."""

import io
from dataclasses import dataclass
from typing import Any

import pandas as pd

from epimodels.data.columns import NUMBER
from epimodels.errors import InputError
from epimodels.files import grid
from epimodels.files.delimited import split
from epimodels.files.fields import Irregular
from epimodels.files.headers import ROWS_INSPECTED
from epimodels.files.number_text import marks_that_read
from epimodels.files.options import Options
from epimodels.files.short_texts import LONGEST_BYTES
from epimodels.files.sources import Source
from epimodels.notes import Notes

_HEAD_BYTES = 1 << 21
_HEAD_ROWS = 1000
_ROWS_SAMPLED = 200


@dataclass(frozen=True)
class Plan:
    """What the first rows show. The body starts at byte `offset`, and has `width` fields a row."""

    source: Source
    layout: grid.Layout
    warnings: list[str]
    delimiter: str
    mark: str
    offset: int
    width: int
    ended: bool


class _HeldNotes(Notes):
    """Warnings that count only if the file proves regular."""

    def __init__(self) -> None:
        super().__init__()
        self.held: list[str] = []

    def warn(self, text: str) -> None:
        self.held.append(text)


def planned(source: Source, options: Options) -> Plan:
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
    return Plan(source, layout, notes.held, delimiter, mark, sum(map(len, above)), width, ended)


def may_be_plain(plan: Plan, name: str, options: Options) -> bool:
    j = plan.layout.names.index(name)
    written, markers = plan.layout.header[j], options.markers(name)
    if options.declared_type(name) or not written or marks_that_read(written):
        return False
    if any(marks_that_read(text) and not NUMBER.fullmatch(text) for text in markers.declared):
        return False
    cells = {row[j] for row in plan.layout.body[:_ROWS_SAMPLED]} - markers.texts
    return plan.mark != plan.delimiter and all(plan.mark in marks_that_read(c) for c in cells)


def may_be_short(plan: Plan, column: int) -> bool:
    return all(len(row[column].encode()) <= LONGEST_BYTES for row in plan.layout.body)


def text_type(plan: Plan, column: int) -> Any:
    """Categories are quicker to read than strings, but only if there are few of them."""
    cells = [row[column] for row in plan.layout.body]
    # pandas 3 may convert categories to numbers, so that 007 would become 7.
    stay_text = pd.__version__.startswith("2.")
    return "category" if stay_text and len(set(cells)) < len(cells) / 4 else str
