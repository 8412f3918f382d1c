"""Refuse a design that is too large before any of it is allocated."""

from epimodels.errors import InputError, MemoryLimitError
from epimodels.memory import available_memory

MAX_COLUMNS = 10_000
_COLUMNS_FOR_ANY_ROWS = 2000
IDENTIFIER_LEVELS = 50
_NOT_WORTH_ASKING_BYTES = 10_000_000
# The information, its inverse, a covariance and the temporaries between them.
_SQUARES_HELD = 4


def check_levels(label: str, levels: int, observations: float) -> None:
    if levels > MAX_COLUMNS or levels > max(IDENTIFIER_LEVELS, observations / 2):
        raise InputError(
            f"{label!r} has {levels:,} levels, too many for a category: it looks like an "
            "identifier or a measurement. Use cluster= or strata() for an identifier, or group "
            "its values"
        )


def check_columns(columns: int, rows: int, widest_term: str) -> None:
    limit = min(max(rows, _COLUMNS_FOR_ANY_ROWS), MAX_COLUMNS)
    if columns > limit:
        raise InputError(
            f"the design would have {columns:,} columns or more, too many (the limit is "
            f"{limit:,} for these rows); the widest term is {widest_term!r}. Merge levels or drop "
            "products"
        )


def check_covariance(columns: int, widest_term: str) -> None:
    needed = _SQUARES_HELD * 8 * columns**2
    if needed > _NOT_WORTH_ASKING_BYTES and needed > available_memory() / 2:
        raise MemoryLimitError(
            f"the covariance of {columns:,} coefficients is too large: it needs "
            f"{needed / 2**30:,.1f} GiB, over half of the memory available. Merge levels of "
            f"{widest_term!r}, or use strata() in a Cox or matched model"
        )


def check_memory(rows: int, columns: int, widest_term: str) -> None:
    needed = 8 * rows * columns
    if needed > _NOT_WORTH_ASKING_BYTES and needed > available_memory() / 2:
        raise MemoryLimitError(
            f"a design of {rows:,} rows by {columns:,} columns is too large: it needs "
            f"{needed / 2**30:,.1f} GiB, over half of the memory available. Simplify "
            f"{widest_term!r}, or aggregate the rows and use freq="
        )
