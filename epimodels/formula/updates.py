"""A formula changed with R's dots, as in ". ~ . - bmi + age"."""

import ast
import re
from collections.abc import Collection, Iterator
from typing import Any

from patsy.parse_formula import parse_formula

from epimodels.errors import NotFoundError, listing
from epimodels.formula.expressions import as_typed
from epimodels.formula.syntax import expanded, reading, split_sides


def updated(old: str, change: str, columns: Collection[str]) -> str:
    """A dot stands for that side of the old formula, as does an empty left side."""
    with reading(change):
        change = f". {change}" if change.lstrip().startswith("~") else change
        old_left, old_right = ("".join(side).strip() for side in split_sides(old, columns))
        left, right = split_sides(change, columns)
        if not any(map(_is_dot, _with_previous(right))):
            return f"{_typed(_filled(left, old_left))} ~ {_right_of(change)}"
        before = expanded(old_right)
        terms = " + ".join(":".join(map(ast.unparse, term)) for term in before if term)
        text = ("" if [] in before else "0 + ") + _filled(right, f"({terms})" if terms else "1")
        _require_removed_terms(parse_formula(text).args[-1])
        return f"{_typed(_filled(left, old_left))} ~ {_written(expanded(text))}"


def _right_of(formula: str) -> str:
    return re.sub(r"^(?:`[^`]*`|[^~`])*~", "", formula).strip()


def _with_previous(tokens: list[str]) -> Iterator[tuple[str, str]]:
    """Each token with the one before it, ignoring spaces."""
    before = ""
    for token in tokens:
        yield before, token
        before = token if token.strip() else before


def _is_dot(pair: tuple[str, str]) -> bool:
    """A dot that stands alone, unlike those of `(x).mean()` and `.5`."""
    return pair[1] == "." and pair[0] in ("", "(", "+", "-", "*", ":", "/", ",")


def _filled(tokens: list[str], dot: str) -> str:
    following = [*tokens[1:], ""]
    pairs = zip(_with_previous(tokens), following, strict=True)
    return "".join(dot if _is_dot(p) and not after[:1].isdigit() else p[1] for p, after in pairs)


def _typed(code: str) -> str:
    return as_typed(ast.parse(code.strip(), mode="eval").body)


def _written(terms: list[list[ast.expr]]) -> str:
    def factor(tree: ast.expr) -> str:
        is_atom = isinstance(tree, ast.Name | ast.Call | ast.Attribute | ast.Subscript)
        return as_typed(tree) if is_atom else f"({as_typed(tree)})"

    texts = [":".join(map(factor, term)) for term in sorted(terms, key=len) if term]
    return " + ".join(["0"] * ([] not in terms) + texts) or "1"


def _require_removed_terms(node: Any) -> None:
    """Taking away a term that is not there, such as a misspelt one, would change nothing."""
    for argument in node.args:
        _require_removed_terms(argument)
    if node.type != "-" or len(node.args) != 2:
        return
    kept, removed = (
        {frozenset(map(as_typed, term)) for term in expanded(_source(side)) if term}
        for side in node.args
    )
    if removed and not removed & kept:
        names = (":".join(sorted(term)) for term in kept)
        raise NotFoundError(
            f"{_source(node.args[1])!r} is not a term, so it cannot be removed; the terms are "
            f"{listing(sorted(names), 30)}"
        )


def _source(node: Any) -> str:
    if not node.args:
        return node.token.extra
    sides = [f"({_source(side)})" if side.args else _source(side) for side in node.args]
    return f" {node.type} ".join(sides if len(sides) == 2 else ["", *sides])
