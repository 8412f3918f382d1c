"""Predictions with limits, for the fitted rows or new ones."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import one_of
from epimodels.arrays import Array
from epimodels.data.frames import as_frame
from epimodels.errors import InputError, plural
from epimodels.formula.design import Rows
from epimodels.inference.wald import critical_value
from epimodels.likelihoods.cox import CoxLikelihood
from epimodels.models.cox.follow_up import CAUSE_SPECIFIC_RISK, checked_times, reach
from epimodels.models.model import Model
from epimodels.notes import Notes

_FIELDS = ["estimate", "lower", "upper", "se"]


def predict(model: Model, newdata: Any, times: Any, measure: Any, level: float) -> pd.DataFrame:
    kind, notes = model.kind, Notes()
    if kind.is_matched:
        raise InputError(
            "a conditional logistic model has no baseline risk to predict from; use em.contrast"
        )
    if kind.is_cox != (times is not None):
        raise InputError(
            "a Cox model predicts the risk by a time; give times=, e.g. times=[365, 1825]"
            if kind.is_cox
            else "times= is for Cox models; leave it out"
        )
    measures = ["count", "rate"] if kind.quantity == "rate" else [kind.quantity]
    measures += ["survival", "cumulative hazard"] * kind.is_cox
    measure = one_of("measure", measures[0] if measure is None else measure, measures)
    rows, index, complete = _rows(model, newdata, measure, notes)
    if kind.is_cox:
        times = checked_times(model, times, model.design.stratum(rows))
        values = _cox(model, rows, times, measure, level)
        if model.sample.other_causes and measure != "cumulative hazard":
            notes.warn(CAUSE_SPECIFIC_RISK)
    else:
        values = _glm(model, rows, measure, level, notes)[:, None]
    table = np.full((len(index), *values.shape[1:]), np.nan)
    table[complete] = values
    frame = pd.DataFrame(table.reshape(-1, 4), index.repeat(values.shape[1]), _FIELDS)
    if kind.is_cox:
        frame["time"] = np.tile(times, len(index))
    notes.publish()
    return frame


def _rows(model: Model, newdata: Any, measure: str, notes: Notes) -> tuple[Rows, pd.Index, Array]:
    if newdata is None:
        first = np.unique(model.sample.positions, return_index=True)[1]
        return model.rows.take(first), model.sample.row_labels[first], np.ones(len(first), bool)
    frame = as_frame(newdata, "newdata")
    if measure == "rate":
        design = model.design
        for name in {design.person_time, *design.variables(design.offsets)} - {
            None,
            *design.predictors,
        }:
            frame[name] = 1.0
    rows, complete = model.design.new_rows(frame, model.rows)
    if not complete.all():
        notes.warn(f"No prediction for {plural((~complete).sum(), 'row')} with missing values.")
    return rows, frame.index, complete


def _quadratic(x: Array, covariance: Array) -> Array:
    return np.maximum(((x @ covariance) * x).sum(axis=1), 0)


@np.errstate(over="ignore", invalid="ignore")
def _glm(model: Model, rows: Rows, measure: str, level: float, notes: Notes) -> Array:
    family = model.kind.family
    assert family is not None
    x = model.matrix(rows)
    offset, time = model.offset_and_time(rows)
    eta = x @ model.theta + (0 if offset is None else offset)
    se = np.sqrt(_quadratic(x, model.covariance))
    margin = critical_value(level, model.df) * se
    mean, lower, upper = (family.mean(value) for value in (eta, eta - margin, eta + margin))
    if measure == "risk":
        warn_of_impossible_risks(mean, notes)
        lower, upper = np.clip([lower, upper], np.minimum(mean, 0), np.maximum(mean, 1))
    if model.boundary:
        notes.warn("The fit is on the boundary, where these Wald limits are unreliable.")
    values = np.column_stack([mean, lower, upper, family.slope(mean) * se])
    return values * time[:, None] if measure == "count" else values


def warn_of_impossible_risks(risks: Array, notes: Notes) -> None:
    if risks.min() < -1e-8 or risks.max() > 1 + 1e-8:
        notes.warn(
            "The model predicts some risks outside 0 to 1, as a log or identity link can; a "
            "logistic model avoids this."
        )


def cox_likelihood(model: Model) -> CoxLikelihood:
    likelihood = model.rebuilt()
    assert isinstance(likelihood, CoxLikelihood)
    return likelihood


def _cox(model: Model, rows: Rows, times: list[float], measure: str, level: float) -> Array:
    likelihood = cox_likelihood(model)
    hazard, sets = likelihood.hazard(model.theta), likelihood.sets
    x, offset, stratum = model.matrix(rows), model.design.offset(rows), model.design.stratum(rows)
    influence = model.influence(likelihood, model.bread) if model.options.robust else None
    units = model.units()
    baseline, log_se = np.zeros((2, rows.size, len(times)))
    for code in np.unique(stratum):
        members = stratum == code
        for j, time in enumerate(times):
            counted = ((sets.stratum == code) & (sets.times <= reach(time))).astype(float)
            if not counted.any():
                continue
            total = counted @ hazard.increments
            direct, slope = likelihood.hazard_influence(hazard, counted / total)
            # The joint covariance of the log baseline hazard, at fixed theta, and theta.
            if influence is None:
                covariance = np.pad(model.covariance, (1, 0))
                covariance[0, 0] = counted @ hazard.second[0] / total**2
            else:
                covariance = units.covariance(np.column_stack([direct, influence]))
            gradient = np.column_stack([np.ones(members.sum()), x[members] + slope])
            baseline[members, j], log_se[members, j] = (
                total,
                np.sqrt(_quadratic(gradient, covariance)),
            )
    with np.errstate(all="ignore"):
        log_hazard = (
            np.log(baseline) + (x @ model.theta + (0 if offset is None else offset))[:, None]
        )
        margin = critical_value(level) * log_se
        value, lower, upper = np.exp([log_hazard, log_hazard - margin, log_hazard + margin])
        if measure == "cumulative hazard":
            return np.stack([value, lower, upper, value * log_se], axis=-1)
        se = np.exp(log_hazard - value) * log_se
    if measure == "survival":
        return np.stack([np.exp(-value), np.exp(-upper), np.exp(-lower), se], axis=-1)
    return np.stack([-np.expm1(-value), -np.expm1(-lower), -np.expm1(-upper), se], axis=-1)


def baseline_hazard(model: Model) -> pd.DataFrame:
    if not model.kind.is_cox:
        raise InputError("only a Cox model has a baseline hazard; use predict()")
    likelihood = cox_likelihood(model)
    sets = likelihood.sets
    at_zero = model.basis.apply(np.zeros((1, len(model.theta)))) @ model.theta
    with np.errstate(over="ignore"):
        increments = likelihood.hazard(model.theta).increments * np.exp(at_zero)
    if not (np.isfinite(increments) & (increments > 0)).all():
        raise InputError(
            "the baseline hazard, at all covariates zero, is too extreme to represent; use "
            "center() in the formula, or predict() at realistic values"
        )
    frame = pd.DataFrame({"time": sets.times, "hazard": increments})
    frame["cumulative_hazard"] = frame["hazard"].groupby(sets.stratum).cumsum()
    frame["survival"] = np.exp(-frame["cumulative_hazard"])
    if model.design.strata:
        frame["stratum"] = [model.design.stratum_name(code) for code in sets.stratum]
    return frame
