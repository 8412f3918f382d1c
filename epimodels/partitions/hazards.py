"""Predictions and the baseline hazard of a Cox model fitted to partitions."""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from epimodels.arrays import Array, members_by_code
from epimodels.errors import InputError
from epimodels.formula.design import Design, Rows
from epimodels.models.averaging import refuse_case_control
from epimodels.models.cox.follow_up import checked_times, reach
from epimodels.models.cox.kind import Cox
from epimodels.models.cox.prediction import FROM_LOG_HAZARD, baseline_table
from epimodels.models.kind import Prediction
from epimodels.models.prediction import standard_errors
from epimodels.partitions.cox import Hazard, SummedCox, running
from epimodels.partitions.data import Piece, PieceTask, Scaled
from epimodels.partitions.model import PartitionedModel
from epimodels.partitions.risk_sets import Accrual

Periods = dict[int, Array]


def for_prediction(model: PartitionedModel, measure: Any) -> PartitionedModel:
    """The model with a row for each period in which anyone in a stratum is followed.

    Those are all that the checks of a prediction's times look at.
    """
    if measure != "cumulative hazard":
        _require_one_row_each(model, "a risk")
    periods = model.data.total("follow-up", partial(_periods, model.design), _periods_of_both)
    members = members_by_code(model.design.stratum(model.rows))
    picked = np.concatenate([[members[code][0]] * len(own) for code, own in periods.items()])
    start, stop = np.concatenate(list(periods.values())).T
    sample = replace(model.sample.take(picked), stop=stop)
    sample = sample if sample.start is None else replace(sample, start=start)
    kind = _PartitionedCox(**{f.name: getattr(model.kind, f.name) for f in fields(model.kind)})
    spec = replace(model.spec, kind=kind, sample=sample, rows=model.rows.take(picked))
    return replace(model, spec=spec)


def _require_one_row_each(model: PartitionedModel, what: str) -> None:
    roles = model.options.roles
    if name := roles.id or (model.sample.start is not None and roles.cluster):
        raise InputError(
            f"{what} needs follow-up to end at the first event, which cannot be checked for each "
            f"{name!r} across partitions; use predict() with measure='cumulative hazard'"
        )


def _periods(design: Design, piece: Piece) -> Periods:
    start, stop = piece.sample.start, piece.sample.stop
    assert stop is not None
    spans = np.column_stack([np.zeros(len(stop)) if start is None else start, stop])
    members = enumerate(members_by_code(design.stratum(piece.rows)))
    return {code: _joined(spans[rows]) for code, rows in members if len(rows)}


def _periods_of_both(one: Periods, other: Periods) -> Periods:
    shared = {code: _joined(np.vstack([one[code], other[code]])) for code in one.keys() & other}
    return one | other | shared


def _joined(spans: Array) -> Array:
    start, stop = spans[np.argsort(spans[:, 0])].T
    covered_to = np.maximum.accumulate(stop)
    is_first = np.append(True, start[1:] > covered_to[:-1])
    return np.column_stack([start[is_first], covered_to[np.roll(is_first, -1)]])


def _hazard(model: PartitionedModel) -> tuple[SummedCox, Hazard]:
    likelihood = SummedCox(model.spec, model.data, model.basis)
    return likelihood, likelihood.hazard(likelihood.predictor(model.theta), "hazard")[0]


@dataclass(frozen=True)
class _PartitionedCox(Cox):
    def predict(self, model: Any, rows: Rows, measure: str, times: Any) -> Prediction:
        """On the scale of the log cumulative hazard, log H0(t) + x'b."""
        model.known_shift(rows)
        stratum = model.design.stratum(rows)
        times = checked_times(model, times, np.unique(stratum))
        (likelihood, hazard), x = _hazard(model), model.matrix(rows)
        axis, (baseline, se) = likelihood.axis, np.zeros((2, rows.size, len(times)))
        scores = likelihood.scores_at(model.theta, hazard) if model.options.robust else None
        for code in np.unique(stratum):
            members = np.flatnonzero(stratum == code)
            counted = (axis.strata == code)[:, None] & (
                axis.own_times[:, None] <= list(map(reach, times))
            )
            totals = hazard.first[0] @ counted
            gradient = counted / np.where(totals > 0, totals, 1)
            slopes = -gradient.T @ hazard.combined(hazard.second)
            # The joint covariance of the log baseline hazards, at fixed theta, and theta.
            joint = block_diag(np.diag(hazard.second[0] @ gradient**2), model.covariance)
            if scores is not None:
                joint = _robust(model, likelihood, hazard, gradient, scores)
            for j in np.flatnonzero(totals):
                own = np.append(j, np.arange(len(times), len(joint)))
                changes = np.column_stack([np.ones(len(members)), x.rows(members) + slopes[j]])
                baseline[members, j] = totals[j]
                se[members, j] = standard_errors(changes, joint[np.ix_(own, own)])
        with np.errstate(divide="ignore"):
            link = np.log(baseline) + likelihood.predictor(model.theta)(rows)[1][:, None]
        back, steepness = FROM_LOG_HAZARD[measure]
        return Prediction(measure, link, se, back, steepness, times)


def _robust(
    model: PartitionedModel, likelihood: SummedCox, hazard: Hazard, gradient: Array, scores: Any
) -> Array:
    at_risk, discount = (gradient * each[:, None] for each in hazard.second[:2])
    per_event = gradient * (hazard.first[0] / likelihood.event_weight)[:, None]
    accrual = likelihood.accrual(model.theta, hazard.first)
    task = partial(_influence, accrual, running(at_risk), discount, per_event, scores)
    loadings = block_diag(np.eye(gradient.shape[1]), model.bread)
    return loadings.T @ model.data.spread(task, len(loadings), is_coded=False)[0] @ loadings


def _influence(
    accrual: Accrual,
    so_far: Array,
    discount: Array,
    per_event: Array,
    scores: PieceTask,
    block: Piece,
) -> Scaled:
    """As in `CoxLikelihood.hazard_influence`, beside the scores."""
    _, relative, _, (begin, end) = accrual(block)
    event = block.sample.y[:, None]
    accrued = so_far[end] - so_far[begin] - event * discount[end - 1]
    direct = event * per_event[end - 1] - relative[:, None] * accrued
    return Scaled.of(np.hstack([direct, scores(block).x.rows()]))


def baseline_hazard(model: PartitionedModel) -> pd.DataFrame:
    refuse_case_control(model, "a baseline hazard")
    _require_one_row_each(model, "the baseline survival")
    likelihood, hazard = _hazard(model)
    return baseline_table(model, likelihood.axis.own_times, likelihood.axis.strata, hazard.first[0])
