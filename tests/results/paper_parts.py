"""A paper's tables and figures, built by hand from the sections and charts that verbs use."""

import numpy as np

import epimodels as em
from epimodels.results.output.charts import (
    Balance,
    Curve,
    Curves,
    DoseResponse,
    Flow,
    FlowStep,
    Forest,
    ForestLine,
    Panels,
    Survival,
    round_times,
)
from epimodels.results.output.display import Footnote, cell, estimate_text, p_text, section
from epimodels.results.result import Content

LONG = "Moderate or vigorous physical activity in leisure time during the past twelve months"
LABELS = {
    "smoke": "Smoking at baseline",
    "smoke=0": "Never smoked",
    "smoke=1": "Current smoker",
    "age": "Age, years",
    "race": "Race and ethnicity",
    "race=1": "Non-Hispanic White",
    "race=2": "Non-Hispanic Black",
    "active": LONG,
    "bmi": "Body mass index, kg/m²",
    "sex": "Sex",
    "sex=0": "Male",
    "sex=1": "Female",
    "years": "Years since enrolment",
}


def ratio(value, width=1.3, term="x"):
    return em.Estimate(term, "HR", value, value / width, value * width, p=0.0312)


def result(title="A title", sections=(), chart=None, notes=()):
    charts = (("plot", chart),) if chart else ()
    labels = tuple(LABELS.items())
    return em.Result(Content(title, (ratio(1.5),), 0.95, notes, sections, charts, labels=labels))


def table_one(centres=3):
    def shares(label, *counts):
        totals = 12040, 8020, 4020
        pairs = zip((sum(counts), *counts), totals, strict=True)
        return [
            label,
            *(cell("{} ({}%)", n, 100 * n / total, decimals=1) for n, total in pairs),
            "",
        ]

    means = [cell("{} ({})", mean, 12.1749) for mean in (43.9153, 42.7884, 46.1737)]
    medians = [cell("{} ({}, {})", 26.149, 23.051, 29.96)] * 3
    rows = [
        "Demographic characteristics",
        ["age, mean (SD)", *means, cell("{}", -0.2816, decimals=2)],
        ["race, n (%)", "", "", "", cell("{}", 0.177, decimals=2)],
        shares("  1", 6850, 3660),
        shares("  2", 1170, 360),
        "Behaviour and setting",
        ["bmi, median (Q1, Q3)", *medians, cell("{}", 0.041, decimals=2)],
        shares("active, n (%)", 3511, 1288),
        ["centre, n (%)", "", "", "", cell("{}", 0.09, decimals=2)],
        *(shares(f"  Centre {i + 1}", 130 + i, 60 + i) for i in range(centres)),
    ]
    groups = [("smoke", "smoke=0 (n = 8,020)"), ("smoke", "smoke=1 (n = 4,020)")]
    header = ["Characteristic", "Overall (n = 12,040)", *groups, "SMD"]
    notes = [Footnote("Self-reported.", "active, n (%)"), "Percentages are of those with a value."]
    return result(
        "Table 1. Characteristics of participants", (section("", header, rows, 1, notes),)
    )


def exposure_table(models=3):
    names = ["Crude", *(f"Model {i}" for i in range(1, models))]
    header = ["Exposure", "n", "Cases", "Person-years", "Rate per 1,000"]
    header += [(name, column) for name in names for column in ("HR (95% CI)", "p")]
    rows = [["bmi", *[""] * (len(header) - 1)]]
    for i, band in enumerate(
        ["Q1 (<23.1)", "Q2 (23.1 to 26.1)", "Q3 (26.1 to 30.0)", "Q4 (≥30.0)"]
    ):
        effect = [estimate_text(ratio(1.21**i)), p_text(0.04 / 9**i)] if i else ["reference", ""]
        counts = ["3,010", str(210 + 40 * i), "128,417", cell("{}", (210 + 40 * i) / 128.417)]
        rows.append([f"  {band}", *counts, *effect * models])
    rows.append(["p for trend", "", "", "", "", *["", "<0.001"] * models])
    notes = [Footnote("Adjusted for", name, ("sex", "race", "smoke")) for name in names[1:3]]
    return result("Table 2. Body mass index and death", (section("", header, rows, 1, notes),))


