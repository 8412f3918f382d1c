import numpy as np
import pytest
from scipy.special import gammaln
from support import close, same_numbers

import epimodels as em
from epimodels.likelihoods import tied_steps


@pytest.mark.parametrize("tied", [1, 256, 257, 267, 268, 269, 512, 523, 524, 100_003, 48_000_000])
def test_the_sums_when_everyone_at_risk_dies(tied):
    steps = tied_steps.steps_through(np.array([0, tied, 3]))
    own = steps.time == 1
    left, count = tied * (1 - steps.share[own]), tied * steps.part[own]
    close([count.sum(), count @ np.log(left)], [tied, gammaln(tied + 1)], 1e-12)
    assert own.sum() <= 300


def test_a_fit_equals_one_that_takes_every_step(cohort, monkeypatch):
    data, formula = cohort.assign(k=cohort.k * 70), "Surv(start, stop, event) ~ a + z"
    quick = em.cox(formula, data, freq="k", weights="w")
    monkeypatch.setattr(tied_steps, "_MOST_STEPS_TAKEN_SINGLY", 10**9)
    same_numbers(quick, em.cox(formula, data, freq="k", weights="w"), 1e-10)
