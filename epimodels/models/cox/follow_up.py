"""What a Cox model's follow-up allows one to ask."""

from typing import Any

import numpy as np

from epimodels.arguments import as_list, number
from epimodels.arrays import Array
from epimodels.errors import InputError
from epimodels.models.model import Model

CAUSE_SPECIFIC_RISK = (
    "This fit censors other causes, so its risk is that of a world in which they never occur, and "
    "overstates the real one. For cumulative incidence pass the other causes' fits to "
    "em.standardize as competing=[...]."
)


def last_times(model: Model) -> Array:
    """The end of follow-up in each stratum."""
    assert model.sample.stop is not None
    last = np.zeros(len(model.design.stratum_keys))
    np.maximum.at(last, model.design.stratum(model.rows), model.sample.stop)
    return last


def checked_times(model: Model, times: Any, strata: Array) -> list[float]:
    """The times asked for, if every one of `strata` was followed that long."""
    asked = list(dict.fromkeys(number("times", time, minimum=0) for time in as_list(times)))
    if not asked:
        raise InputError("times is empty; give at least one, e.g. times=[365, 1825]")
    last = last_times(model)
    shortest = int(strata[np.argmin(last[strata])])
    if max(asked) > reach(last[shortest]):
        where = (
            f" in the stratum {model.design.stratum_name(shortest)}" if model.design.strata else ""
        )
        raise InputError(
            f"time {max(asked):g} is beyond the end of follow-up{where}, {last[shortest]:g}, where "
            "the data say nothing about the hazard; choose earlier times"
        )
    return asked


def reach(time: float) -> float:
    """A time widened by rounding error, so that 0.3 includes an event at 0.1 + 0.2."""
    return time * (1 + 1e-12)
