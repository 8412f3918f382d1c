"""Pick an engine, and accept a library's coefficients only where the score is zero."""

import numpy as np

from epimodels.engines.libraries import Library
from epimodels.engines.linear_algebra import inverse_root
from epimodels.engines.newton import Maximum, NoMaximumError, is_interior, maximize
from epimodels.errors import ConvergenceError, InputError, MemoryLimitError
from epimodels.likelihoods.base import Likelihood

ENGINES = ("auto", "statsmodels", "lifelines", "newton")
_NEAR_MAXIMUM = 1e-3


def find_maximum(
    likelihood: Likelihood, engine: str, library: Library | None
) -> tuple[Maximum, str]:
    """The maximum, and the name of the engine that found it."""
    offered = library.name if library else None
    if engine not in ("auto", "newton", offered):
        instead = f"engine={offered!r}, " if library else ""
        raise InputError(
            f"engine={engine!r} cannot fit this model (statsmodels fits unpenalized GLMs, and "
            f"lifelines Efron's ties without an offset); use {instead}engine='newton' or 'auto'"
        )
    if not likelihood.x.width:
        nothing = np.zeros(0)
        point = likelihood.evaluate(nothing)
        return Maximum(nothing, point.loglik, point.curvature), "newton"
    if library and (engine == offered or (engine == "auto" and library.is_quick)):
        found = _from_library(likelihood, library)
        if found is not None:
            return found, library.name
    # This also explains a library's failure, when there is no maximum to be found.
    maximum = maximize(likelihood)
    if engine == offered:
        raise ConvergenceError(
            f"{offered} did not converge to the maximum of this likelihood; use engine='auto' "
            "or engine='newton', which do"
        )
    return maximum, "newton"


@np.errstate(all="ignore")
def _from_library(likelihood: Likelihood, library: Library) -> Maximum | None:
    try:
        theta = library.coefficients()
        if (risks := likelihood.bounded) and not is_interior(risks, theta):
            return None
        point = likelihood.evaluate(theta)
        root, flat = inverse_root(point.curvature)
        if flat is None and likelihood.movement(root @ (point.score @ root)) < _NEAR_MAXIMUM:
            # One or two more steps take the library's last digits to the engines' common answer.
            return maximize(likelihood, theta)
    except MemoryLimitError:
        raise
    except (ValueError, ZeroDivisionError, NoMaximumError):
        pass
    return None
