"""Values and names as they appear in labels."""

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

_ROMAN = ["0", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"]
_BAND = re.compile(
    r"(?:(?P<below><=?|≤|[Uu]nder)|(?P<above>>=?|≥|[Oo]ver)|[(\[])? *"
    r"(?P<edge>-?[0-9]+(?:\.[0-9]+)?)(?:\W.*)?"
)
_LONG_DECIMAL = re.compile(r"(?<![\w.])([0-9]+)\.(?=[0-9]{8})(0*)[0-9]+(?![\w.])")


def value_name(value: object) -> str:
    """A level, time or group as it appears in a label: 2.0 is '2'."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        value = float(value)
        if value.is_integer() and abs(value) < 1e16:
            return str(int(value))
        # A number that was stored in single precision, as Stata does, has seven good digits.
        if abs(value) < 1e38 and float(np.float32(value)) == value:
            return str(np.float32(value))
        return f"{value:.15g}"
    return str(value)


def printable(text: str) -> str:
    """Replace line breaks and control characters, which would steer a terminal or break XML."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def natural_order(levels: Sequence[Any]) -> list[int]:
    """Positions of the levels as a reader would list them: '40-79' before '120+'.

    Only text in alphabetical order is rearranged, as any other order is one the user chose.
    """
    positions = list(range(len(levels)))
    if not all(isinstance(level, str) for level in levels) or list(levels) != sorted(levels):
        return positions
    return sorted(positions, key=_ranks(levels).__getitem__)


def has_evident_order(levels: Sequence[Any]) -> bool:
    """Whether text levels are numerals or bands, such as I, II, III or <40, 40-59, 60+."""
    texts = [str(level) for level in levels]
    return _are_roman(texts) or all(_BAND.fullmatch(text) for text in texts)


def _are_roman(texts: Sequence[str]) -> bool:
    return all(text.split(" ")[-1] in _ROMAN for text in texts) and (
        len({text.rpartition(" ")[0] for text in texts}) == 1
    )


def _ranks(texts: Sequence[str]) -> list[Any]:
    if _are_roman(texts):
        return [_ROMAN.index(text.split(" ")[-1]) for text in texts]

    def rank(text: str) -> Any:
        if band := _BAND.fullmatch(text):
            side = bool(band["above"]) - bool(band["below"])
            return ["", float(band["edge"]), "", side]
        parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", text)
        return [float(part) if i % 2 else part for i, part in enumerate(parts)]

    return list(map(rank, texts))


def with_labels(term: str, labels: Mapping[str, str]) -> str:
    """A row's term with its variables labelled: 'qsmk=1' as 'Quit smoking=1'."""
    used = sorted((name for name in labels if name and name in term), key=len, reverse=True)
    if not used or (term.startswith(" ") and not re.search(r"[:\[]", term)):
        return term
    names = "|".join(map(re.escape, used))
    pattern = rf"(^ *|, |\| |:)({names})(?=$|[=\[:]|, )"
    return re.sub(pattern, lambda found: found[1] + labels[found[2]], term)


def with_short_numbers(terms: Sequence[str]) -> list[str]:
    """Round long decimals, to the fewest digits from four up that keep the terms apart."""
    for digits in range(4, 16):

        def rounded(found: re.Match[str], digits: int = digits) -> str:
            whole, zeros = found.groups()
            decimals = digits + len(zeros) if whole == "0" else max(digits - len(whole), 2)
            return f"{float(found[0]):.{decimals}f}"

        short = [_LONG_DECIMAL.sub(rounded, term) for term in terms]
        if len(set(short)) == len(set(terms)):
            return short
    return list(terms)


def plain_level(level: Any) -> Any:
    """A group as a Python int, float or str, which JSON can hold."""
    is_number = isinstance(level, Real) or type(level).__name__.startswith("bool")
    if is_number and math.isfinite(level):
        return int(level) if float(level).is_integer() else float(level)
    return value_name(level)


def without_spacing(term: object) -> str:
    """So that "I(age ^ 2)" finds "I(age**2)"."""
    return str(term).replace(" ", "").replace("^", "**")
