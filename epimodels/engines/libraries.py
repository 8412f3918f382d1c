"""Fits by statsmodels and lifelines. Only their coefficients are ever used."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array, is_ones
from epimodels.errors import MemoryLimitError
from epimodels.imports import load
from epimodels.likelihoods.cox import CoxLikelihood
from epimodels.likelihoods.families import Family
from epimodels.likelihoods.glm import GlmLikelihood
from epimodels.memory import available_memory
from epimodels.shared_state import quietly

# Up to these sizes a library adds well under a second; see docs/performance.md.
STATSMODELS_CELLS = 200_000
LIFELINES_PEOPLE = 5_000
LIFELINES_COLUMNS = 50
LIFELINES_STRATA = 10
_COPIES_MADE = 10


@dataclass(frozen=True)
class Library:
    """A library's offer to find the coefficients of one likelihood."""

    name: str
    is_quick: bool
    coefficients: Callable[[], Array]


def statsmodels_for(likelihood: GlmLikelihood) -> Library:
    cells = len(likelihood.y) * likelihood.x.width
    is_quick = not likelihood.bounded and cells <= STATSMODELS_CELLS
    return Library("statsmodels", is_quick, partial(statsmodels_coefficients, likelihood))


def lifelines_for(likelihood: CoxLikelihood) -> Library | None:
    if not (likelihood.efron and likelihood.offset is None and likelihood.x.width):
        return None
    is_quick = (
        likelihood.freq.sum() <= LIFELINES_PEOPLE
        and likelihood.x.width <= LIFELINES_COLUMNS
        and likelihood.sets.stratum.max() < LIFELINES_STRATA
    )
    return Library("lifelines", is_quick, partial(lifelines_coefficients, likelihood))


def statsmodels_glm(family: Family, y: Any, x: Any, **options: Any) -> Any:
    families = load("statsmodels.genmod.families")
    link = getattr(families.links, family.link_name.capitalize())()
    distribution = getattr(families, family.distribution.title().replace(" ", ""))
    glm = load("statsmodels.genmod.generalized_linear_model").GLM
    return glm(y, x, family=distribution(link, **family.library_options()), **options)


def statsmodels_coefficients(likelihood: GlmLikelihood) -> Array:
    rows = likelihood.size > 0
    size = likelihood.size[rows]
    with quietly():
        model = statsmodels_glm(
            likelihood.family,
            likelihood.events[rows] / size,
            likelihood.x.rows(rows),
            var_weights=size,
            offset=None if likelihood.offset is None else likelihood.offset[rows],
        )
        start = likelihood.start() if likelihood.family.bounds else None
        return np.asarray(model.fit(start_params=start, tol=1e-10, rtol=1e-12, maxiter=60).params)


def one_row_a_person(freq: Array, columns: int) -> Array:
    """The libraries' Cox models take no counts, so rows are repeated."""
    if _COPIES_MADE * 8 * columns * freq.sum() > available_memory():
        raise MemoryLimitError(
            f"the library needs a row for each of {freq.sum():,.0f} people, which is more than "
            "memory holds; use engine='newton', and the fit's own methods in place of .native"
        )
    return np.repeat(np.arange(len(freq)), freq.astype(int))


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
    frame = frame.iloc[one_row_a_person(freq, frame.shape[1])].reset_index(drop=True)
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
    covariates = pd.DataFrame(likelihood.x.rows(rows)).add_prefix("x")
    return lifelines_cox(covariates, roles, likelihood.freq[rows]).params_.to_numpy()
