"""Formula helpers that learn from the fitted rows and then apply unchanged to new ones.

Each takes the rows' frequencies first, so that counts learn what repeated rows would.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy

from epimodels.arguments import as_list, number, whole
from epimodels.arrays import Array, quantiles
from epimodels.errors import InputError
from epimodels.formula.grouping import cut, qcut
from epimodels.imports import load

MAX_BASIS_COLUMNS = 100
_HEAPED = 0.05


def _width(name: str, value: object, minimum: int) -> int:
    width = whole(name, value, minimum)
    if width > MAX_BASIS_COLUMNS:
        raise InputError(f"{name} can be at most {MAX_BASIS_COLUMNS}; got {width}")
    return width


@dataclass(frozen=True)
class Shift:
    centre: float
    spread: float = 1.0

    def __call__(self, x: Array) -> Array:
        return (x - self.centre) / self.spread


def center(freq: Array, x: Array) -> Shift:
    return Shift(float(np.average(x, weights=freq)))


def standardize(
    freq: Array, x: Array, center: bool = True, rescale: bool = True, ddof: int = 0
) -> Shift:
    mean = float(np.average(x, weights=freq))
    spread = np.sqrt(freq @ (x - mean) ** 2 / (freq.sum() - ddof))
    return Shift(mean if center else 0.0, spread if rescale else 1.0)


@dataclass(frozen=True)
class Spline:
    """B-splines combined by `mixing`. A natural spline runs on straight beyond its ends."""

    knots: Array
    degree: int
    mixing: Array
    natural: bool

    def __call__(self, x: Array) -> Array:
        inside = np.clip(x, self.knots[0], self.knots[-1])
        curve = load("scipy.interpolate").BSpline(self.knots, self.mixing, self.degree)
        if np.array_equal(inside, x, equal_nan=True):
            return curve(x)
        if not self.natural:
            raise InputError(
                f"bs() is not defined outside {self.knots[0]:g} to {self.knots[-1]:g}; keep "
                "values in that range, or use ns(), which extends linearly"
            )
        return curve(inside) + curve(inside, nu=1) * (x - inside)[:, None]


def _knot_sequence(
    x: Array, freq: Array, df: Any, knots: Any, ends: Sequence[float], degree: int, fixed: int
) -> Array:
    """`fixed` is the number of basis columns that there are without any inner knot."""
    if knots is None:
        inside = (x >= ends[0]) & (x <= ends[1])
        count = 0 if df is None else _width("df", df, fixed) - fixed
        inner = _off_the_ends(
            quantiles(x[inside], freq[inside], np.linspace(0, 1, count + 2)[1:-1]), ends
        )
    else:
        inner = np.sort(np.asarray(as_list(knots), dtype=float))
        _width("the number of columns from knots=", len(inner) + fixed, 0)
    # A repeated knot lets the curve bend more sharply there. Too many would leave empty columns.
    repeats = np.unique(inner, return_counts=True)[1].max(initial=0)
    if (
        not (ends[0] < ends[1] and ((inner > ends[0]) & (inner < ends[1])).all())
        or repeats > degree + 1
    ):
        raise InputError(
            "the spline's knots must be inside the range of the data, and not all at one value; "
            "lower df, or give knots=[...]"
        )
    return np.concatenate([[ends[0]] * (degree + 1), inner, [ends[1]] * (degree + 1)])


def _off_the_ends(knots: Array, ends: Sequence[float]) -> Array:
    """Quantiles that fall on an end move an eighth of the way to the nearest that does not."""
    between = knots[(knots > ends[0]) & (knots < ends[1])]
    if not len(between):
        return knots
    low, high = ends[0] + (between[0] - ends[0]) / 8, ends[1] - (ends[1] - between[-1]) / 8
    return np.clip(knots, low, high)


def ns(
    freq: Array, x: Array, df: Any = None, knots: Any = None, boundary_knots: Any = None
) -> Spline:
    ends = (x.min(), x.max()) if boundary_knots is None else sorted(boundary_knots)
    sequence = _knot_sequence(x, freq, df, knots, ends, 3, fixed=1)
    basis = np.eye(len(sequence) - 4)[:, 1:]
    curvature = load("scipy.interpolate").BSpline(sequence, basis, 3)(ends, nu=2)
    straight_at_ends = np.linalg.qr(curvature.T, mode="complete").Q[:, 2:]
    return Spline(sequence, 3, basis @ straight_at_ends, natural=True)


def bs(
    freq: Array,
    x: Array,
    df: Any = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Spline:
    degree = _width("degree", degree, 0)
    ends = (
        x.min() if lower_bound is None else lower_bound,
        x.max() if upper_bound is None else upper_bound,
    )
    sequence = _knot_sequence(x, freq, df, knots, ends, degree, degree + include_intercept)
    basis = np.eye(len(sequence) - degree - 1)
    return Spline(sequence, degree, basis if include_intercept else basis[:, 1:], natural=False)


@dataclass(frozen=True)
class RestrictedCubic:
    """Harrell's columns: x itself, then cubics that are straight beyond the outer knots."""

    knots: Array

    def __call__(self, x: Array) -> Array:
        knots = self.knots
        cubes = np.maximum(x[:, None] - knots, 0) ** 3 / (knots[-1] - knots[0]) ** 2
        reach = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
        bends = cubes[:, :-2] - cubes[:, [-2]] * reach + cubes[:, [-1]] * (reach - 1)
        return np.column_stack([x, bends])


