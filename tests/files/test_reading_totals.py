"""Rows of totals, and the exports of CDC WONDER."""

import numpy as np
import pandas as pd
import pytest
from reading_support import cells, with_warnings, workbook, written

from epimodels.files.reading import read_columns

HEADER = "age,area,deaths,people\n"
A, B = "young,A,10,1000\nold,A,20,1000\n", "young,B,5,700\nold,B,7,300\n"
WONDER = (
    '"Notes"\t"State"\t"State Code"\t"Year"\tDeaths\tPopulation\tCrude Rate\n'
    '\t"Alpha"\t"01"\t"2019"\t250\t100000\t250.0\n'
    '\t"Alpha"\t"01"\t"2020"\t15\t100000\tUnreliable\n'
    '"Total"\t"Alpha"\t"01"\t\t265\t200000\t132.5\n'
    '\t"Beta"\t"02"\t"2019"\tSuppressed\t5000\tSuppressed\n'
    '\t"Beta"\t"02"\t"2020"\t12\tNot Applicable\t2.4 (Unreliable)\n'
    '"Total"\t\t\t\t281\t210000\t133.8\n'
    '"---"\n"Dataset: Deaths, 2019, 2020"\n"---"\n' + '"A caveat, with commas, at length"\n' * 20
) + "Caveats:\n"


@pytest.mark.parametrize(
    "rows, lines",
    [
        (A + "Total,A,30,2000\n" + B + "Total,B,12,1000\n", "lines 4 and 7"),
        (A + "Subtotal,,30,2000\n" + B + "Subtotal,,12,1000\nGrand total,,42,3000\n", "lines 4, 7"),
        ("Total A,,30,2000\n" + A + "Total B,,12,1000\n" + B, "lines 2 and 5"),
        (A + B + "Total,B,12,1000\nTotal,A,30,2000\n", "lines 6 and 7"),
        ("Total,,42,3000\n" + A + B, "line 2"),
        (A + B + "Total (all ages),All,42,3000\n", "line 6"),
        (A + B + ",TOTAL:,42,3000\n", "line 6"),
        (A + ",A Total,30,2000\n" + B + ",B Total,12,1000\n", "lines 4 and 7"),
        (A + "Total,A,30,2000\n" + B, "line 4"),
        (
            A + B + "Total,A,30,2000\nTotal,B,12,1000\n"
            "young,Total,15,1700\nold,Total,27,1300\nTotal,Total,42,3000\n",
            "lines 6, 7 and 10",
        ),
    ],
)
def test_totals_are_left_out(read, rows, lines):
    frame, warned = with_warnings(read, HEADER + rows)
    pd.testing.assert_frame_equal(frame, read(HEADER + A + B))
    assert lines in warned[0] and all("were left out" in warning for warning in warned)


def test_subtotals_in_a_column_that_is_otherwise_empty(read):
    frame = read("note,area,deaths,people\n,A,10,1000\n,A,20,1000\nTotal,A,30,2000\n")
    assert list(frame.deaths) == [10, 20]


def test_totals_by_a_numbered_group_beside_rates(read):
    rows = "1,2019,10,1.5\n1,2020,11,2.5\n2,2019,20,3.5\n2,2020,22,1.5\n"
    frame = read("band,year,deaths,rate\n" + rows + "Total,2019,30,2.1\nTotal,2020,33,1.9\n")
    assert list(frame.band) == [1, 1, 2, 2] and frame.deaths.sum() == 63


def test_subtotals_in_a_long_file(read):
    areas = range(3000)
    rows = "".join(f"young,{i},{i},50\nold,{i},7,60\nTotal,{i},{i + 7},110\n" for i in areas)
    frame = read(HEADER + rows)
    assert len(frame) == 6000 and frame.people.sum() == 110 * 3000


def test_totals_in_a_spreadsheet(read):
    rows = [["area", "years"], ["A", 0.1], ["B", 0.2], ["Total", 0.1 + 0.2]]
    assert list(read(workbook(data=rows)).area) == ["A", "B"]


def test_totals_are_found_when_their_column_is_not_chosen(tmp_path):
    path = written(tmp_path, HEADER + A + "Total,A,30,2000\n")
    assert read_columns(path, lambda names: ["deaths"]).to_dict("list") == {"deaths": [10, 20]}


@pytest.mark.parametrize("label", ["Total", "Total hip replacement"])
@pytest.mark.parametrize("size", [12, 40, 5000])
def test_total_as_a_level_is_data(read, label, size):
    rng = np.random.default_rng(size)
    for _ in range(25 if size < 100 else 1):
        data = pd.DataFrame(
            {
                "surgery": rng.permutation([label] * (size // 4) + ["Partial"] * (size // 4 * 3)),
                "sex": rng.choice(["F", "M"], size),
                "age": rng.integers(30, 90, size),
                "visits": rng.poisson(2, size),
                "dead": rng.integers(0, 2, size),
            }
        )
        frame, warned = with_warnings(read, data.to_csv(index=False))
        assert frame.to_dict("list") == data.to_dict("list")
        assert size == 12 or not warned


@pytest.mark.parametrize(
    "rows",
    [
        A + "Total,A,31,2010\n" + B + "Total,B,13,990\n",
        "Total,,14,800\n" + A + B,
        "old,A,20,1000\nTotal,A,20,1000\nold,B,7,300\nTotal,B,7,300\n",
        ",A,10,100\n,A,20,100\nTotal,A,15,100\n,B,4,50\n,B,8,50\nTotal,B,6,50\n",
        A + "All ages,A,30,2000\n" + B + "All ages,B,12,1000\n",
    ],
)
def test_what_may_be_totals_is_kept_with_a_warning(read, rows):
    frame, (warning,) = with_warnings(read, HEADER + rows)
    assert len(frame) == rows.count("\n") and "look like totals were kept" in warning


@pytest.mark.parametrize("content", [WONDER, WONDER.replace("\t", ",").replace("\n", "\r\n")])
def test_cdc_wonder(read, content):
    frame, warned = with_warnings(read, content)
    assert cells(frame.Deaths) == [250, 15, None, 12]
    assert cells(frame.Population) == [100000, 100000, 5000, None]
    assert cells(frame["Crude Rate"]) == [250, None, None, 2.4]
    assert list(frame.Year) == [2019, 2020] * 2 and frame["State Code"][0] == "01"
    for expected in ("from line 8 on", "lines 4 and 7", "biases rates", "marked (Unreliable)"):
        assert any(expected in warning for warning in warned), expected


def test_a_total_may_exceed_parts_of_which_some_are_suppressed(read):
    frame = read(HEADER + "young,A,Suppressed,1000\nold,A,20,1000\nTotal,A,24,2000\n")
    assert cells(frame.deaths) == [None, 20]


@pytest.mark.parametrize("other", ["Unsuppressed", "Suppressed"])
def test_suppressed_as_a_level_is_data(read, other):
    frame, warned = with_warnings(read, f"id,load\n1,Suppressed\n2,{other}\n")
    assert list(frame.load) == ["Suppressed", other] and not warned
