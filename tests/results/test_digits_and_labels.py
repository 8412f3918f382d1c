"""`digits=`, `labels=` and `title=` reach every export, and change no number."""

import io
import json
import pickle
from dataclasses import replace

import docx
import openpyxl
import pandas as pd
import pytest
from paper_parts import exposure_table, table_one
from support import HERE, same_numbers

import epimodels as em
from epimodels.results.output.display import cell, estimate_text, section
from epimodels.results.output.naming import Labels
from epimodels.results.result import Content

NAMES = {"smoke": "Smoking", "smoke=0": "No", "smoke=1": "Yes", "race": {2: "Black", 3: "Other"}}


def all_text(result, form, folder, **options):
    if form == "word":
        result.to_word(folder / "t.docx", **options)
        return "\n".join(docx.Document(folder / "t.docx").element.xpath("//w:t/text()"))
    if form == "excel":
        result.to_excel(folder / "t.xlsx", **options)
        return str(list(openpyxl.load_workbook(folder / "t.xlsx")["Table"].values))
    if form == "plot":
        axes = result.plot(**options)
        return str([text.get_text() for text in (*axes.texts, *axes.get_yticklabels(), axes.title)])
    if form == "json":
        return repr(em.Result.from_json(result.to_json(**options)))
    return getattr(result, f"to_{form}")(**options)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("form", ["markdown", "html", "latex", "word", "excel", "json", "plot"])
def test_every_export_takes_the_options(birthwt, tmp_path, form, stored):
    birthwt.attrs["variable_labels"] = {"smoke": "An earlier label"}
    fit = em.logistic("low ~ smoke", birthwt)
    result = em.Result.from_json(fit.to_json()) if stored else fit
    text = all_text(result, form, tmp_path, digits=4, labels=NAMES, title="Low weight")
    # 30 * 86 / (44 * 29), with Woolf's limits.
    for expected in ("2.0219 (1.0807, 3.7831)", "Smoking", "Yes", "Low weight", "115", "0.028"):
        assert expected in text
    for unwanted in ("earlier", "115.0", "0.0276", "Logistic regression"):
        assert unwanted not in text


def test_csv_is_rounded_and_labelled_only_on_request(birthwt):
    result = em.standardize(em.logistic("low ~ smoke + C(race)", birthwt), "smoke", by="race")
    asked, plain = (
        pd.read_csv(io.StringIO(text), float_precision="round_trip")
        for text in (result.to_csv(digits=3, labels=NAMES), result.to_csv())
    )
    assert plain.estimate.equals(result.table().estimate) and plain.term[0] == "smoke=0"
    assert asked.term[0] == "Smoking=No" and set(asked.race.dropna()) == {"1", "Black", "Other"}
    assert asked.lower[0] == round(plain.lower[0], 3) and asked.p.equals(plain.p)


def test_digits_round_the_number_and_not_its_text():
    made = cell("{} ({}%)", 1204, 12.449, decimals=2)
    assert (made, made.rounded(1)) == ("1,204 (12.45%)", "1,204 (12.4%)")
    assert pickle.loads(pickle.dumps(made)).rounded(3) == "1,204 (12.449%)"
    copy = em.Result.from_json(table_one().to_json(digits=0))
    assert "44 (12)" in repr(copy) and "43.915 (12.175)" in copy.to_markdown(digits=3)
    assert "10,510 (87.292%)" in copy.to_markdown(digits=3)


def test_few_digits_do_not_make_an_effect_vanish():
    assert estimate_text(em.Estimate("x", "RD", -0.004, -0.007, -0.001), 1) == (
        "-0.004 (-0.007, -0.001)"
    )
    assert estimate_text(em.Estimate("x", "OR", 0.2, 0.03, 1.2), 1) == "0.2 (0.03, 1.2)"
    assert estimate_text(em.Estimate("x", "RD", 0.2, -0.01, 0.41), 1) == "0.2 (0.0, 0.4)"


