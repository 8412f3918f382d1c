"""Find the rows whose outcome the indicators predict perfectly, such as a centre with no events.

The likelihood has no maximum when some direction d of the coefficients moves no row against its
outcome, and some toward it. A linear program finds the d that moves the most rows. Those are
settled: their risk tends to 0 or 1, and the other rows determine all that can be estimated.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epimodels.arrays import Array, combinations
from epimodels.imports import load
from epimodels.likelihoods.dependence import sparse_dependence

_MOVED = 0.5
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Outcomes:
    """Which way each row pulls its linear predictor, and among whom.

    `side` is -1 where lower is always better, 1 where higher is, and 0 otherwise. Rows of one
    `group` share a free baseline, as a stratum or matched set does; group -1 says nothing.
    """

    side: Array
    group: Array | None = None
    stratum: Array | None = None

    def informative(self, present: Array) -> Array:
        """The rows, of those present, that are compared with something."""
        if self.group is None:
            return present
        present = present & (self.group >= 0)
        has_high, has_low = np.zeros((2, self.group.max() + 2), dtype=bool)
        has_high[self.group[present & (self.side >= 0)]] = True
        has_low[self.group[present & (self.side <= 0)]] = True
        return present & (has_high & has_low)[self.group]


@dataclass(frozen=True)
class Indicators:
    """The design's columns that take few values: a row for each pattern, and each row's pattern."""

    values: Any  # sparse, with a large factor
    pattern: Array

    @staticmethod
    def scaled(values: Any, pattern: Array) -> "Indicators":
        if not sparse.issparse(values):
            scale = abs(values).max(axis=0, initial=0)
            return Indicators(values / np.where(scale > 0, scale, 1), pattern)
        scale = abs(values).max(axis=0).toarray().ravel()
        return Indicators(values @ sparse.diags_array(1 / np.where(scale > 0, scale, 1)), pattern)


def settled_rows(indicators: Indicators, outcomes: Outcomes, present: Array) -> Array:
    settled = np.zeros(len(present), dtype=bool)
    rows = np.flatnonzero(outcomes.informative(present))
    side, pattern = outcomes.side[rows], indicators.pattern[rows]
    if not (side.any() and indicators.values.size):
        return settled
    is_sparse = sparse.issparse(indicators.values)
    stack = partial(sparse.vstack, format="csr") if is_sparse else np.vstack
    values = stack([indicators.values, np.zeros((1, indicators.values.shape[1]))])
    if outcomes.group is None:
        # With no free baseline, rows are compared with a fixed one: an added row of zeros.
        side, pattern = np.append(side, 0), np.append(pattern, values.shape[0] - 1)
        group = np.zeros(len(side), dtype=int)
    else:
        group = outcomes.group[rows]
    higher, lower = _orderings(pattern, side, group).T
    gaps = values[higher] - values[lower]
    if is_sparse:
        both_ways = np.isin(higher * values.shape[0] + lower, lower * values.shape[0] + higher)
        height = (values @ _widest_open_direction(gaps, both_ways))[pattern]
    else:
        height = (values @ _widest_direction(gaps))[pattern]

    floor, ceiling = np.full(group.max() + 1, np.inf), np.full(group.max() + 1, -np.inf)
    np.minimum.at(floor, group[side >= 0], height[side >= 0])
    np.maximum.at(ceiling, group[side <= 0], height[side <= 0])
    moved = (height > ceiling[group] + _MOVED) | (height < floor[group] - _MOVED)
    settled[rows] = moved[: len(rows)]
    return settled


def _orderings(pattern: Array, side: Array, group: Array) -> Array:
    """Distinct pairs of patterns, of which d may not put the first below the second."""
    cell, first = combinations([group, pattern], len(pattern))
    cells = pd.DataFrame({"group": group[first], "pattern": pattern[first]})
    is_high, is_low = (np.bincount(cell, pulls) > 0 for pulls in (side >= 0, side <= 0))
    # A pattern on both sides is at its group's threshold, so comparing with it alone is enough.
    threshold = cells[is_high & is_low].drop_duplicates("group")
    open_group = ~cells["group"].isin(threshold["group"]).to_numpy()
    joins = (
        (cells[is_high], threshold),
        (threshold, cells[is_low]),
        (cells[is_high & open_group], cells[is_low & open_group]),
    )
    pairs = [high.merge(low, on="group")[["pattern_x", "pattern_y"]] for high, low in joins]
    stacked, size = np.vstack(pairs).astype(np.int64), int(pattern.max()) + 1
    return np.column_stack(np.divmod(np.unique(stacked[:, 0] * size + stacked[:, 1]), size))


def _widest_open_direction(gaps: Any, held: Array) -> Array:
    """Gaps that are `held` at zero close most directions, which leaves a small program."""
    still_open = sparse_dependence(gaps[held], np.zeros(gaps.shape[1]))[1]
    still_open /= abs(still_open).max(axis=0, initial=0)
    directions = sparse.csr_array(np.where(abs(still_open) > _ROUNDING, still_open, 0))
    along = gaps[~held] @ directions
    along.data[abs(along.data) < _ROUNDING] = 0
    along.eliminate_zeros()
    along = along[np.diff(along.indptr) > 0]
    return directions @ _widest_direction(along) if along.nnz else np.zeros(gaps.shape[1])


def _widest_direction(gaps: Any) -> Array:
    """The d that keeps every gap @ d from falling below 0, and takes the most to 1 or above."""
    count, width = gaps.shape
    found = load("scipy.optimize").linprog(
        np.append(np.zeros(width), -np.ones(count)),
        A_ub=sparse.hstack([sparse.csr_array(-gaps), sparse.eye_array(count)]),
        b_ub=np.zeros(count),
        bounds=[(None, None)] * width + [(0, 1)] * count,
    )
    return found.x[:width] if found.success else np.zeros(width)
