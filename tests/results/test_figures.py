"""Figures put each mark where its number is, and keep their text apart and on the page."""

import json
import math
from itertools import combinations

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex
from paper_parts import CHARTS, LONG, ratio, result, subgroup_forest, survival
from support import close

import epimodels as em
from epimodels.results.output.charts import Forest, ForestLine, round_times


def texts(axes):
    found = [*axes.texts, *axes.get_yticklabels()]
    found += [axes.get_legend().get_title(), *axes.get_legend().texts] if axes.get_legend() else []
    return [" ".join(text.get_text().split()) for text in found]


def assert_legible(axes):
    figure = axes.figure
    figure.canvas.draw()
    shown = [axes.title, *axes.texts, *(panel.title for panel in axes.child_axes)]
    if axes.axison:
        low, high = axes.get_xlim()
        shown += [t for t in axes.get_xticklabels() if low <= t.get_position()[0] <= high]
        low, high = sorted(axes.get_ylim())
        shown += [t for t in axes.get_yticklabels() if low <= t.get_position()[1] <= high]
        shown += [axes.xaxis.label, axes.yaxis.label]
    shown = [text for text in shown if text.get_text()] + [axes.get_legend()] * bool(
        axes.get_legend()
    )
    boxes = [(each, each.get_window_extent().padded(-0.5)) for each in shown]
    for each, box in boxes:
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), each
    for (one, first), (other, second) in combinations(boxes, 2):
        assert not first.overlaps(second), (one, other)


@pytest.mark.parametrize("size", [10, 14])
@pytest.mark.parametrize("name", CHARTS)
def test_every_chart_is_legible_and_survives_json(name, size):
    made = result(chart=CHARTS[name]())
    copy = em.Result.from_json(made.to_json())
    with matplotlib.rc_context({"font.size": size}):
        before, after = made.plot(title="A title"), copy.plot(title="A title")
        assert_legible(before)
    assert texts(before) == texts(after) and copy.to_json() == made.to_json()
    shared = [line for line in before.lines if not line.get_rasterized()]
    for one, other in zip(shared, after.lines, strict=True):
        close(one.get_xydata(), other.get_xydata(), 0, 0)


def test_a_forest_puts_marks_level_with_their_text():
    axes = result(chart=subgroup_forest()).plot()
    labels = {t.get_text().strip(): t.get_position()[1] for t in axes.get_yticklabels()}
    heights = {text.get_text(): text.xy[1] for text in axes.texts}
    drawn = [line.get_xydata().tolist() for line in axes.lines]
    y = labels["Female"]
    assert heights["1.71 (1.32, 2.22)"] == y and heights["0.412"] == heights["Sex"]
    assert [[1.71, y]] in drawn and [[1.71 / 1.3, y], [1.71 * 1.3, y]] in drawn
    assert [[1.0, labels["no"]]] in drawn and "p for interaction" in texts(axes)
    (diamond,) = (patch for patch in axes.patches if isinstance(patch, matplotlib.patches.Polygon))
    close(diamond.get_xy()[:3, 0], [1.55 / 1.15, 1.55, 1.55 * 1.15])
    arrows = {line.get_marker(): line.get_xydata()[0].tolist() for line in axes.lines}
    assert [arrows["<"], arrows[">"]] == [[edge, labels["3"]] for edge in axes.get_xlim()]


@pytest.mark.parametrize(
    "row",
    [
        ratio(1.0002, 1.0001),
        ratio(1.04, 1.02),
        ratio(0.8, 1.1),
        ratio(3),
        ratio(900, 50),
        ratio(1e-7, 9),
    ]
    + [em.Estimate("x", "OR", math.inf, 2.1, math.inf), em.Estimate("x", "RD", 0.3, 0.2, 0.4)],
    ids=lambda row: str(row.estimate),
)
def test_ticks_stand_on_both_sides_of_the_null(row):
    axes = result(chart=Forest((ForestLine("x", row),), row.measure, 0.95)).plot()
    (low, high), null = axes.get_xlim(), float(row.measure != "RD")
    ticks = [tick for tick in axes.get_xticks() if low <= tick <= high]
    assert min(ticks) < null < max(ticks) and null in ticks and low < row.lower < high
    assert_legible(axes)


def test_a_fit_has_headings_and_counts_and_a_pooled_estimate_a_diamond(birthwt):
    axes = em.logistic("low ~ smoke + age", birthwt).plot(labels={"smoke": LONG})
    assert {LONG, "n", "Events", "115", "29", "reference", "age"} <= set(texts(axes))
    assert_legible(axes)
    pooled = em.mantel_haenszel([(8, 98, 5, 115), (22, 76, 16, 69)])
    axes, row = pooled.plot(), pooled["RR", "MH"]
    close(axes.patches[-1].get_xy()[:3, 0], [row.lower, row.estimate, row.upper])
    assert axes.get_yticklabels()[-1].get_text() == "Mantel-Haenszel"


