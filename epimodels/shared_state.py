"""Borrow process-wide settings in ways that are safe when calls overlap in threads.

`warnings.catch_warnings` and its like save a setting and put it back. When two threads do that
at once, the second saves the first one's change, and restores it for good.
"""

import contextlib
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


class _OneBlasThread:
    """Threaded linear algebra sums in an order that depends on the number of threads.

    The first caller to enter sets the limit, and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        controls = load("threadpoolctl")
        with self._lock:
            if not self._callers:
                self._limit = controls.threadpool_limits(1, user_api="blas")
            self._callers += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()
