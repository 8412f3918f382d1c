"""What blocks of rows and partitions yield, and how two such yields become one."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Largest:
    """Numbers that combine by their maximum."""

    value: Any

    def __add__(self, other: "Largest") -> "Largest":
        return Largest(np.maximum(self.value, other.value))


def added(one: Any, other: Any) -> Any:
    """Tuples add by position and dicts by key. None is the sum of no rows."""
    if one is None or other is None:
        return other if one is None else one
    if isinstance(one, tuple):
        return tuple(map(added, one, other))
    if isinstance(one, dict):
        return {key: added(one.get(key), other.get(key)) for key in one | other}
    return one + other
