"""The fitted statsmodels or lifelines object for a model, in the user's own columns."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.engines.libraries import lifelines_cox, quietly, statsmodels_glm
from epimodels.errors import ConvergenceError, InputError
from epimodels.imports import load
from epimodels.models.model import Model


def native(model: Model) -> Any:
    x = pd.DataFrame(model.design.matrix(model.rows), columns=model.design.names)
    coef = model.basis.to_coef @ model.theta
    build = _glm if model.kind.family else _cox if model.kind.is_cox else _conditional
    try:
        with quietly():
            return build(model, x, coef)
    except InputError:
        raise
    except ValueError as error:
        raise ConvergenceError(
            f"the library cannot build its own object for this fit ({error}); the fit's results "
            "do not depend on it. Centring and rescaling the columns may help"
        ) from error


def _glm(model: Model, x: pd.DataFrame, coef: Any) -> Any:
    sample = model.sample
    assert model.kind.family is not None
    glm = statsmodels_glm(
        model.kind.family,
        pd.Series(sample.y, name=model.outcome),
        x,
        offset=model.design.offset(model.rows),
        freq_weights=np.array(sample.freq),
        var_weights=np.array(sample.weights),
    )
    scale = "X2" if model.options.dispersion else None
    if model.kind.family.bounds or model.options.firth:
        # Iterating would walk away from a constrained or penalized maximum.
        return glm.fit(start_params=coef, method="bfgs", maxiter=0, max_start_irls=0)
    return glm.fit(start_params=coef, scale=scale)


def _cox(model: Model, x: pd.DataFrame, coef: Any) -> Any:
    sample, design = model.sample, model.design
    stratum = design.stratum(model.rows) if design.strata else None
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
            "an offset; refit with ties='efron' for a native object"
        )
    people = np.repeat(np.arange(len(x)), sample.freq.astype(int))
    extras = {"status": sample.y, "entry": entry, "strata": stratum}
    extras["offset"] = design.offset(model.rows)
    return (
        load("statsmodels.duration.hazard_regression")
        .PHReg(
            sample.stop[people],
            x.iloc[people],
            ties=model.options.ties,
            **{name: values[people] for name, values in extras.items() if values is not None},
        )
        .fit(start_params=coef)
    )


def _conditional(model: Model, x: pd.DataFrame, coef: Any) -> Any:
    if model.options.roles.weights is not None:
        raise InputError("statsmodels has no weighted conditional logistic model; drop weights=")
    offset = model.design.offset(model.rows)
    return (
        load("statsmodels.discrete.conditional_models")
        .ConditionalLogit(
            model.sample.y,
            x,
            groups=model.design.stratum(model.rows),
            **({} if offset is None else {"offset": offset}),
        )
        .fit(start_params=coef, disp=False)
    )
