"""Conditions on rows: text such as "age >= 20 & sex == 1", a mask, or a function of the frame."""

import ast
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array, is_binary
from epimodels.data.clocks import Clock, holds_date_text, holds_times, read_times
from epimodels.data.columns import (
    as_numbers,
    is_categorical,
    is_missing,
    level_position,
    typed,
)
from epimodels.data.frames import column, widened
from epimodels.errors import InputError, WrongTypeError
from epimodels.formula.expressions import Expression, called_function, column_name, used_as_times
from epimodels.formula.syntax import MALFORMED, python_tokens
from epimodels.notes import Notes

_WORDS = {"&": " and ", "|": " or ", "!": " not ", "~": " not "}
_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_MOST_NESTING = 100
_MISSING_TESTS = ("is.na", "isna", "missing")


@dataclass(frozen=True)
class Verdict:
    """Where a condition is known to hold, and where a missing value leaves it unknown."""

    true: Array
    unknown: Array

    @property
    def false(self) -> Array:
        return ~(self.true | self.unknown)

    def __invert__(self) -> "Verdict":
        return Verdict(self.false, self.unknown)

    def __and__(self, other: "Verdict") -> "Verdict":
        true = self.true & other.true
        return Verdict(true, ~(true | self.false | other.false))

    def __or__(self, other: "Verdict") -> "Verdict":
        return ~(~self & ~other)


def judge(
    condition: Any,
    frame: pd.DataFrame,
    env: Mapping[str, Any] | None = None,
    dates: Clock | None = None,
) -> Verdict:
    if isinstance(condition, str):
        return _Judge(condition, frame, env or {}, dates or Clock(True)).verdict(
            _parsed(condition, frame)
        )
    if callable(condition):
        try:
            condition = condition(widened(frame).copy())
        except Exception as error:
            raise InputError(
                f"the condition failed ({type(error).__name__}: {error}); it receives the data as "
                "a frame, e.g. lambda d: d.age >= 20"
            ) from error
    return _from_mask(condition, frame)


def _from_mask(mask: Any, frame: pd.DataFrame) -> Verdict:
    if isinstance(mask, pd.Series) and not mask.index.equals(frame.index):
        if not (mask.index.is_unique and frame.index.isin(mask.index).all()):
            raise InputError("the condition has another index than the data; align them")
        mask = mask.loc[frame.index]
    values = None
    if np.ndim(mask) == 1 and len(mask) == len(frame):
        values = typed("the condition", pd.Series(np.asarray(mask)), Notes(), as_labels=True)
    if values is None or is_categorical(values) or not is_binary(values[~np.isnan(values)]):
        raise WrongTypeError(
            f"a condition is text such as 'age >= 20', or true or false for each of the "
            f"{len(frame):,} rows"
        )
    return Verdict(values == 1, np.isnan(values))


def _parsed(text: str, frame: pd.DataFrame) -> ast.expr:
    try:
        tokens = list(python_tokens(text.replace("%in%", " in "), set(frame.columns)))
        # R and Stata double these, and bind them more loosely than comparisons, as words do.
        single = [t for i, t in enumerate(tokens) if t not in ("&", "|") or tokens[i - 1] != t]
        code = "".join("isna" if t in _MISSING_TESTS[:1] else _WORDS.get(t, t) for t in single)
        tree = ast.parse(code.strip(), mode="eval").body
        _check_depth(tree, _MOST_NESTING)
        return tree
    except (MemoryError, *MALFORMED):
        raise InputError(
            f"cannot read the condition {text!r}; write comparisons such as age >= 20 & sex == 1"
        ) from None


def _check_depth(node: ast.AST, allowed: int) -> None:
    """Later steps recurse through the tree, and would overflow the stack."""
    if not allowed:
        raise RecursionError
    for child in ast.iter_child_nodes(node):
        _check_depth(child, allowed - 1)


