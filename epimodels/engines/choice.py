"""Pick an engine, and accept a library's coefficients only where the score is zero."""

import numpy as np

from epimodels.arrays import Array
from epimodels.engines.libraries import lifelines_coefficients, statsmodels_coefficients
from epimodels.engines.linear_algebra import inverse_root
from epimodels.engines.newton import Maximum, NoMaximumError, bounded, is_interior, maximize
from epimodels.errors import ConvergenceError, InputError
from epimodels.likelihoods.base import Likelihood
from epimodels.likelihoods.cox import CoxLikelihood
from epimodels.likelihoods.firth import FirthLikelihood
from epimodels.likelihoods.glm import GlmLikelihood

ENGINES = ("auto", "statsmodels", "lifelines", "newton")
# Up to these sizes a library adds well under a second; see docs/performance.md.
STATSMODELS_CELLS = 200_000
LIFELINES_PEOPLE = 5_000
LIFELINES_COLUMNS = 50
LIFELINES_STRATA = 10
_NEAR_MAXIMUM = 1e-3


def find_maximum(likelihood: Likelihood, engine: str) -> tuple[Maximum, str]:
    """The maximum, and the name of the engine that found it."""
    library = _library_for(likelihood)
    if engine not in ("auto", "newton", library):
        instead = f"engine={library!r}, " if library else ""
        raise InputError(
            f"engine={engine!r} cannot fit this model (statsmodels fits unpenalized GLMs, and "
            f"lifelines Efron's ties without an offset); use {instead}engine='newton' or 'auto'"
        )
    if library and (engine == library or (engine == "auto" and _is_ordinary(likelihood))):
        found = _from_library(likelihood)
        if found is not None:
            return found, library
    # This also explains a library's failure, when there is no maximum to be found.
    maximum = maximize(likelihood)
    if engine == library:
        raise ConvergenceError(
            f"{library} did not converge to the maximum of this likelihood; use engine='auto' "
            "or engine='newton', which do"
        )
    return maximum, "newton"


def _library_for(likelihood: Likelihood) -> str | None:
    if isinstance(likelihood, CoxLikelihood):
        plain = likelihood.efron and likelihood.offset is None and likelihood.x.size
        return "lifelines" if plain else None
    plain = isinstance(likelihood, GlmLikelihood) and not isinstance(likelihood, FirthLikelihood)
    return "statsmodels" if plain else None


def _is_ordinary(likelihood: Likelihood) -> bool:
    width = likelihood.x.shape[1]
    if isinstance(likelihood, GlmLikelihood):
        return not bounded(likelihood) and len(likelihood.y) * width <= STATSMODELS_CELLS
    assert isinstance(likelihood, CoxLikelihood)
    return (
        likelihood.freq.sum() <= LIFELINES_PEOPLE
        and width <= LIFELINES_COLUMNS
        and likelihood.sets.stratum.max() < LIFELINES_STRATA
    )


@np.errstate(all="ignore")
def _from_library(likelihood: Likelihood) -> Maximum | None:
    try:
        theta = _library_coefficients(likelihood)
        if (risks := bounded(likelihood)) and not is_interior(risks, theta):
            return None
        point = likelihood.evaluate(theta)
        root, flat = inverse_root(point.curvature)
        if flat is None and likelihood.movement(root @ (point.score @ root)) < _NEAR_MAXIMUM:
            # One or two more steps take the library's last digits to the engines' common answer.
            return maximize(likelihood, theta)
    except (ValueError, ZeroDivisionError, NoMaximumError):
        pass
    return None


def _library_coefficients(likelihood: Likelihood) -> Array:
    if isinstance(likelihood, GlmLikelihood):
        return statsmodels_coefficients(likelihood)
    assert isinstance(likelihood, CoxLikelihood)
    return lifelines_coefficients(likelihood)
