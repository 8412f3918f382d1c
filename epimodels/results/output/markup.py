"""Sections as Markdown, HTML, LaTeX and Word. Every cell is escaped: users' text stays text."""

import io
import re
from collections.abc import Sequence
from html import escape

from epimodels.imports import load_extra
from epimodels.labels import printable
from epimodels.results.output.display import Section, is_text_column

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break, [ and * would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
}


def _indented(cell: str, indent: str, escaped: str) -> str:
    return indent + escaped.lstrip() if cell.startswith("  ") else escaped


def _markdown_text(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|~$#])", r"\\\1", printable(text)).replace("&", "&amp;")
    return _indented(text, "&emsp;", re.sub(r"<(?!\d)", "&lt;", escaped))


def markdown(title: str, sections: Sequence[Section], notes: Sequence[str]) -> str:
    paragraphs = [f"**{_markdown_text(title)}**"]
    for part in sections:
        rule = [":--" if is_text_column(part, i) else "--:" for i in range(len(part.header))]
        rows = [[_markdown_text(cell) for cell in row] for row in (part.header, *part.rows)]
        rows.insert(1, rule)
        if part.title:
            paragraphs.append(f"*{_markdown_text(part.title)}*")
        paragraphs.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    if notes:
        paragraphs.append("\n".join(f"- {_markdown_text(note)}" for note in notes))
    return "\n\n".join(paragraphs) + "\n"


def html_table(part: Section) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        cells = (
            f'<{tag} style="text-align:{"left" if is_text_column(part, i) else "right"}">'
            f"{_indented(cell, '&emsp;', escape(printable(cell)))}</{tag}>"
            for i, cell in enumerate(row)
        )
        return f"<tr>{''.join(cells)}</tr>"

    caption = f"<caption>{escape(printable(part.title))}</caption>" if part.title else ""
    body = "\n".join(line(row, "td") for row in part.rows)
    return (
        f"<table>{caption}<thead>{line(part.header, 'th')}</thead>\n<tbody>{body}</tbody></table>"
    )


def html(title: str, sections: Sequence[Section], notes: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(printable(note))}</li>" for note in notes)
    # The classes keep a notebook from typesetting the text between two dollar signs.
    return "\n".join(
        [
            '<div class="epimodels tex2jax_ignore mathjax_ignore">',
            f"<p><strong>{escape(printable(title))}</strong></p>",
            *map(html_table, sections),
            f"<ul>{items}</ul></div>\n" if notes else "</div>\n",
        ]
    )


def _latex_text(text: str) -> str:
    return _indented(text, r"\quad ", "".join(_LATEX.get(c, c) for c in printable(text)))


def latex(title: str, sections: Sequence[Section], notes: Sequence[str]) -> str:
    paragraphs = [rf"\noindent\textbf{{{_latex_text(title)}}}"]
    for part in sections:
        alignment = "".join("rl"[is_text_column(part, i)] for i in range(len(part.header)))
        head, *body = (
            " & ".join(map(_latex_text, row)) + r" \\" for row in (part.header, *part.rows)
        )
        if part.title:
            paragraphs.append(rf"\medskip\noindent\textit{{{_latex_text(part.title)}}}")
        opening = rf"\noindent\begin{{tabular}}{{{alignment}}}"
        paragraphs.append(
            "\n".join([opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"])
        )
    paragraphs += [rf"\noindent{{\footnotesize {_latex_text(note)}}}" for note in notes]
    return "\n\n".join(paragraphs) + "\n"


def word(title: str, sections: Sequence[Section], notes: Sequence[str]) -> bytes:
    docx = load_extra("docx", "word", "writing Word files")
    right = load_extra("docx.enum.text", "word", "writing Word files").WD_ALIGN_PARAGRAPH.RIGHT
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.add_heading(printable(title), level=2)
    for part in sections:
        document.add_paragraph().add_run(printable(part.title)).italic = True
        table = document.add_table(rows=0, cols=len(part.header), style="Table Grid")
        for row in (part.header, *part.rows):
            for i, (cell, text) in enumerate(zip(table.add_row().cells, row, strict=True)):
                paragraph = cell.paragraphs[0]
                paragraph.add_run(printable(text)).bold = row is part.header
                if not is_text_column(part, i):
                    paragraph.alignment = right
    for note in notes:
        document.add_paragraph(printable(note), style="List Bullet")
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()
