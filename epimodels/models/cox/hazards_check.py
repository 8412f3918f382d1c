"""The score test of proportional hazards (Grambsch and Therneau 1994)."""

import numpy as np
import pandas as pd

from epimodels.arguments import one_of
from epimodels.arrays import Array, members_by_code
from epimodels.errors import EstimationError, InputError
from epimodels.formula.sample import Sample
from epimodels.inference.wald import critical_value, joint_test
from epimodels.likelihoods.cox import CoxLikelihood
from epimodels.likelihoods.risk_sets import RiskSets
from epimodels.models.coefficients import Coefficients
from epimodels.models.fit import Fit, inherited, model_of, refuse_origin
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.results.estimate import NOT_ESTIMABLE, Estimate
from epimodels.results.output.charts import Curve, Curves
from epimodels.results.output.display import p_statement, percent
from epimodels.results.result import Content, Result

_POINTS_PLOTTED = 2000
_MOST_PERIODS = 8


def proportional_hazards(fit: Fit, *, transform: str = "km", level: float | None = None) -> Result:
    """For each term, and `global`ly, the score test that its effect changes with time.

    `transform` is the function of time tested: "km", "rank", "identity" or "log", as in R's
    `cox.zph`. `.plot(kind=name)` shows a coefficient's scaled Schoenfeld residuals.

    >>> import epimodels as em
    >>> fit = em.cox("Surv(time, status) ~ trt + karno + celltype", em.datasets.load("veteran"))
    >>> round(em.proportional_hazards(fit)["karno"].estimate, 2)
    12.81
    """
    model, notes = model_of(fit), Notes()
    level = inherited(fit, level)
    likelihood = model.kind.hazards(model, "proportional_hazards")
    remedy = "cut follow-up with em.split_time, fit x * strata(period), and read its joint_tests()"
    refuse_origin(model, "the score test of proportional hazards", remedy)
    if not len(model.theta):
        raise InputError("proportional_hazards needs a Cox fit with a term to test; add one")
    hazard = likelihood.baseline(model.theta)
    one_of("transform", transform, ("km", "rank", "identity", "log"))
    clock = _transformed(likelihood.sets.times, model.sample, transform)
    if np.ptp(clock) == 0:
        raise EstimationError(
            "all events are at one time, so no change over time can be tested; use finer times"
        )
    clock = (clock - clock.mean()) / clock.std()
    score, cross = likelihood.derivatives(hazard, clock)
    gross = likelihood.derivatives(hazard, clock**2)[1]
    variance = gross - cross @ model.bread @ cross

    kept = np.arange(len(model.theta)) if model.limit is None else model.limit.kept
    rows, columns = [], np.linalg.inv(model.basis.rotation[kept])
    for term, indices in [*model.design.term_columns().items(), ("global", kept.tolist())]:
        if not np.isin(kept, indices).any():
            rows.append(Estimate(term, "chi-square", np.nan, method=NOT_ESTIMABLE))
            continue
        directions = np.linalg.qr(columns[:, np.isin(kept, indices)]).Q
        own = directions.T @ variance @ directions
        informative = np.trace(own) > 1e-10 * np.trace(gross)
        rows.append(joint_test(term, score @ directions, own * informative, test="score"))
    notes.add("A small p suggests that the term's hazard ratio changes over follow-up.")
    if model.options.roles.weights is not None:
        notes.warn(
            "As in cox.zph, the weights count as numbers of people, so the statistics grow with "
            "their scale; with sampling weights, rely on the plots."
        )
    elif model.options.robust:
        notes.add("As in cox.zph, the test uses the model-based variance, not the robust one.")
    return Result(
        Content(
            f"Proportional hazards: {model.formula.text}",
            tuple(rows),
            level,
            notes.publish(),
            charts=_residual_charts(
                model, likelihood, likelihood.schoenfeld_residuals(hazard), rows, level
            ),
            methods="We tested proportional hazards by the score test for a product of each term "
            f"with time (transform: {transform}).",
            provenance=fit._content.provenance,
            labels=fit._content.labels,
        )
    )


def _transformed(times: Array, sample: Sample, transform: str) -> Array:
    assert sample.stop is not None
    if transform == "log" and times.min() <= 0:
        raise InputError("an event at time 0 has no logarithm; use transform='km'")
    if transform in ("identity", "log"):
        return np.log(times) if transform == "log" else times
    if transform == "rank":
        counts = pd.Series(sample.freq).groupby(sample.stop).sum()
        return (counts.cumsum() - counts / 2).loc[times].to_numpy()
    pooled = RiskSets(sample.start, sample.stop, sample.y > 0, np.zeros(1, dtype=int))
    failing = pooled.over_events(sample.freq) / pooled.over_risk_sets(sample.freq, None, False)
    before = np.append(1, np.cumprod(1 - failing))
    return 1 - before[np.searchsorted(pooled.times, times)]


def _residual_charts(
    model: SolvedModel,
    likelihood: CoxLikelihood,
    residuals: Array,
    tests: list[Estimate],
    level: float,
) -> tuple[tuple[str, Curves], ...]:
    """A scaled residual estimates the coefficient at its time; the line is a mean by period."""
    sets = likelihood.sets
    times, weight = sets.times[sets.own_time], likelihood.weight[sets.event_rows]
    scaled = (model.theta + weight.sum() * residuals @ model.bread) @ model.basis.to_coef.T
    count = int(np.clip(len(times) // 15, 1, _MOST_PERIODS))
    edges = np.unique(np.quantile(times, np.linspace(0, 1, count + 1)[:-1], method="lower"))
    periods = members_by_code(np.searchsorted(edges, times, "right") - 1)
    means = np.array(
        [np.average(scaled[p], axis=0, weights=weight[p]) for p in periods + periods[-1:]]
    )
    coefficients = Coefficients(model)
    se = np.sqrt(np.diag(coefficients.covariance))
    widths = np.sqrt([weight.sum() / weight[p].sum() for p in periods + periods[-1:]])
    margins = critical_value(level) * np.outer(widths, se)
    shown = slice(None, None, len(times) // _POINTS_PLOTTED + 1)
    x, coef = np.append(edges, times.max()), coefficients.values
    label = f"mean by period ({percent(level)} CI)"
    remarks: dict[int, str] = {}
    for test, indices in zip(tests, model.design.term_columns().values(), strict=False):
        scope = ", whole term" if len(indices) > 1 else ""
        remarks |= dict.fromkeys(indices, f"Proportional hazards{scope}: {p_statement(test.p)}")
    return tuple(
        (
            name,
            Curves(
                (Curve(label, x, means[:, j], (means - margins)[:, j], (means + margins)[:, j]),),
                model.sample.expressions[model.formula.times[-1]].label,
                f"Scaled Schoenfeld residual: log HR of {name}",
                steps=True,
                guide=coef[j],
                points=(times[shown], scaled[shown, j].copy()),
                remark=remarks[j],
                fit_to_curves=True,
            ),
        )
        for j, name in enumerate(model.design.names)
        if coefficients.estimable[j]
    )
