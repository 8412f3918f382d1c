"""Find the people behind a Cox model's start-stop rows, and refuse those with no single risk."""

import numpy as np

from epimodels.arrays import Array
from epimodels.data.columns import levels_of
from epimodels.errors import InputError
from epimodels.models.model import Model
from epimodels.notes import Notes


def first_rows(model: Model, notes: Notes) -> Array:
    """One row for each person."""
    sample, roles = model.sample, model.options.roles
    assert sample.stop is not None
    start = np.zeros(len(sample)) if sample.start is None else sample.start
    name = roles.id or (roles.cluster if sample.start is not None else None)
    if name is not None:
        person = levels_of(sample.columns[name])[0]
        order = np.lexsort((start, person))
        continues = np.diff(person[order]) == 0
        earlier, later = order[:-1][continues], order[1:][continues]
        # Clusters whose rows never overlap in time are people; others are families or centres.
        if not (start[later] < sample.stop[earlier]).any():
            _require_one_course(model, name, earlier, later)
            return np.sort(order[np.append(True, ~continues)])
        if roles.id:
            raise InputError(
                f"some rows of one {name!r} overlap in time, so that person has no single risk; "
                "correct the intervals, or use cluster= if they are different people"
            )
    if sample.start is not None:
        _refuse_unlabelled_episodes(start, sample.stop, sample.y)
        notes.add("Each row is taken as one person; give id= in cox() if people have several.")
    return np.arange(len(sample))


def _require_one_course(model: Model, name: str, earlier: Array, later: Array) -> None:
    sample = model.sample
    watched = {model.design.factors[code].label: v for code, v in model.rows.values.items()}
    for label, values in (watched | {"the weight": sample.weights, "freq": sample.freq}).items():
        if (values[earlier] != values[later]).any():
            raise InputError(
                f"{label} changes within a person ({name!r}). A standardized risk holds each "
                "person's covariates fixed over follow-up, so refit with their values at entry"
            )
    if sample.y[earlier].any():
        raise InputError(
            f"follow-up continues after an event for some {name!r}. With recurrent events the "
            "hazard does not give a risk; refit on the time to each person's first event"
        )


def _refuse_unlabelled_episodes(start: Array, stop: Array, event: Array) -> None:
    """Split follow-up shows itself: each late start is where some other row stopped."""
    resumed, starts = np.unique(start[start > start.min()], return_counts=True)

    def stopping(stops: Array) -> Array:
        ordered = np.sort(stops)
        return np.searchsorted(ordered, resumed, "right") - np.searchsorted(ordered, resumed)

    all_matched = len(resumed) and (starts <= stopping(stop)).all()
    if all_matched and 2 * starts.sum() >= stopping(stop[event == 0]).sum():
        raise InputError(
            "rows start where others stop, so people seem to have several rows, and covariates may "
            "change within a person; refit with id= naming the person (a row number, if each row "
            "is one)"
        )
