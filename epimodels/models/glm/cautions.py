"""What a reader of a GLM must know."""

import re

import numpy as np
from scipy.special import chdtrc

from epimodels.arrays import Array
from epimodels.engines.linear_algebra import null_space
from epimodels.engines.newton import Maximum
from epimodels.imports import load
from epimodels.likelihoods.glm import GlmLikelihood
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.origins.episodes import note_episodes

_NAMED_AS_A_LOG = re.compile(r"log|ln|^l|off", re.IGNORECASE)


def note_boundary(model: SolvedModel, likelihood: GlmLikelihood, notes: Notes) -> None:
    is_log_binomial = likelihood.bounded and likelihood.family.link_name == "log"
    if is_log_binomial and len(model.theta) and _has_ridge(likelihood, model.maximum):
        notes.warn(
            "The maximum may not be unique: the non-cases do not determine every coefficient, so "
            "other values can fit equally well. Rely on the profile limits, or simplify the model."
        )
    if model.boundary:
        shown = "profile-likelihood limits are shown"
        if model.options.ci != "profile":
            shown = (
                "prefer bootstrap limits"
                if model.options.robust
                else ("prefer profile or bootstrap limits")
            )
        notes.warn(
            "The maximum is on the boundary: some fitted risks are exactly 0 or 1. Wald limits and "
            f"standard errors are unreliable there; {shown}."
        )


def _has_ridge(likelihood: GlmLikelihood, maximum: Maximum) -> bool:
    """Whether the log-binomial likelihood is level in a direction that the bounds allow."""
    if np.linalg.eigvalsh(maximum.curvature).min() > 1e-4 * likelihood.events.sum():
        return False
    x, theta = likelihood.x.rows(), maximum.theta
    straight = null_space(x[likelihood.events < likelihood.size])
    slope = likelihood.events @ x @ straight
    if np.linalg.norm(slope) > 1e-9 * likelihood.events.sum():
        straight = straight @ null_space(slope[None, :])
    if not straight.size:
        return False
    walls = x[likelihood.on_boundary(theta)] @ straight
    tilt = np.cos(np.arange(1.0, straight.shape[1] + 1))
    linprog = load("scipy.optimize").linprog
    return any(
        linprog(side * tilt, A_ub=walls, b_ub=np.zeros(len(walls)), bounds=(-1, 1)).fun < -1e-6
        for side in (1, -1)
    )


def warn_of_impossible_risks(risks: Array, notes: Notes) -> None:
    if risks.min() < -1e-8 or risks.max() > 1 + 1e-8:
        notes.warn(
            "The model predicts some risks outside 0 to 1, as a log or identity link can; a "
            "logistic model avoids this."
        )


def note_dispersion(model: SolvedModel, likelihood: GlmLikelihood, notes: Notes) -> None:
    if model.options.dispersion:
        notes.add(f"Variances are multiplied by the Pearson dispersion, {model.dispersion:.3g}.")
        return
    # With at most one event a row, the Pearson statistic says nothing about dispersion.
    if model.options.robust or likelihood.y.max() <= 1:
        return
    df = likelihood.freq @ (likelihood.time > 0) - len(model.theta)
    if df <= 0:
        return
    pearson = likelihood.pearson(model.theta)
    p = chdtrc(df, pearson)
    if pearson / df > 1.2 and p < 0.05:
        notes.add(
            f"The counts look overdispersed (Pearson chi-square / df = {pearson / df:.2f}), so the "
            "limits may be too narrow; add missing terms, use dispersion='pearson' or robust=True, "
            "or fit em.negative_binomial.",
            serious=pearson / df > 1.5 and p < 0.001,
        )


def note_split_follow_up(model: SolvedModel, notes: Notes) -> None:
    options, is_rate = model.options, model.kind.quantity == "rate"
    note_episodes(model.sample, model.origin, options.roles, notes, is_rate, bool(options.robust))


def note_person_time(model: SolvedModel, notes: Notes) -> None:
    """offset(py) for offset(log(py)) fits without complaint, and gives wrong rate ratios."""
    for code in model.design.offsets:
        name = model.design.factors[code].expression.column
        if name and model.rows.values[code].min() >= 0 and not _NAMED_AS_A_LOG.search(name):
            notes.warn(
                f"The offset {name!r} is taken as the logarithm of person-time. If it is the time "
                f"itself, write offset(log({name})) or use person_time=."
            )
