"""Measures that are monotone transforms of another row, and so share its limits and p-value."""

import math
from dataclasses import replace

from epimodels.notes import Notes
from epimodels.results.estimate import Estimate


def number_needed(difference: Estimate, notes: Notes) -> Estimate:
    """NNT where the risk falls and NNH where it rises, with Altman's (1998) reading of limits."""
    harm = difference.estimate > 0
    name, other = ("NNH", "NNT") if harm else ("NNT", "NNH")
    far, near = (
        (difference.upper, difference.lower) if harm else (-difference.lower, -difference.upper)
    )

    def inverse(value: float) -> float:
        return math.inf if value <= 0 else 1 / value

    if near < 0:
        where = "" if difference.group is None else f" in group {difference.group}"
        where += "" if difference.time is None else f" at time {difference.time:g}"
        notes.add(
            f"The RD interval for {difference.term}{where} spans zero, so the number needed runs "
            f"from {name} {inverse(far):,.1f} through infinity (no effect) to {other} "
            f"{inverse(-near):,.1f}."
        )
    return replace(
        difference,
        measure=name,
        estimate=inverse(abs(difference.estimate)),
        lower=inverse(far),
        upper=inverse(near),
        se=math.nan,
        method=f"1/RD, {difference.method}",
    )


def fraction_from(ratio: Estimate, measure: str, inverted: bool = False) -> Estimate:
    """1 - ratio, or with `inverted` 1 - 1/ratio."""

    def share(value: float) -> float:
        return (math.inf if value == 0 else 1 / value) if inverted else value

    lower, upper = (ratio.lower, ratio.upper) if inverted else (ratio.upper, ratio.lower)
    return replace(
        ratio,
        measure=measure,
        estimate=1 - share(ratio.estimate),
        lower=1 - share(lower),
        upper=1 - share(upper),
        se=share(ratio.estimate) * ratio.se,
    )
