"""Numbers as people write them, with either decimal mark and with thousands separators."""

import contextlib
import re
from typing import Any

import numpy as np

from epimodels.arrays import Array

MARKS = (".", ",")
# Among numbers: any case, the lettered codes of Stata and SAS, and spreadsheet errors.
MISSING_NUMBER = re.compile(r"na|n/a|nan|null|\.[a-z]|#[a-z/0]+[!?]", re.IGNORECASE)
IDENTIFIER = re.compile(r"0[0-9]+|[0-9]{16,}")
_NOT_PLAIN = re.compile(r"[^0-9.\n-]|^0[0-9]|^[0-9]{16}", re.MULTILINE)


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    group, point = f"[{grouping} '’]", re.escape(decimal)
    lakhs = rf"[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|{lakhs})"
    return re.compile(
        rf"[+−-]?(?:(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][+-]?[0-9]+)?|[Ii]nf)"
    )


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("−", "-", ", '’"),
    ",": str.maketrans("−,", "-.", ". '’"),
}


def marks_that_read(text: str) -> list[str]:
    return [mark for mark in MARKS if _PATTERNS[mark].fullmatch(text)]


def number_in(text: str, mark: str) -> float:
    return float(text.translate(_TO_PLAIN[mark]))


def read_numbers(values: list[Any], mark: str, lenient: bool) -> Array | None:
    """The values as floats, or None if one is no number. `lenient` allows MISSING_NUMBER."""
    first = next((value for value in values if value is not None), "")
    could_be_plain = mark == "." and type(first) is str and not _NOT_PLAIN.search(first)
    if could_be_plain and set(map(type, values)) <= {str, type(None)}:
        # Plain digits are the usual case, and can be converted all at once.
        text = "\n".join(filter(None, values))
        if not _NOT_PLAIN.search(text):
            with contextlib.suppress(ValueError):
                return np.array([value or "nan" for value in values], dtype=object).astype(float)
    numbers = np.full(len(values), np.nan)
    for i, value in enumerate(values):
        if type(value) in (int, float):
            numbers[i] = value
        elif (
            isinstance(value, str)
            and _PATTERNS[mark].fullmatch(value)
            and not IDENTIFIER.fullmatch(value)
        ):
            numbers[i] = number_in(value, mark)
        elif value is not None and not (lenient and MISSING_NUMBER.fullmatch(str(value))):
            return None
    return numbers if not np.isnan(numbers).all() or not any(values) else None


def lost_spellings(values: list[Any], mark: str) -> list[str]:
    """Texts that only their zeros tell apart, such as 250.1 and 250.10, or else one like 042.0."""
    digits = re.compile(rf"-?([0-9]+)(?:{re.escape(mark)}([0-9]*))?")
    seen: dict[tuple[bool, str, str], str] = {}
    padded: list[str] = []
    for value in values:
        found = digits.fullmatch(value) if isinstance(value, str) else None
        if found:
            whole, fraction = found.groups("")
            key = (value[0] == "-", whole.lstrip("0"), fraction.rstrip("0"))
            if seen.setdefault(key, value) != value:
                return [seen[key], value]
            if not padded and len(whole) > 1 and value[0] == "0":
                padded = [value]
    return padded
