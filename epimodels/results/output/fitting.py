"""Column widths for a page, in ems: labels and headers may wrap, and numbers never do."""

import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import groupby

from epimodels.results.output.display import Section
from epimodels.results.output.grid import Box, Grid, grid_of

GAP = 1.0
_BOLD = 1.13
_NARROWEST_LABEL = 9.0
_WIDEST_LABEL = 24.0
_LONGEST_WORD = 15.0
# Upper bounds for the usual serif faces, Times and Computer Modern.
_CHARACTER_WIDTHS = {
    **dict.fromkeys("abdghknopquvxy0123456789$_/*?", 0.53),
    **dict.fromkeys("cesz", 0.45),
    **dict.fromkeys("frtI()[]-", 0.39),
    **dict.fromkeys(" ijl.,:;'!|", 0.3),
    **dict.fromkeys("m%", 0.85),
    **dict.fromkeys("MW@", 1.0),
}
_UNBREAKABLE = re.compile(r"\([^()]{1,12}\)|\S+")


def text_width(text: str) -> float:
    def width(character: str) -> float:
        is_wide = unicodedata.east_asian_width(character) in "WF"
        return _CHARACTER_WIDTHS.get(character, 1.0 if is_wide else 0.76)

    # A minus sign is wider than the hyphen that stands for it.
    return sum(map(width, text)) + 0.4 * len(re.findall(r"(?<!\w)-\d", text))


def words_of(text: str) -> list[str]:
    """The places where a header may break, which keep '(95% CI)' and '(n = 74)' whole."""
    return _UNBREAKABLE.findall(text)


def unbroken(header: str) -> str:
    """The header with no-break spaces inside its words, for programs that wrap it themselves."""
    return _UNBREAKABLE.sub(lambda word: word[0].replace(" ", "\N{NO-BREAK SPACE}"), header)


@dataclass(frozen=True)
class Widths:
    """For each column, gap included: the `least` it can have, and the `most` it can use."""

    least: list[float]
    most: list[float]
    labels: list[int]

    def within(self, room: float) -> list[float]:
        """The least widths, with spare room given to the `labels` and then to the headers."""
        widths = list(self.least)
        for columns in (self.labels, range(len(widths))):
            wanted = sum(self.most[i] - widths[i] for i in columns)
            share = min(max(room - sum(widths), 0) / wanted, 1) if wanted > 0 else 0
            for i in columns:
                widths[i] += share * (self.most[i] - widths[i])
        return widths


def box_width(box: Box, bold: bool = False) -> float:
    return text_width(box.text) * (_BOLD if bold else 1) + box.indent + 0.5 * len(box.mark)


def widths_of(grid: Grid) -> Widths:
    least, most = [0.0] * len(grid.head[-1]), [0.0] * len(grid.head[-1])

    def make_room(box: Box, is_header: bool) -> None:
        whole = narrowest = box_width(box, is_header)
        if is_header or box.align == "left":
            words = words_of(box.text)
            alone = (box_width(replace(box, text=word), is_header) for word in words)
            longest = min(max(alone, default=0), _LONGEST_WORD)
            comfortable = min(_on_two_lines(box) if is_header else whole, _NARROWEST_LABEL)
            narrowest, whole = max(longest, comfortable), min(whole, _WIDEST_LABEL)
        columns = range(box.column, box.column + box.span)
        for widths, needed in ((least, narrowest), (most, whole)):
            lacking = max(needed + GAP - sum(widths[i] for i in columns), 0)
            for i in columns:
                widths[i] += lacking / box.span

    for box in (box for row in grid.body for box in row if not box.is_heading):
        make_room(box, False)
    for box in (box for row in reversed(grid.head) for box in row):
        make_room(box, True)
    labels = [box.column for box in grid.head[-1] if box.align == "left"]
    return Widths(least, list(map(max, least, most)), labels)


def _on_two_lines(header: Box) -> float:
    words = words_of(header.text)
    halves = ((words[:i], words[i:]) for i in range(len(words) + 1))
    return min(
        max(box_width(replace(header, text=" ".join(half)), True) for half in pair)
        for pair in halves
    )


def split_to_fit(part: Section, room: float) -> list[Grid]:
    """The table, or several that repeat its labels if it is too wide. Spanners stay whole."""
    grid = grid_of(part)
    least = widths_of(grid).least
    labels, others = range(part.text_columns), range(part.text_columns, len(least))
    if sum(least) <= room or not others:
        return [grid]
    room -= sum(least[i] for i in labels)
    spanners = part.spanners or ("",) * len(least)
    pages: list[list[int]] = [[]]
    for _, run in groupby(others, key=lambda i: spanners[i] or i):
        group = list(run)
        blocks = [group] if sum(least[i] for i in group) <= room else [[i] for i in group]
        for block in blocks:
            if pages[-1] and sum(least[i] for i in pages[-1] + block) > room:
                pages.append([])
            pages[-1] += block
    grids = []
    for page in pages:
        kept = [*labels, *page]
        title = grid.title if page is pages[0] else "Continued"
        footnotes = grid.footnotes if page is pages[-1] else []
        head, body = ([_cut(row, kept) for row in rows] for rows in (grid.head, grid.body))
        grids.append(Grid(title, head, body, footnotes))
    return grids


def _cut(row: list[Box], kept: list[int]) -> list[Box]:
    boxes = []
    for box in row:
        places = [k for k, i in enumerate(kept) if box.column <= i < box.column + box.span]
        if places:
            boxes.append(replace(box, column=places[0], span=len(places)))
    return boxes
