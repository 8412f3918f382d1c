import numpy as np
import pytest
from scipy import optimize, stats
from support import Z, close, interval, load, noted, printed_as, r_output, same_numbers

import epimodels as em

R = r_output("study")["nb"]
CALLS = {
    "insurance": ("Claims ~ C(District)", "insurance", "Holders"),
    "cohort": ("count ~ a + b + z + a:b", "cohort", "py"),
    "counts": ("count ~ a + z", "cohort", None),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("engine", ["auto", "newton"])
def test_against_glm_nb(name, engine):
    (formula, source, time), r = CALLS[name], R[name]
    data = load(source)
    fit = em.negative_binomial(formula, data, person_time=time, engine=engine)
    close(fit.coef, r["coef"])
    close(fit.vcov, r["vcov"])
    close([fit.loglik, fit.aic], [r["loglik"], r["aic"]])
    close(fit.update(robust=True).vcov, r["robust"])
    close(fit.predict(data[:3])[["estimate", "se"]].T, list(r["predicted"].values()))
    close(1 / fit.native.family.alpha, r["theta"])
    assert noted(fit, f"theta = {r['theta']:.6g}") and fit.measure == ("IRR" if time else "CR")
    assert fit.engine == ("statsmodels" if engine == "auto" else engine)


def test_the_insurance_claims():
    data = load("insurance")
    assert noted(
        em.poisson("Claims ~ C(District)", data, person_time="Holders"), "negative_binomial"
    )
    fit = em.negative_binomial("Claims ~ C(District)", data, person_time="Holders")
    printed_as([fit.coef["District[4]"], fit["District[4]"].se], "0.1591062", "0.1201100")


def test_no_overdispersion_gives_the_poisson_limit(cohort):
    fit, poisson = (model("k ~ a + z", cohort) for model in (em.negative_binomial, em.poisson))
    same_numbers(fit, poisson)
    close(fit.loglik, poisson.loglik)
    assert noted(fit, "Poisson limit")


def test_slight_overdispersion_keeps_its_digits():
    # A variance just above the mean puts theta in the thousands.
    counts = {"y": [0, 1, 2], "n": [5001, 0, 5000]}
    fit, poisson = (
        model("y ~ 1", counts, freq="n") for model in (em.negative_binomial, em.poisson)
    )
    assert 0 < fit.loglik - poisson.loglik < 1e-3 and not noted(fit, "Poisson limit")
    close(fit.coef, poisson.coef)


def test_profile_limits_reestimate_theta(cohort):
    fit = em.negative_binomial("count ~ a", cohort, ci="profile")

    def deviance(log_ratio):
        def cost(free):
            mean, theta = np.exp(free[0] + log_ratio * cohort.a), np.exp(free[1])
            return -stats.nbinom.logpmf(cohort["count"], theta, theta / (theta + mean)).sum()

        best = optimize.minimize(cost, [0, 0], method="Nelder-Mead", tol=1e-10)
        return 2 * (fit.loglik + best.fun)

    close([deviance(np.log(limit)) for limit in interval(fit["a"])[1:]], [Z**2] * 2)


def test_every_verb(cohort):
    fit = em.negative_binomial("count ~ a + b + z + a:b", cohort, person_time="py")
    test = em.compare(fit.update(". ~ a"), fit)["chi-square"]
    close(test.estimate, 2 * (R["cohort"]["loglik"] - R["small"]["loglik"]))
    a, b, product = np.exp(np.array(R["cohort"]["coef"])[[1, 2, 4]])
    close(em.contrast(fit, "a", at={"b": 1})["IRR"].estimate, a * product)
    close(em.interaction(fit, "a", "b")["RERI"].estimate, a * b * product - a - b + 1)
    result = em.standardize(fit, "a")
    expected = fit.predict(cohort.assign(a=1)).estimate.sum() / cohort.py.sum()
    close(result["rate", "a=1"].estimate, expected)
    resampled = em.standardize(fit, "a", ci="bootstrap", replicates=250, seed=1)
    close(resampled["IRD"].se, result["IRD"].se, 0.15)
    assert em.e_value(result["IRR"])["limit"].estimate > 1 and fit.joint_tests()["z"].p < 0.05
