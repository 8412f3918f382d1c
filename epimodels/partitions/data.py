"""The partitions as a model sees them, and the sums that any model takes over them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epimodels.arrays import Array, blocks, ones, product
from epimodels.data.columns import is_categorical
from epimodels.errors import InputError
from epimodels.formula.compact import wide_columns
from epimodels.formula.design import Design, Rows
from epimodels.formula.factors import Factor
from epimodels.formula.sample import Sample
from epimodels.likelihoods.matrix import Matrix
from epimodels.models import storage
from epimodels.partitions.census import Census
from epimodels.partitions.clusters import ClusterTotals, add_by_code, clusters_of, in_batch
from epimodels.partitions.reader import Reader
from epimodels.partitions.source import Combine, Source
from epimodels.sums import added

_CELLS_OF_A_BLOCK = 2_000_000
_MOST_ROWS_OF_A_BLOCK = 131_072
_LONG_BLOCK = 4


class Piece(NamedTuple):
    """Some rows of one partition."""

    sample: Sample
    rows: Rows

    @property
    def weight(self) -> Array:
        return product(self.sample.freq, self.sample.weights)

    def take(self, index: Any) -> "Piece":
        sample = self.sample.take(index)
        values = {code: own[index] for code, own in self.rows.values.items()}
        return Piece(sample, Rows(sample.columns, values, len(sample)))

    def blocks(self, width: int, are_long: bool = False) -> Iterator["Piece"]:
        """Few enough rows at a time to hold `width` numbers for each.

        Blocks that `are_long` suit a task that fills a long table from each.
        """
        size = min(max(_CELLS_OF_A_BLOCK // width, 1024), _MOST_ROWS_OF_A_BLOCK)
        size *= _LONG_BLOCK if are_long else 1
        return map(self.take, blocks(self.rows.size, size))


class Scaled(NamedTuple):
    """A vector for each row: that of `x`, times its `factor`."""

    x: Matrix
    factor: Array

    @staticmethod
    def of(values: Array) -> "Scaled":
        return Scaled(Matrix(values), ones(len(values)))


PieceTask = Callable[[Piece], Any]


@dataclass(frozen=True)
class PartitionedData:
    """`keeps_levels` says that the basis leaves a large factor as codes."""

    source: Source
    reader: Reader
    design: Design
    census: Census
    keeps_levels: bool = True

    @property
    def width(self) -> int:
        return held_width(self.design, self.keeps_levels)

    def total(self, job: str, task: PieceTask, combine: Combine = added) -> Any:
        """What `task` yields from each partition, combined."""
        found = self.source.total(job, self._on_frames(task), partial(_both, combine))
        counts, result = found or (np.zeros(2), None)
        allowed = 1e-9 * (abs(self.census.counts[:2]) + self._outcome_scale)
        if (abs(counts - self.census.counts[:2]) > allowed).any():
            raise InputError(
                "the data changed between two readings; refit on files that are not being "
                "rewritten, and give any random step a seed"
            )
        return result

    @property
    def _outcome_scale(self) -> Array:
        """A sum of measurements can cancel, so its rounding error goes by their size."""
        spreads = self.census.sums.get("spreads", [])
        size = max((abs(mean) + variance**0.5 for _, mean, variance in spreads), default=0)
        return np.array([0, size * self.census.people])

    def total_by_block(self, job: str, task: PieceTask, width: int = 0) -> Any:
        """`width` is how many numbers the task holds for each row, besides the design's."""
        return self.total(job, partial(_by_block, task, max(width, self.width)))

    def first(self, job: str, task: PieceTask) -> Any:
        found = self.source.first(job, self._on_frames(task))
        return found and found[1]

    def _on_frames(self, task: PieceTask) -> Callable[[pd.DataFrame], Any]:
        return partial(_on_frame, self.reader, self.design, task)

    def also_reading(self, names: list[str]) -> "PartitionedData":
        return replace(self, source=self.source.reading([*self.source.names, *names]))

    def cluster_totals(self, name: str, values: PieceTask, width: int) -> Iterator[Array]:
        """Batch by batch, each cluster's total of the `values` of its rows."""
        batches = self.census.hashes[name].batches(width)
        shape = width, max(width, self.width)
        for batch in range(batches):
            task = partial(_cluster_totals, name, values, shape, batch, batches)
            found = self.total(f"clusters, {batch + 1} of {batches}", task)
            yield np.zeros((0, width)) if found is None else found.totals

    def spread(self, influence: PieceTask, width: int, is_coded: bool) -> tuple[Array, int]:
        """The covariance that comes from each row's `influence`, and the independent units.

        An influence that `is_coded` is a multiple of the design's rows, and is not written out.
        """
        roles = self.reader.roles
        name = roles.cluster or roles.id
        if name is None:
            written = 0 if is_coded else width
            spread = self.total_by_block("variance", partial(_squares, influence), written)
            return spread, round(self.census.people)
        spread, count = np.zeros((width, width)), 0
        for totals in self.cluster_totals(name, partial(_weighted, influence), width):
            spread += totals.T @ totals
            count += len(totals)
        # Each model's sandwich is scaled as it is in memory.
        correction = 1 if self.reader.kind == "survival" else count / max(count - 1, 1)
        return correction * spread, count


