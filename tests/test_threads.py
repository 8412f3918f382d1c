"""Blocks of rows are shared among threads, and no number depends on how many."""

import os
import threading

import numpy as np
import pandas as pd
import pytest
from support import close, numbers

import epimodels as em
from epimodels import threads
from epimodels.models import storage
from epimodels.shared_state import one_blas_thread


@pytest.fixture(scope="module")
def data():
    rng, rows = np.random.default_rng(0), 2 * threads.SHARED_ROWS + 5000
    a, z = rng.integers(2, size=rows), rng.normal(size=rows)
    return pd.DataFrame(
        {
            "y": rng.binomial(1, 1 / (1 + np.exp(1 - 0.4 * a - 0.2 * z))),
            "t": rng.integers(1, 300, size=rows),
            "a": a,
            "z": z,
            "grade": rng.integers(6, size=rows),
            "centre": rng.integers(60, size=rows),
            "family": rng.integers(rows // 4, size=rows),
        }
    )


def analysed(data, terms):
    fits = [
        em.logistic(f"y ~ {terms}", data, cluster="family"),
        em.cox(f"Surv(t, y) ~ {terms}", data, robust=True),
    ]
    return np.vstack(list(map(numbers, [*fits, em.standardize(fits[0], "a")])))


@pytest.mark.parametrize("terms", ["a + z", "a + z + C(grade)", "a + z + C(centre)"])
def test_any_number_of_threads_gives_the_same_bits(data, terms, monkeypatch):
    found = []
    for count in 1, 3:
        monkeypatch.setattr(threads, "thread_count", lambda count=count: count)
        found.append(analysed(data, terms))
    np.testing.assert_array_equal(*found)


def test_blocks_of_codes_add_up_to_the_dense_answer(data, monkeypatch):
    coded = analysed(data, "a + z + C(grade)")
    monkeypatch.setattr(storage, "FEWEST_CODED_ROWS", np.inf)
    close(coded, analysed(data, "a + z + C(grade)"), 1e-7)


def test_workers_start_no_threads(monkeypatch):
    def used():
        return set(threads.in_order(lambda _: threading.get_ident(), range(20)))

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert threading.get_ident() not in used()
    with one_blas_thread:
        assert used() == {threading.get_ident()}
    assert set(threads.in_order(lambda _: threads.thread_count(), range(4))) == {1}
    assert threads.thread_count() == 2
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert used() == {threading.get_ident()}
