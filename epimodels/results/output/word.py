"""Tables as a journal sets them in Word: three rules, no grid, and widths that fit."""

import io
import re
from collections.abc import Sequence
from html import escape
from typing import Any

from epimodels.imports import load_extra
from epimodels.labels import printable
from epimodels.results.output.archives import without_dates
from epimodels.results.output.fitting import GAP, split_to_fit, unbroken, widths_of
from epimodels.results.output.grid import Box, Document, Grid, grid_of

_FONT = "Times New Roman"
_NAMESPACE = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
# In points: an A4 page, with a text block that also fits on US Letter.
_PAGE = (595, 842)
_MARGIN = 64
_UPRIGHT, _SIDEWAYS = (side - 2 * _MARGIN for side in _PAGE)
# The first of these in which the table fits is used: (the line's length, the type's size).
_SETTINGS = ((_UPRIGHT, 10), (_UPRIGHT, 9), (_SIDEWAYS, 10), (_SIDEWAYS, 9), (_SIDEWAYS, 8))
_ROWS_KEPT_TOGETHER = 25
_TWIPS = 20


def _library(module: str = "docx") -> Any:
    return load_extra(module, "word", "writing Word files")


class WordFile:
    """A document that is written from top to bottom."""

    def __init__(self) -> None:
        self._document = _library().Document()
        self._points = _library("docx.shared").Pt
        self._line = 0
        properties = self._document.core_properties
        properties.author = properties.comments = ""
        self._restyle("Normal", 10, 0, 2)
        self._restyle("Title", 16, 0, 8)
        self._restyle("Heading 2", 11, 12, 4)

    def _restyle(self, name: str, size: int, before: int, after: int) -> None:
        style = self._document.styles[name]
        # The template's theme fonts, colours and borders would override ours.
        for themed in style.element.xpath(".//w:rFonts | .//w:color | .//w:pBdr"):
            themed.getparent().remove(themed)
        style.font.name, style.font.size = _FONT, self._points(size)
        layout = style.paragraph_format
        layout.space_before, layout.space_after = self._points(before), self._points(after)
        layout.line_spacing = 1

    def new_page(self, document: Document | None = None) -> None:
        """Start a page, turned sideways if the document's tables need that."""
        line = _UPRIGHT if document is None else _setting(document)[0]
        page = self._document.add_section() if self._line else self._document.sections[0]
        width, height = _PAGE if line == _UPRIGHT else _PAGE[::-1]
        page.orientation = _library("docx.enum.section").WD_ORIENT(int(width > height))
        page.page_width, page.page_height = self._points(width), self._points(height)
        margin = self._points(_MARGIN)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = margin
        self._line = line

    def heading(self, text: str, style: str = "Heading 2") -> None:
        if text:
            self._document.add_paragraph(printable(text), style)

    def paragraph(
        self, text: str, lead: str = "", *, introduces: bool = False, opens: bool = False
    ) -> Any:
        """`lead` is bold. It stays with what it `introduces`, and has space above if it `opens`."""
        paragraph = self._document.add_paragraph()
        if lead:
            paragraph.add_run(printable(lead)).bold = True
        paragraph.add_run(printable(text))
        paragraph.paragraph_format.keep_with_next = introduces
        paragraph.paragraph_format.space_before = self._points(8 * opens)
        return paragraph

    def picture(self, png: bytes, width: float, height: float, description: str) -> None:
        """`width` and `height` are in points; a larger picture is shrunk to the page."""
        scale = min(1, self._line / width, (_SIDEWAYS - 80) / height)
        shape = self._document.add_picture(io.BytesIO(png), self._points(width * scale))
        shape._inline.docPr.set("descr", printable(description))

    def tables(self, document: Document) -> None:
        """The document's tables and footnotes, without its title."""
        line, size = _setting(document)
        grids = [grid for part in document.sections for grid in split_to_fit(part, line / size)]
        for grid in grids:
            if grid.title or grid is not grids[0]:
                # Word would also join two tables that had nothing between them.
                title = self.paragraph(grid.title, introduces=True, opens=grid is not grids[0])
                title.runs[-1].italic = True
            table = _library("docx.oxml").parse_xml(_table(grid, line, size, len(grids) > 1))
            self._document.element.body.sectPr.addprevious(table)
            last = [("", note) for note in document.footnotes()] if grid is grids[-1] else []
            self._footnotes(grid.footnotes + last, min(size, 9))

    def _footnotes(self, notes: Sequence[tuple[str, str]], size: int) -> None:
        for i, (letter, text) in enumerate(notes):
            paragraph = self._document.add_paragraph()
            paragraph.paragraph_format.space_before = self._points(0 if i else 4)
            if letter:
                paragraph.add_run(f"{letter} ").font.superscript = True
            paragraph.add_run(text)
            for run in paragraph.runs:
                run.font.size = self._points(size)

    def content(self) -> bytes:
        buffer = io.BytesIO()
        self._document.save(buffer)
        return without_dates(buffer.getvalue())


