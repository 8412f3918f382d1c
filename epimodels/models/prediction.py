"""Predictions with limits, for the fitted rows or new ones."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.data.frames import as_frame
from epimodels.errors import plural
from epimodels.formula.design import Rows
from epimodels.inference.wald import critical_value
from epimodels.models.kind import Prediction
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes

_FIELDS = ["estimate", "lower", "upper", "se"]


def predict(
    model: SolvedModel, newdata: Any, times: Any, measure: Any, level: float
) -> pd.DataFrame:
    kind, notes = model.kind, Notes()
    measure = kind.predicted_measure(model, measure, times)
    rows, index, complete = _rows(model, newdata, measure)
    found = kind.predict(model, rows, measure, times)
    values = _with_limits(found, critical_value(level, model.df))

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
    table[complete] = values
    frame = pd.DataFrame(table.reshape(-1, 4), index.repeat(values.shape[1]), _FIELDS)
    if found.times is not None:
        frame["time"] = np.tile(found.times, len(index))
    return frame


def _rows(model: SolvedModel, newdata: Any, measure: str) -> tuple[Rows, pd.Index, Array]:
    if newdata is None:
        first = np.unique(model.sample.positions, return_index=True)[1]
        return model.rows.take(first), model.sample.row_labels[first], np.ones(len(first), bool)
    frame = as_frame(newdata, "newdata")
    rows, complete = model.design.new_rows(frame, model.rows, unit_time=measure == "rate")
    return rows, frame.index, complete


@np.errstate(all="ignore")
def _with_limits(found: Prediction, critical: float) -> Array:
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
