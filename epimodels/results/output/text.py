"""Tables as plain text and as Markdown."""

import re
import textwrap

from epimodels.labels import printable
from epimodels.results.output.display import Section
from epimodels.results.output.grid import Box, Document, Grid, grid_of

_GAP = 2
_NOTE_WIDTH = 96


def _marked(box: Box) -> str:
    return f"{box.text} ({box.mark})" if box.mark else box.text


def _footnotes(grid: Grid) -> list[str]:
    return [f"({letter}) {text}" if letter else text for letter, text in grid.footnotes]


def plain_text(part: Section) -> str:
    grid = grid_of(part)

    def text(box: Box) -> str:
        return "  " * box.indent + _marked(box)

    def room(box: Box) -> int:
        return sum(widths[box.column : box.column + box.span]) + _GAP * (box.span - 1)

    def aligned(box: Box) -> str:
        if box.is_spanner:
            return f" {text(box)} ".center(room(box), "-")
        return text(box).ljust(room(box)) if box.align == "left" else text(box).rjust(room(box))

    def line(row: list[Box]) -> str:
        return (" " * _GAP).join(map(aligned, row)).rstrip()

    widths = [0] * len(part.header)
    boxes = [box for row in grid.head + grid.body for box in row if not box.is_heading]
    for box in sorted(boxes, key=lambda box: box.span):
        widths[box.column] += max(len(text(box)) + 4 * box.is_spanner - room(box), 0)
    lines = [grid.title] if grid.title else []
    lines += map(line, grid.head)
    lines.append((" " * _GAP).join("-" * width for width in widths))
    lines += map(line, grid.body)
    lines += [textwrap.fill(note, _NOTE_WIDTH) for note in _footnotes(grid)]
    return "\n".join(lines)


def printed(document: Document) -> str:
    parts = [printable(document.title), *map(plain_text, document.sections)]
    if document.notes:
        wrapped = (
            textwrap.fill(printable(note), _NOTE_WIDTH, initial_indent="- ", subsequent_indent="  ")
            for note in document.notes
        )
        parts.append("\n".join(["Notes", *wrapped]))
    return "\n\n".join(parts)


def _escaped(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", printable(text)).replace("&", "&amp;")
    return re.sub(r"<(?!\d)", "&lt;", escaped)


def _markdown_table(grid: Grid) -> str:
    header = [_marked(box) for box in grid.head[-1]]
    # Markdown has no spanning cells, so each header carries its spanner.
    for box in (box for box in grid.head[0] if box.is_spanner):
        for i in range(box.column, box.column + box.span):
            header[i] = ": ".join(filter(None, [_marked(box), header[i]]))
    rows = [list(map(_escaped, header))]
    rows.append([":--" if box.align == "left" else "--:" for box in grid.head[-1]])
    for row in grid.body:
        texts = ["&emsp;" * box.indent + _escaped(_marked(box)) for box in row]
        rows.append([f"**{texts[0]}**", *[""] * (len(header) - 1)] if row[0].is_heading else texts)
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def markdown(document: Document) -> str:
    paragraphs = [f"**{_escaped(document.title)}**"] if document.title else []
    for grid in map(grid_of, document.sections):
        if grid.title:
            paragraphs.append(f"*{_escaped(grid.title)}*")
        paragraphs += [_markdown_table(grid), *map(_escaped, _footnotes(grid))]
    if document.notes:
        paragraphs.append("\n".join(f"- {_escaped(note)}" for note in document.notes))
    return "\n\n".join(paragraphs) + "\n"
