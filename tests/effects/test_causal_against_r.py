"""Weighting, AIPW and mediation against tests/r/causal.R."""

from support import close, load, r_output

import epimodels as em

R, ROWS = r_output("causal"), load("cohort")[:150]


def pairs(*rows):
    return [[row.estimate, row.se] for row in rows]


def test_ipw():
    close(pairs(em.linear_risk("y ~ a", em.ipw("a ~ z + b", ROWS))["a"]), R["ipw"])


def test_aipw():
    result = em.standardize(em.logistic("y ~ a + z", ROWS), "a", propensity="z + b")
    close(pairs(result["RD"]), R["aipw"])


def test_natural_effects_on_the_risk():
    result = em.mediation(em.logistic("y ~ a * b + z", ROWS), em.logistic("b ~ a + z", ROWS), "a")
    close(pairs(result["RD", "NDE"], result["RD", "NIE"]), R["mediation"])


def test_linear_paths_equal_lavaan():
    result = em.mediation(em.linear("level ~ a + py + z", ROWS), em.linear("py ~ a + z", ROWS), "a")
    close(pairs(result["NDE"], result["NIE"]), R["lavaan"])
