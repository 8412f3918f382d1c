"""Fits by statsmodels and lifelines. Only their coefficients are ever used."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array, is_ones
from epimodels.imports import load
from epimodels.likelihoods.cox import CoxLikelihood
from epimodels.likelihoods.families import Family
from epimodels.likelihoods.glm import GlmLikelihood


@contextmanager
def quietly() -> Iterator[None]:
    """The libraries' warnings include false alarms; the package makes its own checks."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def statsmodels_glm(family: Family, y: Any, x: Any, **options: Any) -> Any:
    families = load("statsmodels.genmod.families")
    link = getattr(families.links, family.link_name.capitalize())()
    distribution = getattr(families, family.distribution.capitalize())(link)
    glm = load("statsmodels.genmod.generalized_linear_model").GLM
    return glm(y, x, family=distribution, **options)


def statsmodels_coefficients(likelihood: GlmLikelihood) -> Array:
    means, size = likelihood.events / likelihood.size, likelihood.size
    with quietly():
        model = statsmodels_glm(
            likelihood.family, means, likelihood.x, var_weights=size, offset=likelihood.offset
        )
        start = likelihood.start() if likelihood.family.bounds else None
        return np.asarray(model.fit(start_params=start, tol=1e-10, rtol=1e-12, maxiter=60).params)


def lifelines_cox(
    covariates: pd.DataFrame,
    roles: dict[str, Array | None],
    freq: Array,
    start: Array | None = None,
) -> Any:
    """Fit with one row a person. `roles` maps lifelines' keywords to their columns."""
    frame, keywords = covariates.copy(), {}
    for keyword, values in roles.items():
        if values is not None:
            name = f"_{keyword}"
            while name in frame:
                name = f"_{name}"
            frame[name], keywords[keyword] = values, name
    frame = frame.iloc[np.repeat(np.arange(len(frame)), freq.astype(int))].reset_index(drop=True)
    with quietly():
        if start is not None:
            # lifelines starts from coefficients of standardized columns.
            start = start * frame[covariates.columns].std().to_numpy()
        options = {"precision": 1e-9, "r_precision": 1e-14, "max_steps": 60}
        fitter = load("lifelines").CoxPHFitter()
        return fitter.fit(frame, **keywords, initial_point=start, fit_options=options)


def lifelines_coefficients(likelihood: CoxLikelihood) -> Array:
    sets = likelihood.sets
    rows = np.flatnonzero(sets.ever_at_risk)
    # Ranks carry over the merged ties; the half keeps an entry clear of every event time.
    roles = {
        "duration_col": sets.end[rows].astype(float),
        "event_col": sets.event[rows],
        "entry_col": sets.begin[rows] + 0.5 if sets.delayed and sets.begin is not None else None,
        "weights_col": likelihood.weights[rows] if not is_ones(likelihood.weights) else None,
        "strata": sets.stratum[sets.end[rows] - 1] if sets.stratum.any() else None,
    }
    covariates = pd.DataFrame(likelihood.x[rows]).add_prefix("x")
    return lifelines_cox(covariates, roles, likelihood.freq[rows]).params_.to_numpy()
