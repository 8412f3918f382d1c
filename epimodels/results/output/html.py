"""Tables as HTML. Every cell is escaped: users' text stays text."""

from html import escape

from epimodels.labels import printable
from epimodels.results.output.fitting import unbroken
from epimodels.results.output.grid import Box, Document, Grid, grid_of

_LONGEST_ON_ONE_LINE = 28
# Every rule is scoped to our class, and inherits its colour, so it suits dark notebooks too.
STYLE = """\
div.epimodels .wide { overflow-x: auto; margin: .6em 0; }
div.epimodels table { border: 0; border-collapse: collapse; border-top: 2px solid; \
border-bottom: 2px solid; margin: 0; table-layout: auto; color: inherit; font-size: inherit; \
font-variant-numeric: tabular-nums; overflow-wrap: normal; }
div.epimodels table caption { caption-side: top; text-align: left; font-style: italic; \
color: inherit; padding: 0 0 .25em; }
div.epimodels table thead { border-bottom: 1px solid; }
div.epimodels table thead tr, div.epimodels table tbody tr:nth-child(n) { background: none; \
border: 0; }
div.epimodels table th, div.epimodels table td { border: 0; padding: .15em .6em; \
max-width: none; vertical-align: top; }
div.epimodels table thead th { white-space: normal; vertical-align: bottom; font-weight: bold; }
div.epimodels table td { white-space: nowrap; }
div.epimodels table td.long { white-space: normal; min-width: 14em; }
div.epimodels table th.spanner div { border-bottom: 1px solid; padding-bottom: .15em; }
div.epimodels table td.heading { font-weight: bold; padding-top: .5em; }
div.epimodels sup { line-height: 0; }
div.epimodels p.note { font-size: .875em; margin: .2em 0; max-width: 60em; }"""


def _box(box: Box, tag: str) -> str:
    text = escape(unbroken(box.text) if tag == "th" else box.text)
    text += f"<sup>{box.mark}</sup>" if box.mark else ""
    attributes = f' colspan="{box.span}"' if box.span > 1 else ""
    if box.is_spanner:
        text, attributes = f"<div>{text}</div>", f'{attributes} class="spanner"'
    elif box.is_heading:
        attributes += ' class="heading"'
    elif tag == "td" and box.align == "left" and len(box.text) > _LONGEST_ON_ONE_LINE:
        attributes += ' class="long"'
    # Inline, as some viewers drop style sheets, and indentation carries meaning.
    style = f"text-align:{box.align}" + f";padding-left:{box.indent + 0.6}em" * bool(box.indent)
    return f'<{tag}{attributes} style="{style}">{text}</{tag}>'


def _note(text: str, letter: str = "") -> str:
    return f'<p class="note">{f"<sup>{letter}</sup> " if letter else ""}{escape(text)}</p>'


def _table(grid: Grid) -> str:
    def lines(rows: list[list[Box]], tag: str) -> str:
        return "\n".join(f"<tr>{''.join(_box(box, tag) for box in row)}</tr>" for row in rows)

    caption = f"<caption>{escape(grid.title)}</caption>" if grid.title else ""
    return "\n".join(
        [
            f'<div class="wide" tabindex="0"><table>{caption}',
            f"<thead>{lines(grid.head, 'th')}</thead>",
            f"<tbody>{lines(grid.body, 'td')}</tbody></table></div>",
            *(_note(text, letter) for letter, text in grid.footnotes),
        ]
    )


def html(document: Document, styled: bool = True) -> str:
    # The other classes keep a notebook from typesetting the text between two dollar signs.
    parts = ['<div class="epimodels tex2jax_ignore mathjax_ignore">']
    if styled:
        parts.append(f"<style>\n{STYLE}\n</style>")
    if document.title:
        parts.append(f"<p><strong>{escape(printable(document.title))}</strong></p>")
    parts += [_table(grid_of(part)) for part in document.sections]
    return "\n".join([*parts, *map(_note, document.footnotes()), "</div>\n"])
