"""The fitted lifelines or statsmodels object for a Cox model, in the user's own columns."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.engines.libraries import lifelines_cox, one_row_a_person
from epimodels.errors import InputError
from epimodels.imports import load
from epimodels.models.solved import SolvedModel


def library_fit(model: SolvedModel, x: pd.DataFrame, coef: Array, rows: Array) -> Any:
    sample, design, people = model.sample.take(rows), model.design, model.rows.take(rows)
    stratum = design.stratum(people) if design.strata else None
    weighted = model.options.roles.weights is not None
    assert sample.stop is not None
    # The libraries count someone who enters at an event time as already at risk.
    entry = None if sample.start is None else np.nextafter(sample.start, np.inf)
    if model.options.ties == "efron" and not design.offsets:
        roles = {"duration_col": sample.stop, "event_col": sample.y, "entry_col": entry}
        roles |= {"weights_col": sample.weights if weighted else None, "strata": stratum}
        return lifelines_cox(x, roles, sample.freq, coef)
    if weighted:
        raise InputError(
            "neither lifelines nor statsmodels fits a weighted Cox model with Breslow's ties or "
            "an offset; refit with ties='efron' and no offset for a native object"
        )
    each = one_row_a_person(sample.freq, x.shape[1])
    extras = {
        "status": sample.y,
        "entry": entry,
        "strata": stratum,
        "offset": design.offset(people),
    }
    regression = load("statsmodels.duration.hazard_regression").PHReg(
        sample.stop[each],
        x.iloc[each],
        ties=model.options.ties,
        **{name: values[each] for name, values in extras.items() if values is not None},
    )
    return regression.fit(start_params=coef)
