"""Weights, double robustness, mediation and the g-formula over time."""

import numpy as np
import pandas as pd
from scipy import special

import epimodels as em
from scenarios.population import FAST, NODES, N, followed, over_z, people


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


def other_weights(rng):
    """Failure times depend on z through a copula, so that the marginal HR is constant."""
    d = people(rng)
    luck = special.ndtr(0.5 * d.z + 0.75**0.5 * rng.normal(size=N))
    d = followed(rng, d, -np.log(luck) * 15 / np.exp(0.4 * d.x))
    fit = em.cox("Surv(time, event) ~ x", em.ipw("x ~ z", d), **FAST)
    yield "IPW Cox HR", fit["x"], np.exp(0.4)
    d["y"] = d.z + d.x * (1 + 0.5 * d.z) + rng.normal(size=N)
    exposed, effect = special.expit(0.6 * NODES - 0.3), 1 + 0.5 * NODES
    for population, share in ("exposed", exposed), ("overlap", exposed * (1 - exposed)):
        fit = em.linear("y ~ x", em.ipw("x ~ z", d, population=population), **FAST)
        yield f"IPW MD, {population}", fit["x"], over_z(share * effect) / over_z(share)
    fit = em.linear("y ~ x * z", d, **FAST)
    row = em.standardize(fit, "x", propensity="b", population="exposed")["MD"]
    yield "AIPW MD, exposed, wrong propensity", row, over_z(exposed * effect) / over_z(exposed)


def _mediated_predictor(x, m, z):
    return 0.4 * x + 0.6 * m + 0.3 * x * m + 0.4 * z


def _mediated_risk(x, m, z=NODES):
    return special.expit(_mediated_predictor(x, m, z) - 1.5)


def _mean(x, source, risk=_mediated_risk):
    """The risk under exposure x, with the mediator as it would be under `source`."""
    chance = special.expit(-0.5 + source + 0.3 * NODES)
    return over_z(chance * risk(x, 1) + (1 - chance) * risk(x, 0))


def _mediated(rng):
    """The people, the mediator's fit and the effects."""
    d = people(rng)
    d["m"] = rng.binomial(1, special.expit(-0.5 + d.x + 0.3 * d.z))
    d["y"] = rng.binomial(1, _mediated_risk(d.x, d.m, d.z))
    mediator = em.logistic("m ~ x + z", d, **FAST)
    return d, mediator, em.mediation(em.logistic("y ~ x * m + z", d, **FAST), mediator, "x")


def mediation(rng):
    result = _mediated(rng)[-1]
    yield "Natural direct RD", result["NDE", "RD"], _mean(1, 0) - _mean(0, 0)
    yield "Natural indirect RD", result["NIE", "RD"], _mean(1, 1) - _mean(1, 0)


def four_way(rng):
    d, mediator, result = _mediated(rng)
    direct, indirect = _mean(1, 0) - _mean(0, 0), _mean(1, 1) - _mean(1, 0)
    controlled, pure = (
        over_z(_mediated_risk(1, 0) - _mediated_risk(0, 0)),
        _mean(0, 1) - _mean(0, 0),
    )
    parts = {
        "CDE": controlled,
        "INTref": direct - controlled,
        "INTmed": indirect - pure,
        "PIE": pure,
    }
    for name, truth in parts.items():
        yield f"Four-way {name}, RD", result[name, "RD"], truth
    yield "Proportion mediated", result["proportion mediated"], indirect / (direct + indirect)

    def by_five(x, m):
        return -np.expm1(-5 / 25 * np.exp(_mediated_predictor(x, m, NODES)))

    d = followed(rng, d, rng.exponential(25 / np.exp(_mediated_predictor(d.x, d.m, d.z))))
    result = em.mediation(
        em.cox("Surv(time, event) ~ x * m + z", d, **FAST), mediator, "x", times=5
    )
    truth = _mean(1, 1, by_five) - _mean(1, 0, by_five)
    yield "Natural indirect RD, Cox", result["NIE", "RD"], truth

    d["m"] = 0.5 * d.x + 0.3 * d.z + rng.normal(size=N)
    d["y"] = rng.poisson(np.exp(-1 + 0.3 * d.x + 0.2 * d.m + 0.1 * d.x * d.m + 0.3 * d.z))
    fits = em.poisson("y ~ x * m + z", d, **FAST), em.linear("m ~ x + z", d, **FAST)
    result = em.mediation(*fits, "x", marginal=False, at={"z": 0})
    yield "Conditional NDE, continuous mediator", result["NDE", "CR"], np.exp(0.3 + 0.05 / 2)
    yield "Conditional NIE, continuous mediator", result["NIE", "CR"], np.exp(0.15)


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


def other_strategies(rng):
    """Treatment only while the marker is high, against none; with a competing event."""

    def marker_chance(before):
        return special.expit(0.5 - before)

    def hazard(marker, a):
        return special.expit(-2 + marker - 0.5 * a)

    def risk(rule, before=0.5, periods=2):
        """A tenth have the competing event in each period, before the outcome."""
        total = 0
        for marker, chance in enumerate([1 - marker_chance(before), marker_chance(before)]):
            now = hazard(marker, rule(marker))
            later = risk(rule, rule(marker), periods - 1) if periods > 1 else 0
            total += chance * 0.9 * (now + (1 - now) * later)
        return total

    rows, measured, alive, a = [], [], np.ones(N, bool), np.full(N, 0.5)
    for time in range(2):
        marker = rng.binomial(1, marker_chance(a))
        a = rng.binomial(1, special.expit(marker + a - 1))
        other = rng.binomial(1, 0.1, N)
        y = rng.binomial(1, hazard(marker, a)) * (1 - other)
        period = pd.DataFrame({"id": range(N), "t": time, "L": marker, "a": a, "y": y})
        rows.append(period.assign(other=other)[alive])
        measured.append(period.assign(y=marker - a + rng.normal(size=N) if time else np.nan))
        alive = (y == 0) & (other == 0)
    options = {"id": "id", "time": "t", "times": 1}
    strategies = {"never": {"a": 0}, "if high": {"a": lambda d: d.L == 1}}
    result = em.g_formula("y ~ a * L", pd.concat(rows), strategies, competing="other", **options)
    truth = risk(lambda marker: marker) - risk(lambda marker: 0)
    yield "G-formula, dynamic, competing event, RD", result["RD"], truth
    strategies = {"never": {"a": 0}, "always": {"a": 1}}
    result = em.g_formula("y ~ a * L", pd.concat(measured), strategies, **options)
    yield "G-formula, MD at the end", result["MD"], marker_chance(1) - marker_chance(0) - 1
