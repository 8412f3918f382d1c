"""A workbook: the printed tables on one sheet, and the unrounded numbers on another."""

import io
import math
import zipfile
from datetime import datetime
from numbers import Real
from typing import Any

import pandas as pd

from epimodels.imports import load_extra
from epimodels.labels import printable
from epimodels.results.output.archives import without_dates
from epimodels.results.output.fitting import unbroken
from epimodels.results.output.grid import Box, Document, Grid, grid_of

_SUPERSCRIPTS = str.maketrans("abcdefghijklmnop,", "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖ ")
_WIDEST_COLUMN = 48
_WIDEST_HEADER = 22
_LINE_HEIGHT = 15


def _library(module: str = "openpyxl") -> Any:
    return load_extra(module, "excel", "writing Excel files")


def _text_cell(sheet: Any, row: int, column: int, text: str) -> Any:
    cell = sheet.cell(row, column, text or None)
    if text:
        # Otherwise text that starts with = would be a formula, now or when it is edited.
        cell.data_type, cell.quotePrefix = "s", True
    return cell


class _PrintedSheet:
    def __init__(self, sheet: Any, grids: list[Grid]) -> None:
        self._sheet, self._styles, self._row = sheet, _library("openpyxl.styles"), 0
        self._widths = [8.0] * max(len(grid.head[-1]) for grid in grids)
        for grid in grids:
            for row in (grid.head[-1], *grid.body):
                widest = _WIDEST_HEADER if row is grid.head[-1] else _WIDEST_COLUMN
                for box in (box for box in row if not box.is_heading):
                    needed = min(1.1 * len(box.text) + 2 * box.indent + 3, widest)
                    self._widths[box.column] = max(self._widths[box.column], needed)
        for column, width in enumerate(self._widths, start=1):
            letter = _library("openpyxl.utils").get_column_letter(column)
            sheet.column_dimensions[letter].width = width
        sheet.title, sheet.sheet_view.showGridLines = "Table", False
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        sheet.page_setup.fitToHeight = 0

    def line(self, text: str, **font: Any) -> None:
        self._boxes([Box(text, 0, "left", len(self._widths))], **font)

    def table(self, grid: Grid) -> None:
        if grid.title:
            self.line(grid.title, italic=True)
        columns = range(len(grid.head[-1]))
        for row in grid.head:
            self._boxes(row, "bottom", bold=True)
            if row is grid.head[0]:
                self._rule(columns, "top", "medium")
            for box in row:
                if box.is_spanner or row is grid.head[-1]:
                    self._rule(range(box.column, box.column + box.span), "bottom", "thin")
        for row in grid.body:
            self._boxes(row, bold=row[0].is_heading)
        self._rule(columns, "bottom", "medium")
        for letter, text in grid.footnotes:
            self.line(f"{letter.translate(_SUPERSCRIPTS)} {text}".strip(), size=9)

    def _boxes(self, row: list[Box], vertical: str = "top", size: int = 11, **font: Any) -> None:
        self._row += 1
        lines = 1
        for box in row:
            text = unbroken(box.text) if vertical == "bottom" else box.text
            text += box.mark.translate(_SUPERSCRIPTS)
            cell = _text_cell(self._sheet, self._row, box.column + 1, text)
            cell.font = self._styles.Font(name="Calibri", size=size, **font)
            # Text that follows a number would otherwise touch it.
            indent = box.indent + (box.align == "left" and box.column > 0)
            cell.alignment = self._styles.Alignment(
                box.align, vertical, wrap_text=True, indent=indent
            )
            if box.span > 1:
                self._sheet.merge_cells(
                    None, self._row, box.column + 1, self._row, box.column + box.span
                )
            room = sum(self._widths[box.column : box.column + box.span]) - 2 * box.indent
            lines = max(lines, math.ceil(len(text) * size / 11 / max(room, 1)))
        # Spreadsheets do not fit a row's height to merged cells.
        self._sheet.row_dimensions[self._row].height = _LINE_HEIGHT * lines

    def _rule(self, columns: range, side: str, weight: str) -> None:
        for column in columns:
            cell = self._sheet.cell(self._row, column + 1)
            sides = {"top": cell.border.top, "bottom": cell.border.bottom}
            cell.border = self._styles.Border(**sides | {side: self._styles.Side(weight)})


def _write_numbers(sheet: Any, table: pd.DataFrame) -> None:
    styles = _library("openpyxl.styles")
    bold = styles.Font(name="Calibri", size=11, bold=True)
    for column, (name, values) in enumerate(table.items(), start=1):
        heading = _text_cell(sheet, 1, column, printable(str(name)))
        heading.font = bold
        longest = max((len(value) for value in values if isinstance(value, str)), default=0)
        heading.alignment = styles.Alignment("left" if longest else "right")
        width = min(max(longest + 2, 16), _WIDEST_COLUMN)
        sheet.column_dimensions[heading.column_letter].width = width
        for row, value in enumerate(values, start=2):
            if isinstance(value, Real) and math.isfinite(value):
                sheet.cell(row, column, value)
            elif not pd.isna(value):
                _text_cell(sheet, row, column, printable(str(value)))
    sheet.freeze_panes = "A2"


def excel(document: Document, table: pd.DataFrame) -> bytes:
    book = _library().Workbook()
    grids = [grid_of(part) for part in document.sections]
    printed = _PrintedSheet(book.active, grids)
    if document.title:
        printed.line(printable(document.title), bold=True)
    for grid in grids:
        if grid is not grids[0]:
            printed.line("")
        printed.table(grid)
    for note in document.footnotes():
        printed.line(note, size=9)
    _write_numbers(book.create_sheet("Numbers"), table)

    book.properties.creator = None
    book.properties.created = book.properties.modified = datetime(2000, 1, 1)
    buffer = io.BytesIO()
    # Workbook.save would stamp the file with the present time.
    _library("openpyxl.writer.excel").ExcelWriter(book, zipfile.ZipFile(buffer, "w")).save()
    return without_dates(buffer.getvalue())
