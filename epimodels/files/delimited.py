"""Delimited text to a grid of cells."""

import contextlib
import csv
import io
import re
from collections import Counter
from itertools import islice

from epimodels.errors import InputError
from epimodels.files.grid import Grid

_DELIMITERS = (",", ";", "\t", "|")
_ROWS_SNIFFED = 500
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[\r\n]')


def split(text: str, delimiter: str | None) -> tuple[Grid, str]:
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
        for row in reader:
            rows.append(row)
            lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(
            f"line {lines[-1] + 1} has a quote that is not closed properly, so the file may be "
            f"truncated ({error}); correct that line, or export the file again"
        ) from None
    return Grid(rows, [line + 1 for line in lines[:-1]], text.endswith(("\n", "\r"))), delimiter


def _sniffed(text: str) -> str:
    """The delimiter that gives the most rows the same number of fields."""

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
