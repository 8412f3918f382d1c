"""What divides the people into subgroups."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.columns import is_missing, levels_of
from epimodels.errors import InputError
from epimodels.formula.expressions import Expression, source_label
from epimodels.formula.inputs import typed_columns
from epimodels.formula.sample import Roles
from epimodels.formula.syntax import Formula
from epimodels.labels import value_name
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.paper.baseline.variables import MOST_GROUPS, ordered_levels
from epimodels.paper.refits import (
    people_once,
)


@dataclass(frozen=True)
class Modifier:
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

    @property
    def column(self) -> str:
        return f"{self.name} (groups)"

    def is_same(self, code: str) -> bool:
        return replace(self, code=code).name == self.name

    @property
    def sources(self) -> tuple[str, ...]:
        known = {*self.model.sample.columns, *self.model.sample.others.columns}
        return Expression.resolve(self.code, known, self.model.sample.env).columns

    def values(self, frame: pd.DataFrame) -> pd.Categorical:
        roles, formula = self.model.options.roles, Formula("", self.code, (), (), True)
        reading = Roles(dayfirst=roles.dayfirst, date_format=roles.date_format)
        columns, expressions = typed_columns(
            formula, frame, reading, self.model.sample.env, Notes()
        )
        known = ~np.any([is_missing(values) for values in columns.values()], axis=0)
        own = {name: values[known] for name, values in columns.items()}
        # Only the first call learns, and that is of the model's own rows.
        places = np.unique(self.model.sample.positions, return_inverse=True)[1]
        freq = np.bincount(places, people_once(self.model))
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
