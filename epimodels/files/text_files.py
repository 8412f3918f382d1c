"""Delimited text and spreadsheets: from a file's cells to a frame."""

import contextlib
from dataclasses import replace

import pandas as pd

from epimodels.files.bulk import bulk_table
from epimodels.files.cell_values import typed_frame
from epimodels.files.cells import Cells, Table
from epimodels.files.decoding import decode, is_plain_utf8
from epimodels.files.delimited import split
from epimodels.files.fields import Irregular
from epimodels.files.grid import Grid, table_of
from epimodels.files.options import Options
from epimodels.files.sources import Source, as_damage, position_of
from epimodels.files.totals import rows_of_totals
from epimodels.imports import load_extra
from epimodels.notes import Notes

SMALLEST_BULK_BYTES = 50_000


def text_file(source: Source, options: Options, notes: Notes) -> pd.DataFrame:
    if not is_plain_utf8(source, options.encoding):
        text = decode(source.read(), options.encoding, notes)
        source = replace(source, content=text.encode(errors="replace"))
        del text
    table = _table(source, options, notes, convert=True)
    totals = rows_of_totals(table, options, notes)
    if totals.any():
        # What was learnt about the numbers' spelling may have come from the rows left out.
        if not all(isinstance(column, Cells) for column in table.columns.values()):
            table = _table(source, options, notes, convert=False)
        table = table.rows(~totals)
    return typed_frame(table, options, notes)


def _table(source: Source, options: Options, notes: Notes, convert: bool) -> Table:
    if source.size >= SMALLEST_BULK_BYTES:
        with contextlib.suppress(Irregular):
            return bulk_table(source, options, notes, convert)
    text = source.read().decode().lstrip("\ufeff")
    return table_of(split(text, options.delimiter, notes), options.header_row, notes)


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
