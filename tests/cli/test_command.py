import io
import json
import os
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest
from support import HERE, close, numbers
from typer.testing import CliRunner

import epimodels as em
from epimodels.cli.commands import app


def run(line):
    arguments = [str(HERE / "data" / a) if a.endswith(".csv") else a for a in shlex.split(line)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def printed_numbers(line):
    done = run(f"{line} --format csv")
    assert done.exit_code == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))[["estimate", "lower", "upper", "se", "p"]]


@pytest.mark.parametrize(
    "name, formula, flags, options",
    [
        (
            "logistic",
            "y ~ g",
            "--reference g=q --firth --level 0.9",
            {"reference": {"g": "q"}, "firth": True, "level": 0.9},
        ),
        ("log-binomial", "y ~ a", "--freq k", {"freq": "k"}),
        ("modified-poisson", "y ~ a", "--cluster family", {"cluster": "family"}),
        (
            "linear-risk",
            "y ~ C(site)",
            "--reference site=2 --weights w",
            {"reference": {"site": 2}, "weights": "w"},
        ),
        (
            "poisson",
            "count ~ a",
            "--person-time py --dispersion pearson",
            {"person_time": "py", "dispersion": "pearson"},
        ),
        (
            "cox",
            "Surv(stop, cause) ~ a",
            "--event 2 --ties breslow",
            {"event": 2, "ties": "breslow"},
        ),
        ("conditional-logistic", "y ~ a + strata(family)", "--ci profile", {"ci": "profile"}),
        ("negative-binomial", "count ~ a", "--person-time py", {"person_time": "py"}),
        ("poisson", "count ~ a", "--aggregated", {"aggregated": True}),
        ("log-binomial", "y ~ a", "--design cross-sectional", {"design": "cross-sectional"}),
        ("logistic", "y ~ a + I(2 * a)", "--inestimable omit", {"inestimable": "omit"}),
        ("conditional-logistic", "y ~ a + strata(site)", "--set-freq site", {"set_freq": "site"}),
        ("linear", "level ~ a", "--robust", {"robust": True}),
        ("crosstab", "y ~ a + strata(g)", "--design case-control", {"design": "case-control"}),
    ],
)
def test_flags_reach_the_functions(cohort, name, formula, flags, options):
    expected = getattr(em, name.replace("-", "_"))(formula, cohort, **options)
    close(printed_numbers(f"{name} cohort.csv '{formula}' {flags}"), numbers(expected), 1e-12)


def test_effects(cohort):
    formula = "Surv(stop, cause) ~ a * z"
    fit, other = (em.cox(formula, cohort, event=cause) for cause in (1, 2))
    expected = [
        fit,
        em.interaction(fit, "a", "z", {"z": (0, 1)}),
        em.standardize(fit, "a", times=[4, 8], competing=[other]),
    ]
    flags = "--event 1 --competing 2 --interaction a z --values z=0,1 --standardize a --times 4,8"
    close(
        printed_numbers(f"cox cohort.csv '{formula}' {flags}"),
        [row for r in expected for row in numbers(r)],
        1e-12,
    )


def test_formats_and_streams(tmp_path):
    done = run("two-by-two 0 20 16 64 --explain")
    assert (
        "0.5 was added" in done.stderr
        and "0.5 was added" not in done.stdout
        and "sqrt(" in done.stdout
    )
    assert "| OR |" in run("two-by-two 30 44 29 86 --format markdown").stdout
    report = tmp_path / "out.html"
    done = run(
        "logistic example:nhefs 'death ~ qsmk' --standardize qsmk --format json --report "
        f"'{report}'"
    )
    assert [part["format_version"] for part in json.loads(done.stdout)] == [1, 1]
    assert "Quit smoking" in report.read_text()


@pytest.mark.parametrize(
    "line, message",
    [
        ("logistic absent.csv 'y ~ a'", "no file"),
        ("logistic lung.csv 'status ~ sex'", "--event=2"),
        ("logistic cohort.csv 'y ~ a' --times 5", "--times goes with"),
        ("logistic cohort.csv 'y ~ a' --reference a", "NAME=VALUE"),
        ("logistic cohort.csv 'y ~ a' --format xml", "--format"),
        ("logistic cohort.csv 'y ~ a' --report cohort.csv", "overwrite"),
        ("two-by-two 0 0 3 4", "nobody is exposed"),
    ],
)
def test_bad_input_fails_cleanly(line, message):
    done = run(line)
    assert (done.exit_code, done.stdout) == (1, "") and message in done.stderr


def test_help_loads_no_engine():
    command = [sys.executable, "-X", "importtime", "-m", "epimodels", "cox", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "ties" in done.stdout
    assert not any(name in done.stderr for name in ("statsmodels", "lifelines", "pandas", "scipy"))


def test_the_main_job_prints_each_note_once():
    line = re.search(r"\.venv/bin/epimodels (.*)", (HERE.parent / "README.md").read_text("utf-8"))
    done = run(line[1])
    notes = [text.partition(": ")[2] for text in done.stderr.splitlines()]
    assert done.exit_code == 0 and len(notes) == len(set(notes)) >= 3


def test_switches_take_no_value_in_the_help():
    assert "bool" not in run("poisson --help").stdout + run("--help").stdout


def test_no_progress_bar_goes_to_a_file(monkeypatch):
    monkeypatch.setattr("epimodels.progress._DELAY_SECONDS", 0)
    done = run("logistic cohort.csv 'y ~ a' --standardize a --effect-ci bootstrap --replicates 20")
    assert "20 replicates" in done.stderr and "\r" not in done.stderr


def test_csv_is_utf_8_on_any_console(tmp_path, cohort):
    cohort.replace({"g": {"r": "Łódź"}}).to_csv(tmp_path / "towns.csv", encoding="utf-8")
    command = [sys.executable, "-m", "epimodels", "logistic", tmp_path / "towns.csv", "y ~ g"]
    console = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert "Łódź" in subprocess.check_output([*command, "--format=csv"], env=console).decode()
