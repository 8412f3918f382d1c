"""A Cox model's predictions and its baseline hazard."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from epimodels.arrays import Array
from epimodels.errors import InputError
from epimodels.formula.design import Rows
from epimodels.inference.sampling import Blocks, Influence
from epimodels.likelihoods.matrix import Matrix
from epimodels.models.averaging import refuse_case_control
from epimodels.models.cox.follow_up import checked_times, reach
from epimodels.models.cox.people import is_recurrent
from epimodels.models.kind import Prediction
from epimodels.models.prediction import standard_errors
from epimodels.models.solved import SolvedModel
from epimodels.notes import warn

# Each measure from the log cumulative hazard, and the size of its derivative.
FROM_LOG_HAZARD: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "cumulative hazard": (np.exp, np.exp),
    "survival": (lambda x: np.exp(-np.exp(x)), lambda x: np.exp(x - np.exp(x))),
    "risk": (lambda x: -np.expm1(-np.exp(x)), lambda x: np.exp(x - np.exp(x))),
}


def predict(model: SolvedModel, rows: Rows, measure: str, times: Any) -> Prediction:
    """On the scale of the log cumulative hazard, log H0(t) + x'b."""
    stratum, shift = model.design.stratum(rows), model.known_shift(rows)
    times = checked_times(model, times, np.unique(stratum))
    likelihood, sampling = model.kind.hazards(model, "predict"), model.spec.sampling()
    hazard, sets, x = likelihood.baseline(model.theta), likelihood.sets, model.matrix(rows)
    scores = partial(likelihood.score_rows, model.theta)
    if not likelihood.x.is_wide:
        scores = cache(lambda: list(likelihood.score_rows(model.theta)))  # type: ignore[assignment]
    loadings = block_diag(1, model.bread)
    baseline, se = np.zeros((2, rows.size, len(times)))
    for code in np.unique(stratum):
        members = np.flatnonzero(stratum == code)
        own = x.part(members)
        for j, time in enumerate(times):
            counted = ((sets.stratum == code) & (sets.times <= reach(time))).astype(float)
            if not counted.any():
                continue
            total = counted @ hazard.increments
            direct, slope = likelihood.hazard_influence(hazard, counted / total)
            # The joint covariance of the log baseline hazard, at fixed theta, and theta.
            modelled = np.pad(model.covariance, (1, 0))
            modelled[0, 0] = counted @ hazard.second[0] / total**2
            values = partial(_side_by_side, direct, scores)
            covariance = sampling.covariance(Influence(values, loadings, modelled))
            baseline[members, j], se[members, j] = total, _log_hazard_errors(own, slope, covariance)
    offset = model.design.offset(rows)
    eta = x.times(model.theta) + (0 if offset is None else offset)
    if shift is not None:
        eta, se[shift != 0] = eta + shift, np.nan
    with np.errstate(divide="ignore"):
        link = np.log(baseline) + eta[:, None]
    back, steepness = FROM_LOG_HAZARD[measure]
    return Prediction(measure, link, se, back, steepness, times)


def _side_by_side(first: Array, others: Callable[[], Blocks]) -> Blocks:
    return ((rows, np.column_stack([first[rows], values])) for rows, values in others())


def _log_hazard_errors(x: Matrix, slope: Array, covariance: Array) -> Array:
    """Each row's gradient in the log baseline hazard and theta is (1, x + slope)."""
    if not x.is_wide:
        return standard_errors(np.column_stack([np.ones(len(x)), x.rows() + slope]), covariance)
    shared = np.append(1, slope)
    pull = covariance @ shared
    return np.sqrt(
        np.maximum(shared @ pull + 2 * x.times(pull[1:]) + x.variances(covariance[1:, 1:]), 0)
    )


def baseline_hazard(model: SolvedModel) -> pd.DataFrame:
    likelihood = model.kind.hazards(model, "baseline_hazard")
    refuse_case_control(model, "a baseline hazard")
    sets, limit = likelihood.sets, model.limit
    if limit is not None and (leaning := (abs(limit.origins) > 1e-5).any(axis=0)).any():
        raise model.not_estimable("the baseline hazard", leaning, "predict() at other values")
    with np.errstate(over="ignore"):
        increments = likelihood.baseline(model.theta).increments
    frame = baseline_table(model, sets.times, sets.stratum, increments)
    if is_recurrent(model):
        frame["survival"] = np.nan
        warn("With recurrent events the hazard does not give survival, so that column is NaN.")
    return frame


def baseline_table(model: SolvedModel, times: Array, strata: Array, centred: Array) -> pd.DataFrame:
    """`centred` are the hazard's increments at the centre of the model's basis."""
    at_zero = model.basis.apply(np.zeros((1, len(model.design.columns)))) @ model.theta
    with np.errstate(over="ignore"):
        increments = centred * np.exp(at_zero)
    if not (np.isfinite(increments) & (increments > 0)).all():
        raise InputError(
            "the baseline hazard, at all covariates zero, is too extreme to represent; use "
            "center() in the formula, or predict() at realistic values"
        )
    frame = pd.DataFrame({"time": times, "hazard": increments})
    frame["cumulative_hazard"] = frame["hazard"].groupby(strata).cumsum()
    frame["survival"] = np.exp(-frame["cumulative_hazard"])
    if model.design.strata:
        frame["stratum"] = [model.design.stratum_name(code) for code in strata]
    return frame
