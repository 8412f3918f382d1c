"""Table 1 against R, and against what must hold without computing."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import close, load, noted, numbers, r_output, repeated, same_numbers

import epimodels as em

R = r_output("paper")
VARIABLES = ["level", "count", "g", "b"]


def test_summaries_and_tests_equal_r(cohort):
    table = em.table1(cohort, VARIABLES, by="site", skewed=["count"], p_values=True)
    for measure in ("mean", "SD", "median", "Q1", "Q3"):
        found = [table["level", measure, group].estimate for group in ("overall", 1, 2, 3)]
        close(found, R["plain"][measure])
    shares = [[table[f"g[{g}]", "percent", f"site={k}"].estimate for k in (1, 2, 3)] for g in "pqr"]
    close(shares, R["plain"]["percent"])
    close([table[name, "test"].p for name in VARIABLES[:3]], R["plain"]["p"])


def test_a_survey_equals_r():
    design = em.survey(load("survey"), weights="w", strata="stratum", psu="psu")
    names, expected = ["score", "z", "C(site)", "y", "z * w"], R["survey"]
    table = em.table1(design, names, by="a", skewed="z * w", p_values=True)
    mean = table["score", "mean", "a=1"]
    close([mean.estimate, mean.se], expected["mean"])
    close(table["z", "SD", "a=1"].estimate, expected["SD"])
    close([table["z", k, "a=1"].estimate for k in ("Q1", "median", "Q3")], expected["quartiles"])
    shares = [table[f"site[{k}]", "percent", "a=1"] for k in (1, 2, 3)]
    close([(row.estimate, row.se) for row in shares], expected["percent"])
    close(
        [table["y", "percent", "a=1"].lower, table["y", "percent", "a=1"].upper], expected["limits"]
    )
    close([table[name, "test"].estimate for name in ("z", "z * w")], np.square(expected["t"]))
    assert table["y", "n", "overall"].estimate == design.data.y.sum()


def test_standardized_differences_by_hand(cohort):
    table, (zero, one) = em.table1(cohort, VARIABLES, by="a"), (g for _, g in cohort.groupby("a"))
    spread = np.sqrt((zero.level.var() + one.level.var()) / 2)
    close(table["level", "SMD"].estimate, (one.level.mean() - zero.level.mean()) / spread)
    p, q = one.b.mean(), zero.b.mean()
    close(table["b", "SMD"].estimate, (p - q) / np.sqrt((p * (1 - p) + q * (1 - q)) / 2))
    dummies = [pd.get_dummies(each.g, drop_first=True, dtype=float) for each in (zero, one)]
    gap, covariance = dummies[1].mean() - dummies[0].mean(), sum(d.cov(ddof=0) for d in dummies) / 2
    close(table["g", "SMD"].estimate, np.sqrt(gap @ np.linalg.solve(covariance, gap)))
    flipped = em.table1(cohort, VARIABLES, by="a", reference={"a": 1})
    close(flipped["level", "SMD"].estimate, -table["level", "SMD"].estimate)


def test_counts_are_repeated_rows_and_order_does_not_matter(cohort):
    options = {"by": "site", "skewed": "count", "p_values": True}
    rows = repeated(cohort, "k").sample(frac=1, random_state=1)
    same_numbers(
        em.table1(cohort, VARIABLES, freq="k", **options), em.table1(rows, VARIABLES, **options)
    )


def test_shares_add_up_and_missing_values_are_counted_apart(cohort):
    gaps = cohort.assign(g=cohort.g.mask(cohort.index < 30), a=cohort.a.mask(cohort.index > 589))
    table = em.table1(gaps, {"Who": ["g"], "How much": ["level > 50"]}, by="a", weights="w")
    for group in ("overall", 0, 1):
        close(sum(table[f"g[{g}]", "percent", group].estimate for g in "pqr"), 100)
        known = sum(table[f"g[{g}]", "n", group].estimate for g in "pqr")
        assert known + table["g", "missing", group].estimate == table["total", group].estimate
    assert table["g", "missing", "overall"].estimate == 30 and noted(table, "Dropped 10 rows")
    assert "How much" in repr(table) and "test" not in table


def test_without_groups(cohort):
    table = em.table1(cohort, ["level", "count"], skewed="count")
    close(table["level", "mean"].estimate, cohort.level.mean())
    assert "SMD" not in table and "count, median (Q1, Q3)" in repr(table)


def test_a_group_in_which_nobody_has_the_variable(cohort):
    gaps = cohort.assign(
        level=cohort.level.mask(cohort.site == 3), g=cohort.g.mask(cohort.site == 3)
    )
    table = em.table1(gaps, ["level", "g"], by="site", p_values=True)
    two = (gaps.level[gaps.site == k] for k in (1, 2))
    close(table["level", "test"].p, stats.ttest_ind(*two, equal_var=False).pvalue)
    assert np.isnan(table["level", "mean", 3].estimate) and "nan" not in repr(
        table
    ).lower().replace("unsigned", "")
    assert em.table1(gaps, ["level", "g"], by="site", weights="w", p_values=True)["g", "test"].p > 0


def test_imputations_are_averaged_and_tested_by_rubins_rules():
    filled = em.imputations(load("imputed"), by=".imp")
    table = em.table1(filled, ["z", "C(site)"], by="a", p_values=True)
    each = [numbers(em.table1(frame, ["z", "C(site)"], by="a"))[:, 0] for frame in filled.frames()]
    described = table.table().query("measure != 'test'")
    kept = (described.measure != "missing").to_numpy()
    close(described.estimate[kept], np.mean(each, axis=0)[kept])
    assert table["z", "missing", "overall"].estimate == 60 and "Imputed, n" in repr(table)
    close(table["z", "test"].p, em.linear("z ~ a", filled, robust=True)["a"].p)


def test_weights_from_a_saturated_model_balance_exactly(cohort):
    weighted = em.ipw("a ~ g * b", cohort)
    table, plain = em.table1(weighted, ["g", "b", "z"], by="a"), em.table1(cohort, ["z"], by="a")
    close([table[name, "SMD"].estimate for name in ("g", "b")], [0, 0], atol=1e-9)
    close(table["z", "unweighted SMD"].estimate, plain["z", "SMD"].estimate)
    assert len(table.plot().get_legend().get_texts()) == 2


@pytest.mark.parametrize("name", ["age (y)", "class", "=1+1"])
def test_any_column_name_and_its_labels_reach_the_table(cohort, name):
    table = em.table1(cohort.rename(columns={"level": name}), [name, "g"], by="a")
    text = table.to_markdown(labels={"g": "Group", "g=p": "Pea", "a=1": "Exposed"}, digits=4)
    assert all(part in text for part in ("Pea", "Exposed (n", f"{cohort.level.mean():.4f}"))
    assert repr(em.Result.from_json(table.to_json())) == repr(table)
