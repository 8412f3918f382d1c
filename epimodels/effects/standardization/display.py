"""The printed table, plots, working and methods text of a standardization."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.standardization.gformula import GFormula, Standardized
from epimodels.effects.standardization.positivity import (
    Overlap,
    Propensities,
    covariate_codes,
    pattern_name,
)
from epimodels.errors import listing
from epimodels.labels import value_name
from epimodels.models.averaging import Average, Averaging
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import (
    Chart,
    Curve,
    Curves,
    Forest,
    ForestLine,
    Survival,
    curve_of,
    forest_of,
    round_times,
)
from epimodels.results.output.display import Section, estimates_section, p_text, percent, section
from epimodels.results.output.naming import split_setting
from epimodels.results.working import Working, shown

_TIMES_PRINTED = 4
_FEWEST_TIMES_OF_A_CURVE = 6
_STRATA_SHOWN = 40
_FORMULAS = {
    "OR": "({index} / (1 - {index})) / ({reference} / (1 - {reference}))",
    **dict.fromkeys(("RD", "PD", "IRD", "MD"), "{index} - {reference}"),
    **dict.fromkeys(("RR", "PR", "IRR", "CR"), "{index} / {reference}"),
}


def table(rows: list[Estimate], level: float, by: str | None, is_curve: bool) -> Section:
    times = list(dict.fromkeys(row.time for row in rows))
    if not is_curve or len(times) <= _TIMES_PRINTED:
        return estimates_section("", rows, level, by)
    printed = {times[len(times) * k // _TIMES_PRINTED - 1] for k in range(1, _TIMES_PRINTED + 1)}
    title = f"{_TIMES_PRINTED} of {len(times)} times; .table() and .plot() have them all"
    return estimates_section(title, [row for row in rows if row.time in printed], level, by)


def charts(
    averaging: Averaging, rows: list[Estimate], level: float, by: str | None
) -> list[tuple[str, Chart]]:
    kind = averaging.models[0].kind
    measures, times = kind.marginal_measures[:2], {row.time for row in rows}
    is_curve = len(times) >= _FEWEST_TIMES_OF_A_CURVE
    effects: dict[str, Chart | None] = {}
    for name in measures:
        if by is not None:
            latest = [r for r in rows if r.time == rows[-1].time] if is_curve else rows
            effects[name] = _subgroup_forest(latest, name, level, by)
        elif not is_curve:
            effects[name] = forest_of([r for r in rows if r.measure == name], level)
    own = [row for row in rows if row.measure == kind.quantity]
    if is_curve:
        found = _curves(averaging, own, level, by) | effects
    else:
        quantity = {kind.quantity: forest_of(own, level, by)}
        found = {**quantity, **effects} if by is None else {**effects, **quantity}
    return [(name, chart) for name, chart in found.items() if chart]


def _subgroup_forest(rows: list[Estimate], measure: str, level: float, by: str) -> Forest | None:
    """Each comparison in every group, with the test that the groups' effects are equal."""
    tests = {(row.term, row.time): row.p for row in rows if row.measure == "heterogeneity"}
    blocks: dict[tuple[str, float | None], list[Estimate]] = {}
    for row in rows:
        if row.measure == measure:
            blocks.setdefault((row.term, row.time), []).append(row)
    # The groups' own rows name the exposure, as in "qsmk=1", where "1 vs 0" does not.
    settings = [split_setting(row.term) for row in rows]
    exposures = {level: f"{name}: " for name, level in settings if level and " vs " not in level}
    lines = []
    for (term, time), block in blocks.items():
        p = p_text(tests.get((f"{measure}: {term}", time), math.nan))
        when = "" if time is None else f", time {time:g}"
        lines.append(
            ForestLine(
                exposures.get(term.partition(" vs ")[0], "") + term + when, p=p, heading=True
            )
        )
        lines += [ForestLine(f"  {by}={value_name(row.group)}", row) for row in block]
    if all(line.row is None or math.isnan(line.row.lower) for line in lines):
        return None
    return Forest.of(lines, measure, level, p_heading="p for heterogeneity")


def _curves(
    averaging: Averaging, risks: list[Estimate], level: float, by: str | None
) -> dict[str, Chart | None]:
    series: dict[str, list[Estimate]] = {}
    for row in risks:
        group = "" if row.group is None else f", {by}={value_name(row.group)}"
        series.setdefault(row.term + group, []).append(row)
    curves = tuple(curve_of(name, [r.time for r in line], line) for name, line in series.items())
    sample = averaging.models[0].sample
    assert sample.stop is not None
    start = 0.0 if sample.start is None else float(sample.start.min())
    times = round_times(curves[0].x[-1], min(start, curves[0].x[0]))
    at_risk = []
    for time in times:
        followed = sample.stop >= time
        if sample.start is not None:
            # Those who enter at the very start count there, as they do without delayed entry.
            followed &= (sample.start < time) | ((sample.start == time) & (time == start))
        at_risk.append(float(sample.freq[followed].sum()))
    limits = f"({percent(level)} pointwise CI)"
    risk = Survival(
        curves,
        str(averaging.clock),
        f"Standardized risk {limits}",
        times,
        (("Whole sample", tuple(at_risk)),),
        risk=True,
    )
    # With competing causes, one less the risk is not the chance of surviving.
    if len(averaging.models) > 1:
        return {"risk": risk}
    return {"risk": risk, "survival": risk.complement(f"Standardized survival {limits}")}


