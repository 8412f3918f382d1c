"""How strong an unmeasured confounder would have to be to explain a ratio away."""

import math
from dataclasses import replace

from epimodels.arguments import flag, one_of
from epimodels.errors import InputError
from epimodels.results.estimate import Estimate
from epimodels.results.result import Result
from epimodels.results.working import Working
from epimodels.tables.conversion import given_ratio
from epimodels.tables.sheet import Sheet

_MEASURES = ("RR", "PR", "IRR", "CR", "SMR", "OR", "HR")


def e_value(
    estimate: float | Estimate,
    lower: float | None = None,
    upper: float | None = None,
    *,
    measure: str | None = None,
    rare: bool | None = None,
    level: float = 0.95,
) -> Result:
    """E = RR + sqrt(RR (RR - 1)) (VanderWeele and Ding 2017), for the `estimate` and for the
    `limit` nearer to 1.

    Give a row such as `fit["smoke"]`, or a number, whose `measure` defaults to "RR". For an OR or
    HR say whether the outcome is `rare` (under about 15%); if not, it is first turned into an RR.

    >>> round(e_value(3.9)["estimate"].estimate, 2)
    7.26
    """
    sheet = Sheet(level)
    given = given_ratio(
        estimate, "RR" if measure is None else one_of("measure", measure, _MEASURES), lower, upper
    )
    name = one_of("the estimate's measure", given.measure.removeprefix("stratum "), _MEASURES)
    if measure not in (None, name):
        raise InputError(
            f"measure={measure!r} contradicts the row, which is a {name}; leave it out"
        )
    if name in ("OR", "HR") and rare is None:
        raise InputError(
            f"the E-value of an {name} depends on how common the outcome is; pass rare=True "
            "or rare=False"
        )
    common = rare is not None and not flag("rare", rare) and name in ("OR", "HR")
    ratios = {"estimate": given.estimate}
    near = min(given.upper, 1) if given.estimate < 1 else max(given.lower, 1)
    if not math.isnan(near):
        ratios["limit"] = near
    rows = []
    for term, ratio in ratios.items():
        sheet.work.heading(f"E-value for the {term}")
        value = _from_risk_ratio(
            sheet.work, _as_risk_ratio(sheet.work, name, ratio) if common else ratio
        )
        rows.append(
            Estimate(term, "E-value", value, method=f"{name}, common outcome" if common else name)
        )
    sheet.notes.add(
        "To explain the estimate away, a confounder would need a risk ratio of "
        f"{rows[0].estimate:.3g} "
        "with both exposure and outcome, beyond the measured covariates."
    )
    inputs = f"{name}={given.estimate:g}, limits {given.lower:g} and {given.upper:g}"
    content = sheet.content(f"E-value for {name} {given.estimate:.3g}", rows, inputs)
    methods = "We calculated E-values for unmeasured confounding (VanderWeele and Ding 2017)."
    return Result(replace(content, methods=methods, working=sheet.work.text()))


def _as_risk_ratio(work: Working, measure: str, ratio: float) -> float:
    root = math.sqrt(ratio)
    if measure == "OR":
        return work.step("RR", "sqrt({OR})", root, OR=ratio)
    value = math.expm1(-math.log(2) * root) / math.expm1(-math.log(2) / root)
    return work.step("RR", "(1 - 0.5^sqrt({HR})) / (1 - 0.5^sqrt(1 / {HR}))", value, HR=ratio)


def _from_risk_ratio(work: Working, ratio: float) -> float:
    if ratio < 1:
        ratio = work.step("RR", "1 / {ratio}", 1 / ratio, ratio=ratio)
    return work.step(
        "E", "{RR} + sqrt({RR} * ({RR} - 1))", ratio + math.sqrt(ratio * (ratio - 1)), RR=ratio
    )
