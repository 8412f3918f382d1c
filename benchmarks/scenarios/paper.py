"""Survival curves, and the tables made from a fit."""

import numpy as np
from scipy import special

import epimodels as em
from scenarios.population import FAST, NODES, N, followed, over_z, people


def paper(rng):
    d = people(rng)
    first, second = rng.exponential([[10], [20]], (2, N))
    d = followed(rng, d, np.minimum(first, second))
    curves = em.kaplan_meier("Surv(time, event) ~ 1", d, times=5)
    yield "Kaplan-Meier survival", curves["survival"], np.exp(-0.75)
    yield "Kaplan-Meier median", curves["median"], np.log(2) / 0.15
    d["cause"] = d.event * np.where(first < second, 1, 2)
    curves = em.kaplan_meier("Surv(time, cause) ~ 1", d, event=1, competing=True, times=5)
    yield "Aalen-Johansen risk", curves["risk"], -np.expm1(-0.75) * 2 / 3
    d["y"] = rng.negative_binomial(2, 2 / (2 + np.exp(0.4 * d.x + 0.3 * d.z)))
    yield "Negative binomial CR", em.negative_binomial("y ~ x + z", d, **FAST)["x"], np.exp(0.4)


def from_a_fit(rng):
    """The log odds are linear in z, which the spline contains."""
    d = people(rng).assign(grade=rng.integers(0, 3, N))
    linear = -1.5 + 0.3 * d.x + 0.2 * d.b + 0.4 * d.x * d.b + 0.5 * d.z + 0.25 * d.grade
    d["y"] = rng.binomial(1, special.expit(linear))
    fit = em.logistic("y ~ x + b + z + C(grade)", d, **FAST)
    yield "Subgroup OR", em.subgroups(fit, "x", ["b"])["OR", "b=1"], np.exp(0.7)
    fit = fit.update(". ~ . + x:b")
    curve = em.dose_response(fit, "z", reference=0, values=[1.5])
    yield "Dose-response OR", curve["1.5 vs 0"], np.exp(0.75)
    table = em.exposure_table(fit, "grade")
    yield "Exposure table OR", table["grade[2]", "OR", "Adjusted"], np.exp(0.5)
    yield "Exposure table trend", table["trend", "Adjusted"], np.exp(0.25)

    exposed = special.expit(0.6 * NODES - 0.3)
    d["y"] = rng.binomial(1, special.expit(-1.5 + 0.5 * d.x + 0.6 * d.z))
    crude = [
        over_z(share * special.expit(-1.5 + 0.5 * x + 0.6 * NODES)) / over_z(share)
        for x, share in enumerate([1 - exposed, exposed])
    ]
    row = em.univariable(em.logistic("y ~ x + z", d, **FAST))["x", "crude"]
    yield "Univariable OR", row, np.exp(special.logit(crude[1]) - special.logit(crude[0]))
    curves = em.kaplan_meier(
        "Surv(time, event) ~ 1", followed(rng, d, rng.exponential(8, N)), times=5
    )
    yield "Kaplan-Meier RMST", curves["RMST"], -8 * np.expm1(-5 / 8)
