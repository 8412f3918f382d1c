"""What a reader of standardized quantities must know."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epimodels.effects.cautions import note_extrapolation, note_limits, note_reading_of_rows
from epimodels.effects.exposures import modifiers
from epimodels.effects.standardization.gformula import Standardized
from epimodels.effects.standardization.positivity import Overlap
from epimodels.errors import InputError, listing, plural
from epimodels.inference.bootstrap import Plan
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes

ASSUMPTIONS = (
    "A causal reading assumes consistency (a well-defined exposure), exchangeability (no "
    "unmeasured confounding) and positivity (every kind of person could have each exposure)."
)
_SERIOUS_SHARE = 0.05
_MATERIAL_RATIO = 1.1
_FEW_UNITS = 50


def note_standardized(found: Standardized, plan: Plan | None, notes: Notes) -> None:
    averaging = found.formula.averaging
    model = averaging.models[0]
    averaging.cautions(found.changed, found.times, found.last, notes)
    _note_scenarios(found, notes)
    if found.formula.people.members is None:
        _note_supplied_population(found, notes)
    as_cells = model.kind.rows_are_cells(model)
    if model.options.aggregated:
        notes.add("The rows are cells of a table, so the limits use the fit's own variance.")
    elif as_cells is not None:
        matters = found.other_reading > _MATERIAL_RATIO
        note_reading_of_rows(as_cells, matters, notes)
    if any(each.limit is not None and each.limit.settled.any() for each in averaging.models):
        notes.add(
            "People at a level with no events count as having none (and with only events, as "
            "certain cases); the limits take that as known."
        )
    note_limits(model, plan, found.vectors[0], notes)


def _note_scenarios(found: Standardized, notes: Notes) -> None:
    for scenario, changed in zip(found.formula.scenarios, found.changed, strict=True):
        for model, rows in zip(found.formula.averaging.models, changed, strict=True):
            asked = {
                name: rows.columns[name] if callable(value) else value
                for name, value in scenario.items()
                if name in model.design.predictors
            }
            note_extrapolation(model, asked, notes)


def _note_supplied_population(found: Standardized, notes: Notes) -> None:
    people, model = found.formula.people, found.formula.averaging.models[0]
    if people.dropped:
        notes.warn(
            f"Dropped {plural(people.dropped, 'row')} of the population with missing values."
        )
    for name in people.weighted_by:
        notes.add(f"The population's rows are weighted by {name}.")
    always_set = set.intersection(*map(set, found.formula.scenarios))
    kept = [name for name in model.design.predictors if name not in always_set]
    note_extrapolation(model, {name: people.rows[0].columns[name] for name in kept}, notes)
    if not people.weighted_by and (unused := _could_be_shares(people.others, model)):
        notes.warn(
            f"Each row of the population counts once, and {listing(map(repr, unused))} is not "
            "used. If it holds counts or shares, repeat each row in proportion to it."
        )
    count = people.units.count
    is_standard = count < _FEW_UNITS or (people.weighted_by and found.sampled_share > 0.5)
    if found.unconditional and found.sampled_share > 0 and is_standard:
        notes.warn(
            f"The limits take the population as a random sample of {count:,} "
            f"{people.units.noun}, which makes up to {found.sampled_share:.0%} of a variance. For "
            'a fixed standard population use variance="conditional".'
        )


def _could_be_shares(frame: pd.DataFrame, model: SolvedModel) -> list[str]:
    """Numeric columns of a short frame that the fitted data do not have."""
    if not 1 < len(frame) < _FEW_UNITS:
        return []
    known = {*model.sample.columns, *model.sample.others.columns}
    numeric = frame.select_dtypes(np.number)
    return [str(name) for name, v in numeric.items() if name not in known and (v >= 0).all()]


def note_overlap(overlaps: Sequence[Overlap], notes: Notes) -> None:
    for overlap in overlaps:
        if overlap.gaps is None:
            notes.add(f"Positivity: {overlap.name} is continuous, so only its range was checked.")
            continue
        for gap in overlap.gaps:
            rest = gap.count - len(gap.named)
            where = listing(f"({name})" for name in gap.named) + f" and {rest:,} more" * (rest > 0)
            notes.add(
                f"Positivity: nobody has {gap.level} in {where}, {gap.share:.1%} of the "
                "population; their predictions rest on the model alone.",
                serious=gap.is_one_covariate or gap.share > _SERIOUS_SHARE,
            )
        unlikely = [each for each in overlap.propensities if each.share > 0.01]
        for each in unlikely:
            notes.add(
                f"Positivity: {each.share:.1%} of the population is less likely to have "
                f"{each.level} than anyone who does (propensity below "
                f"{each.chance[each.has].min():.2g}); their predictions are extrapolated.",
                serious=each.share > _SERIOUS_SHARE,
            )
        if not (overlap.gaps or unlikely):
            notes.add(
                f"Positivity: no covariate region was found that lacks a level of {overlap.name}."
            )


def note_subgroups(
    model: SolvedModel, changed: Sequence[str], by: str, tested: bool, notes: Notes
) -> None:
    design, others = model.design, modifiers(model, changed)
    if by not in design.predictors:
        notes.add(f"{by} is not in the model, so its groups differ only through their covariates.")
    in_strata = set(design.variables(design.strata))
    has_own_hazards = by in in_strata and bool(in_strata & set(changed))
    # A grouping that is not in the model may stand for a modifier that is, as age bands do.
    may_differ = by in others or has_own_hazards or (by not in design.predictors and others)
    if tested and changed and not may_differ:
        notes.warn(
            f"The model has no product term for {listing(changed)} and {by}, so any heterogeneity "
            "is produced by its form, and the p-values say nothing about effect modification. "
            f"Refit with {changed[0]} * {by}."
        )


def require_same_groups(first: Iterable[Any], other: Iterable[Any], by: str | None) -> None:
    if list(first) != list(other):
        raise InputError(f"some imputation has nobody in a group of {by!r}; merge small groups")
