"""Log-binomial and linear-risk maxima, against SciPy's optimizers on a likelihood written here."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize
from support import Z, close, interval, noted, numbers, table_frame

import epimodels as em
from epimodels.inference import profile


def hard_data(seed):
    """Small samples with risks that run up to 1, skewed covariates and a product term."""
    rng = np.random.default_rng(seed)
    n = rng.integers(15, 120)
    a, z = (
        rng.binomial(1, 0.5, n),
        rng.choice([rng.normal(size=n), rng.exponential(size=n), rng.integers(0, 4, n)]),
    )
    v = rng.normal(size=n)
    eta = rng.uniform(-1, 2) + rng.normal(size=4) @ [a, z, a * z, v]
    data = pd.DataFrame({"y": rng.binomial(1, 1 / (1 + np.exp(-eta))), "a": a, "z": z, "v": v})
    return data, np.column_stack([np.ones(n), a, z, v, a * z])


def independent_maximum(x, y, log_link, fixed=None):
    def loss(beta):
        eta = x @ beta
        risk = np.exp(np.minimum(eta, 5)) if log_link else eta
        chance = np.maximum(np.where(y, risk, 1 - risk), 1e-300)
        slope = np.where(y, 1, -1) * (risk if log_link else 1) / np.maximum(chance, 1e-12)
        return -np.log(chance).sum(), -slope @ x

    walls, room = (-x, 0) if log_link else (np.vstack([-x, x]), np.repeat([1, 0], len(x)))
    constraints = [{"type": "ineq", "fun": lambda b: walls @ b + room, "jac": lambda b: walls}]
    if fixed is not None:
        constraints.append({"type": "eq", "fun": lambda b: b[fixed[0]] - fixed[1]})
    start = np.eye(x.shape[1])[0] * (np.log(y.mean()) if log_link else y.mean())
    found = minimize(
        loss,
        start,
        jac=True,
        method="SLSQP",
        constraints=constraints,
        options={"ftol": 1e-13, "maxiter": 2000},
    )
    # Pull the answer back inside, so that the optimizer gains nothing from a violated bound.
    slack, inside = walls @ found.x + room, walls @ start + room
    share = np.max(np.where(slack < 0, slack / np.minimum(slack - inside, -1e-300), 0))
    return -loss(found.x + share * (start - found.x))[0]


def has_no_maximum(x, y):
    """Whether some direction lowers non-cases' risks and leaves every case's alone."""
    cases, others = x[y == 1], x[y == 0]
    found = linprog(
        others.sum(axis=0), others, np.zeros(len(others)), cases, np.zeros(len(cases)), (-1, 1)
    )
    return found.fun < -1e-7


@pytest.mark.parametrize("model", [em.log_binomial, em.linear_risk])
def test_500_hard_data_sets(model):
    fitted = boundary = matched = seed = 0
    while fitted < 500:
        data, x = hard_data(seed := seed + 1)
        y = data.y.to_numpy()
        if np.ptp(y) == 0 or np.linalg.matrix_rank(x) < 5:
            continue
        if model is em.log_binomial and has_no_maximum(x, y):
            with pytest.raises(em.EpiError, match="no finite estimate"):
                model("y ~ a * z + v", data)
            continue
        fit = model("y ~ a * z + v", data, ci="wald")
        eta = x @ fit.coef.to_numpy()
        risk = np.exp(eta) if model is em.log_binomial else eta
        assert risk.min() > -1e-9 and risk.max() < 1 + 1e-9, seed
        close(fit.loglik, np.log(np.where(y, risk, 1 - risk)).sum(), atol=1e-8)
        best = independent_maximum(x, y, model is em.log_binomial)
        assert fit.loglik > best - 1e-6, seed
        fitted, boundary = fitted + 1, boundary + noted(fit, "boundary")
        matched += fit.loglik < best + 1e-5
    assert boundary > 400 and matched > 450


@pytest.mark.parametrize("model", [em.log_binomial, em.linear_risk])
@pytest.mark.parametrize("seed", [2, 3, 5, 8, 13])
def test_boundary_profile_limits_reach_the_cut_off(model, seed):
    data, x = hard_data(seed)
    fit = model("y ~ a * z + v", data, ci="profile")
    for limit in (fit["v"].lower, fit["v"].upper):
        log_link = model is em.log_binomial
        best = independent_maximum(
            x, data.y.to_numpy(), log_link, (3, np.log(limit) if log_link else limit)
        )
        close(2 * (fit.loglik - best), Z**2, 1e-5)


@pytest.mark.parametrize("model", [em.log_binomial, em.linear_risk])
def test_the_large_data_profile_gives_the_same_limits(model, monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": rng.normal(size=15_000), "g": rng.integers(3, size=15_000)})
    data["y"] = rng.random(15_000) < np.exp(-1.5 + 0.6 * data.z + 0.05 * data.g)
    quick = model("y ~ z + C(g)", data)
    monkeypatch.setattr(profile, "_EXACT_ROWS", ())
    exact = model("y ~ z + C(g)", data)
    assert quick["z"].method == "profile"
    close(numbers(quick)[:, :4], numbers(exact)[:, :4], atol=1e-7)
    close(numbers(quick)[:, 4], numbers(exact)[:, 4], 1e-4)


def test_a_group_with_only_cases_keeps_the_hand_variance():
    data, hand = table_frame(10, 0, 12, 18), em.two_by_two(10, 0, 12, 18, correction=0)
    close(interval(em.log_binomial("y ~ x", data, freq="n", ci="wald")["x"]), interval(hand["RR"]))
    close(interval(em.linear_risk("y ~ x", data, freq="n", ci="wald")["x"]), interval(hand["RD"]))


def test_profile_limits_stop_at_the_edge_of_the_parameter_space():
    row = em.linear_risk("y ~ x", table_frame(10, 0, 0, 10), freq="n")["x"]
    # Both groups give way equally: 20 log((1 + RD) / 2) = -z^2 / 2.
    close(interval(row), [1, 2 * np.exp(-(Z**2) / 40) - 1, 1])


def test_a_level_ridge_is_reported():
    with pytest.warns(em.EpiWarning, match="not be unique"):
        em.log_binomial("y ~ x", {"x": [-1, 0, 0, 0, 1], "y": [1, 0, 0, 1, 1]})
