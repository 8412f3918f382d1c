"""Keep the pickles of earlier releases opening.

A pickle names each class by its module. Where a module has since gone, a stand-in in
`sys.modules` leads to the class's present home, and loads it only when asked. A class that has
only gained fields needs nothing here, as long as each new field has a plain default.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "effects.adjustment": "bias.adjustment",
    "results.charts": "results.output.charts",
    "results.display": "results.output.display",
}


def _present(module: str, name: str) -> Any:
    return getattr(import_module(f"epimodels.{module}"), name)


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return _present(_MOVED[self.__name__.removeprefix("epimodels.")], name)


def register_old_modules() -> None:
    for module in _MOVED:
        sys.modules[f"epimodels.{module}"] = _OldModule(f"epimodels.{module}")
