"""Whether a model's rows are independent people, judged over all the partitions."""

from collections import Counter
from typing import Any

import numpy as np

from epimodels.formula.sample import Sample
from epimodels.models.cox.follow_up import warn_of_time_as_a_term
from epimodels.models.cox.people import ROWS_AS_PEOPLE, SEEMS_RECURRENT, for_recurrent_events
from epimodels.models.options import Options
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.partitions.census import Census
from epimodels.partitions.data import PartitionedData, Piece, Scaled
from epimodels.partitions.model import PartitionedModel, summed

_FEWEST_RESUMPTIONS = 5
_MOST_ROWS_OF_A_TABLE = 1000
_FEW_ROWS = 40


def settled_options(
    data: PartitionedData, outline: Sample, options: Options, notes: Notes
) -> Options:
    """The variance is robust if someone has several events."""
    warn_of_time_as_a_term(data.reader.formula, outline, notes)
    name = options.roles.id
    if name is None or options.robust:
        return options
    if not any((totals > 1).any() for totals in data.cluster_totals(name, _events, 1)):
        return options
    return for_recurrent_events(options, notes)


def _events(block: Piece) -> Scaled:
    return Scaled.of(block.sample.y[:, None])


def note_who_rows_are(census: Census, options: Options, notes: Notes) -> None:
    assert census.times is not None
    entries = census.times[census.times["start"] > 0]
    if entries.empty or options.roles.id or options.roles.cluster:
        return
    starts, stops, censored = entries[["start", "stop", "censored"]].to_numpy()[1:].T
    after_events = np.maximum(starts - censored, 0).sum()
    if (starts <= stops).all() and after_events >= max(_FEWEST_RESUMPTIONS, starts.sum() / 2):
        notes.warn(SEEMS_RECURRENT)
    elif options.robust:
        notes.add(ROWS_AS_PEOPLE)


def note_counts_as_weights(model: PartitionedModel, notes: Notes) -> None:
    """A table of counts given as weights= gets the limits of a study of a few people."""
    name, census = model.options.roles.weights, model.data.census
    if name is None or model.kind.outcome != "binary" or census.people > _MOST_ROWS_OF_A_TABLE:
        return
    if model.design.patterns(model.rows, model.formula.factors) is None:
        return
    cells, not_counts, above_one = summed(model, "cells", _cells_and_weights)
    if above_one and not not_counts and census.people <= max(len(cells), _FEW_ROWS):
        notes.warn(
            f"weights= takes these {census.people:,.0f} rows as that many sampled people. If "
            f"{name!r} counts people, the limits are far too wide; use freq= instead."
        )


def _cells_and_weights(model: SolvedModel) -> tuple[Counter[Any], int, int]:
    sample, values = model.sample, [model.rows.values[code] for code in model.formula.factors]
    not_counts = np.count_nonzero((sample.weights % 1 > 0) | (sample.freq != 1))
    cells = Counter(zip(sample.y, *values, strict=True))
    return cells, int(not_counts), int((sample.weights > 1).sum())
