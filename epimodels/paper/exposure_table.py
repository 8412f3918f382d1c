"""One exposure's levels, with their counts and their effects under several adjustments."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arguments import mapping, positive, whole
from epimodels.arrays import Array
from epimodels.arrays import quantiles as quantiles_of
from epimodels.data.columns import is_categorical, levels_of, recoded, typed
from epimodels.effects.cautions import readable
from epimodels.effects.exposures import discrete_levels, require_predictor
from epimodels.errors import InputError, WrongTypeError, listing
from epimodels.labels import has_evident_order, natural_order, value_name
from epimodels.models.cox.people import note_unnamed_people
from epimodels.models.fit import Fit, inherited, model_of
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.origins.cautions import note_origin
from epimodels.paper import exposure_display
from epimodels.paper.refits import (
    Refit,
    crude_terms,
    doses,
    people_once,
    quoted_column,
    split_terms,
    strata_terms,
    written,
)
from epimodels.results.estimate import Estimate
from epimodels.results.output.display import percent
from epimodels.results.result import Content, Result

ADJUSTED = "Adjusted"
MOST_QUANTILES = 20


@dataclass(frozen=True)
class Grouping:
    """`edges` cut a continuous exposure; otherwise `levels` are its own. `scores` give a trend."""

    name: str
    levels: list[Any]
    reference: int
    scores: Array | None
    edges: Array | None = None
    sd: float | None = None

    def codes(self, values: Any) -> Array:
        if self.edges is None:
            return recoded(values, self.levels, repr(self.name))
        return np.searchsorted(self.edges[1:-1], values, "left")

    def of_frame(self, frame: pd.DataFrame) -> Array:
        return self.codes(typed(self.name, frame[self.name], Notes(), self.edges is None))


def exposure_table(
    fit: Fit,
    exposure: str,
    *,
    adjust: Mapping[str, str] | None = None,
    quantiles: int | None = None,
    per: float = 1000,
    level: float | None = None,
) -> Result:
    """`n`, `cases`, `person-time` and `rate` by level, and the effect in each of several models.

    `adjust` names the models and gives their covariates, by default `{"Crude": ""}`. The fit's own
    covariates come last, as "Adjusted". A continuous exposure is cut into `quantiles` (4) groups
    `Q1`, `Q2` and so on, and also gets its effect `per SD`. Ordered levels get a `trend` test.

    >>> import epimodels as em
    >>> fit = em.cox("Surv(months, death) ~ wt71 + age + sex", em.datasets.load("nhefs"))
    >>> table = em.exposure_table(fit, "wt71", adjust={"Crude": "", "Model 1": "age"})
    >>> round(table["wt71[Q4]", "HR", "Crude"].estimate, 2), table["wt71[Q4]", "cases"].estimate
    (1.3, 78.0)
    """
    model, level, notes = model_of(fit), inherited(fit, level), Notes()
    name, per = require_predictor(model, exposure, "exposure"), positive("per", per)
    others = split_terms(model, name, "exposure_table")[1]
    models = _adjustments(model, adjust) | {ADJUSTED: [*map(written, others), *strata_terms(model)]}
    grouping = _grouping(fit, name, quantiles)
    banded, scored, scaled = (f"{name} ({what})" for what in ("groups", "scores", "SDs"))
    names = list(map(value_name, grouping.levels))
    order = [grouping.reference, *(i for i in range(len(names)) if i != grouping.reference)]
    columns = {
        banded: lambda frame: pd.Categorical.from_codes(
            grouping.of_frame(frame), names
        ).reorder_categories([names[i] for i in order]),
        scored: lambda frame: np.asarray(
            0 if grouping.scores is None else grouping.scores[grouping.of_frame(frame)]
        ),
        scaled: lambda frame: typed(name, frame[name], Notes()) / grouping.sd if grouping.sd else 0,
    }
    refit = Refit(fit, level, notes, columns, sources=(name,))

    rows, adjustments = _counts(fit, grouping, per), {}
    for label, terms in models.items():
        fitted = refit(label, [quoted_column(banded), *terms])
        adjustments[label] = _covariates(fit, fitted, label, name, banded)
        own = [
            replace(fitted[f"{banded}[{names[i]}]"], term=f"{name}[{names[i]}]") for i in order[1:]
        ]
        null = float(model.kind.is_ratio)
        own.append(Estimate(f"{name}[{names[order[0]]}]", fit.measure, null, method="reference"))
        if grouping.scores is not None:
            own.append(replace(refit(label, [quoted_column(scored), *terms])[scored], term="trend"))
        if grouping.sd is not None:
            own.append(
                replace(refit(label, [quoted_column(scaled), *terms])[scaled], term="per SD")
            )
        rows += [replace(row, group=label) for row in own]

    sentences = _sentences(model, grouping)
    note_unnamed_people(model.sample, model.person, notes)
    if model.origin.is_weighted_by_a_model and "crude" in map(str.lower, models):
        notes.warn("Every model has em.ipw's weights, so none is crude; give it another name.")
    for sentence in sentences:
        notes.add(sentence)
    samples, used = [each.sample for each in fit._models], set().union(*adjustments.values())
    origin = note_origin(model.origin, samples, rows, notes, used)
    shown = exposure_display.Layout(name, names, _ranges(grouping), rows, fit.measure, level)
    about = f"{readable(model, name)} and {readable(model, model.spec.outcome)}"
    return Result(
        Content(
            f"{about}: {model.kind.title}",
            tuple(rows),
            level,
            notes.publish(),
            (shown.table(adjustments, per),),
            (("forest", shown.forest(list(models))),),
            methods=" ".join(
                [
                    f"We estimated the {fit.measure} for each level of {name} in {len(models)} "
                    f"models of the same rows, with {percent(level)} limits.",
                    *(
                        f"{k} was adjusted for {listing(v, 200)}."
                        for k, v in adjustments.items()
                        if v
                    ),
                    *sentences,
                ]
            )
            + origin,
            provenance=fit._content.provenance,
            by="model",
            labels=tuple(model.sample.labels.items()),
        )
    )


def _adjustments(model: SolvedModel, adjust: Any) -> dict[str, list[str]]:
    if adjust is None and model.origin.is_weighted_by_a_model:
        adjust = {"Weighted": ""}
    given = (
        {"Crude": ""} if adjust is None else mapping("adjust", adjust, "{'Model 1': 'age + sex'}")
    )
    if ADJUSTED in given or not all(isinstance(terms, str) for terms in given.values()):
        raise WrongTypeError(
            f"adjust= gives each model's covariates as text, under any name but {ADJUSTED!r}, as "
            "in {'Crude': '', 'Model 1': 'age + sex'}"
        )
    return {str(label): [terms.strip(), *crude_terms(model)] for label, terms in given.items()}


def _covariates(fit: Fit, fitted: Fit, label: str, exposure: str, banded: str) -> tuple[str, ...]:
    names = tuple(name for name in fitted._model.design.predictors if name != banded)
    if fitted.n != fit.n or exposure in names:
        raise InputError(
            f"the covariates of {label} must be known for every row of the fit, and not include "
            "the exposure; put an incomplete one in the fit itself, so that all models share rows"
        )
    return names


def _grouping(fit: Fit, name: str, count: Any) -> Grouping:
    model = fit._model
    known, values = discrete_levels(model, name), model.sample.columns[name]
    if known is not None:
        if count is not None:
            raise InputError(f"{name!r} already has levels; leave out quantiles=")
        is_ordered = is_categorical(values) and values.ordered
        levels = levels_of(values)[1]
        levels = levels if is_ordered else [levels[i] for i in natural_order(levels)]
        scores = np.array(levels, float) if not is_categorical(values) else None
        if is_ordered or (scores is None and has_evident_order(levels)):
            scores = np.arange(1.0, len(levels) + 1)
        reference = list(map(value_name, levels)).index(value_name(known[0]))
        return Grouping(name, levels, reference, scores if len(levels) > 2 else None)
    count = 4 if count is None else whole("quantiles", count, 2)
    if model.kind.rows_are_cells(model):
        raise InputError(
            f"the rows are cells of a table, whose quantiles of {name!r} are not people's; fit "
            f"C({name}), or use aggregated=False if they are people"
        )
    values, freq, sources = doses(fit, name)
    edges = quantiles_of(values, freq, np.linspace(0, 1, min(count, MOST_QUANTILES) + 1))
    codes = np.searchsorted(edges[1:-1], values, "left")
    if count > MOST_QUANTILES or len(np.unique(codes)) < count:
        raise InputError(
            f"{name!r} has too many tied values for {count} groups, or they are over "
            f"{MOST_QUANTILES}; use fewer quantiles=, or fit groups of your own"
        )
    medians = np.array(
        [quantiles_of(values[codes == i], freq[codes == i], 0.5) for i in range(count)]
    )
    size = freq.sum() / len(sources)
    variance = np.average((values - np.average(values, weights=freq)) ** 2, weights=freq)
    levels = [f"Q{i + 1}" for i in range(count)]
    return Grouping(name, levels, 0, medians, edges, float(np.sqrt(variance * size / (size - 1))))


def _ranges(grouping: Grouping) -> list[str]:
    if grouping.edges is None:
        return [""] * len(grouping.levels)
    digits = next(
        d
        for d in range(3, 18)
        if len({f"{e:.{d}g}" for e in grouping.edges[1:-1]}) == len(grouping.edges) - 2
    )
    cuts = [value_name(float(f"{edge:.{digits}g}")) for edge in grouping.edges[1:-1]]
    return [f" (≤{cuts[0]})", *(f" (>{a} to {b})" for a, b in pairwise(cuts)), f" (>{cuts[-1]})"]


def _counts(fit: Fit, grouping: Grouping, per: float) -> list[Estimate]:
    each = [_own_counts(model, grouping, per) for model in fit._models]
    means = {measure: np.mean([own[measure] for own in each], axis=0) for measure in each[0]}
    return [
        Estimate(f"{grouping.name}[{value_name(level)}]", measure, values[i])
        for i, level in enumerate(grouping.levels)
        for measure, values in means.items()
    ]


def _own_counts(model: SolvedModel, grouping: Grouping, per: float) -> dict[str, Array]:
    sample, kind = model.sample, model.kind
    codes = grouping.codes(sample.columns[grouping.name])

    def total(values: Any) -> Array:
        return np.bincount(codes, sample.freq * values, len(grouping.levels))

    people = np.bincount(codes, people_once(model, codes), len(grouping.levels))
    found: dict[str, Array] = {} if kind.rows_are_cells(model) else {"n": people}
    if kind.outcome != "continuous":
        found["cases"] = total(sample.y)
    time = model.spec.offset_and_time(model.rows)[1] if kind.quantity == "rate" else None
    if sample.stop is not None:
        time = sample.stop - (0 if sample.start is None else sample.start)
    if time is not None and model.options.design != "case-control":
        found["person-time"] = total(time)
        found["rate"] = per * total(sample.y * sample.weights) / total(time * sample.weights)
    return found


def _sentences(model: SolvedModel, grouping: Grouping) -> list[str]:
    sentences = []
    if grouping.scores is not None:
        scores = listing(f"{score:.4g}" for score in grouping.scores)
        what = "the groups' medians" if grouping.edges is not None else "the scores"
        sentences.append(f"The trend is the slope over {what}, {scores}.")
    if grouping.sd is not None:
        sentences.append(f"One SD is {grouping.sd:.4g}.")
    if model.options.roles.weights is not None:
        sentences.append(
            "Counts and any cut points are unweighted; rates and effects are weighted."
        )
    return sentences
