"""Array types, and the row blocks that keep temporaries inside the processor's cache."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

BLOCK_ROWS = 2048
_FEW_COLUMNS = 6
_MANY_SEARCHES = 65_536
_STEPS_IN_A_BUCKET = 2


def blocks(length: int, size: int = BLOCK_ROWS, first: int = 0) -> Iterator[slice]:
    for start in range(first, length, size):
        yield slice(start, min(start + size, length))


def ones(size: int) -> Array:
    """A read-only vector of ones that takes no memory."""
    return np.broadcast_to(1.0, size)


def is_ones(values: Array) -> bool:
    """Whether `values` came from `ones`, so that multiplying by them can be skipped."""
    return not values.strides[0] and bool((values[:1] == 1).all())


def product(values: Array, *factors: Array) -> Array:
    """Any that came from `ones` are skipped, so the result may be one of the arguments."""
    for factor in factors:
        if not is_ones(factor):
            values = factor if is_ones(values) else values * factor
    return values


def is_binary(values: Array) -> bool:
    # The first rows settle it at once for most continuous columns.
    return all(((part == 0) | (part == 1)).all() for part in (values[:100], values))


def weighted_gram(x: Array, weight: Array) -> Array:
    """x' diag(weight) x."""
    if len(x) <= BLOCK_ROWS:
        return (x.T * weight) @ x
    total = np.zeros((x.shape[1], x.shape[1]))
    if x.shape[1] <= _FEW_COLUMNS and x.strides[0] == x.itemsize:
        # A matrix product spends longer packing so few columns than multiplying them.
        for j, column in enumerate(x.T):
            weighted = column * weight
            total[j, : j + 1] = total[: j + 1, j] = [weighted.dot(other) for other in x.T[: j + 1]]
        return total
    for rows in blocks(len(x)):
        total += (x[rows].T * weight[rows]) @ x[rows]
    return total


def sums_by_code(codes: Array, values: Array, size: int) -> Array:
    """As `np.bincount`, which first reads all the codes to find their range."""
    sums = np.zeros(size)
    np.add.at(sums, codes, values.astype(float, copy=False))
    return sums


def renumber(codes: Array, size: int) -> tuple[Array, Array]:
    """Close the gaps in codes drawn from range(size): the new codes, and the old ones in use."""
    if size > 4 * len(codes) + 1000:
        used, compact = np.unique(codes, return_inverse=True)
        return compact, used
    present = np.zeros(size, dtype=bool)
    present[codes] = True
    compact = codes if present.all() else (np.cumsum(present) - 1)[codes]
    return compact, np.flatnonzero(present)


def combinations(columns: list[Array], length: int) -> tuple[Array, Array]:
    """Number the distinct rows of non-negative integer columns, in sorted order.

    Returns each row's number and, for each number, the first row that has it.
    """
    codes, size = np.zeros(length, dtype=np.int64), 1
    for column in columns:
        width = int(column.max(initial=0)) + 1
        if size * width > 2**40:
            codes, used = renumber(codes, size)
            size = len(used)
        codes *= width
        codes += column
        size *= width
    codes, used = renumber(codes, size)
    first = np.full(len(used), length)
    np.minimum.at(first, codes, np.arange(length))
    return codes, first


def count_up_to(ordered: Array, values: Array) -> Array:
    """For each value, how many of `ordered` are no greater."""
    if values.min() >= 0 and values.max() < len(values):
        # Times in whole days can be looked up in a short table.
        whole = values.astype(np.intp)
        if (whole == values).all():
            table = np.searchsorted(ordered, np.arange(whole.max() + 1), "right")
            return table.astype(np.int32)[whole]
    if len(values) < max(_MANY_SEARCHES, len(ordered)) or not len(ordered):
        return np.searchsorted(ordered, values, "right").astype(np.int32)
    return _count_by_buckets(ordered, values)


def _count_by_buckets(ordered: Array, values: Array) -> Array:
    """A binary search misses the cache at every step, so start from a table of equal buckets."""
    low, high, size = float(ordered[0]), float(ordered[-1]), 2 * len(ordered)

    def bucket(numbers: Array) -> Array:
        return ((np.clip(numbers, low, high) - low) / (high - low or 1) * size).astype(np.intp)

    in_bucket = np.bincount(bucket(ordered), minlength=size + 1)
    # The last entry is always left to the steps below, so that none runs off the end.
    before = np.minimum(np.cumsum(in_bucket) - in_bucket, len(ordered) - 1).astype(np.int32)
    counts = np.empty(len(values), dtype=np.int32)
    for rows in blocks(len(values), _MANY_SEARCHES):
        own = values[rows]
        found = before.take(bucket(own))
        for _ in range(_STEPS_IN_A_BUCKET):
            found += (ordered.take(found) <= own) & (found < len(ordered) - 1)
        further = np.flatnonzero(ordered.take(found) <= own)
        further = further[np.argsort(own[further])]
        found[further] = np.searchsorted(ordered, own[further], "right")
        counts[rows] = found
    return counts


def members_by_code(codes: Array) -> list[Array]:
    """The row numbers that have each code 0, 1, 2, ..."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def quantiles(x: Array, freq: Array, shares: Any) -> Array:
    """Quantiles (R's type 7) of x repeated freq times."""
    order = np.argsort(x)
    ends = np.cumsum(freq[order])
    ranks = np.round(np.asarray(shares) * (ends[-1] - 1), 9)
    below, above = (x[order][np.searchsorted(ends, f(ranks), "right")] for f in (np.floor, np.ceil))
    return below + (above - below) * (ranks % 1)
