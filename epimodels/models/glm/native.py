"""The fitted statsmodels object for a GLM, in the user's own columns."""

from typing import Any

import pandas as pd

from epimodels.arrays import Array
from epimodels.engines.libraries import statsmodels_glm
from epimodels.likelihoods.families import Family
from epimodels.models.solved import SolvedModel


def statsmodels_fit(
    model: SolvedModel, family: Family, x: pd.DataFrame, coef: Array, rows: Array
) -> Any:
    sample, offset = model.sample, model.design.offset(model.rows)
    glm = statsmodels_glm(
        family,
        pd.Series(sample.y[rows], name=model.spec.outcome),
        x,
        offset=None if offset is None else offset[rows],
        freq_weights=sample.freq[rows],
        var_weights=sample.weights[rows],
    )
    if family.bounds or model.options.firth:
        # Iterating would walk away from a constrained or penalized maximum.
        return glm.fit(start_params=coef, method="bfgs", maxiter=0, max_start_irls=0)
    return glm.fit(start_params=coef, scale="X2" if model.options.dispersion else None)
