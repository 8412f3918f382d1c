"""The public fitters.

They share these keywords; columns are given by name.

- `event`: the outcome value that is the event, unless it is 1, True or "yes".
- `reference`: reference levels, such as `{"stage": "I"}`.
- `freq`: counts of identical people, the same as repeating rows.
- `weights`: sampling or inverse-probability weights, which imply a robust variance.
- `robust`, `cluster`: sandwich variance.
- `missing`: "drop" for complete cases, or "raise".
- `ci`: "wald" or "profile". The default is Wald, except for Firth and boundary fits.
- `engine`: "auto", "statsmodels", "lifelines" or "newton".
- `env`: extra names that the formula may use.
- `level`: the confidence level.
"""

from collections.abc import Mapping
from typing import Any

from epimodels.models import kinds
from epimodels.models.fit import Fit
from epimodels.models.pipeline import fit_model


def logistic(
    formula: str,
    data: Any,
    *,
    trials: str | None = None,
    firth: bool = False,
    event: Any = None,
    reference: Mapping[str, Any] | None = None,
    freq: str | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    missing: str = "drop",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> Fit:
    """Odds ratios from logistic regression: logit(risk) = x'b.

    `trials` names the denominators when the outcome counts events. `firth=True` penalizes the
    likelihood (Firth 1993), which gives finite estimates under separation, with profile limits.

    >>> import epimodels as em
    >>> data = em.datasets.load("oral_cancer")
    >>> fit = em.logistic("case ~ alcohol * smoking", data, freq="n")
    >>> round(fit["alcohol"].estimate, 3)
    3.333
    """
    return fit_model(kinds.LOGISTIC, **locals())


def log_binomial(
    formula: str,
    data: Any,
    *,
    trials: str | None = None,
    event: Any = None,
    reference: Mapping[str, Any] | None = None,
    freq: str | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    missing: str = "drop",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> Fit:
    """Risk ratios from binomial regression with log(risk) = x'b, keeping every risk at most 1.

    If the maximum is on that boundary the fit warns, and its limits are profile limits.
    """
    return fit_model(kinds.LOG_BINOMIAL, **locals())


def modified_poisson(
    formula: str,
    data: Any,
    *,
    trials: str | None = None,
    event: Any = None,
    reference: Mapping[str, Any] | None = None,
    freq: str | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    missing: str = "drop",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> Fit:
    """Risk ratios from Poisson regression of a binary outcome with robust variance (Zou 2004)."""
    return fit_model(kinds.MODIFIED_POISSON, **locals())


def linear_risk(
    formula: str,
    data: Any,
    *,
    trials: str | None = None,
    event: Any = None,
    reference: Mapping[str, Any] | None = None,
    freq: str | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    missing: str = "drop",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> Fit:
    """Risk differences from binomial regression with risk = x'b, kept between 0 and 1.

    If the maximum is on that boundary the fit warns, and its limits are profile limits.
    """
    return fit_model(kinds.LINEAR_RISK, **locals())


def poisson(
    formula: str,
    data: Any,
    *,
    person_time: str | None = None,
    dispersion: str | None = None,
    event: Any = None,
    reference: Mapping[str, Any] | None = None,
    freq: str | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    missing: str = "drop",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> Fit:
    """Rate ratios from Poisson regression: log(events / person-time) = x'b.

    Give `person_time` or an `offset(log(py))`; with neither, the effects are count ratios (CR).
    `dispersion="pearson"` scales the variance for overdispersed counts.
    """
    return fit_model(kinds.POISSON_RATES, **locals())


def cox(
    formula: str,
    data: Any,
    *,
    ties: str = "efron",
    id: str | None = None,
    event: Any = None,
    reference: Mapping[str, Any] | None = None,
    freq: str | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    missing: str = "drop",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> Fit:
    """Hazard ratios from Cox regression of `Surv(time, status)` or `Surv(start, stop, status)`.

    `ties` is "efron" or "breslow". Every status but `event` is censored, which makes the hazard
    cause-specific. `id` names the person where people have several rows.
    """
    return fit_model(kinds.COX, **locals())


def conditional_logistic(
    formula: str,
    data: Any,
    *,
    event: Any = None,
    reference: Mapping[str, Any] | None = None,
    freq: str | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    missing: str = "drop",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> Fit:
    """Odds ratios within the matched sets named by `strata(set)`, from the exact likelihood.

    Sets may have any numbers of cases and controls. `weights` and `cluster` apply to whole sets.
    """
    return fit_model(kinds.CONDITIONAL, **locals())


def linear(
    formula: str,
    data: Any,
    *,
    reference: Mapping[str, Any] | None = None,
    freq: str | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    missing: str = "drop",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    level: float = 0.95,
) -> Fit:
    """Mean differences from least squares, with t limits unless the variance is robust."""
    return fit_model(kinds.LINEAR, **locals())
