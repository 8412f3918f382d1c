from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import close, interval, noted, printed_as, table_frame

import epimodels as em


def test_a_randomized_design_shows_only_non_collapsibility():
    data = pd.concat([table_frame(90, 10, 50, 50, z=1), table_frame(50, 50, 10, 90, z=0)])
    result = em.confounding(em.logistic("y ~ x + z", data, freq="n"), "x")
    terms = ["crude", "MH", "standardized", "conditional", "confounding", "non-collapsibility"]
    close([result[term].estimate for term in terms], [49 / 9, 9, 49 / 9, 9, 1, 81 / 49])
    close(interval(result["crude"]), interval(em.two_by_two(140, 60, 60, 140)["OR"]))
    assert noted(result, "mostly non-collapsibility")


def test_a_rate_ratio_is_collapsible():
    data = em.datasets.load("british_doctors")
    result = em.confounding(
        em.poisson("deaths ~ smoker + age", data, person_time="person_years", level=0.9), "smoker"
    )
    printed_as(interval(result["MH"]), "1.4247", "1.1944", "1.6994")
    close(result["non-collapsibility"].estimate, 1)
    assert noted(result, "mostly confounding")


def test_weighted_and_cox_fits(cohort):
    options = {"weights": "w", "cluster": "family"}
    result = em.confounding(em.logistic("y ~ g + z", cohort, **options), "g")
    close(
        interval(result["crude", "r vs p"]),
        interval(em.logistic("y ~ g", cohort, **options)["g[r]"]),
    )
    fit = em.cox("Surv(exact, event) ~ a + z", cohort)
    result = em.confounding(fit, "a", time=5)
    survival = fit.predict(times=5, measure="survival").estimate.groupby(cohort.a).mean()
    close(result["crude"].estimate, np.log(survival[1]) / np.log(survival[0]))
    close(interval(result["unadjusted"]), interval(fit.update(". ~ a")["a"]))
    risks = em.standardize(fit, "a", times=5).table().estimate
    close(result["standardized"].estimate, np.log1p(-risks[1]) / np.log1p(-risks[0]))


def test_confounding_keeps_the_cautions_of_its_standardized_row(cohort):
    assert noted(
        em.confounding(em.logistic("y ~ a + z", cohort, firth=True), "a"), "toward one half"
    )
    with pytest.warns(em.EpiWarning, match="censors other causes"):
        em.confounding(em.cox("Surv(stop, cause) ~ a + z", cohort, event=1), "a")


def test_e_values():
    # VanderWeele and Ding (2017): breastfeeding and respiratory death, RR 3.9 (1.8, 8.7).
    printed_as(em.e_value(3.9, 1.8, 8.7).table().estimate, "7.26", "3.0")
    close(em.e_value(0.5, 0.2, 1.1).table().estimate, [2 + 2**0.5, 1])
    close(em.e_value(4, measure="OR", rare=False)["estimate"].estimate, 2 + 2**0.5)
    rr = 0.75 / (1 - 0.5**0.5)
    close(em.e_value(4, measure="HR", rare=False)["estimate"].estimate, rr + (rr * (rr - 1)) ** 0.5)
    with pytest.raises(em.EpiError, match="rare="):
        em.e_value(em.two_by_two(30, 44, 29, 86)["OR"])


@pytest.mark.parametrize(
    "dag, unmeasured, expected",
    [
        ("Z -> X; Z -> Y; X -> Y", (), [{"Z"}]),
        ("X <- A -> B -> Y\nX -> M -> Y", (), [{"A"}, {"B"}]),
        ("X <- U -> M <- V -> Y; X -> Y", ["U", "V"], [set()]),
        ('"blood pressure" -> {X Y}; X -> Y', (), [{"blood pressure"}]),
        ("X <-> Y; X -> Y", (), []),
        ("U -> X; U -> Z -> Y; X -> Y", "U", [{"Z"}]),
    ],
)
def test_adjustment_sets(dag, unmeasured, expected):
    assert list(em.adjustment_sets(dag, "X", "Y", unmeasured=unmeasured).sets) == expected


def test_dagitty_export():
    dag = """dag {
    bb="0,0,1,1"
    D [outcome,pos="1.4,1.6"]
    E [exposure,pos="-2.2,1.5"]
    A [latent,pos="-2.2,-1.5"]
    A -> E
    A -> Z [pos="-0.7,-1.0"]
    B -> D
    B -> Z
    Z -> E
    Z -> D
    E -> D
    }"""
    assert em.adjustment_sets(dag).sets == ({"B", "Z"},)


@pytest.mark.parametrize("seed", range(40))
def test_sets_equal_a_brute_force_search(seed):
    rng = np.random.default_rng(seed)
    edges = [pair for pair in combinations("ABCDEXFYG", 2) if rng.random() < 0.33] + [("X", "Y")]
    graph = nx.DiGraph(edges)
    candidates = set(graph) - nx.descendants(graph, "X") - {"X", "A"}
    graph.remove_edges_from(list(graph.out_edges("X")))
    subsets = (frozenset(c) for k in range(7) for c in combinations(candidates, k))
    valid = [nodes for nodes in subsets if nx.is_d_separator(graph, "X", "Y", set(nodes))]
    text = "A [latent]; " + "; ".join(map(" -> ".join, edges))
    assert set(em.adjustment_sets(text, "X", "Y").sets) == {
        s for s in valid if not any(t < s for t in valid)
    }


