"""Keep what earlier releases stored opening.

A pickle names each class by its module. Where a module has since gone, a stand-in in
`sys.modules` leads to the class's present home, and loads it only when asked. A class that has
only gained fields needs nothing here, as long as each new field has a plain default.
"""

import re
import sys
from abc import ABC
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "effects.adjustment": "bias.adjustment",
    "models.kinds": "models.options",
    "models.model": "models.solved",
    "results.charts": "results.output.charts",
    "results.display": "results.output.display",
}


def _present(module: str, name: str) -> Any:
    return getattr(import_module(f"epimodels.{module}"), name)


class _Kind(ABC):  # noqa: B024
    """0.1 described every model with one class. This becomes the one that each now has, which
    Python allows only between classes of the same base."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        homes = {"cox": "models.cox.kind", "conditional_logistic": "models.matched"}
        module = import_module(f"epimodels.{homes.get(state['function'], 'models.glm.kind')}")
        kind = getattr(module, state["function"].removesuffix("_logistic").upper())
        vars(self).update(vars(kind), measure=state["measure"], quantity=state["quantity"])
        self.__class__ = type(kind)


class _Model:
    """0.1 kept the specification's fields among the estimates, and not the keywords given."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = [state.pop(k) for k in ("kind", "options", "formula", "sample", "design", "rows")]
        kind, options, formula = parts[:3]
        given = vars(options.roles) | vars(options)
        if formula.cluster:
            given["cluster"] = None
        # What the fit settled for itself is left for a refit to settle again.
        if given["weights"] or options.roles.cluster or not options.robust:
            given["robust"] = None
        if options.ci == ("profile" if state["boundary"] or options.firth else "wald"):
            given["ci"] = None
        defaults = _present("models.fitters", kind.function).__kwdefaults__
        keywords = {k: given.get(k, default) for k, default in defaults.items() if k != "env"}
        vars(self).update(state, spec=_present("models.spec", "ModelSpec")(*parts, keywords))
        self.__class__ = _present("models.solved", "SolvedModel")


_REBUILT = {"Kind": _Kind, "Model": _Model}


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if not name[:1].isupper():
            raise AttributeError(name)
        if name in _REBUILT:
            return _REBUILT[name]
        return _present(_MOVED[self.__name__.removeprefix("epimodels.")], name)


def register_old_modules() -> None:
    for module in _MOVED:
        sys.modules[f"epimodels.{module}"] = _OldModule(f"epimodels.{module}")


def details_from_text(document: dict[str, Any]) -> dict[str, Any]:
    """A table's counts and a diagram's sets, which the JSON of 0.1 holds only as text."""
    title, provenance = document["title"], dict(document["provenance"])
    if title.startswith(("2×2 table, ", "Rates")) and "input" in provenance:
        design = title.partition(", ")[2] if title.startswith("2") else "person-time"
        cells = [part.partition("=")[2] for part in provenance["input"].split(", ")]
        return {"table": {"cells": cells, "design": design}}
    if "dag" not in provenance:
        return {}

    def named(start: str) -> list[str]:
        found = (re.match(rf"{start}: (.*?)\. Adjusting", note) for note in document["notes"])
        return [name for match in found if match for name in re.split(", | and ", match[1])]

    verdicts = [note for note in document["notes"] if note.startswith("The fit's covariates")]
    adjustment = {
        "sets": [filter(None, row["term"][1:-1].split(", ")) for row in document["rows"]],
        "sufficient": "do not suffice" not in verdicts[0] if verdicts else None,
        "mediators": named("Mediators"),
        "colliders": named("Colliders"),
    }
    return {"adjustment": adjustment}
