"""Surveys and imputations."""

import numpy as np
from scipy import special

import epimodels as em
from scenarios.population import FAST, NODES, N, followed, over_z, people


def _in_psus(rng):
    """80 PSUs, whose people share their luck."""
    d = people(rng, 4 * N).assign(psu=np.arange(4 * N) // 100)
    luck = special.ndtr(0.3 * rng.normal(size=80)[d.psu] + 0.91**0.5 * rng.normal(size=4 * N))
    return d, luck


def _sampled_by_outcome(rng, d):
    """In 40 strata of two PSUs."""
    chance = 0.17 + 0.2 * d.y + 0.1 * d.x
    return d.assign(w=1 / chance, stratum=d.psu // 2)[rng.random(len(d)) < chance]


def surveys(rng):
    d, luck = _in_psus(rng)
    d["y"] = luck < special.expit(-1.5 + 0.5 * d.x + 0.6 * d.z)
    d = followed(rng, d, -np.log1p(-luck) * 25 / np.exp(0.4 * d.x + 0.5 * d.z))
    d = _sampled_by_outcome(rng, d)
    design = em.survey(d, weights="w", strata="stratum", psu="psu")
    fit = em.logistic("y ~ x + z", design, **FAST)
    yield "Survey logistic OR", fit["x"], np.exp(0.5)
    truth = over_z(special.expit(-1 + 0.6 * NODES) - special.expit(-1.5 + 0.6 * NODES))
    yield "Survey standardized RD", em.standardize(fit, "x")["RD"], truth
    yield "Survey Cox HR", em.cox("Surv(time, event) ~ x + z", design, **FAST)["x"], np.exp(0.4)


def imputed(rng):
    """40% of z is missing, more often with a high outcome. Five imputations keep this quick."""

    def pooled(model, formula, d, driver):
        chance = special.expit(-0.45 + 0.7 * (driver - driver.mean()) / driver.std())
        gaps = d.assign(z=d.z.mask(rng.random(len(d)) < chance))
        return model(formula, em.impute(gaps, formula, m=5, seed=rng.integers(2**31)), **FAST)

    d = people(rng).assign(x=rng.binomial(1, 0.5, N))
    d["z"] += 0.5 * d.x
    d["y"] = rng.binomial(1, special.expit(-1 + 0.3 * d.x + 0.2 * d.z + 0.7 * d.x * d.z))
    yield "Imputed product term", pooled(em.logistic, "y ~ x * z", d, d.y)["x:z"], np.exp(0.7)

    def curve(z):
        """A restricted cubic spline with knots at -1, 0 and 1."""
        return sum(k * np.maximum(z - t, 0) ** 3 for k, t in [(1, -1), (-2, 0), (1, 1)]) / 4 - z / 2

    d["y"] = curve(d.z) + 0.5 * d.x + rng.normal(size=N)
    fit = pooled(em.linear, "y ~ x + rcs(z, [-1, 0, 1])", d, d.y)
    yield "Imputed spline, MD", em.contrast(fit, "z", (0, 1.5))["MD"], curve(1.5) - curve(0)
    d = followed(rng, d, rng.exponential(15 / np.exp(0.4 * d.x + d.z)))
    yield "Imputed Cox HR", pooled(em.cox, "Surv(time, event) ~ x + z", d, d.event)["z"], np.e


def _risk(x, b, z):
    return special.expit(-2 + 0.4 * x + 0.5 * b + 0.3 * x * b + 0.4 * z)


def survey_effects(rng):
    d, luck = _in_psus(rng)
    d["y"] = (luck < _risk(d.x, d.b, d.z)).astype(int)
    d, formula = _sampled_by_outcome(rng, d), "y ~ x * b + z"
    columns = {"weights": "w", "strata": "stratum", "psu": "psu"}
    reri = np.exp(1.2) - np.exp(0.4) - np.exp(0.5) + 1
    difference = over_z(sum(_risk(1, b, NODES) - _risk(0, b, NODES) for b in (0, 1)) / 2)
    design = em.survey(d, **columns)
    yield "Survey mean, Table 1", em.table1(design, ["z"])["z", "mean"], 0
    fit = em.logistic(formula, design, **FAST)
    yield "Survey RERI", em.interaction(fit, "x", "b")["RERI"], reri
    fit = em.logistic(formula, em.survey(d, method="JKn", **columns), **FAST)
    yield "Survey jackknife OR", fit["x"], np.exp(0.4)

    gaps = d.assign(z=d.z.mask(rng.random(len(d)) < 0.3 + 0.3 * d.y))
    filled = em.impute(em.survey(gaps, **columns), formula, m=5, seed=rng.integers(2**31))
    fit = em.logistic(formula, filled, **FAST)
    yield "Imputed survey RERI", em.interaction(fit, "x", "b")["RERI"], reri
    yield "Imputed survey standardized RD", em.standardize(fit, "x")["RD"], difference
