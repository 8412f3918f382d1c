"""The shortcuts for long arrays give what numpy's plain functions give."""

import numpy as np
import pytest

from epimodels.arrays import count_up_to
from epimodels.threads import distinct_values

DRAWS = {
    "even": lambda rng, n: rng.uniform(0, 10, n),
    "skewed": lambda rng, n: rng.lognormal(0, 8, n),
    "tied": lambda rng, n: rng.integers(0, 3000, n) / 7,
    "one value": lambda rng, n: np.full(n, 0.5),
    "whole days": lambda rng, n: rng.integers(0, 3000, n).astype(float),
    "keys beyond a float's digits": lambda rng, n: 2**60 + rng.integers(0, 10**5, n),
}


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.parametrize("events", [0, 1, 5, 40_000])
def test_counts_equal_a_binary_search(kind, events):
    values = DRAWS[kind](np.random.default_rng(1), 150_000)
    ordered = np.unique(values[:events])
    expected = np.searchsorted(ordered, values, "right")
    np.testing.assert_array_equal(count_up_to(ordered, values), expected)


@pytest.mark.parametrize("kind", DRAWS)
def test_distinct_values_equal_numpys(kind):
    values = DRAWS[kind](np.random.default_rng(2), 150_001)
    np.testing.assert_array_equal(distinct_values(values), np.unique(values))
