"""Learn centres, knots and cut points from all the partitions."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.errors import InputError
from epimodels.formula.copies import Learned
from epimodels.formula.expressions import Environment, Expression, called_function, column_name
from epimodels.formula.helpers import numeric
from epimodels.formula.transforms import LEARNERS, MAX_BASIS_COLUMNS
from epimodels.partitions import stand_ins
from epimodels.partitions.reader import Reader
from epimodels.partitions.source import Source
from epimodels.sums import added

_FROM_MOMENTS = ("center", "standardize", "scale", "poly")
_FROM_QUANTILES = ("ns", "bs", "rcs", "qcut")


class _Reached(BaseException):
    """Carries a transform's arguments out of a formula, which would catch an ordinary error."""


def learn_transforms(source: Source, reader: Reader, env: Mapping[str, Any]) -> Learned:
    """One transform at a time, since one may take another's result."""
    formula, learned = reader.formula, Learned()
    terms = (*formula.factors, *formula.strata)
    for code, expression in reader.expressions.items():
        calls = _calls(expression)
        is_term = code in terms and code not in (formula.outcome, *formula.times, *formula.offsets)
        for call in calls:
            _require_supported(call, expression, is_term)
        learned[code] = {}
        for _ in calls:
            hooked, clocks = dict.fromkeys(LEARNERS) | {**env}, dict(expression.clocks)
            stopping = Expression.resolve(code, expression.columns, hooked, clocks)
            inputs = partial(_next_inputs, reader, stopping, env, dict(learned[code]))
            transform = _learn(source, inputs, expression.label)
            learned[code][len(learned[code]) + 1] = transform
    return learned


def _calls(expression: Expression) -> list[ast.Call]:
    """A transform appears in the resolved source with its number and name ahead of its input."""
    nodes = ast.walk(ast.parse(expression.source, mode="eval"))
    return [n for n in nodes if isinstance(n, ast.Call) and called_function(n) == "__learned__"]


def _require_supported(call: ast.Call, expression: Expression, is_term: bool) -> None:
    function = ast.literal_eval(call.args[1])
    settings = (node for part in (*call.args[3:], *call.keywords) for node in ast.walk(part))
    if not is_term:
        problem, remedy = "outside the terms", "compute that column first"
    elif function not in (*_FROM_MOMENTS, *_FROM_QUANTILES, "cut"):
        problem, remedy = "in a formula", "use ns(), rcs() or bs()"
    elif any(column_name(node) == "__column__" for node in settings):
        problem, remedy = "with settings computed from a column", "write them as numbers"
    else:
        return
    raise InputError(
        f"{expression.label}: {function}() {problem} is not supported on partitions; {remedy}"
    )


def _next_inputs(
    reader: Reader,
    expression: Expression,
    env: Mapping[str, Any],
    known: dict[int, Any],
    task: Callable[[Array, Array], Any],
    frame: pd.DataFrame,
) -> Any:
    """The first transform that is not yet `known`, and what `task` makes of its input."""
    sample, done = reader(frame), iter(known.values())
    if sample is None:
        return None

    def intercept(function: str, x: Any, *arguments: Any, **options: Any) -> Any:
        x, transform = np.asarray(numeric(x), dtype=float), next(done, None)
        if transform is None:
            raise _Reached(function, arguments, options, x)
        return transform(x)

    hooks = {name: partial(intercept, name) for name in LEARNERS if name not in env}
    try:
        replace(expression, env=Environment(expression.env | hooks)).evaluate(sample.columns)
    except _Reached as reached:
        *call, x = reached.args
        sample.refuse_infinite(x, f"the input of {call[0]}() in {expression.label}")
        return call, task(x, sample.freq)
    return None


def _second_parts(combine: Callable[[Any, Any], Any], one: Any, other: Any) -> Any:
    return one[0], combine(one[1], other[1])


def _learn(source: Source, inputs: Callable[..., Any], label: str) -> Any:
    def scan(task: Any, combine: Any) -> Any:
        return source.total(label, partial(inputs, task), partial(_second_parts, combine))

    found = scan(stand_ins.ends, added)
    if found is None:
        return None
    (function, arguments, options), (low, high) = found[0], found[1].value

    def learn(x: Array, freq: Array) -> Any:
        try:
            return LEARNERS[function](freq, x, *arguments, **options)
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot evaluate {label} in the formula: {error}") from error

    def knots_of(x: Array, freq: Array) -> Array:
        transform = learn(x, freq)
        return transform.edges if function == "qcut" else transform.knots

    def values(task: Any, combine: Any) -> Any:
        return scan(task, combine)[1]

    points: stand_ins.Points | None = np.array([-low, high]), np.ones(2)
    if function in _FROM_MOMENTS:
        degree = options.get("degree", (*arguments, 1)[0]) if function == "poly" else 1
        degree = int(degree) if degree in range(1, MAX_BASIS_COLUMNS + 1) else 1
        points = stand_ins.with_moments(values, degree)
    elif function in _FROM_QUANTILES:
        points = stand_ins.with_quantiles(values, knots_of)
    if points is None:
        raise InputError(
            f"the quantiles for {label} cannot be found without collecting the column; give the "
            "knots as numbers, or use cut() with its breaks"
        )
    return learn(*points)
