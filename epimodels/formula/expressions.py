"""Evaluate one expression of a formula on columns, seeing nothing of the caller's variables."""

import ast
import inspect
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.data.clocks import Clock, is_date, is_duration
from epimodels.data.columns import Column, typed
from epimodels.errors import EpiError, InputError, NotFoundError, suggestion
from epimodels.formula.helpers import HELPERS, Declared, compared, logical, numeric, shifted
from epimodels.formula.transforms import LEARNERS
from epimodels.notes import Notes

_CATEGORIZERS = ("C", "factor", "relevel")
_DATE_FUNCTIONS = ("year", "pmin", "pmax")
_COMPARISONS = {
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
}


def used_as_times(code: str) -> set[str]:
    """The names in places where text that looks like dates can only be meant as dates."""
    names = set()
    for node in ast.walk(ast.parse(code, mode="eval")):
        operands: list[ast.expr] = []
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            operands = [node.left, node.right]
        elif isinstance(node, ast.Call) and called_function(node) in _DATE_FUNCTIONS:
            operands = node.args
        elif isinstance(node, ast.Compare) and not isinstance(node.ops[0], ast.Eq | ast.NotEq):
            operands = [node.left, *node.comparators]
        while operands:
            operand, *operands = operands
            if isinstance(operand, ast.Call) and called_function(operand) == "ifelse":
                operands += operand.args[1:]
            elif name := column_name(operand):
                names.add(name)
    return names


def _takes_labels(tree: ast.expr) -> bool:
    return any(isinstance(node, ast.keyword) and node.arg == "labels" for node in ast.walk(tree))


