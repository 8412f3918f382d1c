"""Mediation against hand sums, the published closed forms and a numerical stacked sandwich."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from stacking import columns, contrast, pair, psu_error, sandwich, scores
from support import close, interval, load, noted, repeated, same_numbers

import epimodels as em

pytestmark = pytest.mark.filterwarnings("ignore::epimodels.EpiWarning")
# The weights of Q00, Q10, Q01, Q11, C0 and C1 in each effect.
EFFECTS = {
    "total": [-1, 0, 0, 1, 0, 0],
    "NDE": [-1, 1, 0, 0, 0, 0],
    "NIE": [0, -1, 0, 1, 0, 0],
    "CDE": [0, 0, 0, 0, -1, 1],
    "INTref": [-1, 1, 0, 0, 1, -1],
    "INTmed": [1, -1, -1, 1, 0, 0],
    "PIE": [-1, 0, 1, 0, 0, 0],
}
WORLDS = [(0, 0), (1, 0), (0, 1), (1, 1)]


def test_saturated_models_give_the_hand_sums(cohort):
    result = em.mediation(
        em.logistic("y ~ a * b * g", cohort), em.logistic("b ~ a * g", cohort), "a"
    )
    risk, share = cohort.groupby(["a", "b", "g"]).y.mean(), cohort.g.value_counts(normalize=True)
    chance = cohort.groupby(["a", "g"]).b.mean()
    means = [share @ (risk[a, 1] * chance[s] + risk[a, 0] * (1 - chance[s])) for a, s in WORLDS]
    means += [share @ risk[a, 0] for a in (0, 1)]
    close([result[term, "RD"].estimate for term in EFFECTS], np.dot(list(EFFECTS.values()), means))
    close(result["NIE", "RR"].estimate, means[3] / means[1])
    total = em.standardize(em.logistic("y ~ a * g", cohort), "a")
    for measure in ("RD", "RR", "OR"):
        close(interval(result["total", measure]), interval(total[measure]))


@pytest.mark.parametrize("kind", ["binary", "normal", "logged"])
def test_limits_equal_the_stacked_sandwich(cohort, kind):
    d = cohort.assign(m={"binary": cohort.b, "normal": cohort.py, "logged": cohort.py}[kind])
    fitted, back = (np.log(d.m), np.exp) if kind == "logged" else (d.m, np.asarray)
    nodes, masses = np.polynomial.hermite_e.hermegauss(60)

    def equations(theta):
        def risk(a, m):
            return expit(columns(1, a, m, d.z, a * m) @ theta[:5])

        def centre(a):
            return (expit if kind == "binary" else np.asarray)(columns(1, a, d.z) @ theta[5:8])

        def mean(a, source):
            if kind == "binary":
                return risk(a, 1) * centre(source) + risk(a, 0) * (1 - centre(source))
            each = [risk(a, back(centre(source) + abs(theta[8]) * node)) for node in nodes]
            return np.average(each, axis=0, weights=masses)

        residuals = fitted - centre(d.a)
        means = columns(*(mean(*world) for world in WORLDS), risk(0, 1), risk(1, 1)) - theta[9:]
        fits = (
            scores(columns(1, d.a, d.m, d.z, d.a * d.m), d.y - risk(d.a, d.m)),
            scores(columns(1, d.a, d.z), residuals),
        )
        return np.hstack([*fits, columns(residuals**2 * 600 / 597 - theta[8] ** 2), means])

    found = sandwich(equations, 15, d.family)
    function, left = {
        "binary": (em.logistic, "m"),
        "normal": (em.linear, "m"),
        "logged": (em.linear, "log(m)"),
    }[kind]
    fits = (
        em.logistic("y ~ a * m + z", d, cluster="family"),
        function(f"{left} ~ a + z", d, cluster="family"),
    )
    result = em.mediation(*fits, "a", mediator_value=1)
    for term, weights in EFFECTS.items():
        close(pair(result[term, "RD"]), contrast(found, weights), 1e-5, 1e-9)


def test_linear_models_give_the_product_of_coefficients(cohort):
    outcome, mediator = em.linear("level ~ z + py + b", cohort), em.linear("py ~ z + b", cohort)
    for marginal in (True, False):
        result = em.mediation(outcome, mediator, "z", (-1, 2), marginal=marginal)
        close(result["NIE"].estimate, 3 * outcome.coef["py"] * mediator.coef["z"])
        close(
            pair(result["total"]),
            3 * np.array(pair(em.linear("level ~ z + b", cohort, robust=True)["z"])),
        )
        close([result[term].estimate for term in ("INTref", "INTmed")], [0, 0], atol=1e-10)


@pytest.mark.parametrize("function, left", [(em.logistic, "y"), (em.cox, "Surv(stop, event)")])
def test_the_closed_forms_are_valeri_and_vanderweeles(cohort, function, left):
    for name, model in [("py", em.linear), ("b", em.logistic)]:
        outcome, mediator = (
            function(f"{left} ~ a * {name} + z", cohort),
            model(f"{name} ~ a + z", cohort),
        )
        t1, t2, t3 = outcome.coef[["a", name, f"a:{name}"]]
        base, b1 = mediator.coef["Intercept"] + 0.5 * mediator.coef["z"], mediator.coef["a"]
        if name == "py":
            variance = mediator.native.scale
            direct = np.exp(t1 + t3 * (base + t2 * variance) + t3**2 * variance / 2)
            indirect = np.exp((t2 + t3) * b1)
        else:
            e0, e1, e23, e2, e231 = 1 + np.exp(
                [base, base + b1, t2 + t3 + base, t2 + base, t2 + t3 + base + b1]
            )
            direct, indirect = np.exp(t1) * e23 / e2, e0 * e231 / (e1 * e23)
        result = em.mediation(
            outcome, mediator, "a", marginal=False, at={"z": 0.5}, mediator_value=1
        )
        found = [result[term, outcome.measure].estimate for term in ("NDE", "NIE", "CDE")]
        close(found, [direct, indirect, np.exp(t1 + t3)])
        close(
            result["proportion mediated"].estimate,
            direct * (indirect - 1) / (direct * indirect - 1),
        )


def test_case_control_limits_equal_the_stacked_sandwich(cohort):
    d, x = cohort, columns(1, cohort.a, cohort.b, cohort.a * cohort.b)

    def equations(theta):
        zero, one = expit(theta[4]), expit(theta[4] + theta[5])
        odds = np.expm1(theta[2] + theta[3])
        effect = np.log((1 + one * odds) / (1 + zero * odds))
        among_controls = scores(x[:, :2], (1 - d.y) * (d.b - expit(x[:, :2] @ theta[4:6])))
        return np.hstack(
            [
                scores(x, d.y - expit(x @ theta[:4])),
                among_controls,
                columns(0 * d.y + effect - theta[6]),
            ]
        )

    fits = em.logistic("y ~ a * b", d, design="case-control"), em.logistic("b ~ a", d[d.y == 0])
    row = em.mediation(*fits, "a", marginal=False)["NIE", "OR"]
    close([np.log(row.estimate), row.se], contrast(sandwich(equations, 7), [1]), 1e-5)
    drawn = em.mediation(*fits, "a", marginal=False, ci="bootstrap", replicates=400, seed=1)
    close(drawn["NDE", "OR"].se, em.mediation(*fits, "a", marginal=False)["NDE", "OR"].se, 0.15)


def test_the_interaction_parts_agree_with_interaction(cohort):
    outcome, chances = em.logistic("y ~ a * b", cohort), cohort.groupby("a").b.mean()
    result = em.mediation(outcome, em.logistic("b ~ a", cohort), "a")
    table = em.interaction(outcome, "a", "b", marginal=True)
    close(result["INTref", "RD"].estimate, table["IC"].estimate * chances[0])
    close(result["INTmed", "RD"].estimate, table["IC"].estimate * (chances[1] - chances[0]))
    close(interval(result["CDE", "RR"]), interval(table["a: 1 vs 0 | b=0"]))


def competing(data):
    one, other = (
        em.cox("Surv(time, cause) ~ a * b + z", data, event=k, engine="newton") for k in (1, 2)
    )
    return em.mediation(one, em.logistic("b ~ a + z", data), "a", times=[5, 10], competing=[other])


ANALYSES = {
    "competing": (competing, ("RD", 10)),
    "cox": (
        lambda d: em.mediation(
            em.cox("Surv(time, event) ~ a * z", d, engine="newton"),
            em.linear("z ~ a", d),
            "a",
            times=8,
        ),
        ("RD",),
    ),
    "rates": (
        lambda d: em.mediation(
            em.poisson("count ~ a * z", d, person_time="py"), em.linear("z ~ a + b", d), "a"
        ),
        ("IRD",),
    ),
    "closed": (
        lambda d: em.mediation(
            em.modified_poisson("y ~ a * z", d),
            em.linear("z ~ a", d),
            "a",
            marginal=False,
            mediator_value=0,
        ),
        ("excess RR",),
    ),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_the_parts_add_up_and_a_survey_follows_each_psu(name):
    data, (analysis, labels) = load("survey"), ANALYSES[name]
    result = analysis(em.survey(data, weights="w", strata="stratum", psu="psu"))
    parts = sum(result[term, *labels].estimate for term in ("CDE", "INTref", "INTmed", "PIE"))
    close(parts, result["total", *labels].estimate)
    expected = psu_error(
        lambda d: analysis(em.survey(d, weights="w"))["INTmed", *labels].estimate, data
    )
    close(result["INTmed", *labels].se, expected, 1e-4)
    jackknife = analysis(em.survey(data, weights="w", strata="stratum", psu="psu", method="JKn"))
    close(jackknife["total", *labels].se, result["total", *labels].se, 0.15)


def test_the_controlled_effect_is_the_g_formulas(cohort):
    outcome = em.cox("Surv(stop, event) ~ a * py + z", cohort)
    result = em.mediation(outcome, em.linear("py ~ a + z", cohort), "a", times=8, mediator_value=2)
    scenarios = {"no": {"a": 0, "py": 2}, "yes": {"a": 1, "py": 2}}
    close(
        interval(result["CDE", "RD"]), interval(em.standardize(outcome, scenarios, times=8)["RD"])
    )


def test_counts_recoding_imputations_and_the_bootstrap(cohort):
    def analysis(data, name="b", run=None, **options):
        fits = (
            em.logistic(f"y ~ a * {name} + z", data, **options),
            em.logistic(f"{name} ~ a + z", data, **options),
        )
        return em.mediation(*fits, "a", **run or {})

    expected = analysis(cohort, freq="k")
    rows = repeated(cohort, "k").sample(frac=1, random_state=1)
    same_numbers(analysis(rows.assign(word=rows.b.map({0: "no", 1: "yes"})), "word"), expected)
    drawn = analysis(cohort, freq="k", run={"ci": "bootstrap", "replicates": 400, "seed": 1})
    close(drawn["NDE", "RD"].se, expected["NDE", "RD"].se, 0.15)
    filled = em.imputations(load("imputed"), by=".imp")
    each = pd.DataFrame([pair(analysis(frame, "event")["NDE", "RD"]) for frame in filled.frames()])
    variance = (each[1] ** 2).mean() + 7 / 6 * each[0].var()
    close(pair(analysis(filled, "event")["NDE", "RD"]), [each[0].mean(), np.sqrt(variance)])


def test_an_unstable_proportion_is_said_to_be(cohort):
    rng = np.random.default_rng(1)
    data = cohort.assign(m=cohort.a + rng.normal(size=600))
    for direct, is_unstable in [(1, False), (-1, True), (-3, True)]:
        data["v"] = direct * data.a + data.m + rng.normal(size=600)
        result = em.mediation(em.linear("v ~ a * m", data), em.linear("m ~ a", data), "a")
        assert noted(result, "is unstable") == is_unstable
