"""A few weighted points from which a transform learns exactly what it would from a whole column."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.sums import Largest, added

Points = tuple[Array, Array]
# Runs a function of the column's values and frequencies on every partition, and combines.
Scan = Callable[[Callable[[Array, Array], Any], Callable[[Any, Any], Any]], Any]

_FENCES = 8192
_MOST_VALUES_FETCHED = 5_000_000
_ATTEMPTS = 3


def counted(x: Array, freq: Array) -> Points:
    values, which = np.unique(x, return_inverse=True)
    return values, np.bincount(which, freq, len(values))


def _pooled(one: Points, other: Points) -> Points:
    return counted(*map(np.concatenate, zip(one, other, strict=True)))


def with_moments(scan: Scan, degree: int) -> Points:
    """Points with the column's moments, up to twice `degree`."""
    return scan(partial(_gauss_rule, degree + 1), _pooled)


def _gauss_rule(size: int, x: Array, freq: Array) -> Points:
    """Lanczos's recurrence gives the nodes and weights of the values' own quadrature rule."""
    if len(np.unique(x[:1000])) <= size and len(np.unique(x)) <= size:
        return counted(x, freq)
    total = freq.sum()
    centre = freq @ x / total
    x, vectors = x - centre, np.zeros((size, len(x)))
    vectors[0] = np.sqrt(freq / total)
    for k in range(1, size):
        vector = x * vectors[k - 1]
        for _ in range(2):
            vector -= (vectors[:k] @ vector) @ vectors[:k]
        vectors[k] = vector / np.linalg.norm(vector)
    nodes, directions = np.linalg.eigh((vectors * x) @ vectors.T)
    return centre + nodes, total * directions[0] ** 2


def ends(x: Array, freq: Array) -> Largest:
    return Largest(np.array([-x.min(), x.max()]))


@dataclass(frozen=True)
class _Fences:
    """Values at even steps through the rows. They are all there are if `is_whole`."""

    points: Points
    is_whole: bool

    @staticmethod
    def of(points: Points, is_whole: bool = True) -> "_Fences":
        values, people = points
        if len(values) <= _FENCES:
            return _Fences(points, is_whole)
        so_far = np.cumsum(people)
        kept = np.searchsorted(so_far, np.linspace(0, so_far[-1], _FENCES - 1))
        kept = np.unique(np.append(kept.clip(max=len(values) - 1), len(values) - 1))
        return _Fences((values[kept], np.diff(so_far[kept], prepend=0)), False)

    def __add__(self, other: "_Fences") -> "_Fences":
        return _Fences.of(_pooled(self.points, other.points), self.is_whole and other.is_whole)


def _fences(x: Array, freq: Array) -> _Fences:
    return _Fences.of(counted(x, freq))


def _gaps(fences: Array, opened: Array, x: Array, freq: Array) -> tuple[Array, Array, list[Points]]:
    """The people at each fence and in the gap below it, and the values in the `opened` gaps."""
    x, freq = counted(x, freq)
    place = np.searchsorted(fences, x)
    inside = x != fences[place]
    at, below = (np.bincount(place, freq * side, len(fences)) for side in (~inside, inside))
    wanted = inside & opened[place]
    return at, below, [(x[wanted], freq[wanted])]


def with_quantiles(scan: Scan, knots_of: Callable[[Array, Array], Array]) -> Points | None:
    """Points that give the column's knots, or None if that would take too many of its values.

    The people between two fences are lumped together, except in the gaps around each knot. The
    knots are exact once it makes no difference where in their gaps the lumps are put.
    """
    found = scan(_fences, added)
    if found.is_whole:
        return found.points
    points, fences = found.points, found.points[0]
    # Heaps at the ends of the range move the knots to the neighbouring values.
    opened = np.isin(np.arange(len(fences)), [1, 2, len(fences) - 2, len(fences) - 1])
    share = points[1].sum() / len(fences)
    for _ in range(_ATTEMPTS):
        near = np.searchsorted(fences, knots_of(*points))[:, None] + np.arange(-8, 9)
        opened[near.clip(0, len(fences) - 1)] = True
        if opened.sum() * share > _MOST_VALUES_FETCHED and opened.mean() > 0.05:
            return None
        at, below, fetched = scan(partial(_gaps, fences, opened.copy()), added)
        known = counted(*map(np.concatenate, zip((fences, at), *fetched, strict=True)))
        shut = np.flatnonzero(~opened & (below > 0))
        low, high, people = fences[shut - 1], fences[shut], below[shut]
        points = _pooled(known, (np.nextafter(low, high), people))
        halves = np.concatenate([(low + high) / 2, np.nextafter(high, low)]), np.tile(people / 2, 2)
        if np.array_equal(knots_of(*points), knots_of(*_pooled(known, halves))):
            return points
    return None
