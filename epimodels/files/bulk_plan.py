"""What the first rows of a large text file say about how to read the rest."""

import io
from dataclasses import dataclass
from itertools import islice

from epimodels.data.columns import NUMBER
from epimodels.errors import InputError
from epimodels.files import grid
from epimodels.files.decoding import is_plain_utf8
from epimodels.files.delimited import split
from epimodels.files.headers import ROWS_INSPECTED
from epimodels.files.number_text import marks_that_read
from epimodels.files.options import Options
from epimodels.files.plain_texts import are_words
from epimodels.files.records import Irregular, Shape
from epimodels.files.sources import Source
from epimodels.notes import Notes

_HEAD_ROWS = 600
_HEAD_LINES = 5 * _HEAD_ROWS
_ROWS_SAMPLED = 200


@dataclass(frozen=True)
class Plan:
    """What the first rows show. The body starts at byte `offset`."""

    source: Source
    layout: grid.Layout
    warnings: list[str]
    shape: Shape
    mark: str
    offset: int
    ended: bool


class _HeldNotes(Notes):
    """Warnings that count only if the file proves regular."""

    def __init__(self) -> None:
        super().__init__()
        self.held: list[str] = []

    def warn(self, text: str) -> None:
        self.held.append(text)


def planned(source: Source, options: Options) -> Plan:
    with source.open() as stream:
        head, notes = b"".join(islice(stream, _HEAD_LINES)), _HeldNotes()
        stream.seek(-1, io.SEEK_END)
        ended = stream.read() in b"\r\n"
    if not is_plain_utf8(head):
        raise Irregular
    text = head.decode().lstrip("\ufeff")
    try:
        first = split(text, options.delimiter, notes, most_rows=_HEAD_ROWS)
        layout = grid.layout_of(first, options.header_row, notes)
    except InputError:
        raise Irregular from None
    delimiter, width = first.delimiter or "", len(layout.body[0])
    saw_enough = len(layout.body) >= ROWS_INSPECTED or len(first.rows) < _HEAD_ROWS
    saw_whole_rows = len(first.rows) == _HEAD_ROWS or len(head) == source.size
    is_usual = delimiter in ",;\t|" and width > 1 and not layout.has_footnotes
    above = head.splitlines(keepends=True)[: layout.lines[0] - 1]
    if not (saw_enough and saw_whole_rows and is_usual):
        raise Irregular
    # Between other delimiters, whether 1,5 is a number depends on the rest of the file.
    has_commas = delimiter == ";" and any(
        marks_that_read(cell) == [","] for row in layout.body[:_ROWS_SAMPLED] for cell in row
    )
    mark = options.decimal or ("," if has_commas else ".")
    shape = Shape(delimiter, width, len(layout.names))
    return Plan(source, layout, notes.held, shape, mark, sum(map(len, above)), ended)


def _present(plan: Plan, column: int, options: Options) -> list[str] | None:
    """The first rows' cells that are not missing, or None for a column that is never plain."""
    name, written = plan.layout.names[column], plan.layout.header[column]
    if options.declared_type(name) or not written or marks_that_read(written):
        return None
    missing = options.markers(name).texts
    return [row[column] for row in plan.layout.body if row[column] not in missing]


def may_be_numbers(plan: Plan, column: int, options: Options) -> bool:
    cells, markers = _present(plan, column, options), options.markers(plan.layout.names[column])
    if cells is None or plan.mark == plan.shape.delimiter:
        return False
    # A marker such as 99,9 is matched by its spelling, which the numbers do not keep.
    if any(marks_that_read(text) and not NUMBER.fullmatch(text) for text in markers.declared):
        return False
    return all(plan.mark in marks_that_read(cell) for cell in set(cells[:_ROWS_SAMPLED]))


def may_be_texts(plan: Plan, column: int, options: Options) -> bool:
    """Where cells repeat at all often, as dates do, it is quicker to find the distinct ones."""
    cells, markers = _present(plan, column, options), options.markers(plan.layout.names[column])
    if cells is None or options.merge_case or markers.numbers:
        return False
    is_varied = len(set(cells)) >= max(_ROWS_SAMPLED, 0.99 * len(cells))
    return is_varied and are_words(cells[:_ROWS_SAMPLED])
