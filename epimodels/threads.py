"""Share blocks of work among the cores.

The blocks are fixed by the data and their results are combined in order, so no number depends
on how many threads there are.
"""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

from epimodels.arrays import blocks
from epimodels.shared_state import blas_limit, is_on_one_core, stay_on_one_core

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Shorter blocks would leave the threads waiting on each other for the interpreter.
SHARED_ROWS = 131_072
# Beyond this, memory and the interpreter set the pace.
_MOST_THREADS = 4
_MANY_CELLS = 500_000


def thread_count() -> int:
    """OMP_NUM_THREADS lowers it; joblib, Dask and batch systems set that for their workers."""
    if is_on_one_core():
        return 1
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores, _MOST_THREADS, int(asked) if asked.isdecimal() else cores), 1)


def in_order(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """As `map`, a few items ahead of the reader."""
    listed = list(items)
    threads = min(thread_count(), len(listed)) if len(listed) > 1 else 1
    if threads == 1:
        yield from map(work, listed)
        return
    with ThreadPoolExecutor(threads, initializer=stay_on_one_core) as pool:
        started: deque[Future[Outcome]] = deque()
        for item in listed:
            # The context carries numpy's error settings.
            started.append(pool.submit(copy_context().run, work, item))
            if len(started) > 2 * threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()


def sum_over_rows(work: Callable[[slice], Any], length: int) -> Any:
    if length <= SHARED_ROWS:
        return work(slice(0, length))
    parts = in_order(work, blocks(length, SHARED_ROWS))
    return sum(parts, next(parts))


def fill_rows(work: Callable[[slice], None], length: int) -> None:
    """For work that writes each block's results in their place."""
    for _ in in_order(work, blocks(length, SHARED_ROWS)):
        pass


@contextlib.contextmanager
def meanwhile(work: Callable[[], Outcome], rows: int) -> Iterator[Callable[[], Outcome]]:
    """Do `work` on another core, if there are rows enough; yields a function for its result."""
    if rows <= SHARED_ROWS or thread_count() == 1:
        yield work
        return
    with ThreadPoolExecutor(1, initializer=stay_on_one_core) as pool:
        yield pool.submit(copy_context().run, work).result


def own_threads(cells: int) -> contextlib.AbstractContextManager[None]:
    """On large arrays, keep the linear algebra library from starting threads beside ours."""
    return blas_limit if cells >= _MANY_CELLS else contextlib.nullcontext()
