"""The models, their effects and the hand tables."""

import numpy as np
from scipy import special

import epimodels as em
from scenarios.population import FAST, NODES, N, followed, over_z, people


def models(rng):
    d = people(rng)
    d["y"] = rng.binomial(1, special.expit(-1.5 + 0.5 * d.x + 0.6 * d.z))
    yield "Logistic OR", em.logistic("y ~ x + z", d, **FAST)["x"], np.exp(0.5)
    yield "Firth OR, profile", em.logistic("y ~ x + z", d, firth=True)["x"], np.exp(0.5)
    d["y"] = rng.binomial(1, np.exp(-1.5 + 0.4 * d.x + 0.5 * d.u))
    yield "Log-binomial RR", em.log_binomial("y ~ x + u", d)["x"], np.exp(0.4)
    yield "Modified Poisson RR", em.modified_poisson("y ~ x + u", d, **FAST)["x"], np.exp(0.4)
    d["y"] = rng.binomial(1, 0.25 + 0.1 * d.x + 0.15 * d.u)
    yield "Linear risk RD", em.linear_risk("y ~ x + u", d)["x"], 0.1
    d["py"] = rng.uniform(0.5, 3, N)
    d["y"] = rng.poisson(d.py * np.exp(-2 + 0.4 * d.x + 0.3 * d.z))
    yield "Poisson IRR", em.poisson("y ~ x + z", d, person_time="py", **FAST)["x"], np.exp(0.4)
    d["y"] = d.x + d.z + rng.exponential(size=N)
    yield "Linear MD", em.linear("y ~ x + z", d, **FAST)["x"], 1
    d = followed(rng, d, rng.exponential(15 / np.exp(0.4 * d.x + 0.5 * d.z)))
    yield "Cox HR", em.cox("Surv(time, event) ~ x + z", d, **FAST)["x"], np.exp(0.4)
    d["set"] = np.arange(N) // 4
    d["y"] = rng.binomial(
        1, special.expit(rng.normal(-1, 1, N // 4)[d.set] + 0.5 * d.x + 0.4 * d.z)
    )
    yield (
        "Conditional logistic OR",
        em.conditional_logistic("y ~ x + z + strata(set)", d)["x"],
        np.exp(0.5),
    )


def weighted(rng):
    """Sampling that depends on the outcome, undone by inverse-probability weights."""
    d = people(rng, 4 * N)
    d["y"] = rng.binomial(1, special.expit(-1.5 + 0.5 * d.x + 0.6 * d.z))
    d = followed(rng, d, rng.exponential(25 / np.exp(0.4 * d.x + 0.5 * d.z)))
    jobs = [
        ("Weighted logistic OR", em.logistic, "y", "y", 0.5),
        ("Weighted Cox HR", em.cox, "Surv(time, event)", "event", 0.4),
    ]
    for label, model, outcome, column, truth in jobs:
        chance = 0.17 + 0.3 * d[column] + 0.1 * d.x
        sample = d.assign(w=1 / chance)[rng.random(len(d)) < chance][:N]
        yield label, model(f"{outcome} ~ x + z", sample, weights="w", **FAST)["x"], np.exp(truth)


def clustered(rng):
    """200 clusters of 10 share their exposure and, through a copula, their luck."""
    d = people(rng).assign(cluster=np.arange(N) // 10)
    d["x"] = rng.binomial(1, 0.5, N // 10)[d.cluster]
    luck = special.ndtr(0.6 * rng.normal(size=N // 10)[d.cluster] + 0.8 * rng.normal(size=N))
    d["y"] = luck < special.expit(-1 + 0.5 * d.x + 0.5 * d.z)
    fit = em.logistic("y ~ x + z", d, cluster="cluster", **FAST)
    yield "Clustered logistic OR", fit["x"], np.exp(0.5)
    truth = over_z(special.expit(-0.5 + 0.5 * NODES) - special.expit(-1 + 0.5 * NODES))
    yield "Clustered standardized RD", em.standardize(fit, "x")["RD"], truth
    d = followed(rng, d, -np.log(luck) * 15 / np.exp(0.4 * d.x + 0.5 * d.z))
    yield (
        "Clustered Cox HR",
        em.cox("Surv(time, event) ~ x + z", d, cluster="cluster", **FAST)["x"],
        np.exp(0.4),
    )


def interaction(rng):
    d = people(rng)
    d["y"] = rng.binomial(
        1, special.expit(-2 + 0.4 * d.x + 0.5 * d.b + 0.3 * d.x * d.b + 0.4 * d.z)
    )
    fit = em.logistic("y ~ x * b + z", d, **FAST)
    for ci, name in ("delta", "delta"), ("mover", "MOVER"):
        yield (
            f"RERI, {name}",
            em.interaction(fit, "x", "b", ci=ci)["RERI"],
            np.exp(1.2) - np.exp(0.4) - np.exp(0.5) + 1,
        )


def standardization(rng):
    """The effect changes sign across z, so the sampled covariates add real variance."""
    d = people(rng)
    d["y"] = rng.binomial(1, special.expit(-0.8 - 2.5 * d.z + d.x * (0.8 + 5 * d.z)))
    fit = em.logistic("y ~ x * z", d, **FAST)
    exposed, unexposed = (
        over_z(special.expit(2.5 * NODES)),
        over_z(special.expit(-0.8 - 2.5 * NODES)),
    )
    for variance in ("unconditional", "conditional"):
        result = em.standardize(fit, "x", variance=variance)
        yield f"Standardized RD, {variance}", result["RD"], exposed - unexposed
        yield f"Standardized RR, {variance}", result["RR"], exposed / unexposed


def survival(rng):
    def hazards(x, z):
        return 0.06 * np.exp(0.5 * x + 0.6 * z), 0.05 * np.exp(-0.3 * x + 0.4 * z)

    d = people(rng)
    first, second = (rng.exponential(1 / hazard) for hazard in hazards(d.x, d.z))
    truths = [hazards(x, NODES) for x in (0, 1)]
    fit = em.cox("Surv(time, event) ~ x + z", followed(rng, d, first), **FAST)
    result = em.standardize(fit, "x", times=5)
    risks = [over_z(-np.expm1(-5 * own)) for own, _ in truths]
    means = [over_z(-np.expm1(-5 * own) / own) for own, _ in truths]
    yield "Standardized Cox risk", result["risk", "x=1"], risks[1]
    yield "Standardized Cox RD", result["RD"], risks[1] - risks[0]
    yield "RMST difference", result["RMST difference"], means[1] - means[0]
    d = followed(rng, d, np.minimum(first, second))
    d["cause"] = d.event * np.where(first < second, 1, 2)
    fit, other = (em.cox("Surv(time, cause) ~ x + z", d, event=cause, **FAST) for cause in (1, 2))
    result = em.standardize(fit, "x", times=5, competing=[other])
    risks = [over_z(-np.expm1(-5 * (own + rest)) * own / (own + rest)) for own, rest in truths]
    yield "Cumulative incidence", result["risk", "x=1"], risks[1]
    yield "Cumulative incidence RD", result["RD"], risks[1] - risks[0]


def sparse_strata(rng):
    """500 strata of four people."""
    base, exposed = rng.uniform(0.1, 0.4, N // 4), rng.integers(1, 4, N // 4)
    c = rng.binomial(4 - exposed, base)
    for measure, risk, truth in (
        ("OR", 2 * base / (1 + base), 2),
        ("RR", 1.5 * base, 1.5),
        ("RD", base + 0.1, 0.1),
    ):
        a = rng.binomial(exposed, risk)
        tables = np.column_stack([a, exposed - a, c, 4 - exposed - c])
        yield f"Mantel-Haenszel {measure}", em.mantel_haenszel(tables)[measure, "MH"], truth
    tables = np.column_stack(
        [rng.poisson(1.5 * base * exposed), exposed, rng.poisson(base * (4 - exposed)), 4 - exposed]
    )
    yield "Mantel-Haenszel IRR", em.mantel_haenszel(tables, design="person-time")["IRR", "MH"], 1.5


def small_centre(rng):
    """One centre of five people rarely has an event."""
    d = people(rng)
    d["centre"] = np.where(np.arange(N) < 5, "small", np.where(d.b, "north", "south"))
    base = d.centre.map({"north": -1.5, "south": -1, "small": -5})
    d["y"] = rng.binomial(1, special.expit(base + 0.5 * d.x + 0.6 * d.z))
    fit = em.logistic("y ~ x + z + centre", d, inestimable="omit", **FAST)
    yield "Logistic OR, a centre omitted", fit["x"], np.exp(0.5)
