"""The package's errors and its warning."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class EpiError(Exception):
    """Base of every error epimodels raises. Each also derives from the matching built-in."""

    def __str__(self) -> str:
        # KeyError would otherwise put quotes around the message.
        return str(self.args[0]) if self.args else ""


class EpiWarning(UserWarning):
    """A note on a result that threatens its conclusion."""


class InputError(EpiError, ValueError):
    """Data or an argument has a value that cannot be used."""


class MemoryLimitError(InputError):
    """The analysis would not fit in memory."""


class WrongTypeError(EpiError, TypeError):
    """An argument is of the wrong kind."""


class NotFoundError(EpiError, KeyError, ValueError):
    """A column, level or row label does not exist."""


class EstimationError(EpiError, ValueError):
    """The data do not determine the estimate."""


class ConvergenceError(EpiError, RuntimeError):
    """The search for the maximum failed."""


class FileError(EpiError, OSError):
    """A file cannot be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file does not exist."""


class MissingExtraError(EpiError, ImportError):
    """An optional dependency is not installed."""


def listing(values: Iterable[object], most: int = 8) -> str:
    """Join values as prose: 'a, b and c', cut after `most`."""
    items = [str(value) for value in values]
    if len(items) > most:
        return f"{', '.join(items[:most])} and {len(items) - most:,} more"
    if len(items) < 2:
        return "".join(items) or "none"
    return f"{', '.join(items[:-1])} and {items[-1]}"


def plural(count: Any, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def suggestion(name: object, known: Iterable[str]) -> str:
    """Point to the nearest known name, or list them."""
    by_folded = {option.casefold(): option for option in known}
    nearest = get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean {by_folded[nearest[0]]!r}?"
    return f"choose from {listing(map(repr, by_folded.values()), 12)}"