def test_results_of_the_first_release_are_rounded_afresh():
    old = em.Result.from_json((HERE / "stored" / "result-1.json").read_text(encoding="utf-8"))
    row = next(iter(old))
    assert f"{row.estimate:.5f} ({row.lower:.5f}, {row.upper:.5f})" in old.to_markdown(digits=5)
    table = pickle.loads((HERE / "stored" / "results-0.1.pickle").read_bytes())["two_by_two"]
    assert "| 5 | 0 | 5 |" in table.to_markdown(digits=4) and "5.5000 (" in table.to_markdown(
        digits=4
    )


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("sex=1", "Sex=Female"),
        ("sex=10", "Sex=10"),
        ("sex=1.5", "Sex=1.5"),
        ("sex=1, race=2", "Sex=Female, race=Black"),
        ("race[2]:sex", "race[Black]:Sex"),
        ("race[2] vs 1: model 2", "race[Black] vs White: model 2"),
        ("1 vs 0", "Female vs Male"),
        ("11 vs 0", "11 vs Male"),
        ("RD: 1 vs 0", "RD: Female vs Male"),
        ("race=1, 1 vs 0, time 1", "race=White, Female vs Male, time 1"),
        ("race: 2 vs 1 | sex=0", "race: Black vs White | Sex=Male"),
        ("sex=1 vs sex=0", "Sex=Female vs Sex=Male"),
        ("band=(10, 20]", "band=Teens"),
        ("race=1, or unknown", "race=1, or unknown"),
        ("I(age >= 65)=1", "I(age >= 65)=Old"),
        ("ns(age, df=3)", "Age curve"),
        ("sex, n (%)", "Sex, n (%)"),
        ("unisex=1", "unisex=1"),
    ],
)
def test_terms_are_labelled(term, expected):
    labels = {"sex": "Sex", "sex=0": "Male", "sex=1": "Female", "race=1": "White"}
    labels |= {"race=2": "Black", "band=(10, 20]": "Teens", "I(age >= 65)=1": "Old"}
    assert Labels(labels | {"ns(age, df=3)": "Age curve"}, "sex").term(term) == expected


def test_a_level_takes_the_label_of_its_own_variable_only():
    labels = Labels({"sex=1": "Female", "age": "Age", "x": "y", "y": "z"})
    terms = ["sex", "  1", "cause", "  1", "  age", "age", "x", "1 vs 0"]
    assert labels.column(terms) == [
        "sex",
        "  Female",
        "cause",
        "  1",
        "  age",
        "Age",
        "y",
        "1 vs 0",
    ]


def test_a_named_exposure_labels_its_comparisons(birthwt):
    found = em.contrast(em.logistic("low ~ smoke", birthwt), "smoke")
    result = em.Result.from_json(em.Result(replace(found._content, exposure="smoke")).to_json())
    assert "Yes vs No" in result.to_markdown(labels=NAMES) and "1 vs 0" in result
    assert result.plot(labels=NAMES).get_yticklabels()[0].get_text() == "Yes vs No"


def test_a_variable_named_like_a_statistic_renames_no_column():
    part = section("", ["Term", "n", "p"], [["p", "12", "0.031"], ["HR", "30", "0.200"]])
    page = em.Result(Content("T", (), 0.95, (), (part,))).to_html(labels={"p": "Parity"})
    assert ">p</th>" in page and ">Parity</td>" in page and "hazard ratio" not in page


def test_json_keeps_the_shape_of_a_table_and_shows_its_labels():
    for result in (table_one(), exposure_table()):
        text = result.to_json()
        copy = em.Result.from_json(text)
        assert (copy.to_html(), copy.to_json()) == (result.to_html(), text)
        same_numbers(copy, result)
    assert json.loads(text)["sections"][0]["rows"][0][0] == "Body mass index, kg/m²"
