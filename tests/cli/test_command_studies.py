"""The command's flags for surveys, imputation and a paper's tables reach their functions."""

import io
import shlex
import zipfile

import pandas as pd
import pytest
from support import HERE, close, load, numbers
from typer.testing import CliRunner

import epimodels as em
from epimodels.cli.commands import app

DATA = load("survey")
DESIGN = em.survey(DATA, weights="w", strata="stratum", psu="psu")
FLAGS = "--weights w --strata stratum --psu psu"
FIT = em.logistic("y ~ a + b + z", DATA)


def run(line):
    command, *rest = shlex.split(line)
    done = CliRunner().invoke(app, [command, str(HERE / "data" / "survey.csv"), *rest])
    assert done.exit_code == 0, done.stderr
    return done.stdout


CASES = {
    f"logistic 'y ~ a' {FLAGS} --subset 'z > 0'": lambda: em.logistic(
        "y ~ a", DESIGN.subset("z > 0")
    ),
    "logistic 'y ~ a' --subset 'z > 0'": lambda: em.logistic("y ~ a", DATA[DATA.z > 0]),
    "crosstab 'y ~ a' --weights w": lambda: em.crosstab("y ~ a", DATA, weights="w"),
    "linear 'z ~ a' --weights w --replicate-weights 'rep.*' --method Fay --rho 0.5": lambda: (
        em.linear(
            "z ~ a", em.survey(DATA, weights="w", replicate_weights="rep.*", method="Fay", rho=0.5)
        )
    ),
    f"poisson 'count ~ score' {FLAGS} --impute --m 3 --seed 2 --auxiliary z": lambda: em.poisson(
        "count ~ score",
        em.impute(DESIGN, "count ~ score", m=3, seed=2, auxiliary=["z"], model="poisson"),
    ),
    f"table1 z 'C(site)' --by a --skewed z --p-values {FLAGS}": lambda: em.table1(
        DESIGN, ["z", "C(site)"], by="a", skewed=["z"], p_values=True
    ),
    "kaplan-meier 'Surv(time, cause) ~ a' --event 1 --competing 2 --times 5,10": lambda: (
        em.kaplan_meier("Surv(time, cause) ~ a", DATA, event=1, competing=True, times=[5, 10])
    ),
    "logistic 'y ~ a + b + z' --exposure-table z --quantiles 3 --adjust 'One=a'": lambda: (
        em.exposure_table(FIT, "z", quantiles=3, adjust={"Crude": "", "One": "a"})
    ),
    "logistic 'y ~ a + b + z' --subgroups a --within b --within site --separate": lambda: (
        em.subgroups(FIT, "a", ["b", "site"], separate=True)
    ),
    "logistic 'y ~ a + b + z' --univariable": lambda: em.univariable(FIT),
    "logistic 'y ~ a + b + z' --dose-response z --knots 3": lambda: em.dose_response(
        FIT, "z", knots=3
    ),
    "logistic 'y ~ a + b + z' --standardize a --propensity py": lambda: em.standardize(
        FIT, "a", propensity="py"
    ),
}


@pytest.mark.parametrize("line", CASES)
def test_flags_reach_the_functions(line):
    expected, printed = (
        numbers(CASES[line]()),
        pd.read_csv(io.StringIO(run(f"{line} --format csv"))),
    )
    close(printed[["estimate", "lower", "upper", "se", "p"]].tail(len(expected)), expected)


@pytest.mark.parametrize("tables", ["", "--univariable"])
@pytest.mark.parametrize("suffix", ["docx", "xlsx", "tex", "html"])
def test_output_holds_the_title_labels_and_digits(tmp_path, suffix, tables):
    path = tmp_path / f"table.{suffix}"
    run(
        f"logistic 'y ~ a + b + z' {tables} --output '{path}' --digits 5 --labels a=1=Smoker "
        "--title Mine"
    )
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            text = b"".join(map(archive.read, archive.namelist())).decode(errors="replace")
    else:
        text = path.read_text("utf-8")
    assert all(part in text for part in ("Smoker", "Mine", f"{FIT['a'].estimate:.5f}"))


@pytest.mark.parametrize(
    "suffix, start", [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_plot(tmp_path, suffix, start):
    run(f"kaplan-meier 'Surv(time, event) ~ a' --plot '{tmp_path}/figure.{suffix}'")
    assert (tmp_path / f"figure.{suffix}").read_bytes().startswith(start)
