"""Import heavy or optional libraries when they are first needed."""

import importlib
import sys
import threading
import warnings
from typing import Any

from epimodels.errors import MissingExtraError

# Held while a library runs code that changes the warning filters.
LIBRARY_LOCK = threading.RLock()


def load(module: str) -> Any:
    """Import a module, undoing the warning filters that some libraries install as they load."""
    if module in sys.modules:
        return importlib.import_module(module)
    with LIBRARY_LOCK:
        filters: Any = warnings.filters
        before = list(filters)
        try:
            return importlib.import_module(module)
        finally:
            filters[:] = before


def load_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return load(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra; in the epimodels clone run "
            f'pip install ".[{extra}]"'
        ) from error
