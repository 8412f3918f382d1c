"""The g-formula over time in words, tables and a figure."""

from collections.abc import Sequence

import numpy as np

from epimodels.effects.longitudinal.cohort import Cohort, Request
from epimodels.effects.longitudinal.strategies import Strategies
from epimodels.errors import listing
from epimodels.inference.vector import EstimateVector
from epimodels.labels import value_name
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import Chart, Curves, curve_of, forest_of
from epimodels.results.output.display import (
    Section,
    count_text,
    estimate_texts,
    estimates_section,
    percent,
    section,
)
from epimodels.results.working import Working

NATURAL, OBSERVED, FOLLOWERS = "natural course", "observed", "followers"
_QUANTITIES = ("risk", "mean")
_FEW_FOLLOWERS = 30


def _estimand(cohort: Cohort, request: Request) -> str:
    if not cohort.is_survival:
        return "Each value is that of the outcome in its period, had nobody been censored."
    if request.competing is not None:
        return (
            f"Risks are cumulative incidences with {request.competing} competing, so effects are "
            "total ones, which include any that act through it."
        )
    return (
        "Risks are those had nobody been censored. If any censoring is a competing event, effects "
        "are direct ones, with that event eliminated; competing= gives total effects."
    )


def note(
    cohort: Cohort, request: Request, rows: Sequence[Estimate], periods: list[int], notes: Notes
) -> None:
    panel, last = cohort.panel, rows[-1].time
    notes.add(_estimand(cohort, request))
    notes.add(
        "The natural course differs from what was observed only by adjusting for censoring, so "
        "their agreement does not show that the model is right."
    )
    events = np.bincount(panel.period, cohort.y == 1)[: periods[-1] + 1]
    if cohort.is_survival and not events.all():
        quiet = listing(map(value_name, panel.times[np.flatnonzero(events == 0)]))
        notes.add(f"Period {quiet} has no events, and so adds no risk under any strategy.")
    scarce = [
        r.term
        for r in rows
        if r.measure == FOLLOWERS and r.time == last and r.estimate < _FEW_FOLLOWERS
    ]
    if scarce:
        notes.warn(
            f"Under {_FEW_FOLLOWERS} people follow {listing(map(repr, scarce))} to period "
            f"{last:g}, so the estimate rests on the model's extrapolation."
        )
    notes.add(
        "A causal reading assumes, in every period, no unmeasured confounding of the exposure or "
        "of censoring, positivity and consistency; that covariates precede the exposure, and it "
        "the outcome; and that the formula is right for each period."
    )


def methods(
    cohort: Cohort, request: Request, strategies: Strategies, resampled: bool, level: float
) -> str:
    return (
        f"We estimated the {'risk' if cohort.is_binary else 'mean'} under "
        f"{listing(strategies, 200)} by the g-formula with iterated conditional expectations, "
        "fitting the "
        f"{'logistic' if cohort.is_binary else 'linear'} model {request.formula.text} to each "
        f"period (n = {cohort.sample.freq[cohort.first].sum():,.0f}). {_estimand(cohort, request)} "
        f"The {percent(level)} limits are from the "
        f"{'bootstrap' if resampled else 'stacked sandwich'}."
    )


def sections(rows: Sequence[Estimate], times: list[float], level: float) -> tuple[Section, ...]:
    own = [row for row in rows if row.measure in _QUANTITIES]
    texts = dict(zip(((row.term, row.time) for row in own), estimate_texts(own), strict=True))
    followers = {(r.term, r.time): count_text(r.estimate) for r in rows if r.measure == FOLLOWERS}
    names, heading = (
        list(dict.fromkeys(r.term for r in own)),
        f"{own[0].measure.capitalize()} ({percent(level)} CI)",
    )
    last = [[name, texts[name, times[-1]], followers.get((name, times[-1]), "")] for name in names]
    parts = [section(f"Period {times[-1]:g}", ["Strategy", heading, "Followers"], last)]
    compared = [
        r for r in rows if r.time == times[-1] and r.measure not in (*_QUANTITIES, FOLLOWERS)
    ]
    parts += [estimates_section("", compared, level)] if compared else []
    if len(times) > 1:
        lines = ([f"{time:g}", *(texts[name, time] for name in names)] for time in times)
        parts.append(section("Every period", ["Time", *((heading, name) for name in names)], lines))  # type: ignore[list-item]
    return tuple(parts)


def charts(
    cohort: Cohort, rows: Sequence[Estimate], clock: str, level: float
) -> tuple[tuple[str, Chart], ...]:
    own = [row for row in rows if row.measure in _QUANTITIES]
    measure, found = own[0].measure, dict[str, Chart | None]()
    if own[0].time == own[-1].time:
        found[measure] = forest_of(own, level)
    else:
        lines = {
            name: [r for r in own if r.term == name] for name in dict.fromkeys(r.term for r in own)
        }
        curves = [curve_of(name, [r.time for r in line], line) for name, line in lines.items()]
        # The last two lie nearly on one another, and their bands would hide the rest.
        curves = [
            c if c.label not in (NATURAL, OBSERVED) else type(c)(c.label, c.x, c.y) for c in curves
        ]
        found[measure] = Curves(
            tuple(curves), clock, f"{measure.capitalize()} ({percent(level)} pointwise CI)"
        )
    for name in ("RD", "RR") if cohort.is_binary else ("MD",):
        found[name] = forest_of([row for row in rows if row.measure == name], level)
    return tuple((name, chart) for name, chart in found.items() if chart)


def working(cohort: Cohort, vector: EstimateVector, strategies: Strategies, period: int) -> str:
    work, panel, freq = Working(), cohort.panel, cohort.sample.freq
    work.heading(
        "From the last period back: fit the expected outcome, and predict it under the strategy"
    )
    columns = (freq, freq * (cohort.y == 1) * cohort.is_survival, freq * np.isnan(cohort.y))
    totals = np.array([np.bincount(panel.period, each) for each in columns]).T
    lines = (
        [value_name(panel.times[k]), *map(count_text, totals[k])] for k in range(period, -1, -1)
    )
    work.table(section("", ["Time", "At risk", "Events", "No outcome"], lines))
    work.heading("The mean of the first period's predictions")
    for name, value in zip([*strategies, OBSERVED], vector.values, strict=True):
        work.say(f"{name} = {value:.6g}")
    return work.text()