def test_survival_marks_censoring_on_the_curve_and_keeps_it_out_of_json():
    chart = survival()
    made = result(chart=chart)
    axes, curve = made.plot(), chart.curves[0]
    marks = next(line for line in axes.lines if line.get_marker() == "|")
    assert marks.get_rasterized() and len(marks.get_xdata()) == (curve.censored <= 10).sum()
    assert all(y == curve.y[curve.x <= x][-1] for x, y in marks.get_xydata())
    counts = [
        (text.xy[0], float(text.get_text())) for text in axes.texts if text.get_text().isdigit()
    ]
    assert counts[:6] == list(zip(chart.times, chart.at_risk[0][1], strict=True))
    assert "censored" not in json.dumps(json.loads(made.to_json()))
    risk = chart.complement("Risk").curves[0]
    close([risk.lower, risk.y, risk.upper], [1 - curve.upper, 1 - curve.y, 1 - curve.lower])


def test_times_for_the_numbers_at_risk_are_round():
    assert round_times(999) == (0, 200, 400, 600, 800) and round_times(0.3)[-1] == 0.3
    assert round_times(91, 43) == (50, 60, 70, 80, 90)


@pytest.mark.parametrize("clock", ["stop", "start, stop"])
def test_standardized_curves_count_those_at_risk(cohort, clock):
    found = em.standardize(em.cox(f"Surv({clock}, event) ~ a + z", cohort), "a")
    risk, alive = found.plot(), found.plot(kind="survival")
    close(risk.lines[-1].get_ydata(), 1 - alive.lines[-1].get_ydata())
    counts = {t.xy[0]: int(t.get_text()) for t in risk.texts if t.get_text().isdigit()}
    entry = cohort.start if "start" in clock else 0 * cohort.stop
    for time in (time for time in counts if time > entry.min()):
        assert counts[time] == ((entry < time) & (cohort.stop >= time)).sum()
    assert len(counts) > 3


def test_standardizing_by_a_variable_plots_its_subgroup_effects(cohort):
    found = em.standardize(em.logistic("y ~ a * b + z", cohort), "a", by="b")
    for kind, measure in (None, "RD"), ("RR", "RR"):
        axes = found.plot(kind=kind, labels={"a": {0: "No", 1: "Yes"}, "b": {1: "High"}})
        p = found["heterogeneity", f"{measure}: 1 vs 0"].p
        assert {f"{p:.3f}", "p for heterogeneity", "a: Yes vs No", "b=High"} <= set(texts(axes))
        assert axes.lines[-1].get_xdata()[0] == found[measure, "b=1"].estimate


def test_sixteen_joint_effects_stay_legible(cohort):
    names = np.array([f"A rather long name for level {i}" for i in range(4)])
    data = cohort.assign(u=names[cohort.index % 4], v=names[cohort.index // 4 % 4])
    found = em.interaction(em.logistic("y ~ u * v", data), "u", "v")
    axes = found.plot()
    assert_legible(axes)
    alone = [found["OR", f"u={names[i]}, v={names[j]}"].estimate for i, j in ((3, 0), (0, 3))]
    x, y = axes.lines[-1].get_xydata()[-1]
    close(x, math.prod(alone))
    assert len(axes.get_yticks()) == 16 and abs(y - axes.get_yticks()[-1]) < 0.3


def test_the_hazards_plot_is_scaled_to_its_trend_and_shows_p(cohort):
    check = em.proportional_hazards(em.cox("Surv(stop, event) ~ g + z", cohort))
    axes = check.plot(kind="z", labels={"z": "Score"})
    (low, high), points = axes.get_ylim(), axes.lines[0].get_ydata()
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert low < band.min() < band.max() < high and np.ptp(band) > (high - low) / 2
    hidden = ((points < low) | (points > high)).sum()
    assert f"p = {check['z'].p:.3f} {hidden} of the points" in " ".join(texts(axes))
    assert axes.get_ylabel().endswith("Score")
    assert f"whole term: p = {check['g'].p:.3f}" in " ".join(texts(check.plot(kind="g[q]")))


def test_series_differ_without_colour_and_follow_the_users_cycle():
    made = result(chart=survival(6))
    assert (
        len(
            {
                line._unscaled_dash_pattern[1] and tuple(line._unscaled_dash_pattern[1])
                for line in made.plot().get_legend().get_lines()
            }
        )
        == 6
    )
    with matplotlib.rc_context({"axes.prop_cycle": "cycler(color=['#112233', '#445566'])"}):
        lines = made.plot().get_legend().get_lines()
    assert [to_hex(line.get_color()) for line in lines[:3]] == ["#112233", "#445566", "#112233"]