def _on_frame(reader: Reader, design: Design, task: PieceTask, frame: pd.DataFrame) -> Any:
    sample = reader(frame)
    if sample is None:
        return None
    values = {code: _values(factor, sample) for code, factor in design.factors.items()}
    counts = np.array([sample.people, sample.events])
    return counts, task(Piece(sample, Rows(sample.columns, values, len(sample))))


def _values(factor: Factor, sample: Sample) -> Array:
    """A plain column was checked in the census, and is often coded as the design codes it."""
    own = sample.columns.get(factor.expression.column or "")
    if own is not None and factor.levels is None:
        return own
    if own is not None and is_categorical(own) and tuple(own.categories) == factor.levels:
        return own.codes
    return factor.evaluate(sample.columns)


def held_width(design: Design, keeps_levels: bool) -> int:
    """About how many numbers a row of the design takes, with its categories kept as codes."""
    wide = wide_columns(design)
    if not storage.suits_codes(design, _MOST_ROWS_OF_A_BLOCK) or (wide and not keeps_levels):
        return len(design.columns)
    numbers = (
        any(design.factors[part.code].levels is None for part in design.columns[j].parts)
        for j in set(range(len(design.columns))).difference(wide)
    )
    return 1 + len(design.terms) + sum(numbers)


def _both(combine: Combine, one: tuple[Array, Any], other: tuple[Array, Any]) -> tuple[Array, Any]:
    is_lone = one[1] is None or other[1] is None
    return one[0] + other[0], (added if is_lone else combine)(one[1], other[1])


def _by_block(task: PieceTask, width: int, piece: Piece) -> Any:
    total = None
    for block in piece.blocks(width):
        total = added(total, task(block))
    return total


def _squares(influence: PieceTask, block: Piece) -> Array:
    x, factor = influence(block)
    return x.gram(block.sample.freq * (block.sample.weights * factor) ** 2)


def _weighted(influence: PieceTask, block: Piece) -> Scaled:
    x, factor = influence(block)
    return Scaled(x, factor * block.weight)


def _cluster_totals(
    name: str, values: PieceTask, shape: tuple[int, int], batch: int, batches: int, piece: Piece
) -> ClusterTotals | None:
    codes, names = clusters_of(piece.sample, name)
    wanted = in_batch(names, batch, batches)
    if not wanted.any():
        return None
    if not wanted.all():
        rows = np.flatnonzero(wanted[codes])
        piece, codes = piece.take(rows), (np.cumsum(wanted) - 1)[codes[rows]]
    totals, done = np.zeros((wanted.sum(), shape[0])), 0
    for block in piece.blocks(shape[1], are_long=True):
        size = block.rows.size
        add_by_code(totals, codes[done : done + size], *values(block))
        done += size
    return ClusterTotals(names[wanted], totals)
