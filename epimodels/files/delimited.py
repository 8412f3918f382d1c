"""Delimited text to a grid of cells."""

import contextlib
import csv
import io
import re
from collections import Counter
from itertools import islice

from epimodels.errors import InputError
from epimodels.files.grid import Grid
from epimodels.notes import Notes

_DELIMITERS = (",", ";", "\t", "|")
_ROWS_SNIFFED = 500
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[\r\n]')
_RULE_ABOVE_NOTES = re.compile(r'[\r\n]"?---"?[\r\n]')
# R's write.table quotes every name, and by default puts a space between them.
_QUOTED_NAMES = re.compile(r'"[^"\r\n]*"(?:([ ,;\t|])"[^"\r\n]*")+(?=\r?\n("?))')


def split(text: str, delimiter: str | None, notes: Notes, most_rows: int | None = None) -> Grid:
    is_detected = delimiter is None
    hint = _EXCEL_HINT.match(text)
    if hint:
        text, delimiter = text[hint.end() - 1 :], delimiter or hint.group(1)
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    delimiter = _sniffed(text[:500_000]) if delimiter is None else delimiter
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"delimiter must be one character, such as ';'; got {delimiter!r}")
    # A space after a closing quote is harmless, but the strict parser would refuse it.
    if delimiter != " " and '" ' in text:
        field = rf'(^|[{re.escape(delimiter)}\r\n])( *"(?:[^"]|"")*+") *'
        text = re.sub(field, r"\1\2", text)
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    rows, lines = [], [0]
    try:
        for row in islice(reader, most_rows):
            rows.append(row)
            lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(
            f"line {lines[-1] + 1} has a quote that is not closed properly, so the file may be "
            f"truncated ({error}); correct that line, or export the file again"
        ) from None
    if _has_row_names(text, rows):
        rows[0].insert(0, "")
        notes.warn(
            "The header is one name short, as R's write.table leaves it, so the first field of "
            "each row was taken as a row name and is in 'column 1'."
        )
    if is_detected and _is_separated_by_spaces(rows[:_ROWS_SNIFFED]):
        notes.warn(
            "The file was read as one column; if spaces separate its fields, set delimiter=' '."
        )
    return Grid(rows, [line + 1 for line in lines[:-1]], text.endswith(("\n", "\r")), delimiter)


def _has_row_names(text: str, rows: list[list[str]]) -> bool:
    """R quotes row names even when they are digits, and never repeats one."""
    header = _QUOTED_NAMES.match(text)
    if header is None or not header[2]:
        return False
    body = [row for row in rows[1:_ROWS_SNIFFED] if row]
    return (
        all(len(row) == len(rows[0]) + 1 for row in body)
        and any(row[-1].strip() for row in body)
        and len({row[0] for row in body}) == len(body)
    )


def _is_separated_by_spaces(rows: list[list[str]]) -> bool:
    return all(len(row) == 1 and len(row[0].split()) > 1 for row in rows if row) and any(rows)


def _sniffed(text: str) -> str:
    """The delimiter that gives the most rows the same number of fields."""
    header = _QUOTED_NAMES.match(text)
    if header and header[1] == " ":
        return " "
    # The notes under a table can outnumber its rows.
    rule = _RULE_ABOVE_NOTES.search(text)
    if rule and any(delimiter in text[: rule.start()] for delimiter in _DELIMITERS):
        text = text[: rule.start()]

    def regularity(delimiter: str) -> tuple[int, int]:
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        widths: Counter[int] = Counter()
        with contextlib.suppress(csv.Error):
            widths.update(len(row) for row in islice(reader, _ROWS_SNIFFED) if row)
        width, rows = max(widths.items(), key=lambda item: item[::-1], default=(1, 0))
        return (rows, width) if width > 1 else (0, 0)

    scores = {delimiter: regularity(delimiter) for delimiter in _DELIMITERS}
    best, second = sorted(scores, key=scores.__getitem__, reverse=True)[:2]
    if scores[best] == scores[second] != (0, 0):
        raise InputError(f"its fields could be separated by {best!r} or {second!r}; set delimiter=")
    return best
