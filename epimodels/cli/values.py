"""Turn the text typed after a flag into the value that the function takes."""

import re

from epimodels.data.columns import NUMBER
from epimodels.errors import InputError

# Not a marker such as ">=90" or "=NA()".
_FOR_ONE_COLUMN = re.compile(r"([^=]*[^=<>!])=(.*)")


def pairs(flag: str, items: list[str]) -> dict[str, str]:
    for item in items:
        if "=" not in item:
            raise InputError(f"--{flag} takes NAME=VALUE, such as stage=I; got {item!r}")
    return dict(item.split("=", 1) for item in items)


def value(text: str) -> str | float:
    return float(text) if NUMBER.fullmatch(text.strip()) else text.strip()


def listed(items: list[str]) -> list[str | float]:
    return [value(part) for item in items for part in item.split(",")]


def markers(items: list[str]) -> dict[str | None, list[str]]:
    """Markers of missing values by column, and under None those for every column."""
    by_column: dict[str | None, list[str]] = {}
    for item in items:
        if match := _FOR_ONE_COLUMN.fullmatch(item):
            by_column.setdefault(match[1], []).extend(match[2].split(","))
        else:
            by_column.setdefault(None, []).append(item)
    return by_column
