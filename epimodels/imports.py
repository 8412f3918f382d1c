"""Import heavy or optional libraries when they are first needed."""

import importlib
import sys
import warnings
from typing import Any

from epimodels.errors import MissingExtraError


def load(module: str) -> Any:
    """Import a module, undoing the warning filters that some libraries install as they load."""
    if module in sys.modules:
        return importlib.import_module(module)
    with warnings.catch_warnings():
        return importlib.import_module(module)


def load_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return load(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra; in the epimodels clone run "
            f'pip install ".[{extra}]"'
        ) from error