def overlap_charts(overlaps: Sequence[Overlap]) -> list[tuple[str, Chart]]:
    modelled = [overlap for overlap in overlaps if overlap.propensities]
    return [
        (f"positivity: {each.name}" if i else "positivity", _histograms(each.propensities[-1]))
        for i, each in enumerate(modelled)
    ]


def _histograms(found: Propensities) -> Curves:
    chance, weight = found.chance, found.weight
    edges = np.linspace(max(chance.min() - 0.01, 0), min(chance.max() + 0.01, 1), 26)

    def histogram(name: str, side: Array) -> Curve:
        shares = np.histogram(chance[side], edges, weights=weight[side])[0] / weight[side].sum()
        return Curve(name, np.append(edges[0], edges), np.concatenate([[0], shares, [0]]))

    curves = histogram(found.level, found.has), histogram("the others", ~found.has)
    return Curves(
        curves, f"Propensity: the chance of {found.level}", "Share of the group", steps=True
    )


def methods(
    found: Standardized, changed: Sequence[str], ci: str, level: float, notes: Notes
) -> str:
    formula, averaging = found.formula, found.formula.averaging
    sources = ", ".join(filter(None, ["the coefficients", averaging.baseline]))
    sources += (
        " and the sampled covariates" if found.unconditional else ", with covariates held fixed"
    )
    how = {"delta": "delta-method", "bootstrap": "bootstrap percentile", "bca": "bootstrap BCa"}[ci]
    limits = f"The {percent(level)} {how} limits allow for {sources}."
    notes.add(limits)
    if len(averaging.models) > 1:
        means = "; RMST is time free of every cause" * formula.with_mean
        notes.add(f"Risks are cumulative incidences{means}.")
    return (
        f"We standardized the {averaging.quantity} to {formula.people.description} by the "
        f"g-formula, averaging the model's predictions with "
        f"{listing(changed) if changed else 'nothing'} set as shown. {limits}"
    )


def working(
    standardized: Standardized,
    scenarios: list[str],
    groups: Mapping[Any, Array],
    changed: Sequence[str],
    rows: list[Estimate],
) -> str:
    """The weighted average behind each quantity at the last time, and then the comparisons."""
    formula, work, time = standardized.formula, Working(), standardized.times[-1]
    model = formula.averaging.models[0]
    name = model.kind.quantity
    averages = iter(standardized.last)
    for group, members in groups.items():
        own = {scenario: next(averages) for scenario in scenarios}
        where = f" in group {value_name(group)}" * (group is not None)
        where += "" if time is None else f" by time {time:g}"
        work.heading(f"Predicted {name}{where}, averaged over {formula.people.description}")
        _show_average(work, formula, members, changed, own)
        work.heading("Comparisons")
        found = [r for r in rows if r.group == group and r.time == time and r.measure in _FORMULAS]
        per_scenario = len(model.kind.marginal_measures)
        indices = cycle(scenario for scenario in scenarios[1:] for _ in range(per_scenario))
        for row, index in zip(found, indices, strict=False):
            values = {"index": own[index].value, "reference": own[scenarios[0]].value}
            work.step(f"{row.measure}, {row.term}", _FORMULAS[row.measure], row.estimate, **values)
            work.say(f"  {row.method}: SE {row.se:.6g}, limits {row.lower:.6g} and {row.upper:.6g}")
    return work.text()


def _show_average(
    work: Working,
    formula: GFormula,
    members: Array,
    changed: Sequence[str],
    own: dict[str, Average],
) -> None:
    model, people = formula.averaging.models[0], formula.people.rows[0]
    name, codes = model.kind.quantity, covariate_codes(model, changed)
    patterns = model.design.patterns(people, codes)
    if patterns is None or len(patterns[1]) > _STRATA_SHOWN:
        for scenario, average in own.items():
            work.say(
                f"{name}, {scenario} = the mean of {len(members):,} rows' predictions = "
                f"{average.value:.6g}"
            )
        return
    pattern, weight = patterns[0][members], formula.people.weight[members]
    sizes = np.bincount(pattern, weight * next(iter(own.values())).sizes)
    present = np.flatnonzero(sizes)
    shares = sizes[present] / sizes.sum()
    means = {
        s: np.bincount(pattern, weight * a.totals)[present] / sizes[present] for s, a in own.items()
    }
    lines = (
        [
            pattern_name(model, people, codes, patterns[1][k]),
            *(shown(v[i]) for v in (shares, *means.values())),
        ]
        for i, k in enumerate(present)
    )
    work.table(section("", ["Stratum", "Share", *own], lines))
    work.heading("Weighted averages")
    for scenario, average in own.items():
        products = " + ".join(
            f"{shown(w)} * {shown(m)}" for w, m in zip(shares, means[scenario], strict=True)
        )
        work.say(f"{name}, {scenario} = {products} = {average.value:.6g}")
