"""The command on files: dates, reading flags, standard input and the columns that it reads."""

import io

import numpy as np
import pandas as pd
import pytest
from support import close, numbers
from typer.testing import CliRunner

import epimodels as em
from epimodels.cli import loading
from epimodels.cli.commands import app

COLUMNS = ["estimate", "lower", "upper", "se", "p"]


def run(*arguments, **options):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)


def printed(*arguments, **options):
    done = run(*arguments, "--format", "csv", **options)
    assert done.exit_code == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))[COLUMNS].to_numpy()


@pytest.fixture
def people():
    """No day is past the 12th, so text dates cannot tell day from month."""
    rng = np.random.default_rng(3)

    def dates(years):
        day, month = rng.integers(1, 13, (2, 200))
        return pd.to_datetime({"year": rng.choice(years, 200), "month": month, "day": day})

    frame = pd.DataFrame({"entry": dates([2001, 2002]), "exit": dates([2004, 2008])})
    return frame.assign(
        days=(frame.exit - frame.entry).dt.days,
        dead=rng.integers(0, 2, 200),
        smoker=rng.integers(0, 2, 200),
        drinks=rng.integers(0, 10, 200),
    )


WRITERS = {
    "iso.csv": lambda data, path: data.to_csv(path, index=False),
    "stata.csv": lambda data, path: data.to_csv(path, index=False, date_format="%d%b%Y"),
    "book.xlsx": lambda data, path: data.to_excel(path, index=False),
    "data.dta": lambda data, path: data.to_stata(path, convert_dates={"entry": "td", "exit": "td"}),
    "data.parquet": lambda data, path: data.to_parquet(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_follow_up_from_two_date_columns(people, tmp_path, name):
    file = tmp_path / name
    WRITERS[name](people, file)
    close(
        printed("cox", file, "Surv(exit - entry, dead) ~ smoker"),
        numbers(em.cox("Surv(days, dead) ~ smoker", people)),
    )
    close(
        printed("poisson", file, "dead ~ smoker", "--person-time", "exit - entry"),
        numbers(em.poisson("dead ~ smoker", people, person_time="days")),
    )


@pytest.mark.parametrize(
    "form, flags",
    [
        ("%d/%m/%Y", ["--dayfirst"]),
        ("%m/%d/%Y", ["--no-dayfirst"]),
        ("%d/%m/%Y", ["--date-format", "%d/%m/%Y"]),
        ("%d/%m/%Y", ["--dates", "entry", "--dates", "exit", "--dayfirst"]),
    ],
)
def test_ambiguous_dates_ask_for_a_flag(people, tmp_path, form, flags):
    file = tmp_path / "data.csv"
    people.to_csv(file, index=False, date_format=form)
    call = ("crosstab", file, "dead ~ smoker", "--person-time", "exit - entry")
    refused = run(*call)
    assert refused.exit_code == 1 and "--dayfirst" in refused.stderr
    close(printed(*call, *flags), numbers(em.crosstab("dead ~ smoker", people, person_time="days")))


def test_markers_for_one_column_and_standard_input(people):
    text = people.to_csv(index=False)
    close(
        printed("logistic", "-", "dead ~ drinks", "--missing-values", "drinks=7,9", input=text),
        numbers(em.logistic("dead ~ drinks", people[~people.drinks.isin([7, 9])])),
    )


def test_a_marker_may_hold_an_equals_sign(people):
    text = people.assign(drinks=people.drinks.astype(str).replace("9", ">=9")).to_csv(index=False)
    close(
        printed("logistic", "-", "dead ~ drinks", "--missing-values", ">=9", input=text),
        numbers(em.logistic("dead ~ drinks", people[people.drinks < 9])),
    )


def test_text_and_numbers(people):
    text = people.assign(drinks=people.drinks.map("{:03}".format)).to_csv(index=False)
    call = ("logistic", "-", "dead ~ drinks")
    close(
        printed(*call, "--numbers", "drinks", input=text),
        numbers(em.logistic("dead ~ drinks", people)),
    )
    close(
        printed(*call, "--text", "drinks", input=text),
        numbers(em.logistic("dead ~ C(drinks)", people)),
    )


def test_only_mentioned_columns_are_read_but_hints_know_them_all(people, tmp_path):
    file = tmp_path / "data.csv"
    people.to_csv(file, index=False)
    given = {"file": str(file), "formula": "dead ~ smoker", "cluster": "drinks", "format": "text"}
    assert list(loading.load_data(given, whole=False)) == ["dead", "smoker", "drinks"]
    assert "'smoker'" in run("logistic", file, "dead ~ smokr").stderr


def test_the_readers_warnings_come_before_an_error(people, tmp_path):
    file = tmp_path / "data.csv"
    file.write_text("A pilot study\n\n" + people.to_csv(index=False))
    done = run("logistic", file, "days ~ smoker")
    assert done.exit_code == 1
    assert done.stderr.index("warning:") < done.stderr.index("error:")
