"""Splitting follow-up changes no count of people, and no table that rests on them."""

import io

import pandas as pd
import pytest
from support import noted, same_numbers
from typer.testing import CliRunner

import epimodels as em
from epimodels.cli.commands import app

TABLES = {
    "exposure_table": lambda fit: em.exposure_table(fit, "wt71"),
    "subgroups": lambda fit: em.subgroups(fit, "qsmk", ["sex"]),
    "dose_response": lambda fit: em.dose_response(fit, "wt71", knots=[55, 70, 90]),
}
TERMS = "qsmk + wt71 + sex"


@pytest.fixture(scope="module")
def people():
    return em.datasets.load("nhefs")


@pytest.fixture(scope="module")
def episodes(people):
    """Saved, shuffled and read again, so that only its columns say what it is."""
    rows = em.split_time(people, "Surv(months, death)", {"period": [24, 60]})
    return pd.read_csv(io.StringIO(rows.sample(frac=1, random_state=1).to_csv(index=False)))


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_tables_from_a_fit_are_those_of_the_people(people, episodes, table):
    whole = em.poisson(f"death ~ {TERMS}", people, person_time="months")
    split = em.poisson(f"event ~ {TERMS}", episodes, person_time="person_time")
    same_numbers(table(split), table(whole), 1e-6)
    whole = em.cox(f"Surv(months, death) ~ {TERMS}", people)
    split = em.cox(f"Surv(start, stop, event) ~ {TERMS}", episodes)
    same_numbers(table(split), table(whole), 1e-6)


def test_subgroups_print_people_and_a_fit_says_that_it_counts_rows(people, episodes):
    fit = em.poisson(f"event ~ {TERMS}", episodes, person_time="person_time")
    quitters = people[people.qsmk == 1]
    assert f"{quitters.death.sum()}/{len(quitters)} " in str(em.subgroups(fit, "qsmk", ["sex"]))
    assert f"n = {len(episodes):,} rows" in str(fit)
    assert noted(em.univariable(fit), "n counts the rows")


def test_a_large_frame_is_known_as_episodes_in_any_order(episodes):
    copies = pd.concat(episodes.assign(id=episodes.id + 2000 * k) for k in range(4))
    for rows in copies, copies.sort_values("start"), copies.assign(id="P" + copies.id.astype(str)):
        assert noted(em.logistic("event ~ qsmk", rows), "those of an episode")


def test_curves_are_those_of_the_people(people, episodes):
    split = em.kaplan_meier("Surv(start, stop, event) ~ qsmk", episodes)
    same_numbers(split, em.kaplan_meier("Surv(months, death) ~ qsmk", people))


def test_episodes_with_no_known_person_get_a_warning(episodes):
    formula, renamed = "Surv(start, stop, event) ~ qsmk", episodes.rename(columns={"id": "who"})
    for analyse in (
        lambda **named: em.kaplan_meier(formula, renamed, **named),
        lambda **named: em.exposure_table(em.cox(formula, renamed, **named), "qsmk"),
        lambda **named: em.subgroups(em.cox(formula, renamed, **named), "qsmk", ["sex"]),
    ):
        assert noted(analyse(), "name the person in id=")
        assert not noted(analyse(id="who"), "name the person in id=")


def test_an_id_shared_by_people_followed_at_once_is_not_a_person(episodes):
    fit = em.poisson("event ~ qsmk", episodes.assign(id=episodes.id // 2), person_time="stop-start")
    assert em.exposure_table(fit, "qsmk")["qsmk[1]", "n"].estimate == episodes.qsmk.sum()


@pytest.mark.parametrize(
    "step",
    [
        lambda data: em.table1(data, ["age"]),
        lambda data: em.exclusions(data, {"Young": "age < 40"}),
        lambda data: em.ipw("qsmk ~ age", data),
    ],
)
def test_steps_for_people_warn_of_episodes(people, episodes, step):
    assert noted(step(episodes), "takes each row as a person")
    assert not noted(step(people), "takes each row as a person")
    assert not noted(step(episodes[episodes.start == 0]), "takes each row as a person")


def test_episodes_are_not_imputed_one_by_one(people, episodes):
    with pytest.raises(em.EpiError, match="call impute first"):
        em.impute(episodes, "event ~ qsmk + wt82_71", person_time="person_time")
    filled = em.impute(people, "death ~ qsmk + wt82_71", person_time="months", m=2, seed=1)
    split = em.split_time(filled, "Surv(months, death)", {"period": [24, 60]})
    fit = em.poisson("event ~ qsmk + wt82_71", split, person_time="person_time")
    assert em.exposure_table(fit, "qsmk")["qsmk[1]", "n"].estimate == people.qsmk.sum()


@pytest.mark.parametrize("verb", [em.logistic, em.modified_poisson, em.poisson, em.crosstab])
def test_a_risk_among_episodes_says_so(people, episodes, verb):
    assert noted(verb("event ~ qsmk", episodes), "those of an episode")
    assert not noted(verb("death ~ qsmk", people), "those of an episode")


@pytest.mark.parametrize("verb", [em.poisson, em.crosstab])
def test_weighted_rates_of_episodes_need_the_person(people, episodes, verb):
    timed = {"person_time": "person_time"}
    assert not noted(verb("event ~ qsmk", episodes, **timed), "episode")
    assert noted(verb("event ~ qsmk", episodes, weights="age", **timed), "cluster='id'")
    split = verb("event ~ qsmk", episodes, weights="age", cluster="id", **timed)
    whole = verb("death ~ qsmk", people, weights="age", cluster="seqn", person_time="months")
    assert not noted(split, "episode")
    same_numbers(split, whole, 1e-6)


def test_a_survey_of_episodes_needs_the_person(people, episodes):
    assert noted(em.survey(episodes, weights="age"), "psu='id'")
    split = em.cox("Surv(start, stop, event) ~ qsmk", em.survey(episodes, weights="age", psu="id"))
    whole = em.cox("Surv(months, death) ~ qsmk", em.survey(people, weights="age"))
    same_numbers(split, whole, 1e-6)


def test_the_command_counts_people_though_it_reads_few_columns(people, episodes, tmp_path):
    episodes.to_csv(tmp_path / "split.csv", index=False)
    flags = ["--person-time", "person_time", "--exposure-table", "qsmk"]
    done = CliRunner().invoke(app, ["poisson", str(tmp_path / "split.csv"), "event ~ qsmk", *flags])
    assert f" {(people.qsmk == 0).sum():,} " in done.stdout
