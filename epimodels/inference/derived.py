"""Measures that are monotone transforms of another row, and so share its limits and p-value."""

import math
from dataclasses import replace

from epimodels.labels import with_short_numbers
from epimodels.results.estimate import Estimate


def _inverse(value: float) -> float:
    return math.inf if value <= 0 else 1 / value


def _toward_estimate(difference: Estimate) -> tuple[str, str, float, float]:
    """The number's name, the opposite name, and the RD's far and near limits, signed as it is."""
    if difference.estimate > 0:
        return "NNH", "NNT", difference.upper, difference.lower
    return "NNT", "NNH", -difference.lower, -difference.upper


def number_needed(difference: Estimate) -> Estimate:
    """NNT where the risk falls and NNH where it rises, with Altman's (1998) reading of limits."""
    name, _, far, near = _toward_estimate(difference)
    return replace(
        difference,
        measure=name,
        estimate=_inverse(abs(difference.estimate)),
        lower=_inverse(far),
        upper=_inverse(near),
        se=math.nan,
        method=f"1/RD, {difference.method}",
    )


def spans_zero_text(difference: Estimate) -> str | None:
    """The part of the number needed's interval that its row cannot show."""
    name, other, far, near = _toward_estimate(difference)
    if not near < 0:
        return None
    where = "" if difference.group is None else f" in group {difference.group}"
    where += "" if difference.time is None else f" at time {difference.time:g}"
    return (
        f"The RD interval for {with_short_numbers([difference.term])[0]}{where} spans zero, so the "
        f"number needed runs from {name} {_inverse(far):,.1f} through infinity (no effect) to "
        f"{other} {_inverse(-near):,.1f}."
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