class Environment(dict[str, Any]):
    """The user's extra names. cloudpickle lets a fit keep the lambdas and modules among them."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore_environment, (cloudpickle.dumps(dict(self)),)


def _restore_environment(stored: bytes) -> Environment:
    return Environment(cloudpickle.loads(stored))


def called_function(tree: ast.AST) -> str:
    return tree.func.id if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) else ""


def column_name(tree: ast.AST) -> str | None:
    """The name in `age` or `Q('age (y)')`."""
    if isinstance(tree, ast.Name):
        return tree.id
    if isinstance(tree, ast.Call) and called_function(tree) == "Q" and len(tree.args) == 1:
        value = getattr(tree.args[0], "value", None)
        return value if isinstance(value, str) else None
    return None


def _categorized(tree: ast.expr) -> ast.expr:
    """x, from C(x, ...)."""
    if isinstance(tree, ast.Call) and called_function(tree) in _CATEGORIZERS and tree.args:
        return _categorized(tree.args[0])
    return tree


def source_label(code: str) -> str:
    """How an expression is named in results: `C(stage)` is 'stage'."""
    tree = _categorized(ast.parse(code, mode="eval").body)
    return column_name(tree) or as_typed(tree)


def as_typed(tree: ast.expr) -> str:
    """An expression as a user would write it, with backticks for Q()."""

    class Backticks(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            name = column_name(node)
            return self.generic_visit(node) if name is None else ast.Name(f"`{name}`")

    return ast.unparse(Backticks().visit(deepcopy(tree)))


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


class _Resolver(ast.NodeTransformer):
    """Bind each name to a column, the user's env or a helper, and record which were used."""

    def __init__(self, columns: Collection[str], env: Mapping[str, Any], timed: bool) -> None:
        self.available, self.env, self.timed = columns, env, timed
        self.columns: dict[str, None] = {}
        self.extras = Environment()
        self.learners = 0

    def _column(self, name: str) -> ast.expr:
        if name not in self.available:
            raise NotFoundError(
                f"the formula names {name!r}, which is not a column; "
                f"{suggestion(name, self.available)} (other values go in env=)"
            )
        self.columns[name] = None
        return _call("__column__", ast.Constant(name))

    def _outside(self, node: ast.Name) -> bool:
        if node.id in self.env:
            self.extras[node.id] = self.env[node.id]
        return node.id in self.env or node.id in HELPERS

    def visit_Name(self, node: ast.Name) -> ast.expr:
        is_value = node.id not in self.available and self._outside(node)
        return node if is_value else self._column(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if node.attr.startswith("_"):
            raise InputError(f"a formula cannot use the private attribute {node.attr!r}; use env=")
        if isinstance(node.value, ast.Name) and node.value.id == "np":
            return node
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (name := column_name(node)) is not None:
            return self._column(name)
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        function = node.func.id
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(option) for option in node.keywords]
        if self._outside(node.func):
            return node
        if function not in LEARNERS:
            raise NotFoundError(
                f"the formula calls {function}(), which is unknown; "
                f"{suggestion(function, [*LEARNERS, *HELPERS, 'strata', 'offset', 'Surv'])} "
                "(your own functions go in env=)"
            )
        self.learners += 1
        learned = _call("__learned__", ast.Constant(self.learners), ast.Constant(function))
        return ast.Call(learned.func, learned.args + node.args, node.keywords)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if not (self.timed and len(node.ops) == 1 and type(node.ops[0]) in _COMPARISONS):
            return self.generic_visit(node)
        name = ast.Constant(_COMPARISONS[type(node.ops[0])])
        return _call("__compared__", name, self.visit(node.left), self.visit(node.comparators[0]))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if self.timed and isinstance(node.op, ast.Add | ast.Sub):
            sign = ast.Constant(1 if isinstance(node.op, ast.Add) else -1)
            return _call("__shifted__", self.visit(node.left), sign, self.visit(node.right))
        kind = "__logical__" if isinstance(node.op, ast.BitAnd | ast.BitOr) else "__numeric__"
        left, right = (_call(kind, self.visit(side)) for side in (node.left, node.right))
        return ast.BinOp(left, node.op, right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        kind = "__logical__" if isinstance(node.op, ast.Invert) else "__numeric__"
        return ast.UnaryOp(node.op, _call(kind, self.visit(node.operand)))


def _check_arguments(function: str, given: tuple[Any, ...], options: dict[str, Any]) -> None:
    signature = inspect.signature(LEARNERS[function])
    try:
        signature.bind(*given, **options)
    except TypeError:
        names = ", ".join(list(signature.parameters)[1:])
        raise InputError(f"{function}() takes {names}; leave out the rest") from None


@dataclass(frozen=True)
class Expression:
    """One expression. `column` is set when it is a plain column, bare or inside C().

    `clocks` say which of its columns hold dates or durations.
    """

    label: str
    source: str
    columns: tuple[str, ...]
    column: str | None
    declared: bool
    is_product: bool
    env: Environment
    clocks: tuple[tuple[str, Clock], ...] = ()

    @staticmethod
    def resolve(
        code: str,
        columns: Collection[str],
        env: Mapping[str, Any],
        clocks: Mapping[str, Clock] | None = None,
    ) -> "Expression":
        tree = ast.parse(code, mode="eval").body
        inner = _categorized(tree)
        name, declared = None if _takes_labels(tree) else column_name(inner), inner is not tree
        product = (
            tree.args[0]
            if isinstance(tree, ast.Call) and code.startswith("I(") and tree.args
            else None
        )
        multiplied = (
            [column_name(product.left), column_name(product.right)]
            if isinstance(product, ast.BinOp) and isinstance(product.op, ast.Mult)
            else []
        )
        named = {column_name(node) for node in ast.walk(tree)}
        own = tuple(item for item in (clocks or {}).items() if item[0] in named)
        resolver = _Resolver(columns, env, bool(own))
        source = ast.unparse(resolver.visit(tree))
        label = source_label(code)
        if not resolver.columns:
            raise NotFoundError(
                f"{label!r} in the formula uses no column of the data; {suggestion(label, columns)}"
            )
        return Expression(
            label,
            source,
            tuple(resolver.columns),
            name if name in resolver.columns and not own else None,
            declared,
            len(set(multiplied) & set(resolver.columns)) == 2,
            resolver.extras,
            own,
        )

    def evaluate(
        self,
        columns: Mapping[str, Column],
        learned: dict[int, Any] | None = None,
        freq: Array | None = None,
        allow_dates: bool = False,
    ) -> Declared:
        """The values as a clean column or a matrix. Transforms missing from `learned` join it.

        With `allow_dates`, dates come back as a pandas Series of them.
        """
        if self.column is not None and not self.declared:
            return Declared(columns[self.column])
        size = len(columns[self.columns[0]])
        memory = {} if learned is None else learned

        def apply(key: int, function: str, *arguments: Any, **options: Any) -> Any:
            count = len(arguments) if function == "te" else 1
            inputs = [np.asarray(numeric(x), dtype=float) for x in arguments[:count]]
            if key not in memory:
                if not all(np.isfinite(x).all() for x in inputs):
                    raise InputError(
                        f"{function}() was given infinite or undefined values; remove those rows"
                    )
                weights = np.ones(size) if freq is None else freq
                given = weights, *inputs, *arguments[count:]
                _check_arguments(function, given, options)
                memory[key] = LEARNERS[function](*given, **options)
            return memory[key](*inputs)

        names = HELPERS | self.env | {"__builtins__": {"__import__": __import__}}
        names |= {"__numeric__": numeric, "__logical__": logical, "__learned__": apply}
        names |= {"__shifted__": shifted, "__compared__": compared}
        names["__column__"] = lambda name: self._series(name, columns[name])
        try:
            with np.errstate(all="ignore"):
                value = eval(self.source, names)
                result = value if isinstance(value, Declared) else Declared(value)
                if is_date(result.data) and allow_dates:
                    return result
                values = columns[self.column] if self.column else self._clean(result.data, size)
        except Exception as error:
            detail = error if isinstance(error, EpiError) else f"{type(error).__name__}: {error}"
            raise InputError(f"cannot evaluate {self.label} in the formula: {detail}") from error
        return Declared(values, result.contrast, result.levels)

    def _series(self, name: str, values: Column) -> pd.Series:
        if clock := dict(self.clocks).get(name):
            return clock.restored(values).rename(name)
        # A copy, so that a user's function that works in place cannot alter the sample.
        return pd.Series(values, name=name, copy=True)

    def _clean(self, value: Any, size: int) -> Column:
        if is_duration(value) or (is_date(value) and not self.declared):
            value = numeric(value)
        if np.ndim(value) not in (1, 2) or len(value) != size:
            raise InputError("it must give one value for each row; keep such values in the data")
        if np.ndim(value) == 1:
            return typed(self.label, pd.Series(value), Notes(), as_labels=True)
        matrix = np.asarray(value, dtype=float)
        return matrix[:, 0] if matrix.shape[1] == 1 else matrix
