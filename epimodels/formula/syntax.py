"""Formula text to its parts. patsy expands the terms; this module adds what R users type."""

import ast
import keyword
import re
import tokenize
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from patsy import ModelDesc, PatsyError
from patsy.parse_formula import parse_formula

from epimodels.errors import EpiError, InputError, WrongTypeError
from epimodels.formula.expressions import called_function, column_name, source_label

MAX_TERMS = 2000
_TOKEN = re.compile(
    r"""(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | `(?P<quoted>[^`]*)`
      | (?P<number>[0-9]+\.?[0-9]*(?:[eE][+-]?[0-9]+)?)
      | (?P<name>[^\W0-9][\w.]*)
      | (?P<other>!=|.)""",
    re.VERBOSE | re.DOTALL,
)
_FROM_R = {
    "^": "**",
    "as.factor": "factor",
    "Inf": "inf",
    "TRUE": "True",
    "FALSE": "False",
    "Boundary.knots": "boundary_knots",
}
# What Python's tokenizer and parser, and patsy on top of them, raise for malformed text.
MALFORMED = (
    SyntaxError,
    tokenize.TokenError,
    ValueError,
    IndexError,
    AssertionError,
    RecursionError,
)


@dataclass(frozen=True)
class Formula:
    """The parts of a formula as Python source. `times` is (), (stop,) or (start, stop).

    `non_events` is the second half of a cbind() outcome.
    """

    text: str
    outcome: str
    times: tuple[str, ...]
    terms: tuple[tuple[str, ...], ...]
    intercept: bool
    strata: tuple[str, ...] = ()
    offsets: tuple[str, ...] = ()
    cluster: str | None = None
    non_events: str | None = None

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(code for term in self.terms for code in term))


def parse(text: str, columns: Collection[str]) -> Formula:
    with reading(text):
        left, right = ("".join(side).strip() for side in split_sides(text, columns))
        if right == "." or right.startswith((". ", ".+", ".-")):
            raise InputError("'.' for all other columns is not supported; name the covariates")
        response, non_events = _counts(_tree(left))
        formula = _sort_terms(" ".join(text.split()), *_response(response), expanded(right))
        return replace(formula, non_events=non_events)


def python_code(text: str, columns: Collection[str]) -> str:
    """One expression, written as in a formula."""
    with reading(text):
        return ast.unparse(_tree("".join(python_tokens(text, columns))))


def require_text(text: object) -> None:
    if not isinstance(text, str):
        raise WrongTypeError(
            f"the formula comes first, as text such as 'y ~ x'; got {type(text).__name__}"
        )


@contextmanager
def reading(text: str) -> Iterator[None]:
    """Turn whatever malformed text raises into one clear error."""
    require_text(text)
    try:
        yield
    except EpiError:
        raise
    except (PatsyError, MemoryError, *MALFORMED) as error:
        reason = getattr(error, "message", None) or getattr(error, "msg", None) or "bad syntax"
        raise InputError(
            f"cannot read the formula {text!r}: {reason}. Put arithmetic inside I(), and "
            "backticks around column names with spaces or symbols"
        ) from error


def expanded(right: str) -> list[list[ast.expr]]:
    """The terms of a right-hand side, each a list of factors. The intercept has none."""
    _count_terms(parse_formula(right).args[-1])
    listed = ModelDesc.from_formula(right).rhs_termlist
    return [[_tree(factor.code) for factor in term.factors] for term in listed]


def _tree(code: str) -> ast.expr:
    return ast.parse(code.strip(), mode="eval").body


def python_tokens(text: str, columns: Collection[str]) -> Iterator[str]:
    """The text's tokens, with awkward names as Q('name') and R's spellings as Python's."""
    for match in _TOKEN.finditer(text):
        token, kind = match.group(), match.lastgroup
        if kind == "quoted" or (kind == "name" and token in columns):
            name = match.group(kind)
            bare = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
            yield name if bare else f"Q({name!r})"
        elif kind == "other" and (
            token in "`'\"#\\" or not (token.isspace() or token.isprintable())
        ):
            raise SyntaxError(f"unmatched or stray {token!r}")
        else:
            yield " " if token.isspace() else _FROM_R.get(token, token)


def split_sides(text: str, columns: Collection[str]) -> tuple[list[str], list[str]]:
    """The tokens on each side of the tilde."""
    sides: list[list[str]] = [[]]
    depth = 0
    for token in python_tokens(text, columns):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "~" and depth == 0:
            sides.append([])
        else:
            sides[-1].append(token)
    if len(sides) != 2 or not all("".join(side).strip() for side in sides):
        raise InputError(f"the formula {text!r} must have the form 'outcome ~ exposure + ...'")
    return sides[0], sides[1]


