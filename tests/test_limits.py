"""Each limit in docs/limits.md, from both sides where that is quick."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from support import close, noted

import epimodels as em
from epimodels import memory
from epimodels.formula import limits


def refused(message):
    return pytest.raises(em.EpiError, match=message)


def test_columns_and_terms():
    people = np.arange(30_000)
    data = pd.DataFrame({"y": people * 1.0, "u": people % 5001, "v": people % 5002})
    with refused("10,001 columns or more.*limit is 10,000"):
        em.linear("y ~ C(u) + C(v)", data)
    with refused("2,449 columns or more.*limit is 2,000"):
        em.linear("y ~ C(u % 49) * C(v % 50)", data[:1500])
    with refused("over 2,000 terms"):
        em.linear("y ~ " + " * ".join(f"I(u > {i})" for i in range(11)), data)


def test_levels():
    people = np.arange(20_100)
    for rows, levels in (100, 51), (20_100, 10_001):
        with refused(f"{levels:,} levels, too many"):
            em.linear("y ~ C(u)", {"y": people[:rows] ** 0.5, "u": people[:rows] % levels})
    assert len(em.linear("y ~ C(u)", {"y": people[:60] ** 0.5, "u": people[:60] % 50}).coef) == 50


@pytest.mark.parametrize(
    "term",
    [
        "ns(z, df=101)",
        "ns(z, knots=np.linspace(-1, 1, 100))",
        "bs(z, df=101)",
        "bs(z, knots=np.linspace(-1, 1, 98))",
        "poly(z, 101)",
        "cr(z, df=101)",
        "cr(z, 101)",
        "cc(z, knots=np.linspace(-1, 1, 101))",
        "te(cr(z, 11), cr(w, 11))",
    ],
)
def test_columns_of_a_curve(cohort, term):
    with refused("can be at most 100"):
        em.linear(f"level ~ {term}", cohort)


def test_a_curve_of_100_columns_fits(cohort):
    assert len(em.linear("level ~ ns(z, df=100)", cohort).coef) == 101


def test_events_with_efrons_ties():
    def fit(events):
        table = {"t": [1, 1, 2, 2], "d": [1, 1, 0, 0], "x": [1, 0, 1, 0]}
        return em.cox(
            "Surv(t, d) ~ x", table | {"n": [events - 10**7, 10**7, 10**8, 10**8]}, freq="n"
        )

    def score(ratio):
        """With so many ties, Efron's sum over steps is an integral."""
        exposed = quad(lambda f: 1 / (1 + (11 - f) / (ratio * (14 - 4 * f))), 0, 1)[0]
        return 4 - 5 * exposed

    close(fit(50_000_000)["x"].estimate, brentq(score, 1, 9))
    with refused("over 50,000,000 events"):
        fit(50_000_001)


@pytest.mark.parametrize("counts", [[1, 0, 1, 20_000_000], [5000, 5000, 5000, 5001]])
def test_matched_sets(counts):
    table = {"y": [1, 1, 0, 0], "x": [1, 0, 1, 0], "s": [1] * 4, "n": counts}
    with refused("too large for the exact"):
        em.conditional_logistic("y ~ x + strata(s)", table, freq="n")


def test_counts_and_values(cohort):
    assert em.logistic("y ~ a", cohort.assign(k=10**12), freq="k").n == 600 * 10**12
    assert em.logistic("y ~ I(z * 1e99)", cohort).n == 600
    with refused("above 1e12"):
        em.logistic("y ~ a", cohort.assign(k=10**12 + 1), freq="k")
    with refused("at most 1e"):
        em.two_by_two(10**12 + 1, 1, 1, 1)
    with refused("beyond 1e100"):
        em.logistic("y ~ I(z * 1e100)", cohort)


def test_groups_levels_values_and_cells(cohort):
    fit = em.linear("level ~ a + z + w", cohort.assign(u=cohort.index % 50, v=cohort.index % 51))
    assert "u=49" in em.standardize(fit, "a", by="u")
    with refused("at most 50 groups"):
        em.standardize(fit, "a", by="v")
    assert "49 vs 0" in em.crosstab("y ~ C(u)", cohort.assign(u=cohort.index % 50))
    with refused("51 values, too many"):
        em.crosstab("y ~ C(u)", cohort.assign(u=cohort.index % 51))
    assert len(em.contrast(fit, "z", range(1000)).table()) == 999
    for values in (range(1001), [range(10**9)], [0] * 1000 + [1, 2]):
        with refused("from 2 to 1,000"):
            em.contrast(fit, "z", values)
    assert em.interaction(fit, "z", "w", {"z": range(2), "w": range(200)}).notes
    with refused("over 400 cells"):
        em.interaction(fit, "z", "w", {"z": range(3), "w": range(134)})


def test_what_is_cut_short(cohort, tmp_path):
    paths = "; ".join(f"X <- A{i} -> B{i} -> Y" for i in range(10))
    result = em.adjustment_sets(f"X -> Y; {paths}", "X", "Y")
    assert len(result.sets) == 1000 and noted(result, "only that many")
    labels = em.linear("level ~ C(family) + g", cohort).plot().get_yticklabels()
    assert len(labels) == 81 and labels[-1].get_text() == "and 3 more"
    check = em.proportional_hazards(em.cox("Surv(stop, event) ~ C(family % 14)", cohort))
    assert em.report(check, tmp_path / "r.html").read_text().count("<img") == 12


def test_few_clusters(cohort):
    def notes(clusters):
        return em.logistic("y ~ a", cohort.assign(c=cohort.index % clusters), cluster="c").notes

    assert notes(29) and not notes(30)
    with pytest.warns(em.EpiWarning, match="Only 9 clusters"):
        notes(9)


@pytest.mark.parametrize(
    "groups, file",
    [
        ("0::/", "memory.max"),
        ("0::/jobs/7", "jobs/memory.max"),
        ("4:memory:/job", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_containers_allowance_is_respected(tmp_path, monkeypatch, groups, file):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("100000000\n")
    (tmp_path / "cgroup").write_text(groups + "\n")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_PROCESS", tmp_path)
    limits.check_memory(62_500, 100, "x")
    with refused("over half of the memory available"):
        limits.check_memory(62_501, 100, "x")


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's address-space limit")
def test_an_address_space_limit_is_respected():
    code = """
import resource, numpy as np, epimodels as em
rows = np.arange(300_000)
data = {"y": rows % 2, "z": rows % 97, "u": rows % 701}
em.logistic("y ~ z", data)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, resource.RLIM_INFINITY))
print(len(em.logistic("y ~ z + C(u)", data).coef))
try:
    em.logistic("y ~ z + C(u)", data, firth=True)
except em.EpiError as error:
    print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    # As codes the factor fits, but Firth's method writes it out.
    assert printed.startswith("702\n") and "too large" in printed
