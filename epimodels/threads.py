"""Share blocks of work among the cores.

The blocks are fixed by the data and their results are combined in order, so no number depends
on how many threads there are.
"""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from functools import reduce
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from epimodels.arrays import Array, blocks
from epimodels.shared_state import blas_limit, is_on_one_core, stay_on_one_core
from epimodels.sums import added

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Shorter blocks would leave the threads waiting on each other for the interpreter.
SHARED_ROWS = 131_072
# A few temporaries of this length stay in the processor's cache.
ROWS_IN_CACHE = 32_768
# Beyond this, memory and the interpreter set the pace.
_MOST_THREADS = 4
_MANY_CELLS = 500_000
_beside: ContextVar[Future[Any] | None] = ContextVar("beside", default=None)


def thread_count() -> int:
    """OMP_NUM_THREADS lowers it; joblib, Dask and batch systems set that for their workers."""
    if is_on_one_core():
        return 1
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores, _MOST_THREADS, int(asked) if asked.isdecimal() else cores), 1)


def _cores_taken() -> int:
    beside = _beside.get()
    return int(beside is not None and not beside.done())


def in_order(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """As `map`, a few items ahead of the reader."""
    items = iter(items)
    first = list(islice(items, 2))
    items = chain(first, items)
    threads = thread_count() - _cores_taken() if len(first) > 1 else 1
    if threads <= 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads, initializer=stay_on_one_core) as pool:
        started: deque[Future[Outcome]] = deque()
        for item in items:
            # The context carries numpy's error settings.
            started.append(pool.submit(copy_context().run, work, item))
            if len(started) > 2 * threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()


def sum_over_rows(
    work: Callable[[slice], Any],
    length: int,
    at_once: int = SHARED_ROWS,
) -> Any:
    """What `work` yields for blocks of `at_once` rows, added up."""
    if length <= at_once:
        return work(slice(0, length))

    def of_share(share: slice) -> Any:
        return reduce(added, map(work, blocks(share.stop, at_once, share.start)))

    return reduce(added, in_order(of_share, blocks(length, SHARED_ROWS)))


def fill_rows(work: Callable[[slice], None], length: int, at_once: int = SHARED_ROWS) -> None:
    """For work that writes each block's results in their place."""
    sum_over_rows(work, length, at_once)


def distinct_values(values: Array) -> Array:
    """As `np.unique`. A stable sort only has to merge the parts that the cores have sorted."""
    if len(values) <= SHARED_ROWS:
        return np.unique(values)
    parts = in_order(np.sort, np.array_split(values, thread_count()))
    ordered = np.sort(np.concatenate(list(parts)), kind="stable")
    return ordered[np.append(True, ordered[1:] != ordered[:-1])]


@contextlib.contextmanager
def meanwhile(work: Callable[[], Outcome], rows: int) -> Iterator[Callable[[], Outcome]]:
    """Do `work` on another core, if there are rows enough; yields a function for its result."""
    if rows <= SHARED_ROWS or thread_count() == 1:
        yield work
        return
    with ThreadPoolExecutor(1, initializer=stay_on_one_core) as pool:
        future = pool.submit(copy_context().run, work)
        token = _beside.set(future)
        try:
            yield future.result
        finally:
            _beside.reset(token)


def own_threads(cells: int) -> contextlib.AbstractContextManager[None]:
    """On large arrays, keep the linear algebra library from starting threads beside ours."""
    return blas_limit if cells >= _MANY_CELLS else contextlib.nullcontext()
