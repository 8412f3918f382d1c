"""What a reader of any fit must know. Each kind of model adds its own."""

from collections import Counter

import numpy as np

from epimodels.arrays import combinations
from epimodels.errors import listing, plural
from epimodels.models.coefficients import Coefficients
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.results.estimate import Estimate

FEW_EVENTS_PER_PARAMETER = 10
FEW_CLUSTERS = 30
VERY_FEW_CLUSTERS = 10
_MOST_ROWS_OF_A_TABLE = 1000
_FEW_ROWS = 40
_SETTLED = {-1: "no events", 1: "only events"}


def note_fit(coefficients: Coefficients, notes: Notes) -> None:
    model = coefficients.model
    _note_left_out(coefficients, notes)
    _note_some_imputations(coefficients, notes)
    _note_few_clusters(model, notes)
    _note_counts_as_weights(model, notes)
    _note_few_events(model, notes)
    note_conditional_terms(model, notes)
    if any(entry.role == "basis" for entry in model.design.columns):
        notes.add("Basis rows are link-scale coefficients, not effects; em.contrast gives effects.")


def _note_left_out(coefficients: Coefficients, notes: Notes) -> None:
    model = coefficients.model
    design, limit = model.design, model.limit
    if design.absorbed:
        notes.add(
            f"No rows for {listing(dict.fromkeys(map(design.label, design.absorbed)))}: constant "
            f"within {model.kind.compared_within}, and so absorbed by them. Products with other "
            "terms are estimated."
        )
    if limit is None:
        return
    names = np.array(design.names)
    infinite = limit.open[:, limit.pulls.any(axis=0)].any(axis=1)
    if limit.settled.any():
        sides = set(model.spec.outcomes().side[limit.settled].tolist())
        what = " or ".join(text for side, text in _SETTLED.items() if side in sides)
        notes.warn(
            f"Not estimable: {listing(names[infinite])}, because of a level or combination with "
            f"{what} (n = {model.sample.freq @ limit.settled:,.0f}). The other estimates are "
            "those from the remaining rows."
            + " If that is a reference level, choose another with reference=."
            * int(infinite.sum() > limit.infinite_parameters)
        )
    redundant = coefficients.redundant_terms
    for term in redundant:
        own = np.isin(limit.left_out, design.term_columns()[term])
        involved = np.flatnonzero(limit.open[:, own].any(axis=1))
        others = {design.columns[j].term: None for j in involved if design.columns[j].parts}
        others.pop(term)
        notes.warn(
            f"Not estimable: {term}, which is "
            + (
                f"collinear with {listing(others)}, whose rows carry its effect too."
                if others
                else "constant among the rows compared."
            )
        )
    aliased = (
        ~coefficients.estimable & ~infinite & [c.term not in redundant for c in design.columns]
    )
    if aliased.any():
        notes.warn(
            f"Not estimable: {listing(names[aliased])}, because of an empty cell or collinear "
            "terms."
        )


def _note_some_imputations(coefficients: Coefficients, notes: Notes) -> None:
    """What the first imputation, which speaks for the rest, does not show."""
    first = coefficients.model
    if len(coefficients.models) == 1:
        return
    lost = Coefficients(first).estimable & ~coefficients.estimable
    if lost.any():
        names = listing(np.array(first.design.names)[lost])
        notes.warn(f"Not estimable in some imputations, and so not pooled: {names}.")
    if not first.boundary and any(model.boundary for model in coefficients.models):
        notes.warn("In some imputations the fit is on the boundary, where limits are unreliable.")
    if first.options.firth:
        notes.add("Pooled limits are Wald's, rougher in sparse data than Firth's profile limits.")


def _note_few_clusters(model: SolvedModel, notes: Notes) -> None:
    if model.options.roles.cluster is None:
        return
    count = model.spec.sampling().count
    if count < FEW_CLUSTERS:
        notes.add(
            f"Only {plural(count, 'cluster')}: with so few clusters, robust limits tend to be too "
            "narrow.",
            serious=count < VERY_FEW_CLUSTERS,
        )


def _note_counts_as_weights(model: SolvedModel, notes: Notes) -> None:
    """A table of counts given as weights= gets the limits of a study of a few people."""
    sample, name = model.sample, model.options.roles.weights
    if model.origin.weighting is not None:
        return
    if name is None or len(sample) > _MOST_ROWS_OF_A_TABLE or model.kind.outcome != "binary":
        return
    if (sample.weights % 1).any() or sample.weights.max() == 1 or (sample.freq != 1).any():
        return
    patterns = model.design.patterns(model.rows, [*model.formula.factors, *model.design.strata])
    if patterns is None:
        return
    cells = combinations([patterns[0], sample.y.astype(int)], len(sample))[1]
    if len(sample) <= max(len(cells), _FEW_ROWS):
        counts = "set_freq=" if model.design.strata else "freq="
        notes.warn(
            f"weights= takes these {len(sample):,} rows as that many sampled people. If {name!r} "
            f"counts people, the limits are far too wide; use {counts} instead."
        )


def _note_few_events(model: SolvedModel, notes: Notes) -> None:
    sample, parameters = model.sample, len(model.theta) - model.design.has_intercept
    if model.kind.outcome == "continuous":
        return
    events, noun = sample.events, "event"
    if model.kind.outcome == "binary" and events > sample.people / 2:
        events, noun = sample.people - events, "non-event"
    if events < FEW_EVENTS_PER_PARAMETER * parameters:
        notes.add(
            f"Few events per parameter ({plural(events, noun)} for "
            f"{plural(parameters, 'parameter')}): estimates may be biased away from the null and "
            "Wald limits inexact."
        )


def note_conditional_terms(model: SolvedModel, notes: Notes) -> None:
    design = model.design
    uses = Counter(name for term in design.terms for name in design.variables(term))
    shared = [name for name, count in uses.items() if count > 1]
    if shared:
        notes.add(
            f"Several terms involve {listing(shared)}: each row holds the other terms at zero or "
            "their reference. Use em.contrast or em.interaction for the effect at other values."
        )


def note_joint_tests(model: SolvedModel, rows: list[Estimate], notes: Notes) -> None:
    note_conditional_terms(model, notes)
    for term in (row.term for row in rows if row.measure == "heterogeneity"):
        notes.add(
            f"'{term}' tests that the effects are equal across strata, and "
            f"'{term.removesuffix(' interaction')}' that they are all null."
        )
    if baselines := {
        c.term: None for c in model.design.columns if c.role == "baseline" and c.parts
    }:
        notes.warn(
            f"The rows of {listing(baselines)} are baselines, not effects, so their test does not "
            "compare the levels; for that, keep the intercept."
        )
    if model.limit is not None:
        notes.add(
            "Aliased coefficients are left out of the tests, and a term with an infinite one has "
            "none; em.compare gives its likelihood-ratio test."
        )
