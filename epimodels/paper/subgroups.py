"""An exposure's effect within the levels of other variables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import as_list, flag
from epimodels.arrays import Array
from epimodels.data.columns import is_missing, level_positions, levels_of
from epimodels.effects.cautions import note_adjustment, readable
from epimodels.effects.contrast import contrast_rows, contrasts_of
from epimodels.effects.exposures import (
    Exposure,
    conditional_contrasts,
    discrete_levels,
    exposure_of,
)
from epimodels.errors import EstimationError, InputError, WrongTypeError, listing
from epimodels.formula.expressions import source_label
from epimodels.formula.inputs import typed_columns
from epimodels.formula.sample import Roles
from epimodels.formula.syntax import Formula, python_code
from epimodels.inference.measures import Measure, entries
from epimodels.inference.pooling import pooled_vector
from epimodels.inference.sampling import Influence
from epimodels.inference.vector import EstimateVector
from epimodels.labels import value_name
from epimodels.models.fit import Fit, inherited, model_of, note_data
from epimodels.models.pooled import complete_df
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.paper import subgroup_display
from epimodels.paper.baseline.variables import MOST_GROUPS, ordered_levels
from epimodels.paper.refits import Refit, Term, quoted_column, split_terms, uses, written
from epimodels.paper.subgroup_display import INTERACTION, OVERALL
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate
from epimodels.results.output.display import percent
from epimodels.results.result import Content, Result


@dataclass(frozen=True)
class _Modifier:
    """A column or an expression that divides the people. Its cut points are `learned` once."""

    code: str
    model: SolvedModel
    learned: dict[int, Any]

    @property
    def name(self) -> str:
        return (
            source_label(self.code)
            .removeprefix("I(")
            .removesuffix(")" * self.code.startswith("I("))
        )

    def values(self, frame: pd.DataFrame) -> pd.Categorical:
        roles, formula = self.model.options.roles, Formula("", self.code, (), (), True)
        env = {k: v for each in self.model.sample.expressions.values() for k, v in each.env.items()}
        reading = Roles(dayfirst=roles.dayfirst, date_format=roles.date_format)
        columns, expressions = typed_columns(formula, frame, reading, env, Notes())
        known = ~np.any([is_missing(values) for values in columns.values()], axis=0)
        own = {name: values[known] for name, values in columns.items()}
        # Only the first call learns, and that is of the model's own rows.
        sample = self.model.sample
        freq = np.bincount(np.unique(sample.positions, return_inverse=True)[1], sample.freq)
        freq = freq[known] if len(freq) == len(known) else np.ones(known.sum())
        values = expressions[self.code].evaluate(own, self.learned, freq).data
        codes, levels = levels_of(values)
        if not 2 <= len(levels) <= MOST_GROUPS:
            raise InputError(
                f"{self.name!r} has {len(levels):,} values, and subgroups needs from 2 to "
                f"{MOST_GROUPS}; group them, as in '{self.name} >= 60'"
            )
        order, everyone = ordered_levels(values, levels), np.full(len(frame), -1)
        everyone[known] = np.append(np.argsort(order), -1)[codes]
        names = [value_name(levels[i]) for i in order]
        is_condition = names == ["0", "1"] and expressions[self.code].column is None
        return pd.Categorical.from_codes(everyone, ["no", "yes"] if is_condition else names)


def subgroups(
    fit: Fit,
    exposure: str,
    by: Sequence[str],
    *,
    values: Any = None,
    separate: bool = False,
    level: float | None = None,
) -> Result:
    """The fit's measure within each level of each of `by`, and the `p for interaction`.

    `by` lists columns or expressions, such as `"age >= 60"`, whose levels are "no" and "yes". Each
    gets the fit with its product with the exposure added or, with `separate`, a fit to each of its
    levels. A continuous exposure is taken per unit, or between `values`.

    >>> import epimodels as em
    >>> fit = em.logistic("death ~ qsmk + age + sex", em.datasets.load("nhefs"))
    >>> table = em.subgroups(fit, "qsmk", by=["sex", "age >= 50"])
    >>> round(table["OR", "sex=1"].estimate, 2), round(table["p for interaction", "sex"].p, 2)
    (0.92, 0.96)
    """
    model, level, notes = model_of(fit), inherited(fit, level), Notes()
    chosen = _exposure(model, exposure, values, notes)
    own, others = split_terms(model, chosen.name, "subgroups")
    modifiers = [_modifier(model, text, chosen) for text in as_list(by) or [None]]
    analyse = _separately if flag("separate", separate) else _with_product
    rows, counts = (
        _effects(fit, chosen, {}, OVERALL, level),
        {OVERALL: _counts(fit, chosen, None, None)},
    )
    for modifier in modifiers:
        groups = [modifier.values(each.sample.frame()) for each in fit._models]
        if unknown := int(groups[0].isna().sum()):
            notes.add(f"The subgroups of {modifier.name} leave out {unknown:,} rows that lack it.")
        levels = groups[0].categories.tolist()
        refit = Refit(fit, level, notes, {_column(modifier): modifier.values})
        rows += analyse(refit, chosen, modifier, levels, own, others)
        counts |= {f"{modifier.name}={v}": _counts(fit, chosen, groups, v) for v in levels}

    how = "a separate fit to each subgroup" if separate else "the model with each product added"
    described = (
        f"The effects and the Wald tests of interaction, on the {fit.measure}'s scale, are from "
        f"{how}."
    )
    notes.add(described)
    if len(modifiers) > 1:
        notes.add(f"The {len(modifiers)} tests are not corrected for their number.")
    adjustment = note_adjustment(model, [chosen.name], notes) + note_data(fit, rows, notes)
    layout = subgroup_display.Layout(
        rows, counts, chosen, fit.measure, level, model.kind.events_heading
    )
    return Result(
        Content(
            f"Effect of {readable(model, chosen.name)} in subgroups, from {model.formula.text}",
            tuple(rows),
            level,
            notes.publish(),
            (layout.table(),),
            (("forest", layout.forest()),),
            methods=f"We estimated the {fit.measure} of {chosen.name} within levels of "
            f"{listing((each.name for each in modifiers), 200)}, with {percent(level)} limits. "
            f"{described} {adjustment}",
            provenance=fit._content.provenance,
            by=chosen.name if len(chosen.values) > 2 else None,
            labels=tuple(model.sample.labels.items()),
            exposure=chosen.name,
        )
    )


def _exposure(model: SolvedModel, name: Any, values: Any, notes: Notes) -> Exposure:
    is_linear = [(name,)] == [
        tuple(model.sample.expressions[code].column for code in term)
        for term in model.formula.terms
        if isinstance(name, str) and name in uses(model, term)
    ]
    if values is None and is_linear and discrete_levels(model, name) is None:
        notes.add(f"Effects are per unit of {name}.")
        values = (0, 1)
    return exposure_of(model, name, values)


def _modifier(model: SolvedModel, text: Any, exposure: Exposure) -> _Modifier:
    if not isinstance(text, str) or text == exposure.name:
        raise WrongTypeError(
            "by= lists variables other than the exposure, as in ['sex', 'age > 60']"
        )
    columns = {*model.sample.columns, *model.sample.others.columns}
    return _Modifier(
        quoted_column(text) if text in columns else python_code(text, columns), model, {}
    )


def _column(modifier: _Modifier) -> str:
    return f"{modifier.name} (groups)"


def _is_same(code: str, modifier: _Modifier) -> bool:
    return replace(modifier, code=code).name == modifier.name


def _effects(
    fit: Fit, exposure: Exposure, at: Mapping[str, Any], term: str, level: float
) -> list[Estimate]:
    """One comparison at a time, so that an empty cell costs only its own row."""
    rows = []
    for index in range(1, len(exposure.values)):
        pair = replace(exposure, values=(exposure.values[0], exposure.values[index]))
        row = Estimate(term, fit.measure, math.nan, method=NOT_ESTIMABLE)
        if _changes(fit, pair, at) is not None:
            (row,) = contrast_rows(
                fit._model, pair, contrasts_of(fit._coefficients(), pair, at, level)
            )
        group = exposure.versus(index) if len(exposure.values) > 2 else None
        rows.append(replace(row, term=term, group=group))
    return rows


def _changes(fit: Fit, exposure: Exposure, at: Mapping[str, Any]) -> Array | None:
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


def _with_product(
    refit: Refit,
    exposure: Exposure,
    modifier: _Modifier,
    levels: list[str],
    own: list[Term],
    others: list[Term],
) -> list[Estimate]:
    formula, column = refit.fit._model.formula, _column(modifier)
    code = quoted_column(column)

    def renamed(term: Sequence[str]) -> Term:
        return tuple(code if _is_same(each, modifier) else each for each in term)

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
        for row in _effects(
            fitted, exposure, {column: level}, f"{modifier.name}={level}", refit.level
        )
    ]
    changes = [
        c for level in levels if (c := _changes(fitted, exposure, {column: level})) is not None
    ]
    test = Estimate(modifier.name, INTERACTION, math.nan, method=NOT_ESTIMABLE)
    if len(changes) > 1:
        gaps = np.vstack([each - changes[0] for each in changes[1:]])
        spanned = np.linalg.svd(gaps)[2][: np.linalg.matrix_rank(gaps)]
        test = fitted._coefficients().test(
            modifier.name, spanned * (abs(spanned) > 1e-12), INTERACTION
        )
    return [*rows, replace(test, estimate=test.p)]


def _separately(
    refit: Refit,
    exposure: Exposure,
    modifier: _Modifier,
    levels: list[str],
    own: list[Term],
    others: list[Term],
) -> list[Estimate]:
    fit, column = refit.fit, _column(modifier)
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
        fitted = within(term, texts, inestimable="omit")
        rows += _effects(fitted, exposure, {}, term, refit.level)
        if (changes := _changes(fitted, exposure, {})) is not None:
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


def _members(model: SolvedModel, modifier: _Modifier, level: str) -> Array:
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


def _counts(fit: Fit, exposure: Exposure, groups: list[pd.Categorical] | None, level: Any) -> Array:
    """Events, then people, at each level of the exposure, or in all if it has none."""
    each = []
    for i, model in enumerate(fit._models):
        sample, places = model.sample, np.unique(model.sample.positions, return_inverse=True)[1]
        freq = sample.freq if groups is None else sample.freq * (groups[i] == level)[places]
        codes = (
            np.zeros(len(sample), int)
            if exposure.levels is None
            else exposure.codes(sample.columns)
        )
        first: Any = 1
        if (person := model.options.roles.id) is not None:
            keys = {"person": sample.columns[person], "level": codes, "inside": freq > 0}
            first = ~pd.DataFrame(keys).duplicated().to_numpy()
        events = np.nan if model.kind.outcome == "continuous" else sample.y
        size = 2 if exposure.levels is None else len(exposure.values) + 1
        each.append([np.bincount(codes + 1, freq * values, size)[1:] for values in (events, first)])
    return np.mean(each, axis=0).round()
