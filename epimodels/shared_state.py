"""Borrow process-wide settings in ways that are safe when calls overlap in threads.

`warnings.catch_warnings` and its like save a setting and put it back. When two threads do that
at once, the second saves the first one's change, and restores it for good.
"""

import contextlib
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from epimodels.imports import LIBRARY_LOCK, load

_this_thread = threading.local()


class _InQuietThread(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return getattr(_this_thread, "is_quiet", False)


class _AnyWarningHere(Warning, metaclass=_InQuietThread):
    """As a filter's category, this matches every warning in a quiet thread, and none elsewhere."""


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """The libraries' warnings include false alarms; the package makes its own checks."""
    silence = ("ignore", None, _AnyWarningHere, None, 0)
    # The libraries save and restore the filters themselves, so only one may run at a time.
    with LIBRARY_LOCK, np.errstate(all="ignore"):
        filters: Any = warnings.filters
        before, _this_thread.is_quiet = getattr(_this_thread, "is_quiet", False), True
        filters.insert(0, silence)
        try:
            yield
        finally:
            _this_thread.is_quiet = before
            with contextlib.suppress(ValueError):
                filters.remove(silence)


class _BlasLimit:
    """Threaded linear algebra sums in an order that depends on the number of threads.

    The first caller to enter sets the limit, and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._limit: Any = None
        self._found: tuple[int, Any] = 0, None

    def __enter__(self) -> None:
        controls = load("threadpoolctl")
        # SciPy brings a BLAS of its own, which must be loaded to be found.
        load("scipy.linalg")
        with self._lock:
            if not self._callers:
                self._limit = self._libraries(controls).limit(limits=1, user_api="blas")
            self._callers += 1

    def _libraries(self, controls: Any) -> Any:
        # Finding them takes milliseconds, and only an import can add one.
        if self._found[0] != len(sys.modules):
            self._found = len(sys.modules), controls.ThreadpoolController()
        return self._found[1]

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.restore_original_limits()


blas_limit = _BlasLimit()


def is_on_one_core() -> bool:
    return getattr(_this_thread, "one_core", 0) > 0


def stay_on_one_core() -> None:
    _this_thread.one_core = getattr(_this_thread, "one_core", 0) + 1


class _OneCore:
    """For a worker that runs beside others: neither BLAS nor this package starts threads in it."""

    def __enter__(self) -> None:
        blas_limit.__enter__()
        stay_on_one_core()

    def __exit__(self, *error: object) -> None:
        _this_thread.one_core = getattr(_this_thread, "one_core", 1) - 1
        blas_limit.__exit__()


one_blas_thread = _OneCore()