def word(document: Document) -> bytes:
    file = WordFile()
    file.new_page(document)
    file.heading(document.title)
    file.tables(document)
    return file.content()


def _setting(document: Document) -> tuple[int, int]:
    least = max(sum(widths_of(grid_of(part)).least) for part in document.sections)
    return next(((line, size) for line, size in _SETTINGS if least * size <= line), _SETTINGS[-1])


def _rule(side: str, eighths: int) -> str:
    return f'<w:{side} w:val="single" w:sz="{eighths}" w:space="0" w:color="000000"/>'


def _table(grid: Grid, line: int, size: int, has_siblings: bool) -> str:
    ems = widths_of(grid).within(line / size)
    # Tables are spread to the line, but for a small one on its own, which only gets some air.
    stretch = line / size / sum(ems)
    stretch = stretch if stretch < 1.6 or has_siblings else 1.25
    widths = [int(width * stretch * size * _TWIPS) for width in ems]
    margin = int(GAP / 2 * size * _TWIPS)

    def row(boxes: list[Box], is_header: bool, keep: bool, borders: str = "") -> str:
        cells = "".join(_cell(box, widths, size, is_header, keep, borders) for box in boxes)
        return f"<w:tr><w:trPr><w:cantSplit/>{'<w:tblHeader/>' * is_header}</w:trPr>{cells}</w:tr>"

    rows = []
    for boxes in grid.head:
        # On the cells, the rules are repeated with the header on each page.
        top = _rule("top", 8) if boxes is grid.head[0] else ""
        rows.append(row(boxes, True, True, top + _rule("bottom", 4) * (boxes is grid.head[-1])))
    is_short = len(grid.body) <= _ROWS_KEPT_TOGETHER
    for i, boxes in enumerate(grid.body):
        rows.append(row(boxes, False, is_short or grid.leads_on(i) or i >= len(grid.body) - 2))
    columns = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return (
        f'<w:tbl {_NAMESPACE}><w:tblPr><w:tblW w:w="{sum(widths)}" w:type="dxa"/>'
        f'<w:tblInd w:w="{margin}" w:type="dxa"/>'
        f"<w:tblBorders>{_rule('top', 8)}{_rule('bottom', 8)}</w:tblBorders>"
        f'<w:tblLayout w:type="fixed"/><w:tblCellMar><w:left w:w="{margin}" w:type="dxa"/>'
        f'<w:right w:w="{margin}" w:type="dxa"/></w:tblCellMar></w:tblPr>'
        f"<w:tblGrid>{columns}</w:tblGrid>{''.join(rows)}</w:tbl>"
    )


def _typeset(box: Box, is_header: bool) -> str:
    if is_header:
        return unbroken(box.text)
    if box.align == "right":
        return re.sub(r"(?<!\w)-(?=[\d∞])", "\N{MINUS SIGN}", re.sub(r"\binf\b", "∞", box.text))
    return box.text


def _cell(box: Box, widths: list[int], size: int, is_header: bool, keep: bool, borders: str) -> str:
    def run(text: str, extra: str = "") -> str:
        bold = "<w:b/>" * (is_header or box.is_heading)
        return (
            f'<w:r><w:rPr>{bold}<w:sz w:val="{2 * size}"/>{extra}</w:rPr>'
            f'<w:t xml:space="preserve">{escape(text)}</w:t></w:r>'
        )

    runs = run(_typeset(box, is_header))
    runs += run(box.mark, '<w:vertAlign w:val="superscript"/>') if box.mark else ""
    cell = f'<w:tcW w:w="{sum(widths[box.column : box.column + box.span])}" w:type="dxa"/>'
    cell += f'<w:gridSpan w:val="{box.span}"/>' if box.span > 1 else ""
    cell += f"<w:tcBorders>{borders}</w:tcBorders>" if borders else ""
    cell += "<w:noWrap/>" if box.align == "right" and not is_header else ""
    cell += '<w:vAlign w:val="bottom"/>' if is_header else ""
    # A spanner's rule is its paragraph's, which leaves a gap between neighbours.
    layout = "<w:keepNext/>" * keep + f"<w:pBdr>{_rule('bottom', 4)}</w:pBdr>" * box.is_spanner
    layout += f'<w:spacing w:before="{80 if box.is_heading else 30}" w:after="30"/>'
    layout += f'<w:ind w:left="{box.indent * size * _TWIPS}"/>' if box.indent else ""
    layout += f'<w:jc w:val="{box.align}"/><w:rPr><w:sz w:val="{2 * size}"/></w:rPr>'
    return f"<w:tc><w:tcPr>{cell}</w:tcPr><w:p><w:pPr>{layout}</w:pPr>{runs}</w:p></w:tc>"
