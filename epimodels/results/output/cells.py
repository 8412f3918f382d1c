"""Numbers as a paper prints them, in cells that can be rounded afresh."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral

from epimodels.results.estimate import NOT_ESTIMABLE, Estimate, is_ratio

MOST_DECIMALS = 12
_MOST_SHARED_DECIMALS = 4
_PROPORTIONS = frozenset(
    {"risk", "prevalence", "survival", "RD", "PD", "IC", "PAF", "PPF", "AFe", "PFe"}
    | {"sensitivity", "specificity", "PPV", "NPV"}
)


class Cell(str):
    """Text that remembers the unrounded `numbers` behind each `{}` of its `template`.

    `digits=` rounds these afresh, and leaves plain strings alone. Joining or slicing a cell gives
    a plain string, so put everything in the template. With `nonzero`, a number too small for the
    decimals gets two significant digits, and so does not read as zero.
    """

    template: str
    numbers: tuple[float, ...]
    nonzero: bool

    @staticmethod
    def of(text: str, template: str, numbers: Iterable[float], nonzero: bool = False) -> "Cell":
        made = Cell(text)
        made.template, made.numbers, made.nonzero = template, tuple(map(float, numbers)), nonzero
        return made

    def rounded(self, decimals: int) -> "Cell":
        texts = [number_text(value, decimals, self.nonzero) for value in self.numbers]
        return Cell.of(_filled(self.template, texts), self.template, self.numbers, self.nonzero)


def cell(
    template: str, *values: float | str, decimals: int | None = None, nonzero: bool = False
) -> Cell:
    """A cell with a value for each `{}`. Floats follow `digits=`; ints and strings never change.

    By default the largest float gets three significant digits. Pass a count as an int or through
    `count_text`, and a p-value through `p_text`.

    >>> cell("{} ({})", 43.912, 12.17), cell("{} ({}%)", 1204, 74.06, decimals=1).rounded(0)
    ('43.9 (12.2)', '1,204 (74%)')
    """
    fixed, numbers = [], []
    for value in values:
        if isinstance(value, str):
            fixed.append(value)
        elif isinstance(value, Integral):
            fixed.append(f"{int(value):,}")
        else:
            fixed.append("{}")
            numbers.append(value)
    if decimals is None:
        largest = max((abs(v) for v in numbers if v and math.isfinite(v)), default=10)
        decimals = min(max(2 - math.floor(math.log10(largest)), 0), MOST_DECIMALS)
    return Cell.of("", _filled(template, fixed), numbers, nonzero).rounded(decimals)


def _filled(template: str, texts: Sequence[str]) -> str:
    first, *rest = template.split("{}")
    return first + "".join(text + after for text, after in zip(texts, rest, strict=True))


def number_text(value: float, decimals: int, nonzero: bool = False) -> str:
    if math.isnan(value):
        return "undefined"
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    if abs(value) >= 1e9:
        return f"{value:.3g}"
    text = f"{value:z.{decimals}f}"
    return f"{value:.2g}" if nonzero and value and not float(text) else text


def percent(level: float) -> str:
    return f"{100 * level:.8g}%"


def count_text(value: float) -> str:
    return count_texts([value])[0]


def count_texts(values: Iterable[float]) -> list[str]:
    """A column of counts or person-time, with the decimals that its smallest value needs."""
    listed = [float(value) for value in values]
    smallest = min((value for value in listed if value > 0), default=1)
    decimals = min(max(3 - math.floor(math.log10(smallest)), 0), MOST_DECIMALS)
    while decimals and all(round(v, decimals) == round(v, decimals - 1) for v in listed):
        decimals -= 1
    return [f"{value:,.{decimals}f}" for value in listed]


def p_text(p: float) -> str:
    if math.isnan(p):
        return ""
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def p_statement(p: float) -> str:
    """'p = 0.028' or 'p < 0.001'."""
    if math.isnan(p):
        return "p undefined"
    return "p < 0.001" if p < 0.001 else f"p = {p_text(p)}"


def _decimals_needed(row: Estimate) -> int:
    """Enough to show two digits of the interval's width."""
    decimals = {"NNT": 1, "NNH": 1, "adjustment set": 0}.get(row.measure, 2)
    decimals += row.measure in _PROPORTIONS
    width = row.upper - row.lower
    if 0 < width < math.inf:
        return min(max(decimals, 1 - math.floor(math.log10(width))), MOST_DECIMALS)
    return decimals


def estimate_texts(rows: Sequence[Estimate]) -> list[str]:
    """A column of estimates, in which those of one measure have the same decimals.

    A row that needs very many, such as an effect per dollar, does not impose them on the rest.
    """

    def family(row: Estimate) -> str:
        return "ratio" if is_ratio(row.measure) else row.measure.split()[-1].removesuffix("s")

    needed = list(map(_decimals_needed, rows))
    shared: dict[str, int] = {}
    for row, decimals in zip(rows, needed, strict=True):
        if decimals <= _MOST_SHARED_DECIMALS:
            shared[family(row)] = max(decimals, shared.get(family(row), 0))
    return [
        estimate_text(row, max(decimals, shared.get(family(row), 0)))
        for row, decimals in zip(rows, needed, strict=True)
    ]


def estimate_text(row: Estimate, decimals: int | None = None) -> str:
    """The cell '2.02 (1.08, 3.78)', by default with more decimals where the interval is narrow."""
    if row.measure == "Fisher":
        return ""
    if row.method == NOT_ESTIMABLE and math.isnan(row.estimate):
        return NOT_ESTIMABLE
    places = _decimals_needed(row) if decimals is None else decimals
    nonzero = must_not_vanish(row)
    if math.isnan(row.lower) and math.isnan(row.upper):
        return cell("{}", row.estimate, decimals=places, nonzero=nonzero)
    return cell("{} ({}, {})", row.estimate, row.lower, row.upper, decimals=places, nonzero=nonzero)


def must_not_vanish(row: Estimate) -> bool:
    """A ratio, or an interval wholly on one side of zero, must not be rounded to zero."""
    return is_ratio(row.measure) or row.lower >= 0 or row.upper <= 0


def with_digits(text: str, digits: int | None) -> str:
    return text.rounded(digits) if isinstance(text, Cell) and digits is not None else text