def subgroup_forest():
    def level(name, row, series=0):
        return ForestLine(f"  {name}", row, "", series, ("1,204/6,020", "310/2,010"))

    lines = [
        ForestLine("sex", p="0.412", heading=True),
        level(0, ratio(1.42)),
        level(1, ratio(1.71)),
        ForestLine("race", p="0.031", heading=True),
        level(1, ratio(1.25)),
        level(2, ratio(2.2, 1.5)),
        level(3, ratio(1.1, 60)),
        ForestLine("active", p="<0.001", heading=True),
        ForestLine("  no", None, "reference"),
        level("yes", ratio(1.9)),
        ForestLine("Overall", ratio(1.55, 1.15), cells=("2,408/12,040", "620/4,020"), pooled=True),
    ]
    columns = ["Events/n, unexposed", "Events/n, exposed"]
    return Forest.of(lines, "HR", 0.95, columns, "p for interaction", "Subgroup")


def survival(groups=2, name="smoke"):
    rng, curves, at_risk, times = np.random.default_rng(1), [], [], round_times(10)
    for group in range(groups):
        ends = np.sort(rng.exponential(14 / (1 + group / 2), 120))
        died = rng.random(120) < 0.75
        seen = died & (ends < 10)
        y = np.append(1, np.cumprod(1 - 1 / np.arange(120, 0, -1)[seen]))
        x, y = np.concatenate([[0], ends[seen], [10]]), np.append(y, y[-1])
        curves.append(Curve(f"{name}={group}", x, y, y**1.3, y**0.75, ends[~died]))
        at_risk.append((f"{name}={group}", tuple(float((ends >= t).sum()) for t in times)))
    return Survival(
        tuple(curves),
        "years",
        "Survival (95% CI)",
        times,
        tuple(at_risk),
        remark="Log-rank p = 0.003",
    )


def dose_response(log=True):
    x = np.linspace(17, 42, 80)
    y, half = 0.006 * (x - 24) ** 2 - 0.006, 0.02 * abs(x - 25)
    curve = Curve("", x, *(np.exp(v) if log else v for v in (y, y - half, y + half)))
    counts, edges = np.histogram(np.random.default_rng(1).gamma(30, 0.9, 5000), 40, (17, 42))
    y_label = "HR (95% CI)" if log else "MD (95% CI)"
    knots = (20.0, 24.5, 28.0, 36.0)
    return DoseResponse(curve, "bmi", y_label, 25.0, edges, counts, knots, log, 1e-5, 0.0132)


def flow():
    reasons = ["Under 40", f"No answer to: {LONG}", "Cancer before baseline"]
    return Flow(15000, tuple(map(FlowStep, reasons, (2100, 48, 812), (12900, 12852, 12040))))


def balance():
    terms = ("age", "sex", "race[2]", "race[3]", "active", "bmi")
    before = np.array([0.28, -0.16, 0.18, 0.02, -0.33, 0.07])
    return Balance(terms, (("Unweighted", before), ("Weighted", before / 9)))


def panels(chains=True):
    rng, x = np.random.default_rng(1), np.arange(1.0, 21)

    def plot():
        if chains:
            lines = tuple(Curve("", x, 26 + rng.normal(0, 0.1, 20)) for _ in range(5))
            return Curves(lines, "Iteration", "Mean of imputed values")
        shifts = [("observed", 0), *(("imputed", shift) for shift in rng.normal(1, 0.5, 8))]
        lines = tuple(Curve(k, x, np.exp(-((x - 9 - s) ** 2) / 18) / 7.5) for k, s in shifts)
        return Curves(lines, "Value", "Density")

    return Panels(tuple((name, plot()) for name in ("bmi", "active", "age", "income")))


CHARTS = {
    "forest": subgroup_forest,
    "survival": survival,
    "risk": lambda: survival(3, "race").complement("Risk (95% CI)"),
    "many curves": lambda: survival(7, "active"),
    "dose-response": dose_response,
    "differences": lambda: dose_response(False),
    "flow": flow,
    "balance": balance,
    "chains": panels,
    "distributions": lambda: panels(False),
}
