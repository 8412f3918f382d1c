"""A fit's own kind of model, rows, design and imputations, with other terms."""

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from keyword import iskeyword
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.errors import EpiError, InputError
from epimodels.formula.expressions import as_typed, source_label
from epimodels.formula.syntax import parse
from epimodels.formula.updates import updated
from epimodels.models.fit import Fit, fit_of
from epimodels.models.pipeline import specify
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes, Relayed
from epimodels.origins.study_data import Part

Term = tuple[str, ...]


def written(term: Term) -> str:
    """Factors' codes as formula text."""

    def factor(code: str) -> str:
        tree = ast.parse(code, mode="eval").body
        return as_typed(tree) if isinstance(tree, ast.Name | ast.Call) else f"({as_typed(tree)})"

    return ":".join(map(factor, term))


def quoted_column(name: str) -> str:
    return name if name.isidentifier() and not iskeyword(name) else f"Q({name!r})"


def uses(model: SolvedModel, term: Sequence[str]) -> set[str]:
    return {name for code in term for name in model.sample.expressions[code].columns}


def split_terms(model: SolvedModel, exposure: str, verb: str) -> tuple[list[Term], list[Term]]:
    """The exposure's own terms and the rest, if none mixes the two."""
    own = [term for term in model.formula.terms if exposure in uses(model, term)]
    if any(uses(model, term) != {exposure} for term in own) or not own:
        raise InputError(
            f"{verb} needs {exposure!r} in terms of its own, with no product or strata(); remove "
            "those with .update(), or use em.contrast with at="
        )
    return own, [term for term in model.formula.terms if term not in own]


def strata_terms(model: SolvedModel) -> list[str]:
    return [f"strata({written((code,))})" for code in model.formula.strata]


def crude_terms(model: SolvedModel) -> list[str]:
    """Matched sets are the design and stay in every model; a Cox model's strata are adjustment."""
    return [] if model.formula.times else strata_terms(model)


@dataclass(frozen=True)
class Refit:
    """`columns` are added to each imputation's rows, made from `sources`; `rows` picks some.

    `shown` is as in `Relayed`.
    """

    fit: Fit
    level: float
    notes: Notes
    columns: Mapping[str, Callable[[pd.DataFrame], Any]] = field(default_factory=dict)
    rows: Callable[[pd.DataFrame], Array] | None = None
    sources: tuple[str, ...] = ()
    shown: Mapping[str, str] = field(default_factory=dict)

    def __call__(self, name: str, terms: Sequence[str], **changes: Any) -> Fit:
        """`name` is how its warnings and errors refer to it. Offsets and clusters always stay."""
        model = self.fit._model
        formula, columns = (
            model.formula,
            {*model.sample.columns, *model.sample.others, *self.columns},
        )
        fixed = [f"offset({written((code,))})" for code in formula.offsets]
        fixed += [f"cluster({quoted_column(formula.cluster)})"] if formula.cluster else []
        text = updated(
            formula.text, f". ~ {' + '.join([*filter(None, terms), *fixed]) or 1}", columns
        )
        labels = set(map(source_label, parse(text, columns).factors))
        references = {k: v for k, v in model.options.reference.items() if k in labels}
        keywords = model.spec.keywords | {"reference": references, "level": self.level} | changes
        keywords["engine"] = "newton" if keywords["engine"] == "auto" else keywords["engine"]
        notes = Relayed(self.notes, name, self.shown)
        try:
            parts = map(self._part, self.fit._models)
            return fit_of(
                specify(model.kind, text, parts, model.sample.env, keywords, notes), notes
            )
        except EpiError as error:
            error.args = (f"in {name}, {notes.reworded(str(error))}",)
            raise

    def _part(self, model: SolvedModel) -> Part:
        frame, positions = model.sample.frame(), np.unique(model.sample.positions)
        origin = model.origin
        for name, make in self.columns.items():
            frame[name] = make(frame)
            if origin.imputed is not None:
                origin = replace(origin, imputed=origin.imputed.with_derived(name, self.sources))
        if self.rows is not None:
            kept = self.rows(frame)
            frame, positions = frame[kept], positions[kept]
        return Part(frame, origin.take(positions))


def people_once(model: SolvedModel, *within: Any) -> Array:
    """The rows' counts, with a person who has several rows counted once in each group."""
    if model.person is None:
        return model.sample.freq
    is_repeat = pd.DataFrame(dict(enumerate([model.person, *within]))).duplicated().to_numpy()
    return model.sample.freq * ~is_repeat


def doses(fit: Fit, name: str) -> tuple[Array, Array, list[SolvedModel]]:
    """A column's values, the people who have each, and the imputations that they come from.

    If these agree, one stands for all, since copies would move the quantiles.
    """
    models, first = list(fit._models), fit._model.sample.columns[name]
    if all(np.array_equal(model.sample.columns[name], first) for model in models[1:]):
        models = models[:1]
    values = [model.sample.columns[name] for model in models]
    people = list(map(people_once, models, values))
    return np.concatenate(values), np.concatenate(people), models
