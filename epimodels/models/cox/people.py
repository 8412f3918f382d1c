"""Find the people behind a Cox model's rows, and refuse those with no single risk."""

from dataclasses import dataclass, replace

import numpy as np

from epimodels.arrays import Array
from epimodels.data.columns import levels_of
from epimodels.errors import InputError
from epimodels.formula.absorption import is_constant_within
from epimodels.formula.sample import Sample
from epimodels.models.options import Options
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes

SEEMS_RECURRENT = (
    "Many rows start where another ends in an event. If these are recurrent events, the limits are "
    "too narrow and predictions are not risks; name the person in id=."
)
ROWS_AS_PEOPLE = "The robust variance takes each row as a person; give id= if people have several."
_FEWEST_RESUMPTIONS = 5


@dataclass(frozen=True)
class _Courses:
    """Each person's `first` row, and the pairs of an `earlier` row and the `later` one after it."""

    name: str
    first: Array
    earlier: Array
    later: Array
    overlap: bool


def _courses(model: SolvedModel) -> _Courses | None:
    """None if each row has to be taken as a person."""
    sample, roles = model.sample, model.options.roles
    name = roles.id or (roles.cluster if sample.start is not None else None)
    if name is None or sample.stop is None:
        return None
    start = np.zeros(len(sample)) if sample.start is None else sample.start
    person = levels_of(sample.columns[name])[0]
    order = np.lexsort((start, person))
    continues = np.diff(person[order]) == 0
    earlier, later = order[:-1][continues], order[1:][continues]
    overlap = bool((start[later] < sample.stop[earlier]).any())
    # Clusters whose rows never overlap in time are people; others are families or centres.
    if overlap and roles.id is None:
        return None
    return _Courses(name, np.sort(order[np.append(True, ~continues)]), earlier, later, overlap)


def has_several_events(sample: Sample, name: str) -> bool:
    return bool(np.bincount(levels_of(sample.columns[name])[0], sample.y).max() > 1)


def for_recurrent_events(options: Options, notes: Notes) -> Options:
    """The variance becomes robust, unless the user asked for something else."""
    recurrent = f"Some people ({options.roles.id!r}) have several events, which are not independent"
    if options.robust is False or options.ci == "profile":
        notes.warn(f"{recurrent}, so these limits are likely too narrow; use robust=True.")
        return options
    notes.add(f"{recurrent}, so the variance is robust.")
    return replace(options, robust=True)


def is_recurrent(model: SolvedModel) -> bool:
    courses = _courses(model)
    if courses is None:
        return False
    if courses.overlap:
        return has_several_events(model.sample, courses.name)
    return bool(model.sample.y[courses.earlier].any())


def refuse_recurrent_events(model: SolvedModel, alternative: str = "") -> None:
    if is_recurrent(model):
        name = model.options.roles.id or model.options.roles.cluster
        raise InputError(
            f"follow-up continues after an event for some {name!r}. With recurrent events the "
            "hazard does not give a risk; refit on the time to each person's first event"
            + alternative
        )


def note_who_rows_are(model: SolvedModel, notes: Notes) -> None:
    sample, roles = model.sample, model.options.roles
    if roles.id and roles.freq and not roles.cluster:
        if not is_constant_within(sample.freq, levels_of(sample.columns[roles.id])[0]):
            notes.warn(
                f"{roles.freq!r} changes within a person ({roles.id!r}), so it cannot count "
                "identical people; each person's repeated rows are taken as one cluster."
            )
    elif sample.start is not None and not (roles.id or roles.cluster):
        if _resumes_after_events(sample):
            notes.warn(SEEMS_RECURRENT)
        elif model.options.robust and model.origin.weighting is None:
            notes.add(ROWS_AS_PEOPLE)


def first_rows(model: SolvedModel) -> Array:
    """One row for each person."""
    sample, courses = model.sample, _courses(model)
    if courses is None:
        _refuse_unlabelled_episodes(sample)
        return np.arange(len(sample))
    if courses.overlap:
        raise InputError(
            f"some rows of one {courses.name!r} overlap in time, so that person has no single "
            "risk; correct the intervals, or use cluster= if they are different people"
        )
    watched = {model.design.factors[code].label: v for code, v in model.rows.values.items()}
    for label, values in (watched | {"the weight": sample.weights, "freq": sample.freq}).items():
        if (values[courses.earlier] != values[courses.later]).any():
            raise InputError(
                f"{label} changes within a person ({courses.name!r}). A standardized risk holds "
                "each person's covariates fixed over follow-up, so refit with their values at entry"
            )
    refuse_recurrent_events(model)
    return courses.first


def takes_rows_as_people(model: SolvedModel) -> bool:
    return model.sample.start is not None and _courses(model) is None


def _late_starts(sample: Sample) -> tuple[Array, Array, Array] | None:
    """At each time of late entry: how many rows start, stop, and stop without an event.

    None unless every late start is where some other row stops, as in split follow-up.
    """
    start, stop = sample.start, sample.stop
    if start is None or stop is None:
        return None
    late = start[start > start.min()]
    # A first look at a few saves sorting a large cohort with ordinary delayed entry.
    if not len(late) or not all((stop == time).any() for time in late[:_FEWEST_RESUMPTIONS]):
        return None
    resumed, starts = np.unique(late, return_counts=True)

    def stopping(stops: Array) -> Array:
        ordered = np.sort(stops)
        return np.searchsorted(ordered, resumed, "right") - np.searchsorted(ordered, resumed)

    stops = stopping(stop)
    return (starts, stops, stopping(stop[sample.y == 0])) if (starts <= stops).all() else None


def _resumes_after_events(sample: Sample) -> bool:
    """Whether most late starts can only be the continuation of a row that ended in an event."""
    found = _late_starts(sample)
    if found is None:
        return False
    starts, _, censored = found
    after_events = np.maximum(starts - censored, 0).sum()
    return bool(after_events >= max(_FEWEST_RESUMPTIONS, starts.sum() / 2))


def seems_split(sample: Sample) -> bool:
    found = _late_starts(sample)
    return found is not None and 2 * found[0].sum() >= found[2].sum()


def note_unnamed_people(sample: Sample, person: Array | None, notes: Notes) -> None:
    """For a table that counts people. `person` is each row's, if that is known."""
    if person is None and seems_split(sample):
        notes.warn(
            "Rows start where others stop, and each is counted as a person; if people have "
            "several rows, name the person in id=."
        )


def _refuse_unlabelled_episodes(sample: Sample) -> None:
    if seems_split(sample):
        raise InputError(
            "rows start where others stop, so people seem to have several rows, and covariates may "
            "change within a person; refit with id= naming the person (a row number, if each row "
            "is one)"
        )