def rcs(freq: Array, x: Array, knots: Any = 4) -> RestrictedCubic:
    """`knots` is their number, or their places."""
    if np.ndim(knots):
        places = np.unique([number("each knot", knot) for knot in as_list(knots)])
        _width("the number of knots", len(places), 3)
        return RestrictedCubic(places)
    count = _width("knots", knots, 3)
    values, which = np.unique(x, return_inverse=True)
    if len(values) < count:
        raise InputError(
            f"rcs() needs {count} distinct values for as many knots; use fewer, or C()"
        )
    if len(values) <= count + 2:
        spare = len(values) - count
        return RestrictedCubic(values[(spare + 1) // 2 :][:count])
    return RestrictedCubic(_harrells_knots(values, np.bincount(which, freq), count))


def _harrells_knots(values: Array, people: Array, count: int) -> Array:
    outer = 0.1 if count == 3 else 0.05 if count < 7 else 0.025
    # Where an end value is heaped, as at a dose of zero, its neighbour is the outer knot.
    is_heaped = people >= _HEAPED * people.sum()
    low, high = (int(is_heaped[end] and not is_heaped[1:-1].any()) for end in (0, -1))
    rest, free = slice(2 * low, len(values) - 2 * high), count - low - high
    shares = np.linspace(outer, 1 - outer, free) if free > 1 else [0.5]
    knots = np.concatenate(
        [
            values[1:2] if low else [],
            quantiles(values[rest], people[rest], shares),
            values[-2:-1] if high else [],
        ]
    )
    total = people[rest].sum()
    if 10 < total < 100:
        fifth = quantiles(values[rest], people[rest], [4 / (total - 1), 1 - 4 / (total - 1)])
        knots[[0, -1]] = np.where([low, high], knots[[0, -1]], fifth)
    if len(np.unique(knots)) < count:
        # Heaps inside the range tie the quantiles, so each distinct value counts once.
        return quantiles(values, np.ones(len(values)), np.linspace(outer, 1 - outer, count))
    return np.sort(knots)


@dataclass(frozen=True)
class Polynomial:
    shift: Shift
    mixing: Array

    def __call__(self, x: Array) -> Array:
        return np.vander(self.shift(x), len(self.mixing), increasing=True) @ self.mixing


def poly(freq: Array, x: Array, degree: int = 1, raw: bool = False) -> Polynomial:
    size = _width("degree", degree, 1) + 1
    if raw:
        return Polynomial(Shift(0.0), np.eye(size)[:, 1:])
    if len(np.unique(x)) < size:
        raise InputError("poly() needs more distinct values than its degree; lower the degree")
    shift = standardize(freq, x)
    r = np.linalg.qr(np.vander(shift(x), size, increasing=True) * np.sqrt(freq)[:, None], mode="r")
    return Polynomial(shift, (np.linalg.inv(r) * np.sign(np.diag(r)))[:, 1:])


@dataclass(frozen=True)
class PatsySmooth:
    """The state of patsy's cr, cc or te, held as a dict because those objects do not pickle."""

    name: str
    state: dict[str, Any]

    def __call__(self, *arguments: Any) -> Array:
        smooth = getattr(patsy, self.name).__patsy_stateful_transform__()
        vars(smooth).update(self.state)
        return smooth.transform(*arguments)


def _patsy_smooth(name: str) -> Callable[..., PatsySmooth]:
    def learn(freq: Array, *arguments: Any, **options: Any) -> PatsySmooth:
        if name == "te":
            widths = (np.shape(basis)[1] if np.ndim(basis) > 1 else 1 for basis in arguments)
            _width("the number of columns of te()", math.prod(widths), 0)
        else:
            given = dict(zip(("df", "knots"), arguments[1:], strict=False)) | options
            if given.get("df") is not None:
                _width("df", given["df"], 0)
            if given.get("knots") is not None:
                _width("the number of columns from knots=", len(as_list(given["knots"])) + 2, 0)
        smooth = getattr(patsy, name).__patsy_stateful_transform__()
        smooth.memorize_chunk(*arguments, **options)
        smooth.memorize_finish()
        return PatsySmooth(name, vars(smooth))

    return learn


LEARNERS: dict[str, Callable[..., Any]] = {
    "center": center,
    "standardize": standardize,
    "scale": standardize,
    "ns": ns,
    "bs": bs,
    "rcs": rcs,
    "cut": cut,
    "qcut": qcut,
    "poly": poly,
    **{name: _patsy_smooth(name) for name in ("cr", "cc", "te")},
}
