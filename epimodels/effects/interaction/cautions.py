"""What a reader of an interaction analysis must know."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from epimodels.effects.cautions import note_limits, note_reading_of_rows
from epimodels.effects.exposures import Exposure, can_be_standardized
from epimodels.effects.interaction.cells import Cross, lacks_product
from epimodels.effects.interaction.measures import REFERENCE
from epimodels.inference.bootstrap import Plan
from epimodels.inference.vector import UNDEFINED, EstimateVector
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.partitions.model import PartitionedModel
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate, is_ratio

COMMON_OUTCOME = 0.1


def note_conditional(
    model: SolvedModel,
    cross: Cross,
    at: Mapping[str, Any],
    absorbed: Exposure | None,
    plan: Plan | None,
    vector: EstimateVector,
    notes: Notes,
) -> None:
    kind = model.kind
    has_covariates = set(model.design.predictors) - {*at, cross.a.name, cross.b.name}
    if kind.is_ratio and kind.compares_its_quantity and has_covariates:
        notes.add(f"IC uses each cell's {kind.quantity} averaged over the sample's covariates.")
    if absorbed:
        instead = "; marginal=True with times= gives them from risks" * (
            absorbed.name in model.design.variables(model.design.strata)
            and can_be_standardized(model)
        )
        notes.add(
            f"The strata absorb the effect of {absorbed.name}, so joint effects, RERI, AP and S "
            f"are not estimable{instead}."
        )
    if plan is not None and kind.rows_are_cells(model) is not None:
        note_reading_of_rows(False, True, notes)
    note_limits(model, plan, vector, notes)


def note_table(
    cross: Cross, effects: list[Estimate], measures: list[Estimate], notes: Notes
) -> None:
    for row in measures:
        if row.measure == "S" and row.method == UNDEFINED:
            notes.add(
                f"S is undefined for {row.term}: the joint excess and the sum of the separate "
                "excesses must be non-zero and of one sign. Use RERI."
            )
    lower = [row.term for row in effects if row.estimate < 1 - 1e-9]
    if lower and is_ratio(effects[0].measure):
        notes.warn(
            f"An exposure looks preventive: {lower[0]} is below the reference, "
            f"{cross.label(0, 0)}. RERI, AP and S are meant for risk factors; recode=True takes "
            "the lowest-risk cell as the reference."
        )


def note_model_form(
    model: SolvedModel, cross: Cross, marginal: bool, rows: list[Estimate], notes: Notes
) -> None:
    if lacks_product(model, cross):
        notes.warn(
            f"The model has no product term for {cross.a.name} and {cross.b.name}, so it assumes "
            "no interaction on its own scale, and any on the other scale is an artefact of its "
            f"form. Refit with {cross.a.name} * {cross.b.name}."
        )
    if model.kind.measure == "OR" and not (marginal or model.kind.compared_within):
        _note_odds_ratios(model, notes)
    explained = (REFERENCE, NOT_ESTIMABLE)
    unlimited = (r for r in rows if math.isnan(r.lower) and r.method not in explained)
    if any(row.measure not in ("S", "chi-square") for row in unlimited):
        notes.add("Rows without limits are fixed by the model or undefined, as their method says.")


def _note_odds_ratios(model: SolvedModel, notes: Notes) -> None:
    if isinstance(model, PartitionedModel):
        share = model.data.census.sums["weighted events"] / model.data.census.sums["weight"]
    else:
        share = np.average(model.sample.y, weights=model.sample.freq * model.sample.weights)
    if model.options.design == "case-control":
        notes.add(
            "RERI, AP and S from ORs stand in for those from risks if the outcome is rare in the "
            "source population."
        )
    elif share > COMMON_OUTCOME:
        notes.add(
            f"The outcome is common in these data ({share:.0%}). RERI, AP and S from ORs stand in "
            "for those from risks only if it is rare in the source population, as in most "
            "case-control studies; for a cohort use marginal=True."
        )
