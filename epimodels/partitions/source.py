"""Run a task on every partition of a Dask frame. Nothing else in the package calls Dask."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from epimodels.data.frames import as_frame
from epimodels.errors import EpiError, FileError
from epimodels.imports import load
from epimodels.progress import progress_bar
from epimodels.shared_state import one_blas_thread
from epimodels.sums import added

Task = Callable[[pd.DataFrame], Any]
Combine = Callable[[Any, Any], Any]

_MOST_PARTITIONS_HELD = 4


class Source:
    """A Dask frame, of which only the columns in `names` are read.

    From a pickle the frame comes as bytes, so that a stored fit opens without Dask or the files.
    """

    def __init__(self, data: Any, names: tuple[str, ...] = ()) -> None:
        self._given, self.names = data, names

    @cached_property
    def data(self) -> Any:
        if not isinstance(self._given, bytes):
            return self._given
        with _naming_unreadable_files():
            return cloudpickle.loads(self._given)

    @property
    def empty(self) -> pd.DataFrame:
        """Every column with its dtype, and no rows."""
        return as_frame(load("dask.dataframe.utils").make_meta(self.data))

    def reading(self, names: Sequence[str]) -> "Source":
        return Source(self.data, tuple(dict.fromkeys(names)))

    @cached_property
    def _partitions(self) -> list[Any]:
        with _naming_unreadable_files():
            return self.data[
                [name for name in self.data.columns if str(name) in self.names]
            ].to_delayed()

    def total(self, job: str, task: Task, combine: Combine = added) -> Any:
        """The partitions' yields, combined in pairs. The order is fixed, and so is the rounding."""
        return _computed(job, self._partitions, task, combine)

    def first(self, job: str, task: Task) -> Any:
        return _computed(job, self._partitions[:1], task, added)

    def __reduce__(self) -> tuple[Any, ...]:
        # A frame's recipe may hold lambdas.
        stored = self._given if isinstance(self._given, bytes) else cloudpickle.dumps(self._given)
        return Source, (stored, self.names)


@contextmanager
def _naming_unreadable_files() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        is_about_files = isinstance(error, OSError) or type(error).__module__.startswith("pyarrow")
        if isinstance(error, EpiError) or not is_about_files:
            raise
        raise FileError(
            f"cannot read a partition: {error}; restore or remove that file, and fit again"
        ) from error


class _Work:
    """Hides its functions from Dask, which would otherwise search and hash what they hold."""

    def __init__(self, task: Task, combine: Combine) -> None:
        self.task, self.combine = task, combine

    def __reduce__(self) -> tuple[Any, ...]:
        # Arrays that travel apart from their pickle can arrive unaligned, which SciPy refuses.
        return _restored_work, (cloudpickle.dumps((self.task, self.combine)),)


def _restored_work(stored: bytes) -> _Work:
    return _Work(*cloudpickle.loads(stored))


def _yield_of(work: _Work, partition: pd.DataFrame) -> Any:
    if not len(partition):
        return None
    try:
        with np.errstate(all="ignore"), one_blas_thread:
            return work.task(as_frame(partition))
    except EpiError as error:
        # Any count of rows in the message is that partition's alone.
        error.args = (f"in one partition, {error}",)
        raise


def _combined(work: _Work, one: Any, other: Any) -> Any:
    if one is None or other is None:
        return other if one is None else one
    with np.errstate(all="ignore"):
        return work.combine(one, other)


def _done(_: Any) -> None:
    return None


def _computed(job: str, partitions: list[Any], task: Task, combine: Combine) -> Any:
    dask = load("dask")
    delayed = partial(dask.delayed, pure=False)
    work = delayed(_Work(task, combine), traverse=False)
    leaves = level = [delayed(_yield_of)(work, each) for each in partitions]
    while len(level) > 1:
        pairs = [level[i : i + 2] for i in range(0, len(level), 2)]
        level = [delayed(_combined)(work, *two) if len(two) == 2 else two[0] for two in pairs]
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    with progress_bar(job, len(leaves), None) as bar, _naming_unreadable_files():
        if not hasattr(client, "as_current"):
            return _on_this_machine(level[0], {leaf.key for leaf in leaves}, bar)
        # Watching the yields themselves would keep them all in the workers' memory.
        watched = [] if bar.disable else [delayed(_done)(leaf) for leaf in leaves]
        return _on_a_cluster(client, level[0], watched, bar)


def _on_this_machine(total: Any, leaves: set[Any], bar: Any) -> Any:
    def finished(key: Any, *_: Any) -> None:
        bar.update(key in leaves)

    dask = load("dask")
    workers = dask.config.get("num_workers", None)
    workers = workers or min(os.cpu_count() or 1, _MOST_PARTITIONS_HELD)
    callbacks = [*load("dask.callbacks").Callback.active, (None, None, None, finished, None)]
    return total.compute(num_workers=workers, callbacks=callbacks, optimize_graph=False)


def _on_a_cluster(client: Any, total: Any, watched: list[Any], bar: Any) -> Any:
    result, *steps = client.compute([total, *watched], optimize_graph=False)
    for step in load("distributed").as_completed(steps, loop=client.loop):
        if step.status != "finished":
            break
        bar.update()
    return result.result()
