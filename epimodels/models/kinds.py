"""The models, and the options that a fit was asked for."""

from dataclasses import dataclass, field
from typing import Any

from epimodels.formula.sample import OutcomeKind, Roles
from epimodels.likelihoods import families


@dataclass(frozen=True)
class Kind:
    """`quantity` is what the model predicts. Cox and matched models have no `family`."""

    function: str
    title: str
    outcome: OutcomeKind
    measure: str
    quantity: str
    family: families.Family | None = None
    takes_offset: bool = True

    @property
    def is_cox(self) -> bool:
        return self.outcome == "survival"

    @property
    def is_matched(self) -> bool:
        return self.family is None and not self.is_cox

    @property
    def marginal_measures(self) -> tuple[str, ...]:
        """How standardized quantities are compared: the difference, then any ratios."""
        if self.quantity == "risk":
            return "RD", "RR", "OR"
        return {"IRR": ("IRD", "IRR"), "CR": ("MD", "CR")}.get(self.measure, ("MD",))

    @property
    def compared_measure(self) -> str:
        """The label for one effect set against another, as in a product term."""
        return f"{'ratio' if self.is_ratio else 'difference'} of {self.measure}s"

    @property
    def is_ratio(self) -> bool:
        return self.family is None or self.family.link_name != "identity"


LOGISTIC = Kind("logistic", "Logistic regression", "binary", "OR", "risk", families.Logistic())
LOG_BINOMIAL = Kind(
    "log_binomial", "Log-binomial regression", "binary", "RR", "risk", families.LogBinomial(), False
)
MODIFIED_POISSON = Kind(
    "modified_poisson",
    "Modified Poisson regression",
    "binary",
    "RR",
    "risk",
    families.Poisson(),
    False,
)
LINEAR_RISK = Kind(
    "linear_risk", "Linear risk regression", "binary", "RD", "risk", families.LinearRisk(), False
)
POISSON_RATES = Kind("poisson", "Poisson regression", "count", "IRR", "rate", families.Poisson())
POISSON_COUNTS = Kind("poisson", "Poisson regression", "count", "CR", "mean", families.Poisson())
LINEAR = Kind("linear", "Linear regression", "continuous", "MD", "mean", families.Gaussian())
COX = Kind("cox", "Cox regression", "survival", "HR", "risk")
CONDITIONAL = Kind(
    "conditional_logistic", "Conditional logistic regression", "binary", "OR", "odds"
)


@dataclass(frozen=True)
class Options:
    """`ci` is None until the fit shows which kind of interval suits it."""

    roles: Roles
    reference: dict[str, Any] = field(default_factory=dict)
    robust: bool = False
    ci: str | None = None
    engine: str = "auto"
    level: float = 0.95
    firth: bool = False
    dispersion: str | None = None
    ties: str = "efron"