def _counts(tree: ast.expr) -> tuple[ast.expr, str | None]:
    if not isinstance(tree, ast.Call) or called_function(tree) != "cbind":
        return tree, None
    if len(tree.args) != 2 or tree.keywords:
        raise InputError("cbind() takes two counts; write cbind(cases, controls)")
    return tree.args[0], ast.unparse(tree.args[1])


def _response(tree: ast.expr) -> tuple[str, tuple[str, ...]]:
    if not isinstance(tree, ast.Call) or called_function(tree) != "Surv":
        return ast.unparse(tree), ()
    named = {k.arg: k.value for k in tree.keywords}
    parts = tree.args + [named.pop(k) for k in ("time", "time2", "event") if k in named]
    if len(parts) not in (2, 3) or named:
        raise InputError("write Surv(time, status) or Surv(start, stop, status)")
    return ast.unparse(parts[-1]), tuple(map(ast.unparse, parts[:-1]))


def _count_terms(node: Any) -> int:
    """Bound the expansion before patsy makes it, and catch the powers that it would drop."""
    if not node.args:
        return 1
    counts = [_count_terms(argument) for argument in node.args]
    first, last = (
        argument.token.extra if not argument.args else None
        for argument in (node.args[0], node.args[-1])
    )
    total = sum(counts)
    if node.type in ("*", ":", "**") and counts[0] == 1 and (node.type == "**" or first == last):
        name = source_label(first or "x")
        power = last if node.type == "**" else 2
        raise InputError(
            f"{name}{node.type}{last} in a formula adds no term; for a power write "
            f"I({name}**{power})"
        )
    if node.type == "**" and str(last).isdigit():
        # patsy walks through every ordered product, not only the distinct ones.
        work = counts[0] ** min(int(str(last)), counts[0], 20)
        total = MAX_TERMS + 1 if work > 500_000 else min(work, 2 ** min(counts[0], 20), MAX_TERMS)
    elif node.type in ("*", ":"):
        total = counts[0] * counts[1] + (total if node.type == "*" else 0)
    if total > MAX_TERMS:
        raise InputError(f"the formula expands to over {MAX_TERMS:,} terms; use fewer products")
    return total


def _sort_terms(
    text: str, outcome: str, times: tuple[str, ...], terms: list[list[ast.expr]]
) -> Formula:
    special: dict[str, list[ast.expr]] = {"strata": [], "offset": [], "cluster": []}
    ordinary = []
    for term in terms:
        codes = []
        for tree in term:
            _refuse_unsupported(tree)
            function = called_function(tree)
            if not (isinstance(tree, ast.Call) and function in special):
                codes.append(ast.unparse(tree))
                continue
            if tree.keywords or not tree.args or (len(term) > 1 and function != "strata"):
                alone = "" if function == "strata" else " and stands alone"
                raise InputError(f"{function}() takes only columns{alone}; write + {function}(z)")
            special[function] += tree.args
            # In a product, the strata are also categories whose effects differ.
            codes += [_as_category(argument) for argument in tree.args]
        if any(called_function(tree) not in special for tree in term):
            ordinary.append(tuple(dict.fromkeys(codes)))
    clusters = [column_name(tree) for tree in special["cluster"]]
    if len(clusters) > 1 or None in clusters:
        raise InputError("cluster() takes one column; combine several into one first")
    return Formula(
        text,
        outcome,
        times,
        tuple(sorted(dict.fromkeys(ordinary), key=len)),
        intercept=[] in terms,
        strata=tuple(dict.fromkeys(map(ast.unparse, special["strata"]))),
        offsets=tuple(map(ast.unparse, special["offset"])),
        cluster=clusters[0] if clusters else None,
    )


def _as_category(tree: ast.expr) -> str:
    code = ast.unparse(tree)
    return code if called_function(tree) in ("C", "factor") else f"C({code})"


def _refuse_unsupported(tree: ast.expr) -> None:
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr):
        raise InputError(
            f"'{ast.unparse(tree)}': random effects are not supported; use cluster= for "
            "correlated rows, or I(a | b) for 'a or b'"
        )
    if called_function(tree) == "tt":
        raise InputError(
            "tt() is not supported; for an effect that changes over follow-up, cut it into "
            "periods with em.split_time and fit x * strata(period)"
        )
