"""Who was left out of a study, step by step."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from epimodels.arguments import mapping
from epimodels.arrays import Array, ones
from epimodels.data.columns import as_numbers, typed
from epimodels.data.frames import column
from epimodels.data.outcomes import whole_counts
from epimodels.errors import InputError, plural
from epimodels.formula.conditions import judge
from epimodels.formula.inputs import reading_of_dates
from epimodels.notes import Notes
from epimodels.origins.episodes import note_split_rows, refuse_split_rows
from epimodels.origins.study_data import StudyData, parts_of, restricted
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import Flow, FlowStep
from epimodels.results.output.display import count_text, section
from epimodels.results.result import Content, Result

TOTAL = "total"


@dataclass(frozen=True, eq=False, repr=False)
class Exclusions(Result):
    _data: Any

    @property
    def data(self) -> Any:
        """What is left: a copy of the frame's rows, or a domain of the survey."""
        return self._data if isinstance(self._data, StudyData) else self._data.copy()


def exclusions(
    data: Any,
    criteria: Mapping[str, Any],
    *,
    freq: str | None = None,
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
) -> Exclusions:
    """Those `excluded` and `remaining` after each criterion in turn. `.data` is what is left, and
    `.plot()` a flow diagram.

    Each criterion is a reason and the condition for leaving: text, a boolean array or a function
    of the frame. Where a missing value leaves it unknown the row stays, with a warning.

    >>> import epimodels as em
    >>> criteria = {"Under 40": "age < 40", "No second weight": "is.na(wt82_71)"}
    >>> steps = em.exclusions(em.datasets.load("nhefs"), criteria)
    >>> steps["Under 40", "excluded"].estimate, len(steps.data)
    (647.0, 935)
    """
    given = {
        str(k): v for k, v in mapping("criteria", criteria, "{'Under 40': 'age < 40'}").items()
    }
    if not given or TOTAL in given:
        raise InputError(
            f"give at least one criterion, none called {TOTAL!r}, as in {{'Young': 'age < 40'}}"
        )
    names, dates = mapping("env", env, "{'cutoff': 25}"), reading_of_dates(dayfirst, date_format)
    notes, sizes = Notes(), []
    masks: list[Array] = []
    for frame, origin in parts_of(data):
        refuse_split_rows(origin, "exclusions")
        note_split_rows(frame, "exclusions", notes)
        people, kept = _people(frame, freq), np.ones(len(frame), bool)
        remaining, unknown = [people.sum()], {}
        for reason, condition in given.items():
            verdict = judge(condition, frame, names, dates)
            kept, unknown[reason] = kept & ~verdict.true, verdict.unknown
            remaining.append(people @ kept)
        if not kept.any():
            raise InputError("the criteria exclude everyone; each is the condition for leaving")
        for reason, doubtful in unknown.items() if not masks else ():
            if count := (doubtful & kept).sum():
                notes.warn(
                    f"{plural(count, 'row')} stayed because a missing value leaves {reason!r} "
                    "unknown; to exclude them, add a criterion with is.na()."
                )
        masks.append(kept)
        sizes.append(remaining)
    if np.ptp(sizes, axis=0).any():
        notes.add("The counts are means, because the criteria use imputed values.")
    total, *left = counts = np.mean(sizes, axis=0).round().tolist()
    steps = tuple(map(FlowStep, given, (-np.diff(counts) + 0).tolist(), left))

    rows = [Estimate(TOTAL, "remaining", total)]
    lines = [["Assessed for eligibility", "", count_text(total)]]
    for step in steps:
        rows += [
            Estimate(step.reason, name, getattr(step, name)) for name in ("excluded", "remaining")
        ]
        lines.append([f"  {step.reason}", count_text(step.excluded), count_text(step.remaining)])
    lines.append(["Included in the analysis", "", count_text(left[-1])])
    reasons = "; ".join(f"{step.reason} ({count_text(step.excluded)})" for step in steps)
    methods = (
        f"Of {count_text(total)} people we excluded, in this order: {reasons}. That left "
        f"{count_text(left[-1])}."
    )
    content = Content(
        "Exclusions",
        tuple(rows),
        0.95,
        notes.publish(),
        (section("", ["Step", "Excluded", "Remaining"], lines),),
        (("flow", Flow(total, steps)),),
        methods=methods,
        provenance=tuple((k, v) for k, v in given.items() if isinstance(v, str)),
    )
    if isinstance(data, StudyData):
        conditions = [partial(judge, each, env=names, dates=dates) for each in given.values()]
        return Exclusions(content, restricted(data, masks, conditions, Notes()))
    return Exclusions(content, frame[masks[0]])


def _people(frame: Any, freq: str | None) -> Array:
    if freq is None:
        return ones(len(frame))
    what = f"freq= column {freq!r}"
    values = as_numbers(typed(freq, column(frame, freq, "freq= column"), Notes()), what)
    return whole_counts(what, values, frame.index, "it counts people")
