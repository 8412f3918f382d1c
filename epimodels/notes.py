"""Collect what a reader must know while a result is being made."""

import inspect
import warnings
from collections.abc import Mapping

from epimodels.errors import EpiWarning


class Notes:
    """Notes in order of arrival. Warnings wait for `publish`, so a failed call raises none."""

    def __init__(self) -> None:
        self._serious: dict[str, bool] = {}

    def add(self, text: str, serious: bool = False) -> None:
        self._serious[text] = serious or self._serious.get(text, False)

    def warn(self, text: str) -> None:
        self.add(text, serious=True)

    def publish(self) -> tuple[str, ...]:
        for text, serious in self._serious.items():
            if serious:
                warn(text)
        return tuple(self._serious)


def warn(text: str) -> None:
    """Raise an EpiWarning that points at the user's line."""
    frame, depth = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "epimodels":
        frame, depth = frame.f_back, depth + 1
    warnings.warn(text, EpiWarning, stacklevel=depth)


class Relayed(Notes):
    """The notes of a fit made for another result, which takes over its warnings.

    `shown` gives the reader's names for columns that were made for the fit.
    """

    def __init__(self, owner: Notes, name: str, shown: Mapping[str, str] | None = None) -> None:
        super().__init__()
        self._owner, self._name, self._shown = owner, name, shown or {}

    def reworded(self, text: str) -> str:
        for made, name in self._shown.items():
            text = text.replace(made, name)
        return text

    def publish(self) -> tuple[str, ...]:
        for text, serious in self._serious.items():
            if serious:
                self._owner.warn(f"{self._name}: {self.reworded(text)}")
        return tuple(self._serious)
