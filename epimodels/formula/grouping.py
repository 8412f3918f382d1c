"""cut() and qcut(), whose cut points are learned once and kept for new rows."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import as_list, flag, whole
from epimodels.arrays import Array, quantiles
from epimodels.errors import InputError
from epimodels.labels import value_name, with_short_numbers

MAX_GROUPS = 1000


@dataclass(frozen=True)
class Groups:
    """A group includes its upper edge if `right`, else its lower. The outer edges both count."""

    edges: Array
    labels: tuple[str, ...]
    right: bool = True
    open_ended: bool = False

    def __call__(self, x: Array) -> pd.Categorical:
        if not self.open_ended and (x.min() < self.edges[0] or x.max() > self.edges[-1]):
            raise InputError(
                f"the values run from {x.min():g} to {x.max():g}, beyond the breaks; widen them, "
                "as in [-inf, 40, 60, inf]"
            )
        codes = np.searchsorted(self.edges[1:-1], x, "left" if self.right else "right")
        return pd.Categorical.from_codes(codes, list(self.labels), ordered=True)


def cut(freq: Array, x: Array, breaks: Any, labels: Any = None, right: bool = True) -> Groups:
    """`breaks` are the edges, or a number of groups of equal width."""
    is_count = not np.ndim(breaks)
    if is_count:
        edges = np.linspace(x.min(), x.max(), _count("breaks", breaks) + 1)
    else:
        edges = np.sort(np.asarray(as_list(breaks), dtype=float))
    _require_distinct(edges, "give at least three different breaks")
    names = with_short_numbers(list(map(value_name, edges)))
    opening, closing = "(]" if flag("right", right) else "[)"
    usual = [f"{opening}{low}, {high}{closing}" for low, high in pairwise(names)]
    if right and x.min() == edges[0]:
        usual[0] = "[" + usual[0][1:]
    elif not right and x.max() == edges[-1]:
        usual[-1] = usual[-1][:-1] + "]"
    return Groups(edges, _labels(labels, usual), right, open_ended=is_count)


def qcut(freq: Array, x: Array, q: Any = 4, labels: Any = None) -> Groups:
    """`q` groups of equal size, as `pd.qcut` makes them, or groups between the shares in `q`."""
    if np.ndim(q):
        shares = np.unique(np.clip([0, *as_list(q), 1], 0, 1))
    else:
        shares = np.linspace(0, 1, _count("q", q) + 1)
    edges = quantiles(x, freq, shares)
    _require_distinct(edges, "too many values are tied, so use fewer groups, or cut()")
    usual = [f"Q{i}" for i in range(1, len(edges))]
    return Groups(edges, _labels(labels, usual), open_ended=True)


def _count(name: str, value: Any) -> int:
    count = whole(name, value, 2)
    if count > MAX_GROUPS:
        raise InputError(f"{name} can be at most {MAX_GROUPS:,}; use fewer groups")
    return count


def _require_distinct(edges: Array, remedy: str) -> None:
    if len(edges) < 3 or not (edges[1:] > edges[:-1]).all():
        raise InputError(f"the cut points do not make separate groups; {remedy}")


def _labels(given: Any, usual: list[str]) -> tuple[str, ...]:
    labels = usual if given is None else list(map(value_name, as_list(given)))
    if not len(set(labels)) == len(labels) == len(usual):
        raise InputError(f"labels= must give each of the {len(usual)} groups its own name")
    return tuple(labels)
