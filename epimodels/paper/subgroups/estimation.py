"""Effects in subgroups, from a model with the product or from a fit to each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.data.columns import level_positions
from epimodels.effects.contrast import contrast_rows, contrasts_of
from epimodels.effects.exposures import (
    Exposure,
    conditional_contrasts,
    discrete_levels,
)
from epimodels.errors import EstimationError, InputError
from epimodels.inference.measures import Measure, entries
from epimodels.inference.pooling import pooled_vector
from epimodels.inference.sampling import Influence
from epimodels.inference.vector import EstimateVector
from epimodels.models.fit import Fit
from epimodels.models.pooled import complete_df
from epimodels.models.solved import SolvedModel
from epimodels.paper.refits import (
    Refit,
    Term,
    quoted_column,
    written,
)
from epimodels.paper.subgroups.display import INTERACTION
from epimodels.paper.subgroups.modifier import Modifier
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate


def subgroup_effects(
    fit: Fit | None,
    measure: str,
    exposure: Exposure,
    at: Mapping[str, Any],
    term: str,
    level: float,
) -> list[Estimate]:
    """One comparison at a time, so that an empty cell costs only its own row."""
    rows = []
    for index in range(1, len(exposure.values)):
        pair = replace(exposure, values=(exposure.values[0], exposure.values[index]))
        row = Estimate(term, measure, math.nan, method=NOT_ESTIMABLE)
        if fit is not None and estimable_changes(fit, pair, at) is not None:
            (row,) = contrast_rows(
                fit._model, pair, contrasts_of(fit._coefficients(), pair, at, level)
            )
        group = exposure.versus(index) if len(exposure.values) > 2 else None
        rows.append(replace(row, term=term, group=group))
    return rows


def estimable_changes(fit: Fit, exposure: Exposure, at: Mapping[str, Any]) -> Array | None:
    """The change in the design's row for each comparison, if all are estimable."""
    cells = [{exposure.name: value} for value in exposure.values]
    for model in fit._models:
        levels = discrete_levels(model, exposure.name) if exposure.levels else None
        if levels is not None and -1 in level_positions(exposure.values, levels):
            return None
        try:
            changes = conditional_contrasts(model, cells, at, "em.standardize")[1:]
        except EstimationError:
            return None
    return changes


def with_product(
    refit: Refit,
    exposure: Exposure,
    modifier: Modifier,
    levels: list[str],
    own: list[Term],
    others: list[Term],
) -> list[Estimate]:
    formula, column = refit.fit._model.formula, modifier.column
    code = quoted_column(column)

    def renamed(term: Sequence[str]) -> Term:
        return tuple(code if modifier.is_same(each) else each for each in term)

    strata = renamed(formula.strata)
    terms = [
        *own,
        *map(renamed, others),
        *[(code,)] * (code not in strata),
        *((*t, code) for t in own),
    ]
    texts = [
        *map(written, dict.fromkeys(terms)),
        *(f"strata({written((each,))})" for each in strata),
    ]
    fitted = refit(modifier.name, texts, inestimable="omit", missing="drop")
    rows = [
        row
        for level in levels
        for row in subgroup_effects(
            fitted,
            fitted.measure,
            exposure,
            {column: level},
            f"{modifier.name}={level}",
            refit.level,
        )
    ]
    changes = [
        c
        for level in levels
        if (c := estimable_changes(fitted, exposure, {column: level})) is not None
    ]
    test = Estimate(modifier.name, INTERACTION, math.nan, method=NOT_ESTIMABLE)
    if len(changes) > 1:
        gaps = np.vstack([each - changes[0] for each in changes[1:]])
        spanned = np.linalg.svd(gaps)[2][: np.linalg.matrix_rank(gaps)]
        test = fitted._coefficients().test(
            modifier.name, spanned * (abs(spanned) > 1e-12), INTERACTION
        )
    return [*rows, replace(test, estimate=test.p)]


def separately(
    refit: Refit,
    exposure: Exposure,
    modifier: Modifier,
    levels: list[str],
    own: list[Term],
    others: list[Term],
) -> list[Estimate]:
    fit, column = refit.fit, modifier.column
    rows, fits = [], {}
    for level in levels:
        term, inside = (
            f"{modifier.name}={level}",
            [_members(m, modifier, level) for m in fit._models],
        )
        model = fit._model

        def varies(code: str, model: SolvedModel = model, rows: Array = inside[0]) -> bool:
            values = model.rows.values.get(code)
            return values is None or bool((values[rows] != values[rows][0]).any())

        kept = dict.fromkeys(tuple(filter(varies, each)) for each in others)
        texts = [*map(written, [*own, *filter(None, kept)])]
        texts += [f"strata({written((code,))})" for code in model.formula.strata]
        within = replace(refit, rows=lambda frame, level=level: (frame[column] == level).to_numpy())  # type: ignore[misc]
        try:
            fitted = within(term, texts, inestimable="omit", reference={})
        except (EstimationError, InputError) as error:
            refit.notes.warn(f"Not estimable {error}.")
            rows += subgroup_effects(None, fit.measure, exposure, {}, term, refit.level)
            continue
        rows += subgroup_effects(fitted, fitted.measure, exposure, {}, term, refit.level)
        if (changes := estimable_changes(fitted, exposure, {})) is not None:
            fits[level] = fitted, changes, inside
    test = Estimate(modifier.name, INTERACTION, math.nan, method=NOT_ESTIMABLE)
    if len(fits) > 1:
        parts = [
            _side_by_side(m, i, list(fits.values()), refit.level) for i, m in enumerate(fit._models)
        ]
        vector = pooled_vector(parts, complete_df(fit._models))
        first, *rest = np.array(entries(len(vector.values))).reshape(len(fits), -1)
        gaps = [
            Measure("", "", (a - b,)) for each in rest for a, b in zip(each, first, strict=True)
        ]
        test = vector.test(modifier.name, gaps, INTERACTION)
    return [*rows, replace(test, estimate=test.p)]


def _members(model: SolvedModel, modifier: Modifier, level: str) -> Array:
    """The sample's rows in one subgroup."""
    places = np.unique(model.sample.positions, return_inverse=True)[1]
    return np.flatnonzero((modifier.values(model.sample.frame()) == level)[places])


def _side_by_side(
    whole: SolvedModel, number: int, fits: list[tuple[Fit, Array, list[Array]]], level: float
) -> EstimateVector:
    """The subgroups' effects, which are correlated if they share clusters or estimated weights."""
    sampling, width = whole.spec.sampling(), len(fits[0][1])
    size = width * len(fits)
    values, modelled, influence = (
        np.zeros(size),
        np.zeros((size, size)),
        np.zeros((len(whole.sample), size)),
    )
    positions = np.unique(whole.sample.positions, return_inverse=True)[1]
    for i, (fit, changes, inside) in enumerate(fits):
        model, own, rows = fit._models[number], slice(i * width, (i + 1) * width), inside[number]
        rotated = changes @ model.basis.to_coef
        values[own], modelled[own, own] = (
            rotated @ model.theta,
            rotated @ model.covariance @ rotated.T,
        )
        kept = np.isin(positions, np.unique(positions[rows])[np.unique(model.sample.positions)])
        influence[kept, own] = model.scores(model.rebuilt(), model.bread @ rotated.T)
    covariance = sampling.covariance(replace(Influence.of(influence), modelled=modelled))
    return EstimateVector(values, covariance, level, sampling.df, testable=sampling.testable)