class _Judge:
    def __init__(
        self, text: str, frame: pd.DataFrame, env: Mapping[str, Any], dates: Clock
    ) -> None:
        self.text, self.frame, self.env, self.dates = text, frame, env, dates

    def verdict(self, node: ast.expr) -> Verdict:
        if isinstance(node, ast.BoolOp):
            join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
            return reduce(join, map(self.verdict, node.values))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return ~self.verdict(node.operand)
        if isinstance(node, ast.Compare):
            pairs = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
            return reduce(operator.and_, (self._compared(*pair) for pair in pairs))
        if isinstance(node, ast.Call) and called_function(node) in _MISSING_TESTS and node.args:
            tested = (self._labels(argument) for argument in node.args)
            absent = np.logical_or.reduce(list(map(is_missing, tested)))
            return Verdict(absent, np.zeros_like(absent))
        values = as_numbers(self._values(node), f"the condition {self.text!r}")
        return _from_mask(values, self.frame)

    def _values(self, node: ast.expr) -> Any:
        """A column, missing wherever one of its inputs is."""
        code = ast.unparse(node)
        expression = Expression.resolve(code, self.frame.columns, self.env)
        columns, clocks, as_times = {}, {}, used_as_times(code)
        for name in expression.columns:
            series = column(self.frame, name)
            if holds_times(series) or (name in as_times and holds_date_text(series)):
                columns[name], clocks[name] = read_times(name, series, self.dates, Notes())
            else:
                columns[name] = typed(name, series, Notes(), expression.column is not None)
        expression = Expression.resolve(code, self.frame.columns, self.env, clocks)
        values = expression.evaluate(columns).data.copy()
        if values.ndim != 1:
            raise InputError(f"{expression.label} gives several columns; compare one at a time")
        for each in columns.values():
            values[is_missing(each)] = np.nan
        return values

    def _labels(self, node: ast.expr) -> Any:
        """The same, where dates may stay dates."""
        name = column_name(node)
        if name is None or name not in self.frame.columns:
            return self._values(node)
        return typed(name, column(self.frame, name), Notes(), as_labels=True)

    def _involves_dates(self, comparison: ast.Compare) -> bool:
        names = {column_name(node) for node in ast.walk(comparison)} & set(self.frame.columns)
        as_times = used_as_times(ast.unparse(comparison))
        series = {name: column(self.frame, name) for name in names}
        return any(
            holds_times(v) or (k in as_times and holds_date_text(v)) for k, v in series.items()
        )

    def _constant(self, node: ast.expr) -> Any:
        """The value of a literal or of a name in env; None for anything that uses a column."""
        if isinstance(node, ast.Call) and called_function(node) == "c":
            node = ast.List(node.args, ast.Load())
        name = column_name(node)
        if name is not None and name in self.env and name not in self.frame.columns:
            return self.env[name]
        try:
            return ast.literal_eval(node)
        except (ValueError, TypeError):
            return None

    def _compared(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Verdict:
        whole = ast.Compare(left, [op], [right])
        if type(op) in _COMPARISONS and self._involves_dates(whole):
            return _from_mask(self._values(whole), self.frame)
        constants = self._constant(left), self._constant(right)
        if isinstance(op, ast.In | ast.NotIn) and isinstance(constants[1], list | tuple | set):
            values = self._values(left)
            wanted = [self._like(value, values, left) for value in constants[1]]
            found = Verdict(np.isin(_comparable(values), wanted), is_missing(values))
            return found if isinstance(op, ast.In) else ~found
        if type(op) not in _COMPARISONS or any(np.ndim(value) for value in constants):
            raise InputError(
                f"cannot read the condition {self.text!r}; use ==, !=, <, <=, >, >=, in [...] or "
                "missing(x)"
            )
        if constants[0] is not None and constants[1] is None:
            mirrored = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
            return self._compared(right, mirrored.get(type(op), type(op))(), left)
        values, unknown = self._values(left), np.zeros(len(self.frame), dtype=bool)
        is_ranked = not isinstance(op, ast.Eq | ast.NotEq)
        if constants[1] is None:
            other = self._values(right)
            unknown = is_missing(other)
            if is_ranked or is_categorical(values) != is_categorical(other):
                values, other = (
                    as_numbers(v, f"each side of {self.text!r}") for v in (values, other)
                )
            true = _COMPARISONS[type(op)](np.asarray(values), np.asarray(other))
        else:
            if is_ranked and not (is_categorical(values) and values.ordered):
                values = as_numbers(values, f"{ast.unparse(left)!r}, to be ranked,")
            other = self._like(constants[1], values, left)
            true = _COMPARISONS[type(op)](_comparable(values), other)
        unknown = unknown | is_missing(values)
        return Verdict(true & ~unknown, unknown)

    def _like(self, constant: Any, values: Any, node: ast.expr) -> float:
        """The constant in the column's terms. A level that does not exist is an error."""
        what = repr(ast.unparse(node))
        if is_categorical(values):
            return level_position(constant, values.categories.tolist(), what)
        return as_numbers(typed(what, pd.Series([constant]), Notes(), True), f"what {what} meets")[
            0
        ]


def _comparable(values: Any) -> Array:
    return values.codes if is_categorical(values) else values
