"""What is printed, drawn and stored must say what the numbers mean."""

import base64
import json
import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
import threadpoolctl
from scipy.stats import chi2
from support import close, interval, noted, r_output, same_numbers

import epimodels as em


def lines_of(result):
    return [" ".join(line.split()) for line in repr(result).splitlines()]


def ticks(axes):
    return [label.get_text().replace("\n", " ").strip() for label in axes.get_yticklabels()]


def drawings(path):
    found = re.findall(r"svg\+xml;base64,([^\"]+)", path.read_text(encoding="utf-8"))
    return [base64.b64decode(each).decode() for each in found]


@pytest.mark.parametrize("exposure", ["a", "C(site)", "ns(z, df=2)"])
def test_effects_within_strata_show_the_test_of_their_equality(cohort, exposure):
    within, product = (em.logistic(f"y ~ g + {exposure}{op}g", cohort) for op in ":*")
    term = within.joint_tests().table().term.iloc[1]
    expected = list(product.joint_tests())[-1].p
    close(within.joint_tests()[f"{term} interaction"].p, expected)
    assert f"p for interaction (all equal) {expected:.3f}" in lines_of(within)
    assert any(line.startswith("p for any effect (all null)") for line in lines_of(within))
    assert "interaction (all equal)" not in repr(product)


def test_joint_tests_agree_with_the_limits_beside_them(cohort):
    fit = em.linear("level ~ a + g + z", cohort[:25])
    close([fit.joint_tests()[term].p for term in "ag"], [fit["a"].p, r_output("study")["f_test"]])


def test_too_few_clusters_give_no_joint_test(cohort):
    tests = em.logistic("y ~ a + ns(z, df=3)", cohort, cluster="site").joint_tests()
    assert np.isnan(tests["ns(z, df=3)"].p) and tests["a"].p > 0


def test_forests_show_every_term(cohort):
    fit = em.logistic("y ~ g + a:g + b * w + ns(z, df=2)", cohort)
    for shown in (ticks(fit.plot()), ticks(em.forest(fit))):
        assert {"a:g[q]", "b:w, ratio of ORs", "ns(z, df=2)"} <= set(shown)
    chosen = em.forest(fit, terms=["a:g[p]", "b:w", "ns(z,df=2)"])
    assert len(ticks(chosen)) == 3 and len(ticks(em.forest(fit, terms="a:g"))) == 3


def test_a_weighted_standardization_names_its_weights(cohort):
    result = em.standardize(em.logistic("y ~ a", cohort, weights="w"), "a")
    assert noted(result, "comes from the weights, w") and not noted(result, "Not adjusted")


def test_fits_with_different_references_are_set_on_one(birthwt):
    crude = em.logistic("low ~ C(race)", birthwt)
    adjusted = em.logistic("low ~ C(race) + smoke", birthwt, reference={"race": 3})
    result = em.compare(crude, adjusted, exposure="race")
    for term in ("race[2]", "race[3]"):
        close(interval(result[term, "model 1"]), interval(adjusted.update(reference={})[term]))
    product = adjusted.update(". ~ C(race) * smoke")
    assert "race[2] vs 3: model 2" in ticks(em.forest(crude, product))


def test_firth_fits_get_the_penalized_likelihood_ratio(birthwt):
    large = em.logistic("low ~ smoke + ht", birthwt, firth=True)
    for each in (large, large.update(ci="wald")):
        test = em.compare(each.update(". ~ smoke"), each)["chi-square"]
        close(test.estimate, chi2.isf(large["ht"].p, 1))
        assert test.method.startswith("penalized likelihood ratio")


def test_the_exposure_to_compare_can_be_a_term(cohort):
    crude = em.logistic("y ~ scale(z)", cohort)
    fits = crude, crude.update(". ~ . + a")
    same_numbers(em.compare(*fits, exposure="scale(z)"), em.compare(*fits, exposure="z"))
    assert "crude" in em.compare(*fits, exposure="scale(z)")


def test_variable_labels_reach_every_result(cohort):
    cohort.attrs["variable_labels"] = {"a": "Aspirin", "g": "Region"}
    fit, crude = em.logistic("y ~ a + g + b", cohort), em.logistic("y ~ a", cohort)
    for result in (
        em.compare(crude, fit, exposure="a"),
        em.crosstab("y ~ a", cohort),
        em.contrast(fit, "a"),
        em.standardize(fit, "a"),
        em.interaction(fit, "a", "b"),
        em.confounding(fit, "a"),
        fit.joint_tests(),
    ):
        assert "Aspirin" in repr(result) and "Aspirin" not in result.to_csv()
    assert "Region[q]" in ticks(em.forest(fit))
    by_region = em.standardize(fit, "a", by="g")
    assert (
        "Region=p, Aspirin=0" in ticks(by_region.plot(kind="risk"))
        and lines_of(by_region)[2][:6] == "Region"
    )


