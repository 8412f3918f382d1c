import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from support import same_numbers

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


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return em.read(tmp_path / name, **options)

    return read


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
        (CLEAN + "Total,,1428780,,,2\n", "totals"),
        (CLEAN.replace("case\n", "case\n,,CHF,points,,\n"), "header_row="),
        (CLEAN.replace("alcohol", "town"), "two columns are named 'town'"),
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
    "suffix, write", [("dta", pyreadstat.write_dta), ("sav", pyreadstat.write_sav)]
)
def test_labels_and_declared_missing_values(tmp_path, birthwt, suffix, write):
    path, data = tmp_path / f"data.{suffix}", birthwt[["low", "race", "age"]].astype(float)
    if suffix == "sav":
        data.loc[0, "age"], missing = 99, {"missing_ranges": {"age": [99]}}
    else:
        data = data.astype({"age": object})
        data.loc[0, "age"], missing = "a", {"missing_user_values": {"age": ["a"]}}
    labels = {"race": {1: "White", 2: "Black", 3: "Other"}, "low": {0: "No", 1: "Yes"}}
    write(
        data,
        str(path),
        column_labels={"age": "Mother's age"},
        variable_value_labels=labels,
        **missing,
    )
    fit = em.logistic("low ~ race + age", em.read(path))
    same_numbers(fit, em.logistic("low ~ C(race) + age", birthwt[1:]))
    assert list(fit.coef.index)[1:3] == ["race[Black]", "race[Other]"] and "Mother's age" in repr(
        fit
    )


@pytest.mark.parametrize(
    "suffix, write",
    [
        ("xpt", pyreadstat.write_xport),
        ("dta", pyreadstat.write_dta),
        ("sav", pyreadstat.write_sav),
        ("parquet", pd.DataFrame.to_parquet),
        ("xlsx", lambda d, p: d.to_excel(p, index=False)),
    ],
)
def test_binary_formats_whole_and_cut(tmp_path, birthwt, suffix, write):
    path = tmp_path / f"data.{suffix}"
    write(birthwt, str(path))
    np.testing.assert_array_equal(em.read(path), birthwt)
    path.write_bytes(path.read_bytes()[:-333])
    with pytest.raises(em.EpiError, match="truncated"):
        em.read(path)


def test_missing_files_and_extras(read, tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="no file"):
        em.read(tmp_path / "absent.csv")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ImportError, match=r"\[stats-files\]"):
        read(b"", "data.sas7bdat")
