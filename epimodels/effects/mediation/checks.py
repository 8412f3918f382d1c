"""Whether two fits can be the outcome's and the mediator's, and what a reader must know of them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.mediation.measures import PROPORTION
from epimodels.effects.mediation.mediator import Mediator
from epimodels.errors import InputError, listing
from epimodels.models.matched import CONDITIONAL
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate

_COMMON_OUTCOME = 0.1
ASSUMPTIONS = (
    "A causal reading assumes no unmeasured confounding of exposure and outcome, of mediator and "
    "outcome, or of exposure and mediator, and that both models are right. All but the total and "
    "the CDE also need no confounder of mediator and outcome that the exposure affects."
)


def shared_rows(outcome: SolvedModel, mediator: SolvedModel) -> Array:
    """The outcome's rows that the mediator's fit must have: all, or any sampled controls."""
    is_sampled = outcome.options.design == "case-control" or outcome.kind == CONDITIONAL
    members = (
        np.flatnonzero(outcome.sample.y == 0) if is_sampled else np.arange(len(outcome.sample))
    )
    ours, theirs = replace(outcome.sample.take(members), start=None, stop=None), mediator.sample
    is_alike = ours.same_rows(theirs) and ours.row_labels.equals(theirs.row_labels)
    clusters = {model.options.roles.cluster for model in (outcome, mediator)}
    if not is_alike or len(clusters) > 1 or outcome.origin.settings != mediator.origin.settings:
        whose = "the outcome's controls" if is_sampled else "the same rows as the outcome's"
        raise InputError(
            f"the mediator's fit must be of {whose}, with the same weights, clusters and "
            f"imputations ({len(theirs):,} rows against {len(members):,}); drop incomplete rows "
            "first, and give both fits the same keywords"
        )
    return members


def check_roles(
    outcome: SolvedModel, of_mediator: SolvedModel, mediator: Mediator, exposure: str
) -> None:
    if (
        mediator.name not in outcome.design.predictors
        or exposure not in of_mediator.design.predictors
    ):
        raise InputError(
            f"the outcome's fit comes first and must contain the mediator, {mediator.name!r}, and "
            f"the mediator's fit must contain the exposure, {exposure!r}; add them"
        )
    if later := outcome.sample.outcomes_among(outcome.formula, of_mediator.design.predictors):
        raise InputError(
            f"the mediator's fit contains the outcome, {later[0]}, which comes after the "
            "mediator; remove it"
        )
    if outcome.has_several_rows_a_person:
        raise InputError("mediation takes one row for each person; fit the unsplit follow-up")


def note_models(
    outcome: SolvedModel,
    of_mediator: SolvedModel,
    mediator: Mediator,
    exposure: str,
    marginal: bool,
    notes: Notes,
) -> None:
    design, both = outcome.design, {exposure, mediator.name}
    if not any(both <= set(design.variables(term)) for term in design.terms):
        notes.warn(
            f"The outcome's model has no product of {exposure} and {mediator.name}, so it assumes "
            f"that they do not interact on its scale. Refit with {exposure} * {mediator.name}."
        )
    if differing := (set(design.predictors) ^ set(of_mediator.design.predictors)) - both:
        notes.add(f"Only one of the two models has {listing(sorted(differing))}.")
    if mediator.levels is None:
        notes.add(f"{of_mediator.spec.outcome} is taken as normal, with constant variance.")
    share = np.average(outcome.sample.y, weights=outcome.sample.freq * outcome.sample.weights)
    if not marginal and outcome.kind.measure in ("OR", "HR"):
        is_known = len(of_mediator.sample) == len(outcome.sample)
        is_common = bool(is_known and share > _COMMON_OUTCOME)
        found = f", and {share:.0%} have it here; use marginal=True" if is_common else ""
        notes.add(
            f"The closed forms for {outcome.kind.measure}s need a rare outcome{found}.", is_common
        )


def note_proportion(rows: Sequence[Estimate], notes: Notes) -> None:
    for row in (row for row in rows if row.term == PROPORTION):
        total = next(r for r in rows if r.term == "total" and r.time == row.time)
        reasons = {
            "the total effect's interval includes the null": not total.p < 0.05,
            "the direct and indirect effects have opposite signs": not 0 <= row.estimate <= 1,
            "its interval is wider than 1": not row.upper - row.lower <= 1,
        }
        for reason in [text for text, applies in reasons.items() if applies][:1]:
            when = "" if row.time is None or math.isnan(row.time) else f" at time {row.time:g}"
            notes.add(
                f"The proportion mediated{when} is unstable, as {reason}; report the effects."
            )