def test_long_numbers_are_printed_short_and_found_either_way(cohort):
    result = em.contrast(em.logistic("y ~ w", cohort), "w", [2.8, 16 / 13])
    assert "OR 1.231 vs 2.8" in lines_of(result)[4]
    assert result["1.231 vs 2.8"] is result["1.23076923076923 vs 2.8"]
    close_together = em.contrast(em.logistic("y ~ w", cohort), "w", [2, 16 / 13, 16 / 13 + 1e-5])
    assert "1.23077 vs 2" in repr(close_together) and "1.23078 vs 2" in repr(close_together)
    assert "exposed 41 17,020" in lines_of(em.rate_table(41, 17020.30664, 15, 19017.5))


def test_decimals_are_alike_down_a_column():
    fit = em.cox("Surv(time, status) ~ trt + karno + celltype", em.datasets.load("veteran"))
    assert {len(each) for each in re.findall(r"\(\d+\.(\d+),", repr(fit))} == {3}


def test_levels_are_shown_in_natural_order(cohort):
    data = cohort.assign(dose=cohort.site.map({1: "0-39", 2: "40-79", 3: "120+"}))
    fit = em.logistic("y ~ dose", data)
    for result in (
        fit,
        em.contrast(fit, "dose"),
        em.standardize(fit, "dose"),
        em.crosstab("y ~ dose", data),
    ):
        assert repr(result).index("40-79") < repr(result).index("120+")
    shifted = em.logistic("y ~ dose", data.replace({"dose": {"0-39": "5-39"}}))
    assert list(shifted.coef.index) == ["Intercept", "dose[40-79]", "dose[5-39]"]
    assert [line.split()[0] for line in lines_of(shifted)[6:9]] == ["5-39", "40-79", "120+"]


def test_json_keeps_plots_sets_and_counts(cohort):
    fit, cox = em.logistic("y ~ a * b + z", cohort), em.cox("Surv(stop, event) ~ a", cohort)
    for result in (
        fit,
        em.interaction(fit, "a", "b"),
        em.contrast(fit, "z", [0, -1, 1, 2]),
        em.standardize(cox, "a"),
    ):
        before, after = result.plot(), em.Result.from_json(result.to_json()).plot()
        assert len(before.lines) == len(after.lines) > 0 and ticks(before) == ticks(after)
        for one, other in zip(before.lines, after.lines, strict=True):
            close(one.get_xydata(), other.get_xydata(), 0, 0)
    sets = em.adjustment_sets('"z, cm" -> {a y}; a -> b -> y', "a", "y", fit=fit)
    copy = em.Result.from_json(sets.to_json())
    assert (copy.sets, copy.sufficient, copy.mediators) == (({"z, cm"},), False, ("b",))
    tables = [em.rate_table(3, 40.5, 5, 60), em.rate_table(9, 20, 4, 30)]
    copies = [em.Result.from_json(table.to_json()) for table in tables]
    same_numbers(em.mantel_haenszel(copies), em.mantel_haenszel(tables))


def test_single_people_stay_out_of_shared_files(cohort, tmp_path):
    check = em.proportional_hazards(em.cox("Surv(exact, event) ~ z", cohort))
    (drawing,) = drawings(em.report(check, tmp_path / "r.html"))
    assert "<image" in drawing and drawing.count("<use") < cohort.event.sum()
    assert drawing == drawings(em.report(check, tmp_path / "again.html"))[0]
    assert "points" not in json.loads(check.to_json())["charts"][0]


def test_the_report_uses_the_users_font(cohort, tmp_path):
    with matplotlib.rc_context({"font.family": "DejaVu Serif"}):
        (drawing,) = drawings(em.report(em.logistic("y ~ a", cohort), tmp_path / "r.html"))
    assert "DejaVuSerif" in drawing and "DejaVuSans" not in drawing


def test_a_write_protected_file_is_kept(tmp_path):
    path = tmp_path / "kept.csv"
    path.write_text("old")
    path.chmod(0o444)
    with pytest.raises(em.EpiError, match="write-protected"):
        em.two_by_two(1, 2, 3, 4).to_csv(path)
    assert path.read_text() == "old"


def test_overlapping_calls_leave_the_process_as_it_was(cohort, tmp_path):
    def work(number):
        together.wait()
        for _ in range(4):
            fit = em.logistic("y ~ a + z", cohort)
            em.cox("Surv(stop, event) ~ a", cohort[:80])
        em.standardize(fit, "a", ci="bootstrap", replicates=20 + 30 * number, seed=1)
        return em.report(fit, tmp_path / f"{number}.html").read_bytes()

    def state():
        pools = [
            p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"
        ]
        return dict(matplotlib.rcParams), pools

    together = threading.Barrier(1)
    work(0)
    together = threading.Barrier(4)
    with threadpoolctl.threadpool_limits(2), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before = state()
        with ThreadPoolExecutor(4) as pool:
            assert len(set(pool.map(work, range(4)))) == 1
        assert state() == before
        caught.clear()
        em.two_by_two(0, 20, 16, 64)
        warnings.warn("still heard", stacklevel=1)
    assert [each.category for each in caught] == [em.EpiWarning, UserWarning]
