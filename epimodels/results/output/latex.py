"""Tables as LaTeX, with booktabs' rules. Every cell is escaped: users' text stays text."""

import math
import re
import unicodedata

from epimodels.errors import InputError
from epimodels.labels import printable
from epimodels.results.output.fitting import (
    GAP,
    box_width,
    split_to_fit,
    text_width,
    widths_of,
    words_of,
)
from epimodels.results.output.grid import Box, Document, Grid

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_SYMBOLS = {"≥": "geq", "≤": "leq", "≠": "neq", "≈": "approx", "∞": "infty"} | {
    unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.replace('mbda', 'mda')}"
    ): name
    for name in _GREEK.split()
}
_ESCAPES = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"$\sim$",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break, [ and * would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "−": "$-$",
    **{character: f"$\\{name}$" for character, name in _SYMBOLS.items()},
    **{character: f"$_{digit}$" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}
_SMALLER_SIZES = (
    r"\footnotesize",
    r"\scriptsize",
    r"\fontsize{6}{7}\selectfont",
    r"\fontsize{5}{6}\selectfont",
)
# The ems in the standard classes' narrow line, in \scriptsize and in the smallest size.
_SCRIPT_LINE, _WIDEST_LONG = 43.0, 50.0
# In ems: labels wrap at the first, a table is turned at the second, and split at the third.
_COMFORTABLE, _WIDEST_UPRIGHT, _WIDEST_SIDEWAYS = 46.0, 56.0, 84.0
_LINES_UPRIGHT, _LINES_SIDEWAYS = 42, 26


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in printable(text))


def _marked(text: str, mark: str) -> str:
    return text + rf"\textsuperscript{{{mark}}}" * bool(mark)


def _header(box: Box, width: float) -> str:
    lines = [box.text]
    if box_width(box, bold=True) > width + 0.01:
        lines = []
        for word in words_of(box.text):
            if lines and box_width(Box(f"{lines[-1]} {word}", 0, ""), bold=True) <= width:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
    text = _marked(r"\\".join(map(_escaped, lines)), box.mark)
    if len(lines) > 1:
        text = rf"\begin{{tabular}}[b]{{@{{}}{box.align[0]}@{{}}}}{text}\end{{tabular}}"
    text = rf"\textbf{{{text}}}" if text else ""
    return rf"\multicolumn{{{box.span}}}{{c}}{{{text}}}" if box.is_spanner else text


def _cell(box: Box, width: float) -> str:
    text = _escaped(box.text)
    if box.align == "right":
        text = re.sub(r"\binf\b", r"$\\infty$", text)
        return re.sub(r"(?<![\w}])-(?=[\d$])", "$-$", text)
    text = _marked(text, box.mark)
    if box.is_heading:
        text = rf"\textbf{{{text}}}"
    if box_width(box, box.is_heading) > width + 0.01:
        inner = rf"\raggedright\hangindent=.5em\hspace{{0pt}}{text}\strut"
        text = rf"\parbox[t]{{{width - box.indent:.1f}em}}{{{inner}}}"
    if box.is_heading:
        return rf"\multicolumn{{{box.span}}}{{@{{}}l}}{{{text}}}"
    return r"\quad " * box.indent + text


def _lines(grid: Grid, room: float, is_long: bool) -> tuple[str, list[str], list[str]]:
    """The columns' specification, the head and the body."""
    widths = widths_of(grid).within(room)

    def width(box: Box) -> float:
        return sum(widths[box.column : box.column + box.span]) - GAP

    head = [r"\toprule"]
    for row in grid.head:
        head.append(" & ".join(_header(box, width(box)) for box in row) + r" \\")
        rules = [
            rf"\cmidrule(lr){{{box.column + 1}-{box.column + box.span}}}"
            for box in row
            if box.is_spanner
        ]
        head += [" ".join(rules)] if rules else []
    body = [
        " & ".join(_cell(box, width(box)) for box in row)
        + (r" \\*" if is_long and grid.leads_on(i) else r" \\")
        for i, row in enumerate(grid.body)
    ]
    columns = "".join(box.align[0] for box in grid.head[-1])
    return f"@{{}}{columns}@{{}}", [*head, r"\midrule"], body


def _paragraph(title: str) -> str:
    return rf"{{\raggedright\noindent{title}\par}}\nobreak"


def _notes(notes: list[tuple[str, str]]) -> list[str]:
    lines = [rf"\noindent {_marked('', mark)}{_escaped(text)}\par" for mark, text in notes]
    return [r"{\footnotesize\raggedright", *lines, "}"] if lines else []


def _scaled_table(grid: Grid, size: str, room: float) -> list[str]:
    """TeX measures the table, and shrinks it only if it is wider than the user's own line."""
    columns, head, body = _lines(grid, room, False)
    return [
        *([_paragraph(rf"\textit{{{_escaped(grid.title)}}}")] if grid.title else []),
        r"\smallskip\noindent\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"{size}\setlength{{\tabcolsep}}{{.5em}}\begin{{tabular}}{{{columns}}}",
        *head,
        *body,
        r"\bottomrule",
        r"\end{tabular}}\par\smallskip",
        *_notes(grid.footnotes),
        r"\smallskip",
    ]


