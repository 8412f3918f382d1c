"""A section laid out as boxes, which every format then writes in its own way."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from string import ascii_lowercase

from epimodels.labels import printable
from epimodels.results.output.abbreviations import abbreviations_in
from epimodels.results.output.display import Section, is_text_column


@dataclass(frozen=True)
class Box:
    """Printable text over `span` columns from `column`. `mark` holds its footnotes' letters."""

    text: str
    column: int
    align: str
    span: int = 1
    indent: int = 0
    mark: str = ""
    is_heading: bool = False

    @property
    def is_spanner(self) -> bool:
        return self.align == "center"


@dataclass(frozen=True)
class Grid:
    """`head` is the spanners, if there are any, and the header. Footnotes are (letter, text)."""

    title: str
    head: list[list[Box]]
    body: list[list[Box]]
    footnotes: list[tuple[str, str]]

    def leads_on(self, position: int) -> bool:
        """Whether a row introduces the next, and so must not end a page."""
        first, following = self.body[position][0], self.body[position + 1 : position + 2]
        return any(first.is_heading or row[0].indent > first.indent for row in following)


@dataclass(frozen=True)
class Document:
    """What one result prints."""

    title: str
    sections: tuple[Section, ...]
    notes: tuple[str, ...] = ()

    def footnotes(self) -> list[str]:
        """The notes, then the abbreviations that occur."""
        lines = [*self.notes, abbreviations_in(self.sections)]
        return [printable(line) for line in lines if line]


def grid_of(part: Section) -> Grid:
    anchors = {*part.header, *part.spanners, *(row[0].strip() for row in part.rows)} - {""}
    lettered = [note for note in part.footnotes if note.at in anchors]
    letters = [ascii_lowercase[i % 26] * (i // 26 + 1) for i in range(len(lettered))]
    marks: dict[str, str] = {}
    for note, letter in zip(lettered, letters, strict=True):
        marks[note.at] = f"{marks[note.at]},{letter}" if note.at in marks else letter
    aligns = ["left" if is_text_column(part, i) else "right" for i in range(len(part.header))]

    def header(i: int, name: str) -> Box:
        spanner = part.spanners[i] if part.spanners else ""
        text = name.removeprefix(f"{spanner}=") if spanner else name
        return Box(printable(text), i, aligns[i], mark=marks.get(name, ""))

    def box(i: int, text: str) -> Box:
        bare = text.lstrip(" ")
        mark = "" if i else marks.get(bare, "")
        return Box(printable(bare), i, aligns[i], 1, (len(text) - len(bare)) // 2, mark)

    body = [[box(i, text) for i, text in enumerate(row)] for row in part.rows]
    for position in part.headings:
        first = body[position][0]
        body[position] = [Box(first.text, 0, "left", len(aligns), 0, first.mark, True)]
    head = [list(_spanners(part.spanners, marks))] if part.spanners else []
    head.append([header(i, name) for i, name in enumerate(part.header)])
    footnotes = [("", note) for note in part.footnotes if note.at not in anchors]
    footnotes += zip(letters, lettered, strict=True)
    texts = [(letter, printable(note.sentence())) for letter, note in footnotes]
    return Grid(printable(part.title), head, body, texts)


def _spanners(spanners: Iterable[str], marks: dict[str, str]) -> Iterator[Box]:
    for text, run in groupby(enumerate(spanners), key=lambda item: item[1]):
        columns = [column for column, _ in run]
        if text:
            yield Box(printable(text), columns[0], "center", len(columns), 0, marks.get(text, ""))
        else:
            yield from (Box("", column, "left") for column in columns)
