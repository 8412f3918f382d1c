"""Reports of results, frames and figures."""

import docx
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import epimodels as em


@pytest.fixture
def paper(birthwt):
    fit = em.logistic("low ~ smoke", birthwt)
    return {
        "Table 1": birthwt.groupby("smoke")[["age", "lwt"]].agg(["mean", "count"]),
        "Figure 1": fit.plot(),
        "Table 2": fit,
        "Figure 2": plt.subplots()[0],
        "Table 3": em.standardize(fit, "smoke"),
    }


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def test_word_keeps_the_order_given_and_ends_with_provenance(paper, tmp_path):
    labels = {"smoke": "Smoking", "smoke=1": "Yes", "age": "Age"}
    document = docx.Document(em.report(paper, tmp_path / "r.DOCX", digits=3, labels=labels))
    kinds = {"w:pPr/w:pStyle[@w:val='Heading2']": None, ".//w:drawing": "image", "w:tr": "table"}
    order = [
        name or element.text
        for element in document.element.body[:-1]
        for path, name in kinds.items()
        if element.xpath(path)
    ]
    assert ", ".join(order) == (
        "Table 1, table, Figure 1, image, Table 2, table, Figure 2, image, Table 3, table, "
        "Methods, Provenance"
    )
    spanners, header, _, smokers = cells(document.tables[0])
    assert spanners[1:3] == ["Age", "Age"] and header[:3] == ["Smoking", "mean", "count"]
    assert smokers[:3] == ["Yes", "22.946", "74"]
    assert "2.022 (1.081, 3.783)" in cells(document.tables[1])[3]
    assert sum("SHA-256" in paragraph.text for paragraph in document.paragraphs) == 1


def test_html_keeps_the_order_given_and_ends_with_provenance(paper, tmp_path):
    page = em.report(paper, tmp_path / "r.html", digits=3).read_text(encoding="utf-8")
    places = [page.index(f"<h2>{heading}</h2>") for heading in (*paper, "Provenance")]
    assert places == sorted(places) and 'alt="Plot: Figure 2"' in page and "2.022 (1.081" in page
    assert page.count("SHA-256") == 1 and page.index("SHA-256") > places[-1]


def test_provenance_says_whose_each_fact_is(birthwt, tmp_path):
    fits = {"All": em.logistic("low ~ age", birthwt), "Few": em.logistic("low ~ age", birthwt[40:])}
    page = em.report(fits, tmp_path / "r.html").read_text(encoding="utf-8")
    shared, whole, part, _ = page.partition("<h2>Provenance")[2].split("<h3>")[1:]
    assert shared.startswith("All results") and "low ~ age" in shared and "rows used" not in shared
    assert whole.startswith("All<") and "<dd>189<" in whole and "<dd>149<" in part


@pytest.mark.parametrize("suffix", ["html", "docx"])
def test_the_same_figures_give_the_same_bytes_and_are_left_alone(paper, tmp_path, suffix):
    axes = paper["Figure 1"]
    before = axes.get_position().bounds, axes.get_in_layout(), plt.get_fignums()
    first, second = (em.report(paper, tmp_path / f"{n}.{suffix}").read_bytes() for n in "ab")
    assert first == second
    assert (axes.get_position().bounds, axes.get_in_layout(), plt.get_fignums()) == before


def test_a_frame_keeps_its_counts_p_values_and_text(tmp_path):
    frame = pd.DataFrame(
        {
            "site": ["<b>", None],
            "year": [1999, 2020],
            "cases": [12.0, np.nan],
            "HR": [71.26, 0.004],
            "p": [0.00002, 0.0412],
            "day": pd.to_datetime(["2020-03-01", None]),
        }
    )
    for each in (frame, frame.convert_dtypes()):
        document = docx.Document(em.report(each, tmp_path / "r.docx", digits=1))
        assert cells(document.tables[0])[1:] == [
            ["<b>", "1999", "12", "71.3", "<0.001", "2020-03-01"],
            ["", "2020", "", "0.004", "0.041", ""],
        ]
    page = em.report(frame, tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "hazard ratio" not in page


def test_a_frame_shows_an_index_that_says_something(tmp_path):
    by_year = pd.DataFrame({"n": [3, 4]}, index=[2019, 2020])
    document = docx.Document(em.report(by_year, tmp_path / "r.docx"))
    assert cells(document.tables[0])[1:] == [["2019", "3"], ["2020", "4"]]
