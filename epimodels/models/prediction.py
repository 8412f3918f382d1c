"""Predictions with limits, for the fitted rows or new ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from epimodels.arrays import Array
from epimodels.data.frames import as_frame
from epimodels.errors import InputError, plural
from epimodels.formula.design import Rows
from epimodels.inference.pooling import pooled
from epimodels.inference.wald import critical_value
from epimodels.models.kind import Prediction
from epimodels.models.pooled import complete_df
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes

_FIELDS = ["estimate", "lower", "upper", "se", "fmi"]


def predict(
    models: Sequence[SolvedModel], newdata: Any, times: Any, measure: Any, level: float
) -> pd.DataFrame:
    model, kind, notes = models[0], models[0].kind, Notes()
    measure = kind.predicted_measure(model, measure, times)
    rows, index, complete = _rows(model, newdata, measure)
    found = kind.predict(model, rows, measure, times)
    if len(models) == 1:
        values = _with_limits(found, critical_value(level, model.df))
    else:
        found, values = _pooled(models, found, newdata, times, level)

    if not complete.all():
        notes.warn(f"No prediction for {plural((~complete).sum(), 'row')} with missing values.")
    if (unknown := np.isnan(found.se).any(axis=1)).any():
        notes.warn(
            f"No limits for {plural(unknown.sum(), 'row')} at a level with no events, or only "
            "events: the prediction is the extreme that the data point to."
        )
    kind.prediction_cautions(model, rows, found, notes)
    notes.publish()
    table = np.full((len(index), *values.shape[1:]), np.nan)
    table[complete], fields = values, _FIELDS[: values.shape[2]]
    frame = pd.DataFrame(table.reshape(-1, len(fields)), index.repeat(values.shape[1]), fields)
    if found.times is not None:
        frame["time"] = np.tile(found.times, len(index))
    return frame


def _pooled(
    models: Sequence[SolvedModel], first: Prediction, newdata: Any, times: Any, level: float
) -> tuple[Prediction, Array]:
    """The prediction on the scale of its interval, and its values with their `fmi`."""
    each = [first]
    for model in models[1:]:
        if newdata is None and not np.array_equal(
            model.sample.positions, models[0].sample.positions
        ):
            raise InputError("the rows analysed differ between imputations; pass newdata")
        rows = _rows(model, newdata, first.measure)[0]
        each.append(model.kind.predict(model, rows, first.measure, times))
    found = pooled([one.link for one in each], [one.se for one in each], complete_df(models))
    # Before the first event, every imputation agrees on a risk of exactly zero.
    is_certain = np.all([one.se == 0 for one in each], axis=0)
    prediction = replace(first, link=found.centre, se=np.where(is_certain, 0, found.se))
    critical = -stdtrit(np.where(is_certain, 1, found.df), (1 - level) / 2)
    return prediction, np.dstack([_with_limits(prediction, critical), found.fmi])


def _rows(model: SolvedModel, newdata: Any, measure: str) -> tuple[Rows, pd.Index, Array]:
    if newdata is None:
        first = np.unique(model.sample.positions, return_index=True)[1]
        return model.rows.take(first), model.sample.row_labels[first], np.ones(len(first), bool)
    frame = as_frame(newdata, "newdata")
    rows, complete = model.design.new_rows(frame, model.rows, unit_time=measure == "rate")
    return rows, frame.index, complete


@np.errstate(all="ignore")
def _with_limits(found: Prediction, critical: Any) -> Array:
    value = found.back(found.link)
    ends = (
        found.back(found.link - critical * found.se),
        found.back(found.link + critical * found.se),
    )
    lower, upper = np.minimum(*ends), np.maximum(*ends)
    if found.measure in ("risk", "prevalence"):
        lower, upper = np.clip([lower, upper], np.minimum(value, 0), np.maximum(value, 1))
    return np.stack([value, lower, upper, found.slope(found.link) * found.se], axis=-1)


def standard_errors(x: Array, covariance: Array) -> Array:
    """Of each row of x times estimates with that covariance."""
    return np.sqrt(np.maximum(((x @ covariance) * x).sum(axis=1), 0))
