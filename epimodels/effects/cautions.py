"""Notes that several effects share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.exposures import discrete_levels
from epimodels.errors import listing
from epimodels.inference.bootstrap import Plan
from epimodels.inference.vector import EstimateVector
from epimodels.labels import with_labels, with_short_numbers
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes

_FEW_REPLICATES = 200
_FEW_DEGREES = 30


def readable(model: SolvedModel, term: str) -> str:
    """A variable or a setting as it should appear in a title."""
    return with_labels(with_short_numbers([term])[0], model.sample.labels)


def note_extrapolation(model: SolvedModel, values: Mapping[str, Any], notes: Notes) -> None:
    """`values` holds what was asked of each column: a value each for the population, or a few."""
    for name, asked in values.items():
        if discrete_levels(model, name) is not None:
            continue
        seen, amounts = model.sample.columns[name], np.asarray(asked, dtype=float)
        outside: Array = (amounts < seen.min()) | (amounts > seen.max())
        if outside.any():
            notes.add(
                f"Some values of {name} are outside the range in the data, {seen.min():.6g} to "
                f"{seen.max():.6g}: the result there is an extrapolation.",
                serious=not isinstance(asked, np.ndarray) or outside.mean() > 0.05,
            )


def note_adjustment(model: SolvedModel, exposures: Sequence[str], notes: Notes) -> str:
    covariates = [name for name in model.design.predictors if name not in exposures]
    weights = model.options.roles.weights
    if covariates:
        text = f"Adjusted for {listing(covariates, 200)}"
        text += f", with rows weighted by {weights}." if weights else "."
    elif weights:
        text = f"The model has no covariates, so any adjustment comes from the weights, {weights}."
    else:
        text = "Not adjusted for anything."
    notes.add(text)
    return text


def note_limits(
    model: SolvedModel, plan: Plan | None, vector: EstimateVector, notes: Notes
) -> None:
    if plan is None or vector.replicates is None:
        _note_delta_limits(model, notes)
        return
    failed = plan.replicates - len(vector.replicates.draws)
    notes.add(
        f"Bootstrap of {model.spec.sampling().noun} with {plan.replicates:,} replicates, seed "
        f"{plan.seed}; {failed:,} failed."
    )
    if failed > 0.01 * plan.replicates:
        notes.warn(
            f"{failed:,} of {plan.replicates:,} replicates had no finite estimate and are left "
            "out, so the limits may be too narrow."
        )
    if model.origin.weighting is not None and (model.df or math.inf) < _FEW_DEGREES:
        notes.add(f"With {model.df:g} design degrees of freedom, bootstrap limits run narrow.")
    if plan.replicates < _FEW_REPLICATES:
        notes.add(f"Fewer than {_FEW_REPLICATES} replicates give only rough limits.")


def _note_delta_limits(model: SolvedModel, notes: Notes) -> None:
    if model.boundary:
        notes.warn(
            "The fit is on the boundary, where delta-method limits are unreliable; use "
            "ci='bootstrap' or a logistic model."
        )
    if model.options.firth:
        notes.add(
            "These are delta-method limits, rougher in sparse data than the fit's profile limits."
        )


def note_reading_of_rows(as_cells: bool, matters: bool, notes: Notes) -> None:
    """For a count model that was not told whether its rows are aggregated."""
    if as_cells:
        text = (
            "The rows look like a table of counts, not sampled people, so the limits use the "
            "fit's variance and hold the covariates fixed."
        )
    else:
        text = "Each row is taken as a sampled person, not as a cell of a table of counts."
    advice = (
        " The other reading gives different limits, so refit with aggregated=True for cells, or "
        "aggregated=False for people."
    )
    notes.add(text + advice * matters, serious=matters)
