"""Survival curves as a printed table and a figure."""

import math
from collections.abc import Sequence

import numpy as np

from epimodels.arrays import Array
from epimodels.paper.survival.rows import Band, Estimates
from epimodels.results.estimate import Estimate
from epimodels.results.output import charts
from epimodels.results.output.display import (
    Section,
    cell,
    count_text,
    estimate_texts,
    estimates_section,
    p_statement,
    percent,
    section,
)

_MOST_POINTS = 1000
_MOST_MARKS = 2000


def _median_text(row: Estimate) -> str:
    if math.isnan(row.estimate):
        return "not reached"
    if math.isnan(row.lower):
        return cell("{}", row.estimate)
    return cell(
        "{} ({}, {})", row.estimate, row.lower, row.upper if row.upper < math.inf else "not reached"
    )


def sections(found: Estimates, rows: Sequence[Estimate], times: Sequence[float]) -> list[Section]:
    limits, by_key = f"({percent(found.level)} CI)", {(r.term, r.measure, r.time): r for r in rows}
    totals = [
        [
            term,
            *(count_text(round(by_key[term, name, None].estimate)) for name in ("n", "events")),
            "" if found.competing else _median_text(by_key[term, "median", None]),
        ]
        for term in found.terms
    ]
    measure = "risk" if found.competing else "survival"
    shown = [
        [by_key[term, name, time] for term in found.terms for time in times]
        for name in (measure, "RMST")
    ]
    texts = zip(*map(estimate_texts, shown), strict=True)
    lines: list[list[str]] = []
    for term in found.terms:
        lines += [[term, "", "", ""]] * (len(found.terms) > 1)
        for time in times:
            at_risk = count_text(round(by_key[term, "at risk", time].estimate))
            lines.append([f"{'  ' * (len(found.terms) > 1)}Time {time:g}", at_risk, *next(texts)])
    header = ["Group", "At risk", f"{measure.capitalize()} {limits}", f"RMST {limits}"]
    parts = [
        section("", ["Group", "n", "Events", f"Median {limits}"], totals),
        section("", header, lines),
    ]
    compared = [r for r in rows if r.term not in found.terms and r.time in (None, times[-1])]
    return parts + ([estimates_section("", compared, found.level)] if compared else [])


def _thinned(values: Array, most: int) -> Array:
    """Positions of at most so many of the values, the first and last among them."""
    return np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)


def figure(
    found: Estimates, bands: Sequence[Band], censored: Sequence[Array], clock: str, p: float
) -> list[tuple[str, charts.Chart]]:
    curves = []
    for term, band, marks in zip(found.terms, bands, censored, strict=True):
        kept = np.append(_thinned(band.times, _MOST_POINTS), -1)
        times = np.append(band.times[kept[:-1]], band.end)
        shown = np.sort(marks[_thinned(marks, _MOST_MARKS)])
        label = term if len(bands) > 1 else ""
        curves.append(
            charts.Curve(label, times, band.risk[kept], band.lower[kept], band.upper[kept], shown)
        )
    ticks = charts.round_times(found.ends.max(), found.cohorts[0].origin)
    counts = [
        np.mean([c.at_risk(g, ticks) for c in found.cohorts], axis=0) for g in range(len(bands))
    ]
    at_risk = tuple(
        (c.label, tuple(own.round().tolist())) for c, own in zip(curves, counts, strict=True)
    )
    limits, name = (
        f"({percent(found.level)} CI)",
        "Cumulative incidence" if found.competing else "Risk",
    )
    test = "Cause-specific log-rank" if found.competing else "Log-rank"
    remark = "" if math.isnan(p) else f"{test} {p_statement(p)}"
    risk = charts.Survival(tuple(curves), clock, f"{name} {limits}", ticks, at_risk, True, remark)
    if found.competing:
        return [("risk", risk)]
    return [("survival", risk.complement(f"Survival {limits}")), ("risk", risk)]
