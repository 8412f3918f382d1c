"""Sums over risk sets, as cumulative sums along the sorted event times.

The strata's event times lie end to end on one axis, and each row is at risk on a range of it.
"""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from epimodels.arrays import Array, blocks, count_up_to
from epimodels.errors import MemoryLimitError
from epimodels.likelihoods.matrix import Matrix
from epimodels.memory import available_memory

Spread = Callable[[slice], Array]
_CELLS_AT_ONCE = 4_000_000
_LONG_ROW = 200
_TABLES_HELD = 5


class RiskSets:
    """Row i is at risk at event times begin[i] to end[i] - 1; its own event is at the last."""

    def __init__(self, start: Array | None, stop: Array, event: Array, stratum: Array) -> None:
        self.event, self.delayed = event, start is not None
        self.event_rows = np.flatnonzero(event)
        self.times = np.unique(stop[self.event_rows])
        self.stratum = np.zeros(len(self.times), dtype=int)
        self.end = count_up_to(self.times, stop)
        self.begin = None if start is None else count_up_to(self.times, start)
        if stratum.any():
            width = len(self.times) + 1
            base = stratum * width
            keys = np.unique((base + self.end)[self.event_rows])
            self.end = count_up_to(keys, base + self.end)
            self.begin = count_up_to(keys, base if self.begin is None else base + self.begin)
            self.stratum, self.times = keys // width, self.times[keys % width - 1]
        self.own_time = self.end[self.event_rows] - 1
        self.ever_at_risk = self.end > (0 if self.begin is None else self.begin)

    def without(self, rows: Array) -> "RiskSets":
        """The same sets, less some rows that have no event."""
        fewer = copy(self)
        vars(fewer).pop("_layout", None)
        vars(fewer).pop("_tree", None)
        fewer.end = np.where(rows, 0 if self.begin is None else self.begin, self.end)
        fewer.ever_at_risk = self.ever_at_risk & ~rows
        return fewer

    def linked_groups(self) -> Array:
        """Number the rows so that each risk set lies within one group; -1 if in no set.

        The groups are the strata, cut wherever no row is at risk on both sides of a time.
        """
        first = np.zeros_like(self.end) if self.begin is None else self.begin
        bins, rows = len(self.times) + 1, self.ever_at_risk
        spanning = np.cumsum(
            np.bincount(first[rows] + 1, minlength=bins)
            - np.bincount(self.end[rows], minlength=bins)
        )
        return np.where(rows, (np.cumsum(spanning == 0) - 1)[first], -1)

    def of_stratum(self, stratum: int) -> slice:
        return slice(*np.searchsorted(self.stratum, [stratum, stratum + 1]))

    def over_events(self, weight: Array) -> Array:
        """At each time, the sum of weight over the rows with an event."""
        return np.bincount(self.own_time, weight[self.event_rows], len(self.times))

    def over_events_at(self, times: Array, weight: Array, x: Matrix) -> Array:
        """At some of the times, the sum of weight times x over the rows with an event."""
        place = np.full(len(self.times), -1)
        place[times] = np.arange(len(times))
        place = place[self.own_time]
        rows = self.event_rows[place >= 0]
        members = weight[rows], (place[place >= 0], rows)
        return x.totals(sparse.coo_array(members, (len(times), len(x))))

    def over_risk_sets(self, weight: Array, x: Matrix | None, careful: bool) -> Array:
        """At each time, the sum of weight, or of weight times x, over the rows at risk.

        The running sum subtracts rows as they leave, which loses digits if risk sets differ in
        size by many powers of ten. `careful` uses a tree of partial sums that only ever adds.
        """
        if careful:
            nodes, ancestors = self._tree
            return ancestors @ (nodes @ weight if x is None else x.totals(nodes.multiply(weight)))
        bins = len(self.times) + 1
        if x is None:
            net = np.bincount(self.end, weight, bins)
            if self.begin is not None:
                net -= np.bincount(self.begin, weight, bins)
        else:
            net = x.totals(self._changes(weight))
        return _from_the_end(net)[1:]

    def by_spans_of_time(
        self, weight: Array, x: Matrix, careful: bool
    ) -> Iterator[tuple[slice, Array]]:
        """`over_risk_sets` a span at a time, from the last, if all at once would be too large."""
        count = len(self.times)
        if careful or not x.is_wide or count * x.width <= _CELLS_AT_ONCE:
            yield slice(0, count), self.over_risk_sets(weight, x, careful)
            return
        changes, later = self._changes(weight).tocsr()[1:], np.zeros(x.width)
        for span in reversed(list(blocks(count, _CELLS_AT_ONCE // x.width + 1))):
            net = x.totals(changes[span])
            net[-1] += later
            later = _from_the_end(net)[0].copy()
            yield span, net

    def _changes(self, weight: Array) -> sparse.csc_array:
        """Going back in time: where each row's weight joins the risk set, and where it leaves."""
        signed = weight if self.begin is None else np.column_stack([weight, -weight]).ravel()
        return sparse.csc_array((signed, *self._layout), shape=(len(self.times) + 1, len(weight)))

    def over_follow_up(self, values: Array, careful: bool) -> Spread:
        """For a block of rows, the sum of `values` over the times when each is at risk."""
        if careful:
            nodes, ancestors = self._tree
            by_row, totals = nodes.T.tocsr(), ancestors.T @ values
            return lambda rows: by_row[rows] @ totals
        running = np.zeros((len(values) + 1, *values.shape[1:]))
        np.cumsum(values, axis=0, out=running[1:])
        end, begin = self.end, self.begin
        if begin is None:
            return lambda rows: running.take(end[rows], axis=0)
        return lambda rows: running.take(end[rows], axis=0) - running.take(begin[rows], axis=0)

    @cached_property
    def _layout(self) -> tuple[Array, Array]:
        bins = self.end if self.begin is None else np.column_stack([self.end, self.begin]).ravel()
        return bins, np.arange(0, len(bins) + 1, len(bins) // len(self.end), dtype=bins.dtype)

    @cached_property
    def _tree(self) -> tuple[sparse.csc_array, sparse.csr_array]:
        """A segment tree: the nodes that tile each row's range, and those above each time."""
        leaves = 1 << len(self.times).bit_length()
        low = np.full(len(self.end), leaves) + (0 if self.begin is None else self.begin)
        high = self.end.astype(np.int64) + leaves
        nodes, rows = [], []
        for _ in range(leaves.bit_length()):
            for odd, node in ((low % 2 == 1, low), (high % 2 == 1, high - 1)):
                rows.append(np.flatnonzero(odd & (low < high)))
                nodes.append(node[rows[-1]])
            low, high = (low + 1) // 2, high // 2
        tiles = np.concatenate(nodes), np.concatenate(rows)
        paths = (np.arange(len(self.times))[:, None] + leaves) >> np.arange(leaves.bit_length())
        ancestors = np.ones(paths.size), paths.ravel(), np.arange(len(paths) + 1) * paths.shape[1]
        return (
            sparse.csc_array((np.ones(len(tiles[0])), tiles), shape=(2 * leaves, len(self.end))),
            sparse.csr_array(ancestors, shape=(len(self.times), 2 * leaves)),
        )


def check_times_by_columns(times: int, columns: int) -> None:
    needed = _TABLES_HELD * 8 * times * columns
    if needed > available_memory() / 2:
        raise MemoryLimitError(
            f"the residuals for {times:,} event times by {columns:,} columns are too large: they "
            f"need {needed / 2**30:,.1f} GiB, over half of the memory available. Round the times, "
            "or put the large factor in strata()"
        )


def _from_the_end(net: Array) -> Array:
    """Running sums, in place."""
    if net.ndim == 1 or net.shape[1] < _LONG_ROW:
        np.cumsum(net[::-1], axis=0, out=net[::-1])
    else:
        # numpy sums down each column in turn, which for long rows misses the cache every time.
        for k in reversed(range(len(net) - 1)):
            net[k] += net[k + 1]
    return net
