"""Which values of a column stand for missing."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epimodels.arguments import as_list
from epimodels.arrays import Array
from epimodels.data.columns import NUMBER
from epimodels.errors import WrongTypeError
from epimodels.labels import value_name

USUAL = frozenset({"NA", "N/A", "n/a", "#N/A", "#NA", ".", "NaN", "nan", "NULL", "<NA>"})


@dataclass(frozen=True)
class Markers:
    """What the user declared for one column, and whether the usual markers hold too."""

    declared: frozenset[str] = frozenset()
    with_usual: bool = True

    @cached_property
    def texts(self) -> frozenset[str]:
        return self.declared | {""} | (USUAL if self.with_usual else frozenset())

    @cached_property
    def numbers(self) -> list[float]:
        return [float(text) for text in self.declared if NUMBER.fullmatch(text)]

    def among(self, values: Array) -> Array:
        return np.isin(values, self.numbers)


def declared_markers(missing_values: Any) -> dict[str | None, frozenset[str]]:
    """The markers under each column's name, and under None those that replace the usual ones."""
    by_column = missing_values if isinstance(missing_values, Mapping) else {None: missing_values}
    for name in by_column:
        if not isinstance(name, str | None):
            raise WrongTypeError(
                f"missing_values takes column names as keys, as in {{'alq': [7, 9]}}; got {name!r}"
            )
    return {
        name: frozenset(value_name(value).strip() for value in as_list(values))
        for name, values in by_column.items()
    }
