"""An exposure's effect within the levels of other variables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import as_list, flag
from epimodels.arrays import Array
from epimodels.effects.cautions import note_adjustment, readable
from epimodels.effects.exposures import (
    Exposure,
    discrete_levels,
    exposure_of,
)
from epimodels.errors import WrongTypeError, listing
from epimodels.models.cox.people import note_unnamed_people
from epimodels.models.fit import Fit, inherited, model_of
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.origins.cautions import note_origin
from epimodels.paper.baseline.variables import variable_code
from epimodels.paper.refits import (
    Refit,
    people_once,
    split_terms,
    uses,
)
from epimodels.paper.subgroups.display import OVERALL, Layout
from epimodels.paper.subgroups.estimation import separately, subgroup_effects, with_product
from epimodels.paper.subgroups.modifier import Modifier
from epimodels.results.output.display import percent
from epimodels.results.result import Content, Result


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
    analyse = separately if flag("separate", separate) else with_product
    rows, counts = (
        subgroup_effects(fit, fit.measure, chosen, {}, OVERALL, level),
        {OVERALL: _counts(fit, chosen, None, None)},
    )
    for modifier in modifiers:
        groups = [modifier.values(each.sample.frame()) for each in fit._models]
        if unknown := int(groups[0].isna().sum()):
            notes.add(f"The subgroups of {modifier.name} leave out {unknown:,} rows that lack it.")
        _note_unbalanced(model, modifier, notes)
        levels = groups[0].categories.tolist()
        refit = Refit(
            fit,
            level,
            notes,
            {modifier.column: modifier.values},
            sources=modifier.sources,
            shown={modifier.column: modifier.name},
        )
        rows += analyse(refit, chosen, modifier, levels, own, others)
        counts |= {f"{modifier.name}={v}": _counts(fit, chosen, groups, v) for v in levels}

    how = "a separate fit to each subgroup" if separate else "the model with each product added"
    described = (
        f"The effects and the Wald tests of interaction, on the {fit.measure}'s scale, are from "
        f"{how}."
    )
    notes.add(described)
    note_unnamed_people(model.sample, model.person, notes)
    if len(modifiers) > 1:
        notes.add(f"The {len(modifiers)} tests are not corrected for their number.")
    adjustment = note_adjustment(model, [chosen.name], notes)
    samples, used = [m.sample for m in fit._models], [n for m in modifiers for n in m.sources]
    adjustment += note_origin(model.origin, samples, rows, notes, used)
    layout = Layout(rows, counts, chosen, fit.measure, level, model.kind.events_heading)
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


def _note_unbalanced(model: SolvedModel, modifier: Modifier, notes: Notes) -> None:
    weighting = model.origin.weighting
    if weighting and weighting.is_estimated and set(modifier.sources) - set(weighting.covariates):
        notes.warn(
            f"The weights do not depend on {modifier.name}, so they may not balance the exposure "
            "within its subgroups; add it to the formula in em.ipw."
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


def _modifier(model: SolvedModel, text: Any, exposure: Exposure) -> Modifier:
    if not isinstance(text, str) or text == exposure.name:
        raise WrongTypeError(
            "by= lists variables other than the exposure, as in ['sex', 'age > 60']"
        )
    columns = {*model.sample.columns, *model.sample.others.columns}
    return Modifier(variable_code(text, columns), model, {})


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
        people = people_once(model, codes, freq > 0) * (freq > 0)
        size = 2 if exposure.levels is None else len(exposure.values) + 1
        events, people = (np.bincount(codes + 1, v, size)[1:] for v in (freq * sample.y, people))
        absent = np.full(size - 1, np.nan)
        has_events, are_cells = model.kind.outcome != "continuous", model.kind.rows_are_cells(model)
        each.append([events if has_events else absent, absent if are_cells else people])
    return np.mean(each, axis=0).round()
