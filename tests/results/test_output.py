import io
import json
import math
import os
import shutil
import subprocess

import docx
import pandas as pd
import pytest
from support import close, load, numbers

import epimodels as em

HOSTILE = "=<script>alert(1)</script> $x^$ 50% & \\input{a} | *b*"


@pytest.fixture(scope="module")
def results():
    data = load("cohort").rename(columns={"z": HOSTILE})
    data["g"] = data.g.replace({"q": HOSTILE})
    logistic = em.logistic(f"y ~ a * b + g + `{HOSTILE}`", data)
    cox = em.cox(f"Surv(stop, event) ~ g + `{HOSTILE}`", data)
    return [
        logistic,
        em.interaction(logistic, "a", "b"),
        em.standardize(logistic, "g", by="site"),
        em.contrast(logistic, HOSTILE, [0, -1, 1, 2]),
        em.standardize(cox, "g"),
        em.proportional_hazards(cox),
        em.compare(em.logistic("y ~ g", data), logistic, exposure="g"),
        em.two_by_two(0, 20, 16, 64, ci="exact"),
    ]


def test_a_fit_prints_like_a_paper(birthwt):
    birthwt.attrs["variable_labels"] = {"smoke": "Smoked in pregnancy"}
    lines = [
        " ".join(line.split()) for line in repr(em.logistic("low ~ smoke", birthwt)).splitlines()
    ]
    assert {
        "Smoked in pregnancy",
        "0 115 29 reference",
        "1 OR 74 30 2.02 (1.08, 3.78) 0.028",
    } <= set(lines)
    assert "<0.001" in repr(em.two_by_two(90, 10, 10, 90))


def test_lookup_errors_list_the_rows():
    table = em.two_by_two(30, 44, 29, 86)
    with pytest.raises(KeyError, match=r"matches 2 rows.*'unexposed'"):
        table["risk"]
    with pytest.raises(em.EpiError, match=r"no row matches 'HR'.*'OR'"):
        table["HR"]


def test_text_stays_text(results, tmp_path):
    fit = results[0]
    assert "<script" not in fit.to_html() + fit._repr_html_() + fit.to_markdown()
    assert r"\textbackslash{}input\{a\}" in fit.to_latex() and r"\input" not in fit.to_latex()
    assert r"\| \*b\*" in fit.to_markdown()
    table = pd.read_csv(io.StringIO(fit.to_csv()), converters={"estimate": float})
    assert f"'{HOSTILE}" in list(table.term) and list(table.estimate) == list(fit.table().estimate)
    fit.to_word(tmp_path / "table.docx")
    assert HOSTILE in [
        row.cells[0].text for row in docx.Document(tmp_path / "table.docx").tables[0].rows
    ]


def test_json_is_strict_and_round_trips(results):
    for result in [*results, em.two_by_two(5, 0, 0, 5, ci="exact")]:
        text = result.to_json()
        assert json.loads(text, parse_constant=pytest.fail)["format_version"] == 1
        copy = em.Result.from_json(text)
        close(numbers(copy), numbers(result), 0, 0)
        assert (repr(copy), copy.to_json()) == (repr(result), text)
    assert copy["OR"].upper == math.inf
    with pytest.raises(em.EpiError, match="upgrade"):
        em.Result.from_json(text.replace('"format_version": 1', '"format_version": 2'))


@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_every_plot_saves(results, tmp_path, kind):
    for axes in [
        *(result.plot() for result in results),
        em.forest(results[0], em.logistic("y ~ a", load("cohort"))),
    ]:
        axes.figure.savefig(tmp_path / f"plot.{kind}")
        assert (tmp_path / f"plot.{kind}").stat().st_size > 2000
    assert axes.get_xscale() == "log" and len(axes.get_yticklabels()) == 7


def test_the_report_is_reproducible_and_says_what_was_fitted(cohort, tmp_path):
    def page(name, data):
        fit = em.cox("Surv(stop, event) ~ a + z", data, ties="breslow", cluster="family")
        effect = em.standardize(fit, "a", times=5, ci="bootstrap", replicates=20, seed=7)
        return em.report([fit, effect], tmp_path / name).read_text()

    cohort.loc[0, "z"] = None
    first = page("one.html", cohort)
    assert first == page("two.html", cohort.convert_dtypes()) != page("three.html", cohort[::-1])
    for text in (
        "Breslow",
        "clustered by family",
        "seed</dt><dd>7",
        "rows dropped</dt><dd>1<",
        "SHA-256",
        "lifelines",
    ):
        assert text in first
    assert "://" not in first and str(tmp_path) not in first


def test_a_failed_write_leaves_the_old_file(results, tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "report.html"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(em.EpiError, match="No space"):
        em.report(results[-1], path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("width", [1200, 375])
def test_the_report_in_a_browser(results, tmp_path, width):
    browser = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if browser is None:
        pytest.skip("no Chromium or Chrome on PATH")
    em.report(results, tmp_path / "report.html")
    # A frame gives an exact width, which a headless window does not below 500 pixels.
    (tmp_path / "frame.html").write_text(
        f"""<iframe src="report.html" width="{width}" onload="
        const page = this.contentDocument, images = [...page.images], root = page.documentElement;
        document.body.textContent = JSON.stringify([root.scrollWidth - root.clientWidth,
          images.length, images.filter(image => !image.naturalWidth).length, page.scripts.length])">
        </iframe>"""
    )
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync allow-file-access-from-files dump-dom"
    )
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "frame.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    overflow, images, broken, scripts = json.loads(
        dom.partition("<body>")[2].partition("</body>")[0]
    )
    assert (overflow, broken, scripts) == (0, 0, 0) and images > len(results)
