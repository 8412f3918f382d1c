"""Bias and coverage of 95% intervals on simulated data with a known truth.

python benchmarks/simulation.py [--datasets 2000] [--only interaction,survival]

Each scenario yields (label, estimate row, truth). Ratios' bias is on the log scale.
"""

import argparse
import warnings
import zlib
from collections import defaultdict

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import epimodels as em
from epimodels.results.estimate import is_ratio

N = 2000
SEED = 2026
# The engines agree to 1e-6, and this one is the quickest.
FAST = {"engine": "newton"}
NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(80)


def over_z(values):
    """The mean over a standard normal covariate, of values given at NODES."""
    return np.average(values, weights=_HERMITE_WEIGHTS)


def people(rng, n=N):
    z = rng.normal(size=n)
    return pd.DataFrame(
        {
            "z": z,
            "u": 2 * special.ndtr(z) - 1,
            "x": rng.binomial(1, special.expit(0.6 * z - 0.3)),
            "b": rng.binomial(1, 0.5, n),
        }
    )


def followed(rng, data, failure):
    censoring = rng.uniform(2, 15, len(data))
    return data.assign(time=np.minimum(failure, censoring), event=failure < censoring)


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


def surveys(rng):
    """40 strata of two PSUs, whose people share their luck and are sampled by their outcome."""
    d = people(rng, 4 * N).assign(psu=np.arange(4 * N) // 100)
    luck = special.ndtr(0.3 * rng.normal(size=80)[d.psu] + 0.91**0.5 * rng.normal(size=4 * N))
    d["y"] = luck < special.expit(-1.5 + 0.5 * d.x + 0.6 * d.z)
    d = followed(rng, d, -np.log1p(-luck) * 25 / np.exp(0.4 * d.x + 0.5 * d.z))
    chance = 0.17 + 0.2 * d.y + 0.1 * d.x
    d = d.assign(w=1 / chance, stratum=d.psu // 2)[rng.random(len(d)) < chance]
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


def weighting(rng):
    """AIPW's outcome model lacks z, so that it leans on the propensity."""
    d = people(rng)
    d["y"] = rng.binomial(1, special.expit(-1 + 0.5 * d.x + 0.6 * d.z))
    d["seen"] = rng.random(N) < special.expit(1.5 - 0.5 * d.z + 0.3 * d.x)
    truth = over_z(special.expit(-0.5 + 0.6 * NODES) - special.expit(-1 + 0.6 * NODES))
    censored = em.ipw("x ~ z", d, censoring="seen ~ x + z")
    yield "IPW RD, with censoring", em.linear_risk("y ~ x", censored, **FAST)["x"], truth
    fit = em.logistic("y ~ x + b", d, **FAST)
    yield "AIPW RD", em.standardize(fit, "x", propensity="z")["RD"], truth
    d = followed(rng, d, rng.exponential(15 / np.exp(0.4 * d.x + 0.5 * d.z)))
    risks = [over_z(-np.expm1(-np.exp(0.4 * x + 0.5 * NODES) / 3)) for x in (0, 1)]
    curves = em.kaplan_meier("Surv(time, event) ~ x", em.ipw("x ~ z", d), times=5)
    yield "IPW Kaplan-Meier RD", curves["RD"], risks[1] - risks[0]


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


def mediation(rng):
    def risk(x, m, z):
        return special.expit(-1.5 + 0.4 * x + 0.6 * m + 0.3 * x * m + 0.4 * z)

    def mean(x, source):
        chance = special.expit(-0.5 + source + 0.3 * NODES)
        return over_z(chance * risk(x, 1, NODES) + (1 - chance) * risk(x, 0, NODES))

    d = people(rng)
    d["m"] = rng.binomial(1, special.expit(-0.5 + d.x + 0.3 * d.z))
    d["y"] = rng.binomial(1, risk(d.x, d.m, d.z))
    fits = em.logistic("y ~ x * m + z", d, **FAST), em.logistic("m ~ x + z", d, **FAST)
    result = em.mediation(*fits, "x")
    yield "Natural direct RD", result["NDE", "RD"], mean(1, 0) - mean(0, 0)
    yield "Natural indirect RD", result["NIE", "RD"], mean(1, 1) - mean(1, 0)


def over_time(rng):
    """Two periods, in which treatment lowers the marker that prompts more of it."""

    def hazard(marker, a):
        return special.expit(-2 + marker - 0.5 * a)

    def risk(a):
        chance = special.expit(0.5 - a)
        first = (hazard(0, a) + hazard(1, a)) / 2
        return first + (1 - first) * (chance * hazard(1, a) + (1 - chance) * hazard(0, a))

    rows, alive, a = [], np.ones(N, bool), np.full(N, 0.5)
    for time in range(2):
        marker = rng.binomial(1, special.expit(0.5 - a))
        a = rng.binomial(1, special.expit(marker + a - 1))
        y = rng.binomial(1, hazard(marker, a))
        rows.append(pd.DataFrame({"id": range(N), "t": time, "L": marker, "a": a, "y": y})[alive])
        alive = (y == 0) & (rng.random(N) > 0.1 + 0.1 * marker)
    strategies = {"never": {"a": 0}, "always": {"a": 1}}
    result = em.g_formula("y ~ a * L", pd.concat(rows), strategies, id="id", time="t", times=1)
    yield "G-formula over time, RD", result["RD"], risk(1) - risk(0)


def one_data_set(scenario, number):
    rng = np.random.default_rng([SEED, zlib.crc32(scenario.__name__.encode()), number])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", em.EpiWarning)
        return list(scenario(rng))


def main():
    scenarios = {
        f.__name__: f
        for f in (
            models,
            weighted,
            clustered,
            interaction,
            standardization,
            survival,
            sparse_strata,
            surveys,
            imputed,
            weighting,
            paper,
            mediation,
            over_time,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=2000)
    parser.add_argument("--only", default=",".join(scenarios), help=", ".join(scenarios))
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    arguments = parser.parse_args()
    print(
        "| Estimate | Truth | Bias (MC SE) | Coverage, % (MC SE) | 93.5 to 96.5 "
        "|\n|---|--:|--:|--:|---|"
    )
    for name in arguments.only.split(","):
        found = defaultdict(list)
        for results in Parallel(arguments.jobs)(
            delayed(one_data_set)(scenarios[name], i) for i in range(arguments.datasets)
        ):
            for label, row, truth in results:
                error = (
                    np.log(row.estimate / truth) if is_ratio(row.measure) else row.estimate - truth
                )
                found[label].append((truth, error, 100 * (row.lower <= truth <= row.upper)))
        for label, records in found.items():
            truth, bias, coverage = np.mean(records, axis=0)
            _, bias_se, coverage_se = np.std(records, axis=0) / np.sqrt(len(records))
            verdict = "yes" if 93.5 <= coverage <= 96.5 else "NO"
            print(
                f"| {label} | {truth:.3f} | {bias:z.4f} ({bias_se:.4f}) | {coverage:.1f} "
                f"({coverage_se:.1f}) | {verdict} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