def test_the_verdict_on_a_fit(cohort):
    dag = "z -> a -> b -> y; z -> y; a -> g <- y"
    assert em.adjustment_sets(dag, "a", "y", fit=em.logistic("y ~ a + z", cohort)).sufficient
    with pytest.warns(em.EpiWarning, match="do not suffice"):
        result = em.adjustment_sets(dag, "a", "y", fit=em.logistic("y ~ a + z + b + g", cohort))
    assert (result.sufficient, result.mediators, result.colliders) == (False, ("b",), ("g",))


@pytest.mark.parametrize(
    "dag, message",
    [
        ("X -> Y -> Z -> X", "cycle, X -> Y -> Z -> X"),
        ("X -> ", "cannot read"),
        ("X -- Y", "cannot read"),
        ("X -> W", "'Y' is not in"),
    ],
)
def test_bad_diagrams(dag, message):
    with pytest.raises(em.EpiError, match=message):
        em.adjustment_sets(dag, "X", "Y")


@pytest.mark.parametrize(
    "model, formula, options",
    [
        (em.cox, "Surv(stop, event) ~ a", {}),
        (em.cox, "Surv(start, stop, event) ~ g", {"ties": "breslow", "weights": "w"}),
        (em.logistic, "y ~ g", {}),
        (em.logistic, "y ~ a", {"firth": True}),
        (em.logistic, "y ~ I(g == 'r')", {}),
        (em.log_binomial, "y ~ a", {"design": "cross-sectional"}),
        (em.modified_poisson, "y ~ a", {"freq": "k"}),
        (em.linear_risk, "y ~ g", {}),
        (em.poisson, "count ~ a", {"person_time": "py"}),
        (em.negative_binomial, "count ~ a", {"person_time": "py"}),
        (em.linear, "level ~ g", {}),
    ],
)
def test_no_covariates_means_no_confounding(cohort, model, formula, options):
    fit = model(formula, cohort, **options)
    result = em.confounding(fit, "g" if "g" in formula else "a").table()
    changes = result[result.term.isin(["confounding", "non-collapsibility", "total change"])]
    assert len(changes) >= 3
    close(changes.estimate, 0 if fit.measure in ("RD", "MD") else 1, 1e-9, 1e-9)


def test_a_balanced_covariate_does_not_confound_a_hazard_ratio(cohort):
    other_arm = cohort.assign(a=1, exact=cohort.exact * 0.6)
    fit = em.cox("Surv(exact, event) ~ a + z", pd.concat([cohort.assign(a=0), other_arm]))
    result = em.confounding(fit, "a")
    close(result["confounding"].estimate, 1, 1e-10)
    assert result["non-collapsibility"].estimate > 1.01


@pytest.mark.parametrize(
    "dag, expected",
    [
        ("S [selected]; X -> S; Y -> S", []),
        ("S [selected]; Y -> S", []),
        ("S [selected]; X -> S; V -> S; V -> Y", [{"V"}]),
        ("M [adjusted]; X -> M -> Y", []),
        ("M [adjusted]; X <- A -> M <- B -> Y", [{"A", "M"}, {"B", "M"}]),
        ("Z [adjusted]; X <- Z -> Y", [{"Z"}]),
        ("S [selected]; X <- S -> Y", [set()]),
    ],
)
def test_selected_and_adjusted_nodes_are_conditioned_on(dag, expected):
    result = em.adjustment_sets(f"dag {{ X [exposure]; Y [outcome]; X -> Y; {dag} }}")
    assert list(result.sets) == expected
    assert noted(result, "No adjustment is needed") == (expected == [set()])


def test_selection_can_make_a_fit_insufficient(cohort):
    fit, dag = em.logistic("y ~ a", cohort), "a -> y; a -> S <- z -> y; S [selected]"
    assert not em.adjustment_sets(dag, "a", "y", fit=fit).sufficient
    assert em.adjustment_sets(dag, "a", "y", fit=fit.update(". ~ . + z")).sufficient


@pytest.mark.parametrize("sign", [1, -1])
def test_a_difference_has_no_e_value_whatever_its_sign(cohort, sign):
    with pytest.raises(em.EpiError, match="is a MD, and this needs a ratio"):
        em.e_value(em.linear("level ~ a", cohort.assign(level=sign * cohort.level))["a"])


def test_e_values_are_the_same_for_a_ratio_and_its_inverse():
    for measure, rare in ("RR", None), ("OR", False), ("HR", False), ("HR", True):
        harm, benefit = (
            em.e_value(*ratios, measure=measure, rare=rare).table().estimate
            for ratios in [(2.5, 1.25, 5), (0.4, 0.2, 0.8)]
        )
        close(harm, benefit)
