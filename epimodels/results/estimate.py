"""One row of a result."""

import math
from dataclasses import dataclass
from typing import Any

RATIO_MEASURES = frozenset(
    {"OR", "RR", "IRR", "HR", "CR", "PR", "S", "SMR", "LR+", "LR-", "multiplicative"}
)
NOT_ESTIMABLE = "not estimable"
NUMBER_FIELDS = ("estimate", "lower", "upper", "se", "p")


def is_ratio(measure: str) -> bool:
    """Whether a measure's null is 1 and its standard error that of its logarithm."""
    return measure.removeprefix("stratum ") in RATIO_MEASURES or measure.split()[0] == "ratio"


@dataclass(frozen=True)
class Estimate:
    """One estimate with its confidence limits.

    `se` is that of the logarithm for ratios and of the estimate itself otherwise. `p` is
    two-sided. A field that does not apply is NaN; `time` and `group` are then None. `fmi` is the
    fraction of missing information, for imputed data.
    """

    term: str
    measure: str
    estimate: float
    lower: float = math.nan
    upper: float = math.nan
    se: float = math.nan
    p: float = math.nan
    method: str = ""
    time: float | None = None
    group: Any = None
    fmi: float = math.nan

    def __post_init__(self) -> None:
        for name in NUMBER_FIELDS:
            object.__setattr__(self, name, float(getattr(self, name)))
