"""Results, frames and figures as one self-contained HTML or Word file."""

import struct
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

from epimodels.errors import InputError
from epimodels.imports import load
from epimodels.paths import FilePath, as_path, write_atomically
from epimodels.reporting import images
from epimodels.reporting.parts import Part, parts_of, provenance_of
from epimodels.results.output.charts import Survival
from epimodels.results.output.html import STYLE, html
from epimodels.results.output.word import WordFile
from epimodels.results.result import LabelsArgument

_MOST_PLOTS = 12
_SCALES = ("survival", "risk")
# A web page under one of these names would look like a damaged file.
_OTHER_FORMATS = (".doc", ".odt", ".pdf", ".rtf", ".tex", ".xls", ".xlsx")


def report(
    results: Any,
    path: FilePath,
    *,
    title: str = "Analysis report",
    digits: int | None = None,
    labels: LabelsArgument = None,
) -> Path:
    """Write results, pandas frames and matplotlib figures in the order given, and return the path.

    A dict gives them headings. A path that ends in .docx gets a Word file, with a page for each;
    otherwise it is HTML, which adds each result's own plots and working. Provenance comes last.
    `digits` and `labels` are as in a `Result`'s exports. The same input gives the same bytes, and
    a failed write leaves an existing file intact.

    >>> import epimodels as em
    >>> em.report({"Table 2": em.two_by_two(30, 44, 29, 86)}, "results.html").name
    'results.html'
    """
    parts, suffix = parts_of(results, digits, labels), as_path(path).suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise InputError(f"report cannot write {suffix} files; end the name in .html or .docx")
    write = _word if suffix == ".docx" else _page
    return write_atomically(path, write(parts, str(title)))


def _page(parts: Sequence[Part], title: str) -> bytes:
    source = (files(__package__) / "report.html.jinja").read_text(encoding="utf-8")
    template = load("jinja2").Environment(autoescape=True, trim_blocks=True).from_string(source)
    shown = [
        (part, part.tables and html(part.tables, styled=False), _plots(part)) for part in parts
    ]
    page = template.render(title=title, style=STYLE, parts=shown, provenance=provenance_of(parts))
    return page.encode("utf-8", "replace")


def _plots(part: Part) -> list[tuple[str, str]]:
    if part.figure is not None:
        return [(part.heading or "figure", images.svg_address(part.figure))]
    charts = list(part.content.shown_charts().items()) if part.content else []
    # Survival and risk are one plot, either way up.
    mirrored = [name for name, chart in charts if isinstance(chart, Survival) and name in _SCALES][
        1:
    ]
    charts = [(name, chart) for name, chart in charts if name not in mirrored]
    return [(name, images.chart_address(chart)) for name, chart in charts[:_MOST_PLOTS]]


def _word(parts: Sequence[Part], title: str) -> bytes:
    file = WordFile()
    for part in parts:
        file.new_page(part.tables)
        if part is parts[0]:
            file.heading(title, "Title")
        file.heading(part.heading)
        if part.subtitle:
            file.paragraph(part.subtitle, introduces=True)
        if part.tables is not None:
            file.tables(part.tables)
            continue
        image = images.png(part.figure)
        # A PNG gives its width and height at this place in its header.
        width, height = (72 * side / images.PNG_DPI for side in struct.unpack(">II", image[16:24]))
        file.picture(image, width, height, part.heading or "Figure")
    file.new_page()
    methods = [(p.heading, p.content.methods) for p in parts if p.content and p.content.methods]
    if methods:
        file.heading("Methods")
    for heading, text in methods:
        file.paragraph(text, f"{heading.rstrip('.')}. ", opens=True)
    file.heading("Provenance")
    for heading, facts in provenance_of(parts):
        file.paragraph("", heading, introduces=True, opens=True)
        for name, value in facts:
            file.paragraph(f"{name}: {value}")
    return file.content()
