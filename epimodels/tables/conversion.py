"""An odds ratio as a risk ratio, and the reading of a published ratio."""

import math
from dataclasses import replace
from typing import Any

from epimodels.arguments import number, positive, proportion
from epimodels.errors import InputError
from epimodels.results.estimate import Estimate, is_ratio
from epimodels.results.result import Result
from epimodels.tables.sheet import Sheet


def given_ratio(ratio: Any, measure: str, lower: Any, upper: Any) -> Estimate:
    """An `Estimate` as it is, or one made from a number and whichever limits are known."""
    if isinstance(ratio, Estimate):
        if lower is not None or upper is not None:
            raise InputError("an Estimate brings its own limits; leave out lower= and upper=")
        if not is_ratio(ratio.measure) or ratio.measure.startswith("ratio"):
            raise InputError(
                f"the row {ratio.term!r} is a {ratio.measure}, and this needs a ratio of risks, "
                "odds, rates or hazards; pass such a row, as em.standardize gives for a binary "
                "outcome"
            )
        positive(f"the {ratio.measure}", ratio.estimate)
        return ratio
    value = positive(f"the {measure} (a number, or one row such as fit['smoke'])", ratio)
    low = math.nan if lower is None else number("lower", lower, minimum=0)
    high = math.nan if upper is None else positive("upper", upper)
    if low > value or high < value:
        raise InputError(f"the limits {lower} and {upper} must lie on either side of {value:g}")
    return Estimate("exposed vs unexposed", measure, value, low, high)


def or_to_rr(
    odds_ratio: float | Estimate,
    baseline_risk: float,
    *,
    lower: float | None = None,
    upper: float | None = None,
    level: float = 0.95,
) -> Result:
    """RR = OR / (1 - p + p OR), where p is the risk in the unexposed.

    Limits are converted in the same way; `level` only says what theirs is.

    >>> round(or_to_rr(2.5, 0.2)["RR"].estimate, 3)
    1.923
    """
    sheet, given = Sheet(level), given_ratio(odds_ratio, "OR", lower, upper)
    p = proportion("baseline_risk", baseline_risk)
    if given.measure.removeprefix("stratum ") != "OR":
        raise InputError(f"or_to_rr needs an OR; the row {given.term!r} is a {given.measure}")
    sheet.work.heading("RR from the OR and the baseline risk, p")

    def converted(name: str, value: float) -> float:
        if not math.isfinite(value):
            return 1 / p if value > 0 else value
        return sheet.work.step(
            name, "{OR} / (1 - {p} + {p} * {OR})", value / (1 - p + p * value), OR=value, p=p
        )

    row = replace(
        given,
        measure="RR",
        estimate=converted("RR", given.estimate),
        lower=converted("lower", given.lower),
        upper=converted("upper", given.upper),
        se=given.se * (1 - p) / (1 - p + p * given.estimate),
        method="converted from the OR",
    )
    sheet.notes.add(
        "The baseline risk is taken as known, so any limits are too narrow, and the formula is "
        "biased for an adjusted OR. With the data, use em.standardize."
    )
    return Result(
        sheet.content("Odds ratio to risk ratio", [row], f"OR={given.estimate:g}, p={p:g}")
    )
