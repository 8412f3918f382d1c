"""The printed tables and the plot of an interaction analysis."""

import math
from dataclasses import replace

from epimodels.effects.interaction.cells import (
    Cross,
)
from epimodels.effects.interaction.measures import REFERENCE
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate, is_ratio
from epimodels.results.output.charts import JointEffects
from epimodels.results.output.display import (
    Section,
    estimate_texts,
    estimates_section,
    p_text,
    percent,
    section,
)


def sections(
    counts: dict[str, list[str]],
    risks: list[Estimate],
    effects: list[Estimate],
    within: list[Estimate],
    measures: list[Estimate],
    level: float,
) -> list[Section]:
    when = "" if effects[0].time is None else f" by time {effects[0].time:g}"
    heading = f"{effects[0].measure} ({percent(level)} CI)"
    columns = dict(counts)
    if risks:
        columns[f"Standardized {risks[0].measure}"] = estimate_texts(risks)
    columns[heading] = [REFERENCE, *estimate_texts(effects[1:])]
    columns["p"] = [p_text(row.p) for row in effects]
    cells = zip((row.term for row in effects), *columns.values(), strict=True)
    within = [row for row in within if row.method != NOT_ESTIMABLE]
    texts = zip(within, estimate_texts(within), strict=True)
    lines = ([row.term, text, p_text(row.p)] for row, text in texts)
    several = len(effects) > 4
    known = [row for row in measures if row.method != NOT_ESTIMABLE]
    shown = [replace(row, time=None, term=row.term if several else "") for row in known]
    return [
        section(f"Joint effects{when}", ["Exposure", *columns], cells),
        section(f"Effects within strata{when}", ["Comparison", heading, "p"], lines),
        estimates_section(f"Interaction{when}", shown, level),
    ]


def chart(cross: Cross, effects: list[Estimate], level: float) -> JointEffects:
    measure, ratios = effects[0].measure, is_ratio(effects[0].measure)
    alone = {
        cross.place(*pair): [effects[place].estimate for place in cross.corners(*pair)[1:3]]
        for pair in cross.doubly_exposed
    }
    added = {place: sum(pair) - ratios for place, pair in alone.items()}
    predictions = [("if additive", {k: v for k, v in added.items() if v > 0 or not ratios})]
    if ratios:
        predictions.append(("if multiplicative", {k: math.prod(pair) for k, pair in alone.items()}))
    when = "" if effects[0].time is None else f" by time {effects[0].time:g}"
    cells = tuple((cross.a.label(i), cross.b.label(j)) for i, j in cross.pairs)
    return JointEffects(
        tuple(effects),
        tuple(predictions),
        f"{measure}{when} ({percent(level)} CI)",
        float(ratios),
        cells if len(cells) > 4 else (),
    )


def methods(cross: Cross, measure: str, measures: list[Estimate], ci: str, level: float) -> str:
    estimated = (row for row in measures if row.method != NOT_ESTIMABLE)
    names = ", ".join(dict.fromkeys(r.measure for r in estimated if r.measure != "chi-square"))
    how = {"delta": "delta-method", "mover": "MOVER (RERI and AP) or delta-method"}
    return (
        f"was assessed from joint {measure}s against {cross.label(0, 0)} (measures: {names}), "
        f"with {percent(level)} {how.get(ci, 'bootstrap')} limits."
    )
