"""BFGS steps toward a maximum, which need the score but no curvature from the data."""

from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.linear_algebra import inverse_root
from epimodels.likelihoods.base import Likelihood

_SHORTEST_STEP = 1e-10


def quasi_newton(likelihood: Likelihood, theta: Array, curvature: Array) -> Array:
    """A better guess than `theta`, or `theta`. Steps go on only while they shrink fast."""
    root, flat = inverse_root(curvature)
    if flat is not None:
        return theta
    history: list[tuple[Array, Array]] = []
    score = likelihood.score(theta)
    step = _next_step(root, history, score)
    shrinkage: Any = 1.0
    # The step after this one would be shorter again by about the same share.
    while shrinkage * np.linalg.norm(step) > _SHORTEST_STEP:
        after = likelihood.score(theta + step)
        change = score - after
        if not change @ step > 0:
            return theta
        history.append((step, change))
        following = _next_step(root, history, after)
        if not following @ after < step @ score / 4:
            return theta
        shrinkage = np.linalg.norm(following) / np.linalg.norm(step)
        theta, score, step = theta + step, after, following
    return theta + step if np.isfinite(step).all() else theta


def _next_step(root: Array, history: list[tuple[Array, Array]], score: Array) -> Array:
    """The inverse curvature, corrected by each past step and its change of score, times `score`."""
    if not history:
        return root @ (score @ root)
    step, change = history[-1]
    along = step @ score / (step @ change)
    earlier = _next_step(root, history[:-1], score - along * change)
    return earlier + (along - change @ earlier / (step @ change)) * step
