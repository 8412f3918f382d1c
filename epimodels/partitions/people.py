"""Whether a Cox model's rows are independent people, judged over all the partitions."""

from dataclasses import replace

import numpy as np

from epimodels.formula.sample import Sample
from epimodels.models.cox.follow_up import warn_of_time_as_a_term
from epimodels.models.options import Options
from epimodels.notes import Notes
from epimodels.partitions.census import Census
from epimodels.partitions.data import PartitionedData, Piece, Scaled

_FEWEST_RESUMPTIONS = 5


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
    recurrent = f"Some people ({name!r}) have several events, which are not independent"
    if options.robust is False:
        notes.warn(f"{recurrent}, so these limits are likely too narrow; use robust=True.")
        return options
    notes.add(f"{recurrent}, so the variance is robust.")
    return replace(options, robust=True)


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
        notes.warn(
            "Many rows start where another ends in an event. If these are recurrent events, "
            "the limits are too narrow and predictions are not risks; name the person in id=."
        )
    elif options.robust:
        notes.add(
            "The robust variance takes each row as a person; give id= if people have several."
        )
