"""The steps that Efron's method takes through tied events.

With d tied events it sums some function over the shares l/d, for l = 0..d-1. A table of counts
can have millions at one time. The functions are smooth except near l = d, so the last steps are
taken one by one, and the rest in panels that double in length, each summed by Gauss's rule for
evenly spaced points. That agrees with the full sum to rounding error.
"""

from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array

_MOST_STEPS_TAKEN_SINGLY = 256
_LAST_STEPS = 32
_NODES = 12


@dataclass(frozen=True)
class Steps:
    """Each step's event time, its share l/d, and its part of that time's whole."""

    time: Array
    share: Array
    part: Array


def steps_through(tied: Array) -> Steps:
    many = tied > _MOST_STEPS_TAKEN_SINGLY
    singly = np.where(many, _LAST_STEPS, tied)
    time: Array = np.repeat(np.arange(len(tied)), singly)
    # Steps are counted from the end: `left` is d - l.
    left = (np.cumsum(singly)[time] - np.arange(len(time))).astype(float)
    count: Array = np.ones(len(time))
    if many.any():
        panels = _panels(np.flatnonzero(many), tied[many])
        time, left, count = map(np.concatenate, zip((time, left, count), panels, strict=True))
    return Steps(time, (tied[time] - left) / tied[time], count / tied[time])


def _panels(times: Array, tied: Array) -> tuple[Array, Array, Array]:
    """Nodes and weights for the steps with _LAST_STEPS + 1 to d events left."""
    starts = _LAST_STEPS * 2 ** np.arange(int(tied.max()).bit_length())
    # The last panel takes in the remainder, so that none is shorter than its number of nodes.
    owner, panel = np.nonzero(starts + _NODES <= tied[:, None])
    start = starts[panel]
    is_last = 2 * start + _NODES > tied[owner]
    length = np.where(is_last, tied[owner] - start, start)
    lengths, which = np.unique(length, return_inverse=True)
    offsets, weights = _gauss_rules(lengths.astype(float))
    left = (start + (length + 1) / 2)[:, None] + offsets[which]
    return np.repeat(times[owner], _NODES), left.ravel(), weights[which].ravel()


def _gauss_rules(lengths: Array) -> tuple[Array, Array]:
    """For sums over N consecutive integers: nodes around their middle, and weights.

    They come from the recurrence of the discrete Chebyshev polynomials, by Golub and Welsch's
    method.
    """
    k = np.arange(1, _NODES)
    jacobi = np.zeros((len(lengths), _NODES, _NODES))
    jacobi[:, k, k - 1] = k / 2 * np.sqrt((lengths[:, None] ** 2 - k**2) / (4 * k**2 - 1))
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes, lengths[:, None] * vectors[:, 0] ** 2
