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
import patsy

from epimodels.arguments import as_list
from epimodels.arrays import Array, is_binary
from epimodels.data.columns import Column, as_numbers, is_categorical, recoded, typed
from epimodels.errors import EpiError, InputError, NotFoundError, suggestion
from epimodels.formula.transforms import LEARNERS
from epimodels.notes import Notes


@dataclass(frozen=True)
class Declared:
    """What C() returns: values to be taken as categories."""

    data: Any
    contrast: Any = None
    levels: Any = None


def _numeric(value: Any) -> Any:
    """Let True + True be 2, as in R, and let digit labels do arithmetic."""
    if isinstance(value, pd.Series) and is_categorical(value.array):
        return pd.Series(as_numbers(value.array, f"column {value.name!r}"), name=value.name)
    is_bool = getattr(getattr(value, "dtype", None), "kind", "") == "b"
    return value.astype(float) if is_bool else value


def _logical(value: Any) -> Any:
    numbers = np.asarray(_numeric(value), dtype=float)
    if not is_binary(numbers.ravel()):
        raise InputError("&, | and ~ need true/false values; put each comparison in parentheses")
    return numbers == 1


def _on_numbers(function: Any) -> Any:
    def of_one_value(x: Any) -> Any:
        return function(_numeric(x))

    of_one_value.__qualname__ = function.__name__
    return of_one_value


def log(x: Any, base: float = np.e) -> Any:
    return np.log(_numeric(x)) / np.log(base)


def factor(x: Any, contrast: Any = None, levels: Any = None, labels: Any = None) -> Declared:
    """`labels` rename the `levels`, which default to the distinct values in sorted order."""
    # R takes the levels second, and patsy the contrast.
    if levels is None and isinstance(contrast, list | tuple | range) and np.ndim(contrast) == 1:
        contrast, levels = None, contrast
    if labels is None:
        return Declared(x, contrast, levels)
    if levels is None or len(as_list(levels)) != len(as_list(labels)):
        raise InputError(
            "labels= needs as many levels=, as in factor(sex, levels=c(1, 2), labels=c('M', 'F'))"
        )
    values = typed("factor()", pd.Series(x), Notes(), as_labels=True)
    codes = recoded(values, as_list(levels), "levels=")
    return Declared(pd.Series([*as_list(labels), None]).iloc[codes], contrast, as_list(labels))


def _takes_labels(tree: ast.expr) -> bool:
    return isinstance(tree, ast.Call) and any(option.arg == "labels" for option in tree.keywords)


def _itself(x: Any) -> Any:
    return x


_itself.__qualname__ = "I"
HELPERS: dict[str, Any] = (
    {"np": np, "C": factor, "factor": factor, "I": _itself, "c": lambda *x: list(x), "log": log}
    | {f: _on_numbers(getattr(np, f)) for f in ("log2", "log10", "log1p", "exp", "sqrt")}
    | {name: getattr(patsy, name) for name in ("Treatment", "Sum", "Poly", "Helmert", "Diff")}
    | {f.__name__: f for f in (abs, round, min, max, int, float, bool, str, list, range, len)}
)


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
    if isinstance(tree, ast.Call) and called_function(tree) in ("C", "factor") and tree.args:
        return tree.args[0]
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

    def __init__(self, columns: Collection[str], env: Mapping[str, Any]) -> None:
        self.available, self.env = columns, env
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

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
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
    """One expression. `column` is set when it is a plain column, bare or inside C()."""

    label: str
    source: str
    columns: tuple[str, ...]
    column: str | None
    declared: bool
    is_product: bool
    env: Environment

    @staticmethod
    def resolve(code: str, columns: Collection[str], env: Mapping[str, Any]) -> "Expression":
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
        resolver = _Resolver(columns, env)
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
            name if name in resolver.columns else None,
            declared,
            len(set(multiplied) & set(resolver.columns)) == 2,
            resolver.extras,
        )

    def evaluate(
        self,
        columns: Mapping[str, Column],
        learned: dict[int, Any] | None = None,
        freq: Array | None = None,
    ) -> Declared:
        """The values as a clean column or a matrix. Transforms missing from `learned` join it."""
        if self.column is not None and not self.declared:
            return Declared(columns[self.column])
        size = len(columns[self.columns[0]])
        memory = {} if learned is None else learned

        def apply(key: int, function: str, *arguments: Any, **options: Any) -> Any:
            count = len(arguments) if function == "te" else 1
            inputs = [np.asarray(_numeric(x), dtype=float) for x in arguments[:count]]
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
        names |= {"__numeric__": _numeric, "__logical__": _logical, "__learned__": apply}
        # A copy, so that a user's function that works in place cannot alter the sample.
        names["__column__"] = lambda name: pd.Series(columns[name], name=name, copy=True)
        try:
            with np.errstate(all="ignore"):
                value = eval(self.source, names)
                result = value if isinstance(value, Declared) else Declared(value)
                values = columns[self.column] if self.column else self._clean(result.data, size)
        except Exception as error:
            detail = error if isinstance(error, EpiError) else f"{type(error).__name__}: {error}"
            raise InputError(f"cannot evaluate {self.label} in the formula: {detail}") from error
        return Declared(values, result.contrast, result.levels)

    def _clean(self, value: Any, size: int) -> Column:
        if np.ndim(value) not in (1, 2) or len(value) != size:
            raise InputError("it must give one value for each row; keep such values in the data")
        if np.ndim(value) == 1:
            return typed(self.label, pd.Series(value), Notes(), as_labels=True)
        matrix = np.asarray(value, dtype=float)
        return matrix[:, 0] if matrix.shape[1] == 1 else matrix
