"""Newton's method, which also recognizes a likelihood that has no maximum.

Near a maximum the steps shrink to nothing. When the likelihood only levels off toward infinity,
they keep their size while the gain vanishes. That contrast, not the size of a coefficient, is
the test, so a large but finite effect is accepted.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.constrained import Walls, interior_point
from epimodels.engines.linear_algebra import newton_step
from epimodels.engines.quasi_newton import quasi_newton
from epimodels.likelihoods.base import Likelihood, Point
from epimodels.likelihoods.bordered import Bordered
from epimodels.likelihoods.glm import GlmLikelihood

MAX_ITERATIONS = 200
_NO_GAIN = 1e-12
_CONVERGED = 1e-9
_FIRST_STRIDE = 5.0
_THINNED_ROWS = 40_000
_THINNEST_STEP = 50
# A gain, for each event, that is lost in the sampling error of so few rows.
_ROUGHLY = 1e-4
_WILDEST_GUESS = 20.0


class NoMaximumError(ArithmeticError):
    """The search failed along `direction`; `unbounded` if the estimate there is infinite."""

    def __init__(self, direction: Array, unbounded: bool) -> None:
        self.direction, self.unbounded = direction, unbounded


class NoValidRisksError(ArithmeticError):
    """No coefficients give every row a risk between 0 and 1."""


@dataclass(frozen=True)
class Maximum:
    """With a large factor the curvature may be `Bordered`, which `np.asarray` writes out."""

    theta: Array
    loglik: float
    curvature: Array
    # After an early stop: the last step, or None if some direction had no curvature.
    last_step: Array | None = None


@np.errstate(all="ignore")
def maximize(
    likelihood: Likelihood,
    start: Array | None = None,
    free: Array | None = None,
    enough: float | None = None,
) -> Maximum:
    """Climb from `start`, along the columns of `free` only if they are given.

    With `enough`, stop once a step promises less gain than that: the height is then accurate
    though the position may not be.
    """
    evaluate = likelihood.evaluate_compactly if free is None else likelihood.evaluate
    theta, point = _first_point(likelihood, evaluate, start)
    no_gain = _NO_GAIN * likelihood.magnitude
    if enough is None and (risks := likelihood.bounded):
        # Constrained steps lose precision sooner, so a drift must be recognized sooner.
        no_gain = max(no_gain, 1e-7 * risks.weights.mean())
    stride, previous, drift = _FIRST_STRIDE, np.inf, []
    for _ in range(MAX_ITERATIONS):
        step, flat = _step(likelihood, theta, point, free)
        gain = float(point.score @ step)
        if enough is not None and gain <= max(enough, no_gain / 100):
            rise = gain - step @ (point.curvature @ step) / 2
            return Maximum(
                theta + step, point.loglik + rise, point.curvature, step if flat is None else None
            )
        moved = likelihood.movement(step, floor=_CONVERGED / 2)
        if enough is None and gain <= (no_gain if flat is None else 1e-6 * likelihood.magnitude):
            at_rounding_floor = previous / 2 < moved < 1e-5
            if flat is None and (moved < _CONVERGED or at_rounding_floor):
                return Maximum(theta + step, point.loglik, point.curvature)
            if flat is not None or moved > 0.1:
                drift.append(step if flat is None else flat)
            if len(drift) > 3 or flat is not None:
                raise NoMaximumError(drift[0], unbounded=True)
        else:
            drift.clear()
        previous = moved
        # A first step can throw a small group so far that its information underflows.
        step, stride = (
            (step * stride / moved, 2 * stride) if moved > stride else (step, _FIRST_STRIDE)
        )
        theta, point = _line_search(likelihood, evaluate, theta, point, step)
    raise NoMaximumError(step, unbounded=False)


def refit(likelihood: Likelihood, start: Array, weight: float) -> Array:
    """Coefficients near `start`, to a small fraction of a standard error, for resampled data.

    `weight` is the mean sampling weight, which scales the log-likelihood.
    """
    found = maximize(likelihood, start, enough=1e-3 * weight * likelihood.unit**2)
    if found.last_step is not None and likelihood.movement(found.last_step) < 0.1:
        return found.theta
    return maximize(likelihood, start).theta


def _is_valid(point: Point) -> bool:
    if isinstance(point.curvature, Bordered):
        return bool(np.isfinite(point.loglik)) and point.curvature.is_finite()
    return bool(np.isfinite(point.loglik) and np.isfinite(point.curvature).all())


def _first_point(
    likelihood: Likelihood, evaluate: Callable[[Array], Point], start: Array | None
) -> tuple[Array, Point]:
    theta = _first_guess(likelihood) if start is None else start
    if (risks := likelihood.bounded) and start is None and not is_interior(risks, theta):
        found = interior_point(risks)
        if found is None:
            raise NoValidRisksError
        theta = found
    point = evaluate(theta)
    if not _is_valid(point):
        raise NoMaximumError(theta, unbounded=False)
    return theta, point


def is_interior(likelihood: GlmLikelihood, theta: Array) -> bool:
    return bool(Walls(likelihood, theta).room.min() > 0)


def _first_guess(likelihood: Likelihood) -> Array:
    """On large data, a fit to a fraction of the rows gets close, for a fraction of the cost."""
    plain = likelihood.start()
    if likelihood.x.is_wide:
        return _from_first_curvature(likelihood, plain)
    step = min(len(likelihood.x) // _THINNED_ROWS, _THINNEST_STEP)
    thinned = likelihood.thinned(step) if step >= 3 else None
    if thinned is None or thinned.magnitude < likelihood.magnitude / (3 * step):
        return plain
    try:
        found = maximize(thinned, plain, enough=_ROUGHLY * thinned.magnitude)
    except NoMaximumError:
        return plain
    # A rare group may be poorly represented; trust the guess only if it is precise everywhere.
    if np.linalg.eigvalsh(found.curvature).min(initial=np.inf) < 0.01 * thinned.magnitude:
        return plain
    # Rows that were skipped may have extreme values, for which the guess is absurd.
    if likelihood.movement(found.theta - plain, floor=_WILDEST_GUESS) > _WILDEST_GUESS:
        return plain
    scale = likelihood.magnitude / thinned.magnitude
    risks = likelihood.bounded
    if risks is None:
        return quasi_newton(likelihood, found.theta, scale * found.curvature)
    if not is_interior(risks, found.theta):
        guesses = (plain + share * (found.theta - plain) for share in (0.9, 0.7))
        return next((guess for guess in guesses if is_interior(risks, guess)), plain)
    closer = quasi_newton(likelihood, found.theta, scale * found.curvature)
    return closer if is_interior(risks, closer) else found.theta


def _from_first_curvature(likelihood: Likelihood, plain: Array) -> Array:
    """A fraction of the rows says too little about each level of a large factor. But where the
    curvature costs far more than the score, the first one can serve for several steps."""
    if likelihood.bounded or not likelihood.has_costly_curvature:
        return plain
    point = likelihood.evaluate(plain)
    if not _is_valid(point):
        return plain
    guess = quasi_newton(likelihood, plain, point.curvature)
    return guess if likelihood.movement(guess - plain) < _WILDEST_GUESS else plain


def _step(
    likelihood: Likelihood, theta: Array, point: Point, free: Array | None
) -> tuple[Array, Array | None]:
    if free is None:
        step, flat = newton_step(point.curvature, point.score)
    else:
        step, flat = newton_step(free.T @ point.curvature @ free, point.score @ free)
        step, flat = free @ step, None if flat is None else free @ flat
    if risks := likelihood.bounded:
        free = np.eye(len(theta)) if free is None else free
        allowed = Walls(risks, theta).best_step(point.score, point.curvature, free)
        if allowed is None:
            raise NoMaximumError(step, unbounded=flat is not None)
        step = allowed
    if not np.isfinite(step).all():
        raise NoMaximumError(theta, unbounded=flat is not None)
    return step, flat


def _line_search(
    likelihood: Likelihood,
    evaluate: Callable[[Array], Point],
    theta: Array,
    point: Point,
    step: Array,
) -> tuple[Array, Point]:
    rounding = 1e-11 * (abs(point.loglik) + likelihood.magnitude)
    for halvings in range(40):
        moved = theta + step / 2**halvings
        candidate = evaluate(moved)
        if _is_valid(candidate) and candidate.loglik >= point.loglik - rounding:
            return moved, candidate
    raise NoMaximumError(step, unbounded=False)
