"""The public fitters.

`data` may be a Dask DataFrame for the GLMs and Cox, and is then read a partition at a time.

They share these keywords; columns are given by name.

- `event`: the outcome value that is the event, unless it is 1, True or "yes".
- `reference`: reference levels, such as `{"stage": "I"}`.
- `freq`: counts of identical people, the same as repeating rows.
- `weights`: sampling or inverse-probability weights, which imply a robust variance.
- `robust`, `cluster`: sandwich variance.
- `missing`: "drop" for complete cases, or "raise".
- `inestimable`: "raise" refuses a level with no events (or only events) and aliased columns.
  "omit" estimates the rest, and those rows read NaN.
- `design`: "cohort"; "cross-sectional", for prevalences (PR, PD); or "case-control", which
  refuses whatever needs a risk.
- `ci`: "wald" or "profile". The default is Wald, except for Firth and boundary fits.
- `engine`: "auto", "statsmodels", "lifelines" or "newton".
- `env`: extra names that the formula may use.
- `dayfirst`, `date_format`: how to read dates written as text, where that is in doubt.
- `level`: the confidence level.
"""

from collections.abc import Mapping
from typing import Any

from epimodels.models.cox.kind import COX
from epimodels.models.fit import Fit, fit_model
from epimodels.models.glm import kind as glm
from epimodels.models.matched import CONDITIONAL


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
    inestimable: str = "raise",
    design: str = "cohort",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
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
    return fit_model(glm.LOGISTIC, **locals())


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
    inestimable: str = "raise",
    design: str = "cohort",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    level: float = 0.95,
) -> Fit:
    """Risk ratios from binomial regression with log(risk) = x'b, keeping every risk at most 1.

    If the maximum is on that boundary the fit warns, and its limits are profile limits.

    >>> import epimodels as em
    >>> data = em.datasets.load("breast_cancer")
    >>> fit = em.log_binomial("death ~ stage + receptor", data, freq="n")
    >>> round(fit["stage[III]"].estimate, 2)
    5.87
    """
    return fit_model(glm.LOG_BINOMIAL, **locals())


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
    inestimable: str = "raise",
    design: str = "cohort",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    level: float = 0.95,
) -> Fit:
    """Risk ratios from Poisson regression of a binary outcome with robust variance (Zou 2004).

    >>> import epimodels as em
    >>> data = em.datasets.load("breast_cancer")
    >>> fit = em.modified_poisson("death ~ stage", data, freq="n")
    >>> round(fit["stage[III]"].estimate, 3), round((21 / 29) / (7 / 67), 3)
    (6.931, 6.931)
    """
    return fit_model(glm.MODIFIED_POISSON, **locals())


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
    inestimable: str = "raise",
    design: str = "cohort",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    level: float = 0.95,
) -> Fit:
    """Risk differences from binomial regression with risk = x'b, kept between 0 and 1.

    If the maximum is on that boundary the fit warns, and its limits are profile limits.

    >>> import epimodels as em
    >>> data = em.datasets.load("breast_cancer")
    >>> fit = em.linear_risk("death ~ stage", data, freq="n")
    >>> round(fit["stage[III]"].estimate, 4), round(21 / 29 - 7 / 67, 4)
    (0.6197, 0.6197)
    """
    return fit_model(glm.LINEAR_RISK, **locals())


def poisson(
    formula: str,
    data: Any,
    *,
    person_time: str | None = None,
    dispersion: str | None = None,
    aggregated: bool | None = None,
    event: Any = None,
    reference: Mapping[str, Any] | None = None,
    freq: str | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    missing: str = "drop",
    inestimable: str = "raise",
    design: str = "cohort",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    level: float = 0.95,
) -> Fit:
    """Rate ratios from Poisson regression: log(events / person-time) = x'b.

    Give `person_time`, a column or an expression such as `"years(exit - entry)"`, or an
    `offset(log(py))`; with neither, the effects are count ratios (CR).
    `dispersion="pearson"` scales the variance for overdispersed counts. `aggregated` says whether
    rows are cells of a table (True) or sampled people (False), which `standardize` must know.

    >>> import epimodels as em
    >>> doctors = em.datasets.load("british_doctors")
    >>> fit = em.poisson("deaths ~ smoker + age", doctors, person_time="person_years")
    >>> round(fit["smoker"].estimate, 4)
    1.4255
    """
    return fit_model(glm.POISSON, **locals())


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
    inestimable: str = "raise",
    design: str = "cohort",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    level: float = 0.95,
) -> Fit:
    """Hazard ratios from Cox regression of `Surv(time, status)` or `Surv(start, stop, status)`.

    `ties` is "efron" or "breslow". Every status but `event` is censored, which makes the hazard
    cause-specific. `id` names the person where people have several rows; if some have several
    events, the variance is robust. `x * strata(z)` gives an effect of x in each stratum.

    >>> import epimodels as em
    >>> fit = em.cox("Surv(time, status) ~ trt", em.datasets.load("veteran"))
    >>> round(fit["trt[test]"].estimate, 3)
    1.018
    """
    return fit_model(COX, **locals())


def conditional_logistic(
    formula: str,
    data: Any,
    *,
    set_freq: str | None = None,
    event: Any = None,
    reference: Mapping[str, Any] | None = None,
    freq: str | None = None,
    weights: str | None = None,
    robust: bool | None = None,
    cluster: str | None = None,
    missing: str = "drop",
    inestimable: str = "raise",
    design: str = "cohort",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    level: float = 0.95,
) -> Fit:
    """Odds ratios within the matched sets named by `strata(set)`, from the exact likelihood.

    Sets may have any numbers of cases and controls. `weights` and `cluster` apply to whole sets.
    `set_freq` counts identical sets, as in a table of pairs, whereas `freq` counts people within
    a set.

    >>> import epimodels as em
    >>> pairs = {"s": [1, 1, 2, 2], "case": [1, 0, 1, 0], "x": [1, 0, 0, 1], "n": [29, 29, 3, 3]}
    >>> fit = em.conditional_logistic("case ~ x + strata(s)", pairs, set_freq="n")
    >>> round(fit["x"].estimate, 3), round(29 / 3, 3)
    (9.667, 9.667)
    """
    return fit_model(CONDITIONAL, **locals())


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
    inestimable: str = "raise",
    design: str = "cohort",
    ci: str | None = None,
    engine: str = "auto",
    env: Mapping[str, Any] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    level: float = 0.95,
) -> Fit:
    """Mean differences from least squares, with t limits unless the variance is robust.

    >>> import epimodels as em
    >>> round(em.linear("wt82_71 ~ qsmk", em.datasets.load("nhefs"))["qsmk"].estimate, 2)
    2.54
    """
    return fit_model(glm.LINEAR, **locals())
