"""Direct standardization, and the standardized mortality or morbidity ratio."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from epimodels.arguments import as_list, number, one_of, positive
from epimodels.arrays import Array
from epimodels.errors import InputError
from epimodels.inference.wald import two_sided_p
from epimodels.results.estimate import Estimate
from epimodels.results.output.display import section
from epimodels.results.result import Result
from epimodels.results.working import shown
from epimodels.tables import exact
from epimodels.tables.cells import INTERVALS, count
from epimodels.tables.frequency import divided_count, per_text, rate_row
from epimodels.tables.sheet import Sheet


def _not_negative(name: str, value: Any) -> float:
    return positive(name, value) if number(name, value, minimum=0) else 0.0


def _strata(**named: tuple[Any, Callable[[str, Any], float]]) -> list[Array]:
    """Checked columns of equal length, matched by position."""
    series = {k: pd.Series(v) if isinstance(v, Mapping) else v for k, (v, _) in named.items()}
    indexes = [list(v.index) for v in series.values() if isinstance(v, pd.Series)]
    if any(index != indexes[0] and set(index) == set(indexes[0]) for index in indexes):
        raise InputError(
            f"{', '.join(named)} list their strata in different orders; sort them alike"
        )
    _refuse_shifted_labels(series)
    columns = [
        np.array([check(k, v) for v in as_list(series[k])]) for k, (_, check) in named.items()
    ]
    if len({len(column) for column in columns}) > 1 or not len(columns[0]):
        lengths = ", ".join(f"{name} has {len(c)}" for name, c in zip(named, columns, strict=True))
        raise InputError(f"each argument needs one value for every stratum, but {lengths}")
    return columns


def _refuse_shifted_labels(columns: dict[str, Any]) -> None:
    """A named stratum that sits at two positions shows that the lists are out of step."""
    positions: dict[Any, int] = {}
    for values in columns.values():
        if not isinstance(values, pd.Series):
            continue
        # Plain integers may be no more than the row numbers left by a filter.
        if values.index.name is None and pd.api.types.is_integer_dtype(values.index):
            continue
        for position, label in enumerate(values.index if values.index.is_unique else ()):
            if positions.setdefault(label, position) != position:
                raise InputError(
                    f"{', '.join(columns)} have the stratum {label!r} in different places; give "
                    "them the same strata, in the same order"
                )


def _show(sheet: Sheet, columns: dict[str, Array]) -> None:
    rows = (
        [str(i), *map(shown, row)] for i, row in enumerate(zip(*columns.values(), strict=True), 1)
    )
    sheet.work.table(section("", ["Stratum", *columns], rows))


def direct_standardization(
    cases: Any, person_time: Any, standard: Any, *, per: float = 1, level: float = 0.95
) -> Result:
    """The strata's rates averaged with the `standard` population's weights, beside the crude rate.

    The limits are Fay and Feuer's (1997) gamma limits. Terms are "crude" and "standardized".

    >>> direct_standardization([1, 30], [1000, 1000], [3, 1], per=1000)["standardized"].estimate
    8.25
    """
    sheet, per = Sheet(level), positive("per", per)
    x, time, population = _strata(
        cases=(cases, count),
        person_time=(person_time, positive),
        standard=(standard, _not_negative),
    )
    if not population.any():
        raise InputError("standard is zero in every stratum; give its sizes or shares")
    weight = per * population / population.sum() / time
    _show(sheet, {"cases": x, "time": time, "share": population / population.sum(), "w": weight})
    crude = rate_row(sheet, "crude", x.sum(), time.sum(), "exact", per)
    step = sheet.work.step
    sheet.work.heading(f"Standardized rate, with w = {per:g} * share / time")
    y = step("y", "sum of w * cases", weight @ x)
    v = step("v", "sum of w^2 * cases", weight**2 @ x)
    m = step("m", "the largest w", weight.max())
    lower = 0.0
    if y:
        formula = "{v} / {y} * gamma_quantile({tail}, shape {y}^2 / {v})"
        lower = v / y * gammaincinv(y / (v / y), sheet.tail)
        step("lower", formula, lower, v=v, y=y, tail=sheet.tail)
    scale = (v + m**2) / (y + m)
    formula = (
        "({v} + {m}^2) / ({y} + {m}) * gamma_quantile(1 - {tail}, shape ({y} + {m})^2 / ({v} + "
        "{m}^2))"
    )
    upper = scale * gammaincinv((y + m) / scale, 1 - sheet.tail)
    step("upper", formula, upper, v=v, y=y, m=m, tail=sheet.tail)
    row = Estimate("standardized", "rate", y, lower, upper, math.sqrt(v), method="gamma")
    inputs = f"cases={x.tolist()}, person_time={time.tolist()}, standard={population.tolist()}"
    return Result(sheet.content(f"Directly standardized rate{per_text(per)}", [crude, row], inputs))


def smr(
    observed: Any,
    expected: Any = None,
    *,
    person_time: Any = None,
    reference_rates: Any = None,
    ci: str = "exact",
    level: float = 0.95,
) -> Result:
    """Observed over expected cases, each a total or a list by stratum.

    In place of `expected`, give the strata's `person_time` and `reference_rates` per unit of it.

    >>> smr(30, 20)["SMR"].estimate
    1.5
    """
    sheet = Sheet(level)
    one_of("ci", ci, INTERVALS)
    if (expected is None) == (person_time is None) or (person_time is None) != (
        reference_rates is None
    ):
        raise InputError("give either expected, or both person_time= and reference_rates=")
    (cases,) = _strata(observed=(observed, count))
    if expected is None:
        time, rates = _strata(
            person_time=(person_time, _not_negative),
            reference_rates=(reference_rates, _not_negative),
        )
        expected = time * rates
        _show(sheet, {"time": time, "reference rate": rates, "expected": expected})
    (means,) = _strata(expected=(expected, _not_negative))
    if len(cases) > 1 and len(means) > 1:
        _strata(observed=(cases, count), expected=(means, _not_negative))
    x, mean = float(cases.sum()), positive("the expected count", means.sum())
    sheet.work.heading("SMR, with x the observed and T the expected cases")
    row = divided_count(sheet, "observed vs expected", "SMR", x, mean, ci)
    if row.method in exact.OWN_WEIGHT:
        p = min(1.0, 2 * min(exact.poisson_tails(x, mean, exact.OWN_WEIGHT[row.method])))
    else:
        p = two_sided_p((x - mean) / mean**0.5 if ci == "score" else math.log(x / mean) * x**0.5)
    row = replace(row, se=x**-0.5 if x else math.nan, p=p)
    title = f"Standardized ratio: {x:,.0f} observed, {mean:,.6g} expected"
    return Result(sheet.content(title, [row], f"observed={x:.0f}, expected={mean:.15g}"))
