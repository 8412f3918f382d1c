"""Delimited text and spreadsheets: from a file's cells to a frame."""

import contextlib
from dataclasses import replace

import pandas as pd

from epimodels.files.bulk import bulk_table
from epimodels.files.cell_values import typed_frame
from epimodels.files.cells import Cells, Table
from epimodels.files.decoding import decode, may_be_utf8
from epimodels.files.delimited import split
from epimodels.files.grid import Grid, table_of
from epimodels.files.options import Options
from epimodels.files.records import Irregular
from epimodels.files.sources import Source, as_damage, position_of
from epimodels.files.totals import rows_of_totals
from epimodels.imports import load_extra
from epimodels.notes import Notes

SMALLEST_BULK_BYTES = 50_000


def text_file(source: Source, options: Options, notes: Notes) -> pd.DataFrame:
    table = _bulk(source, options, notes) if may_be_utf8(options.encoding) else None
    if table is None:
        source, table = _decoded(source, options, notes)
    totals = rows_of_totals(table, options, notes)
    if totals.any():
        # What was learnt about the numbers' spelling may have come from the rows left out.
        if not all(isinstance(column, Cells) for column in table.columns.values()):
            table = bulk_table(source, options, notes, convert=False)
        table = table.rows(~totals)
    return typed_frame(table, options, notes)


def _bulk(source: Source, options: Options, notes: Notes) -> Table | None:
    if source.size >= SMALLEST_BULK_BYTES:
        with contextlib.suppress(Irregular):
            return bulk_table(source, options, notes)
    return None


def _decoded(source: Source, options: Options, notes: Notes) -> tuple[Source, Table]:
    """The file as UTF-8, and its table."""
    raw = source.read()
    recoded = decode(raw, options.encoding, notes).encode(errors="replace")
    was_tried = recoded == raw and may_be_utf8(options.encoding)
    del raw
    source = replace(source, content=recoded)
    table = None if was_tried else _bulk(source, options, notes)
    if table is None:
        grid = split(recoded.decode(), options.delimiter, notes)
        table = table_of(grid, options.header_row, notes)
    return source, table


def spreadsheet(source: Source, options: Options, notes: Notes) -> pd.DataFrame:
    calamine = load_extra("python_calamine", "excel", "reading Excel files")
    with as_damage("spreadsheet"), source.open() as stream:
        book = calamine.CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names
        if options.sheet is None:
            visible = calamine.SheetVisibleEnum.Visible
            shown = [entry.name for entry in book.sheets_metadata if entry.visible == visible]
            # A sheet with one column is a note to the reader, not a table.
            names = [name for name in shown if book.get_sheet_by_name(name).width > 1] or names[:1]
        sheet = book.get_sheet_by_name(names[position_of(options.sheet, names, "sheet")])
        cells = sheet.to_python(skip_empty_area=False)
    # As words, since True and 1 would otherwise count as one value.
    rows = [[str(cell) if type(cell) is bool else cell for cell in row] for row in cells]
    table = table_of(Grid(rows, range(1, len(rows) + 1)), options.header_row, notes)
    totals = rows_of_totals(table, options, notes)
    return typed_frame(table.rows(~totals) if totals.any() else table, options, notes)
