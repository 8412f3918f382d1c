"""Rows of people and periods, and the terms lag() and cumsum() that look back along them."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.data.columns import Column, as_numbers, is_categorical, is_missing, levels_of, typed
from epimodels.data.frames import column
from epimodels.data.outcomes import refuse_rows
from epimodels.errors import InputError
from epimodels.formula.expressions import Expression, as_typed, called_function
from epimodels.formula.syntax import Formula
from epimodels.notes import Notes

MOST_PERIODS = 200


@dataclass(frozen=True)
class Panel:
    """The frame's rows in `order` are sorted by person and period, which both count from 0."""

    order: Array
    person: Array
    period: Array
    times: Array

    @staticmethod
    def of(frame: pd.DataFrame, id: Any, time: Any, notes: Notes) -> "Panel":
        person = levels_of(typed(id, column(frame, id, "id= column"), notes, as_labels=True))[0]
        clock = as_numbers(
            typed(time, column(frame, time, "time= column"), notes), f"time {time!r}"
        )
        problem = f"{id!r} or {time!r} is missing"
        refuse_rows((person < 0) | ~np.isfinite(clock), frame.index, problem, "fill them in")
        period, times = levels_of(clock)
        if len(times) > MOST_PERIODS:
            raise InputError(
                f"{time!r} has {len(times):,} values; it must number at most {MOST_PERIODS} "
                "periods that everyone shares, such as 0, 1, 2"
            )
        order = np.argsort(person.astype(np.int64) * len(times) + period, kind="stable")
        person, period = person[order].astype(np.int64), period[order].astype(np.int64)
        is_same = np.append(False, person[1:] == person[:-1])
        expected, labels = np.where(is_same, np.roll(period, 1) + 1, 0), frame.index[order]
        problem = f"a person ({id!r}) has a period twice"
        refuse_rows(period < expected, labels, problem, "keep one row for each person and period")
        remedy = "add the missing periods' rows, or drop the person's rows after the gap"
        refuse_rows(
            period > expected, labels, f"a person ({id!r}) starts late or skips a period", remedy
        )
        return Panel(order, person, period, np.array(times))

    def lagged(self, values: Column, periods: int) -> Column:
        """Before the first period a number is 0, and a category is at its first level."""
        earlier = values[np.maximum(np.arange(len(values)) - periods, 0)]
        earlier[self.period < periods] = values.categories[0] if is_categorical(values) else 0
        return earlier

    def summed(self, values: Array) -> Array:
        totals = np.array(values, float)
        for period in range(1, len(self.times)):
            rows = np.flatnonzero(self.period == period)
            totals[rows] += totals[rows - 1]
        return totals


@dataclass(frozen=True)
class Lookback:
    """A column called `name`: the `code` so many periods ago or, with 0, summed until now."""

    name: str
    code: str
    periods: int

    def inputs(self, columns: Any, env: Mapping[str, Any]) -> Expression:
        return Expression.resolve(self.code, columns, env)

    def values(self, columns: Mapping[str, Column], panel: Panel, env: Mapping[str, Any]) -> Column:
        expression = self.inputs(columns, env)
        values = expression.evaluate(columns).data
        absent = np.any([is_missing(columns[name]) for name in expression.columns], axis=0)
        if absent.any():
            values = values.copy()
            values[absent] = np.nan
        if self.periods:
            return panel.lagged(values, self.periods)
        return panel.summed(as_numbers(values, self.name))


def with_lookbacks(formula: Formula) -> tuple[Formula, list[Lookback]]:
    """The formula with a column in place of each lag() and cumsum(), inner ones first."""
    found: dict[str, Lookback] = {}

    class Replacer(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            name, function = as_typed(node), called_function(node)
            self.generic_visit(node)
            if function not in ("lag", "cumsum"):
                return node
            extra = [
                getattr(each, "value", None)
                for each in (*node.args[1:], *(k.value for k in node.keywords))
            ]
            counts = extra or [int(function == "lag")]
            is_lag = (
                function == "lag"
                and len(counts) == 1
                and isinstance(counts[0], int)
                and counts[0] > 0
            )
            if not node.args or (extra and not is_lag):
                raise InputError(f"cannot read {name}; write lag(x), lag(x, 2) or cumsum(x)")
            found[name] = Lookback(name, ast.unparse(node.args[0]), counts[0])  # type: ignore[arg-type]
            return ast.parse(f"Q({name!r})", mode="eval").body

    def rewritten(code: str) -> str:
        return ast.unparse(Replacer().visit(ast.parse(code, mode="eval").body))

    terms = tuple(tuple(map(rewritten, term)) for term in formula.terms)
    return replace(formula, terms=terms), list(found.values())
