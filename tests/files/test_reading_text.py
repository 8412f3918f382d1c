"""Delimited text and spreadsheets, as people and programs save them."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from reading_support import SAMPLES, cells, with_warnings, workbook

import epimodels as em

ROWS = [
    ["town", "smoker", "income", "score", "alcohol", "case"],
    ["Zürich", "Yes", "52000", "1.25", "None", "1"],
    ["Genève", "No", "118500", "0.5", "Some", "0"],
    ["Zürich", "Yes", "980", "", "None", "0"],
    ["Basel", "Yes", "1250000", "-0.75", "Some", "1"],
    ["Basel", "Yes", "7300", "3.5", "None", "0"],
]
CLEAN = "".join(",".join(row) + "\n" for row in ROWS)
EXPECTED = (
    pd.DataFrame(ROWS[1:], columns=ROWS[0])
    .replace("", np.nan)
    .astype({"income": int, "score": float, "case": int})
)


def assert_expected(frame):
    pd.testing.assert_frame_equal(frame, EXPECTED, check_dtype=False, check_column_type=False)
    assert frame.score.dtype == float and frame.income.dtype.kind == "i"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";")
        .replace(".", ",")
        .replace("52000", "52.000")
        .replace("7300", "7 300"),
        CLEAN.replace("52000", '"52,000"').replace("1250000", '"1,250,000"'),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "Cohort export, 2026\n\n" + CLEAN,
        "Cohort export,,,,,\n,,,,,\n" + CLEAN + ",,,,,\n\n",
        CLEAN.replace(",", " , ").replace("Basel", '"Basel"'),
        CLEAN.replace("\n", ",\n"),
        CLEAN + "Total,,1428780,,,2\n",
        *(CLEAN.replace(",,", f",{marker},") for marker in ("NA", ".", "#N/A", "n/a", "#DIV/0!")),
        CLEAN.replace("Yes,980", "YES,980").replace("Yes,7300", "yes,7300"),
    ],
    ids=lambda _: "",
)
def test_as_people_save_it(read, content):
    assert_expected(read(content))


@pytest.mark.parametrize(
    "content, message",
    [
        (CLEAN[:-12], "line 6 has 3 fields.*truncated"),
        (CLEAN.replace("0.5,Some", "0,5,Some"), "line 3 has 7 fields"),
        (CLEAN + '"Bern,No', "line 7 has a quote"),
        (CLEAN.replace(",case", ""), "header"),
        (CLEAN.split("\n", 1)[1], "look like data|also occur"),
        (CLEAN + CLEAN, "repeated header"),
        (CLEAN + "Total,,1500000,,,3\n", "totals"),
        (CLEAN.replace("case\n", "case\n,,CHF,points,,\n"), "header_row="),
        ("dose;y\n1,250;1\n2,500;0\n", "'1,250' is ambiguous.*decimal="),
        ("a,b;c\n1,2;3\n", "delimiter="),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
        ("", "empty"),
        ("a,b\n", "no rows"),
    ],
)
def test_what_cannot_be_trusted_is_refused(read, content, message):
    with pytest.raises(em.EpiError, match=message):
        read(content)


@pytest.mark.parametrize(
    "content, message",
    [
        ("y,weight\n1,71.25\n0,80.75\n1,6", "truncated"),
        (CLEAN.encode("cp1252"), "cp1252"),
        ('y,n\n1,"1,250"\n0,"2,500"\n', "read as 1250"),
        (
            "y,x\n" + "".join(f"1,{i}\n" for i in range(9)) + "0,<5\n",
            "kept as text because of '<5'",
        ),
    ],
)
def test_guesses_are_announced(read, content, message):
    with pytest.warns(em.EpiWarning, match=message):
        read(content)


def test_options_settle_ambiguity(read):
    doses = "dose;y\n1,250;1\n2,500;0\n"
    assert list(read(doses, decimal=",").dose) == [1.25, 2.5]
    assert list(read(doses, decimal=".").dose) == [1250, 2500]
    assert list(read("country,x\nNA,-99\nZA,3\n", missing_values=[-99]).isna().sum()) == [0, 1]
    assert list(read("город,x\nМосква,1\n".encode("cp1251"), encoding="cp1251")) == ["город", "x"]
    assert list(read("g,zip\nLow,02139\nlow,10001\nLow,10001\n", merge_case=True).stack())[:4] == [
        "Low",
        "02139",
        "Low",
        "10001",
    ]
    assert read("g,x\nAa,TRUE\nAA,false\n").to_dict("list") == {
        "g": ["Aa", "AA"],
        "x": [True, False],
    }


def test_excel(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
    book.active.append(["Read me first"])
    sheet = book.create_sheet("cohort")
    for row in [
        ["A title"],
        [],
        ROWS[0],
        *EXPECTED.astype(object).where(EXPECTED.notna(), "NA").to_numpy().tolist(),
    ]:
        sheet.append(row)
    book.save(path)
    assert_expected(em.read(path))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(em.EpiError, match="sheet="):
        em.read(path)
    assert_expected(em.read(path, sheet="cohort"))


@pytest.mark.parametrize(
    "rest", ["", "yes,well,,,\nno,ill,,,\n", "yes,well,rash,none,came\nno,ill,cough,rest,called\n"]
)
def test_a_wide_row_of_data_is_not_the_header(read, rest):
    content = "exposure,outcome,,,\nyes,ill,,,\nno,well,fever,aspirin,called\n" + rest
    frame, warned = with_warnings(read, content)
    assert list(frame) == ["exposure", "outcome", "column 3", "column 4", "column 5"]
    assert list(frame.exposure[:2]) == ["yes", "no"] and len(frame) == content.count("\n") - 1
    assert "Line 1 was taken as the column names" in warned[0]


@pytest.mark.parametrize(
    "title, skipped",
    [
        ("Cohort export\n\n", "line 1 "),
        ("Study,Alps,,,,\nSite,Basel,,,,\n", "lines 1 and 2"),
        ("Person,,Economy,,,\n", "line 1 "),
        ("One\nTwo\nThree\n", "lines 1 to 3"),
    ],
)
def test_skipped_lines_are_named(read, title, skipped):
    frame, (warning,) = with_warnings(read, title + CLEAN)
    assert_expected(frame)
    assert f"skipping {skipped}" in warning


def test_redcap(read):
    content = (
        "Record ID,Symptoms (choice=Fever),Complete?,ill,Complete?\n"
        + "1,Checked,Complete,1,Incomplete\n2,Checked,Complete,1,Complete\n"
        + "3,Checked,Complete,0,Complete\n4,Unchecked,Complete,1,Complete\n"
        + "5,Unchecked,Complete,0,Complete\n6,Unchecked,Complete,0,Complete\n"
    )
    frame, warned = with_warnings(read, content)
    assert [frame[f"Complete? ({n})"][0] for n in (1, 2)] == ["Complete", "Incomplete"]
    assert "numbered apart" in warned[0] and "read as Yes and No" in warned[1]
    fit = em.logistic("ill ~ fever", frame.rename(columns={"Symptoms (choice=Fever)": "fever"}))
    assert np.exp(fit.coef["fever[Yes]"]) == pytest.approx(4)


def test_new_names_never_take_a_name_in_use(read):
    frame = read("a,a,a (1),,column 4\n1,2,3,4,5\n")
    assert dict(frame.iloc[0]) == {
        "a (2)": 1,
        "a (3)": 2,
        "a (1)": 3,
        "column 4 (1)": 4,
        "column 4": 5,
    }


@pytest.mark.parametrize("delimiter", " \t,")
def test_write_table_of_r(read, delimiter):
    content = (SAMPLES / "write_table.txt").read_text(encoding="utf-8").replace(" ", delimiter)
    frame, (warning,) = with_warnings(read, content)
    assert list(frame) == ["column 1", "town", "alq", "entry"] and "row name" in warning
    assert cells(frame.alq) == [2, 7, 9, 1, None] and frame.town[3] == "Genève"


@pytest.mark.parametrize(
    "missing_values, expected",
    [
        (["99"], [None, None, 7, 9.5]),
        ([99.0], [None, None, 7, 9.5]),
        ({"x": ["7", 9.5]}, [99, 99, None, None]),
        ({"x": 7, None: ["99"]}, [None, None, None, 9.5]),
        ({"y": [99]}, [99, 99, 7, 9.5]),
    ],
)
@pytest.mark.parametrize(
    "content", ["x,y\n99.0,1\n99,1\n7,1\n9.5,1\n", "x;y\n99,0;1\n99;1\n7;1\n9,5;1\n"]
)
def test_markers_are_compared_as_numbers(read, content, missing_values, expected):
    assert cells(read(content, missing_values=missing_values).x) == expected


def test_a_dict_adds_to_the_usual_markers_and_a_list_replaces_them(read):
    content = "country,alq,code\nNA,7,099\nZA,NA,99.0\nZA,1,A1\n"
    assert cells(read(content, missing_values={"alq": [7]}).alq) == [None, None, 1]
    replaced = read(content, missing_values=[99])
    assert cells(replaced.country) == ["NA", "ZA", "ZA"]
    assert cells(replaced.code) == ["099", None, "A1"]


def test_a_marker_is_not_mistaken_for_thousands(read):
    frame = read("n;dose\n9.000;1,5\n9;2,5\n", missing_values=[9])
    assert cells(frame.n) == [9000, None]


@pytest.mark.parametrize("rows", [[True, 1, 0, False], [1, True, False, 0]])
def test_true_beside_one(read, rows):
    book = workbook(data=[["id", "dead"], *enumerate(rows)])
    text = "id,dead\n" + "".join(f"{i},{str(value).upper()}\n" for i, value in enumerate(rows))
    for content in (book, text):
        frame, (warning,) = with_warnings(read, content)
        assert list(frame.dead) == [1, 1, 0, 0] and frame.dead.dtype == np.int64
        assert "mixes TRUE or FALSE" in warning


def test_true_among_measurements_is_not_a_measurement(read):
    frame, (warning,) = with_warnings(
        read, workbook(data=[["a", "b"], [1, 1], [2, True], [3, 2.5]])
    )
    assert list(frame.b) == ["1", "True", "2.5"] and "because of 'True'" in warning


def test_names_that_begin_like_a_binary_format(read):
    assert list(read("FEA1,BZh,RDX2\n1,2,3\n").FEA1) == [1]


def test_long_identifiers_stay_text_without_a_warning(read):
    frame, warned = with_warnings(read, "id,x\n100000000000000001,1\n100000000000000002,1\n")
    assert frame.id.nunique() == 2 and not warned


def test_a_clean_file_gets_no_warning(read):
    assert with_warnings(read, CLEAN)[1] == []


def test_warnings_survive_a_failure(read):
    with pytest.warns(em.EpiWarning, match="cp1252"), pytest.raises(em.EpiError, match="ragged"):
        read((CLEAN + "Bern,No\n").encode("cp1252"))
