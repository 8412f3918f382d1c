"""A survey's replicate weights, from its columns or made from its PSUs."""

import re
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import as_list, number, one_of, proportion
from epimodels.arrays import Array
from epimodels.data.outcomes import refuse_rows
from epimodels.errors import InputError
from epimodels.inference.linearized import Stage
from epimodels.inference.replicated import ReplicateWeights
from epimodels.study.stages import sampling_weights

METHODS = ("JK1", "JKn", "BRR", "Fay", "SDR", "bootstrap")
MOST_JACKKNIFE_UNITS = 5000


def made_from(
    stages: tuple[Stage, ...], method: Any, lonely: str, has_multiplier: bool
) -> ReplicateWeights | None:
    """None if the variance is to be linearized."""
    is_made = method is None or one_of("method", method, METHODS).startswith("JK")
    if has_multiplier or not is_made:
        raise InputError(
            "rho=, scale= and any method but a jackknife describe the survey's own replicates; "
            "name their columns in replicate_weights="
        )
    if method is None:
        return None
    first = stages[0]
    if method == "JK1" and len(first.sizes) > 1:
        raise InputError("method='JK1' would ignore the strata; use method='JKn'")
    obstacles = {
        f"over {MOST_JACKKNIFE_UNITS:,} PSUs": len(first.stratum) > MOST_JACKKNIFE_UNITS,
        "an fpc and several stages": len(stages) > 1,
        f"lonely={lonely!r}": lonely != "remove" and first.is_lonely.any(),
    }
    for obstacle in (text for text, applies in obstacles.items() if applies):
        raise InputError(
            f"a jackknife cannot be made with {obstacle}; leave out method= for linearization"
        )
    return ReplicateWeights.jackknife(first)


def from_columns(
    frame: pd.DataFrame, whole: str, weights: Array, columns: Any, method: Any, rho: Any, scale: Any
) -> ReplicateWeights:
    """`whole` names the column of the full-sample `weights`."""
    if method is None:
        raise InputError(
            "replicate_weights= needs the method that made them, from the survey's documentation, "
            "such as method='JK1' or method='BRR'"
        )
    one_of("method", method, METHODS)
    names = _names(frame, columns, whole)
    factors = np.column_stack([sampling_weights(frame, n, "replicate weight") for n in names])
    sampled = weights > 0
    problem = "a replicate weight is above zero where the weight itself is zero"
    refuse_rows(~sampled & factors.any(axis=1), frame.index, problem, "set it to 0 there too")
    _require_whole_weights(factors.mean(axis=1)[sampled], weights[sampled])
    factors /= np.where(sampled, weights, 1)[:, None]
    scales = _scales(factors[sampled], method, rho, scale)
    return ReplicateWeights(np.arange(len(frame)), factors, scales)


def _names(frame: pd.DataFrame, columns: Any, whole: str) -> list[str]:
    names = as_list(columns)
    if isinstance(columns, str):
        try:
            names = [name for name in frame.columns if re.fullmatch(columns, name)]
        except re.error:
            names = []
    # A pattern such as 'PWGTP.*' also matches the weight, which would count as one more replicate.
    names = [name for name in names if name != whole]
    if len(set(map(str, names))) < max(len(names), 2):
        raise InputError(
            f"replicate_weights= must name several different columns, and gives {len(names)}; use "
            "a list, or a regular expression that matches whole names, such as 'rep[0-9]+'"
        )
    return names


def _require_whole_weights(means: Array, weights: Array) -> None:
    """Under every method a row's replicate weights average to about its weight."""
    with np.errstate(divide="ignore"):
        as_weights, as_factors = (np.median(abs(np.log(means / each))) for each in (weights, 1))
    if as_weights > 0.5 or as_weights > max(0.05, 2 * as_factors):
        raise InputError(
            "the replicate weights do not average to weights=; name the weight that they "
            "replicate or, if they are multipliers, multiply each by it"
        )


def _scales(factors: Array, method: str, rho: Any, scale: Any) -> Array:
    count = factors.shape[1]
    if scale is not None:
        scales = [number("scale", value, minimum=0) for value in as_list(scale)]
        if len(scales) not in (1, count) or not any(scales) or rho is not None:
            raise InputError(
                f"scale= takes one number above zero, or one for each of the {count} replicates, "
                "and replaces rho="
            )
        return np.broadcast_to(scales, count).astype(float)
    if (rho is None) == (method == "Fay"):
        raise InputError("method='Fay' and rho= go together, as in method='Fay', rho=0.5")
    if method == "JKn":
        return _stratified_scales(factors)
    if method == "BRR" and factors.min() > 0.05:
        raise InputError(
            "no replicate weight is zero, so these are not plain half-samples; use method='Fay' "
            f"with the survey's rho=, which seems to be near {np.median(factors.min(axis=1)):.1f}"
        )
    shrinkage = 1 - proportion("rho", rho) if method == "Fay" else 1
    divisors = {"JK1": count / (count - 1), "SDR": count / 4, "bootstrap": count - 1}
    return np.full(count, 1 / divisors.get(method, count * shrinkage**2))


def _stratified_scales(factors: Array) -> Array:
    """Leaving out one of n PSUs multiplies the others by n / (n - 1), the scale's inverse."""
    inflation = factors.max(axis=0)
    nearest = np.minimum(np.minimum(factors, abs(factors - 1)), abs(factors - inflation))
    if nearest.max() > 1e-3 or inflation.min() < 1 + 1e-3:
        raise InputError(
            "these jackknife weights were adjusted, so each stratum's size cannot be read from "
            "them; give the survey's multipliers, (n - 1) / n for each replicate, as scale="
        )
    return 1 - 1 / np.round(inflation / (inflation - 1))