def _long_table(grid: Grid, caption: str) -> list[str]:
    """A table that runs over pages cannot be scaled, so TeX picks the largest type that fits."""
    width = sum(widths_of(grid).within(_SCRIPT_LINE))
    sizes = [rf"\ifdim{width:.1f}em>\linewidth{size}\fi" for size in _SMALLER_SIZES]
    columns, head, body = _lines(grid, _SCRIPT_LINE, True)
    first = [rf"{caption} \\"] if caption else []
    if grid.title:
        title = rf"\rlap{{\parbox[b]{{\linewidth}}{{\textit{{{_escaped(grid.title)}}}}}}}"
        first.append(rf"\multicolumn{{{len(grid.head[-1])}}}{{@{{}}l}}{{{title}}} \\")
    return [
        r"{\small",
        *sizes,
        r"\setlength{\tabcolsep}{.5em}\setlength{\LTcapwidth}{\linewidth}",
        r"\setlength{\LTleft}{0pt}\setlength{\LTright}{0pt}\setlength{\LTpost}{\smallskipamount}",
        # The columns spread to fill the line, which the title and the notes span.
        rf"\begin{{longtable}}{{@{{\extracolsep{{\fill}}}}{columns.removeprefix('@{}')}}}",
        *first,
        *head,
        r"\endfirsthead",
        *head,
        r"\endhead",
        r"\bottomrule",
        r"\endfoot",
        *body,
        # A longtable takes a number even when it has no caption.
        r"\end{longtable}}" + r"\addtocounter{table}{-1}" * (not caption),
        *_notes(grid.footnotes),
    ]


def _height(document: Document, grids: list[Grid]) -> float:
    lines = 0.0
    for grid in grids:
        widths = widths_of(grid).within(_COMFORTABLE)
        lines += 2 + 2 * len(grid.head) + len(grid.footnotes)
        for row in grid.body:
            lines += max(1, *(math.ceil(box_width(box) / widths[box.column]) for box in row))
    return lines + sum(0.8 * math.ceil(text_width(note) / 42) for note in document.footnotes())


def latex(document: Document, caption: str | None = None, label: str | None = None) -> str:
    """With a caption or a label the table is numbered, and floats if it fits on a page."""
    if label is not None and not (
        isinstance(label, str) and re.fullmatch(r"[\w:./+-]+", label, re.ASCII)
    ):
        raise InputError(
            f"label must be letters, digits and : . - _, such as 'tab:main'; got {label!r}"
        )
    numbered = ""
    opening = [_paragraph(rf"\textbf{{{_escaped(document.title)}}}") + r"\smallskip"]
    if caption is not None or label is not None:
        numbered = rf"\caption{{{_escaped(document.title if caption is None else caption)}}}"
        numbered += rf"\label{{{label}}}" if label else ""
    if numbered or not document.title:
        opening = []
    notes = _notes([("", note) for note in document.footnotes()])

    def split(room: float) -> list[Grid]:
        return [grid for part in document.sections for grid in split_to_fit(part, room)]

    grids = split(_WIDEST_UPRIGHT)
    is_turned = len(grids) > len(document.sections) and (
        _height(document, split(_WIDEST_SIDEWAYS)) <= _LINES_SIDEWAYS
    )
    # Tables outside a float can part between pages, so only each one's own height counts.
    together = [grids] if numbered else [[grid] for grid in grids]
    if not is_turned and max(_height(document, each) for each in together) > _LINES_UPRIGHT:
        lines = [r"% Needs \usepackage{booktabs,longtable}", *opening]
        for i, grid in enumerate(split(_WIDEST_LONG)):
            lines += _long_table(grid, "" if i else numbered)
        return "\n".join([*lines, *notes]) + "\n"

    grids = split(_WIDEST_SIDEWAYS) if is_turned else grids
    # The parts of a split table would otherwise be shrunk to very different sizes.
    size = r"\scriptsize" if len(grids) > len(document.sections) else r"\small"
    room = _WIDEST_UPRIGHT if is_turned else _COMFORTABLE
    tables = [line for grid in grids for line in _scaled_table(grid, size, room)]
    lines = [*([numbered] if numbered else opening), *tables, *notes]
    if is_turned:
        turn = r"\noindent\hfil\rotatebox{90}{\begin{minipage}{.96\textheight}"
        lines = [turn, *lines, r"\end{minipage}}\par"]
    if numbered:
        lines = [rf"\begin{{table}}[{'p' if is_turned else 'htbp'}]", *lines, r"\end{table}"]
    return "\n".join([r"% Needs \usepackage{booktabs,graphicx}", *lines]) + "\n"
