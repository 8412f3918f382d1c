"""Stata, SPSS, SAS, R, Parquet and Feather files."""

import datetime
import gzip
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from reading_support import SAMPLES, cells, days, exported, with_warnings, zipped
from support import same_numbers

import epimodels as em
from epimodels.files.reading import read_columns

WRITERS = {
    "xpt": pyreadstat.write_xport,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "por": pyreadstat.write_por,
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(Path(path), index=False, engine="openpyxl"),
}
ENTRY = ["2019-01-05", "1955-12-31", None, "2020-02-29", "2001-07-04"]
SMOKING = ["Current", "Never", "Former", "Refused", "Never"]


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
        ("feather", pd.DataFrame.to_feather),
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


@pytest.mark.parametrize("suffix", WRITERS)
def test_options_that_every_format_takes(read, tmp_path, suffix):
    columns = {
        "ALQ": [1.0, 7, 9, np.nan],
        "AGE": [7.0, 9, 50, 99],
        "SEEN": ["13/01/2019"] * 3 + ["?"],
    }
    content, name = exported(tmp_path, WRITERS[suffix], columns), f"data.{suffix}"
    markers = {"ALQ": ["7", 9], "SEEN": "?"}
    frame = read(content, name, missing_values=markers, dates=["SEEN"])
    assert cells(frame.ALQ) == [1, None, None, None] and list(frame.AGE) == [7, 9, 50, 99]
    assert days(frame.SEEN) == ["2019-01-13"] * 3 + [None]
    assert cells(read(content, name, missing_values=[99]).AGE) == [7, 9, 50, None]
    pd.testing.assert_frame_equal(read(gzip.compress(content), name + ".gz"), read(content, name))

    def choose(names):
        assert names == ["ALQ", "AGE", "SEEN"]
        return ["ALQ", "not a column"]

    chosen = read_columns(tmp_path / name, choose, missing_values=markers, dates=["SEEN"])
    pd.testing.assert_frame_equal(chosen, frame[["ALQ"]])
    assert list(read_columns(tmp_path / name, lambda names: [])) == list(columns)
    with pytest.raises(em.EpiError, match="did you mean 'ALQ'"):
        read(content, name, missing_values={"alq": [7]})


@pytest.mark.parametrize("marker", [9, "9", "Refused"])
def test_a_labelled_value_can_be_declared_missing(read, tmp_path, marker):
    labels = {"smoke": {1: "Yes", 2: "No", 9: "Refused"}}
    content = exported(
        tmp_path, WRITERS["sav"], {"smoke": [2.0, 9, 1]}, variable_value_labels=labels
    )
    smoke = read(content, "data.sav", missing_values={"smoke": [marker]}).smoke
    assert cells(smoke) == ["No", None, "Yes"] and list(smoke.cat.categories) == ["Yes", "No"]


def test_a_damaged_portable_file(read):
    with pytest.raises(em.EpiError, match="not a .por file"):
        read("a,b\n1,2\n", "data.por")


@pytest.mark.parametrize("suffix", ["dta", "parquet"])
def test_spellings_merge_in_typed_formats(read, tmp_path, suffix):
    columns = {"ill": ["Yes", "yes", "Yes"], "dose": ["low", "Low", "Low"]}
    content = exported(tmp_path, WRITERS[suffix], columns)
    assert read(content).to_dict("list") == columns | {"ill": ["Yes"] * 3}
    assert list(read(content, merge_case=True).dose) == ["Low"] * 3


def test_markers_in_arrow_types(read, tmp_path):
    columns = {
        "single": np.float32([99.9, 1.5]),
        "long": [9, 10**17 + 1],
        "level": pd.Categorical(["9", "a"]),
        "end": pd.to_datetime(["1900-01-01", "2019-01-05"]),
        "many": [[9], [1]],
    }
    content = exported(tmp_path, WRITERS["parquet"], columns)
    frame = read(content, "data.parquet", missing_values=[9, 99.9, "1900-01-01"])
    assert list(frame.isna().sum()) == [1, 1, 1, 1, 0] and frame.long[1] == 10**17 + 1


def test_a_parquet_index_and_dates(tmp_path):
    stored = pd.DataFrame(
        {"a": [datetime.date(2019, 1, 5), None], "b": 1}, pd.Index([7, 3], name="id")
    )
    stored.to_parquet(tmp_path / "data.parquet")
    frame = read_columns(tmp_path / "data.parquet", lambda names: ["a"], dates=["a"])
    assert list(frame) == ["a"] and list(frame.index) == [7, 3]
    assert days(frame.a) == ["2019-01-05", None]


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("offset", [240, 0])
def test_an_xpt_file_with_two_tables(read, tmp_path, version, offset):
    first, second = (
        exported(tmp_path, WRITERS["xpt"], columns, table_name=name, file_format_version=version)
        for name, columns in {
            "DEMO": {"AGE": [30.0, 41, 52]},
            "LAB": {"HDL": [1.5, 2], "N": 1.0},
        }.items()
    )
    content = first + second[offset:]
    with pytest.raises(em.EpiError, match="the tables 'DEMO' and 'LAB'; pick one with sheet="):
        read(content, "data.xpt")
    assert read(content, "data.xpt", sheet="DEMO").to_dict("list") == {"AGE": [30, 41, 52]}
    assert read(content, "data.xpt", sheet=1).to_dict("list") == {"HDL": [1.5, 2], "N": [1, 1]}


# 5 January 2019 is day 21,554 from 1960, and day 159,329 from the start of SPSS's calendar.
@pytest.mark.parametrize(
    "suffix, shown_as, number, expected",
    [
        ("dta", "%td", 21554, "2019-01-05"),
        ("dta", "%tdDD/NN/CCYY", 21554, "2019-01-05"),
        ("dta", "%-tdMon_dd,_CCYY", -1, "1959-12-31"),
        ("dta", "%dD_m_Y", 21554, "2019-01-05"),
        ("dta", "%tcHH:MM", (21554 * 86400 + 37800) * 1000, "2019-01-05 10:30:00"),
        ("dta", "%tC", (21554 * 86400 + 27) * 1000, "2019-01-05"),
        ("sav", "EDATE10", 159329 * 86400, "2019-01-05"),
        ("sav", "DATETIME23.2", 159329 * 86400 + 1.25, "2019-01-05 00:00:01.250000"),
        ("xpt", "DATE9.", 21554, "2019-01-05"),
        ("xpt", "DDMMYYP10.", 21554, "2019-01-05"),
        ("xpt", "DATETIME20.", 21554 * 86400 + 60, "2019-01-05 00:01:00"),
    ],
)
def test_stored_dates(read, tmp_path, suffix, shown_as, number, expected):
    columns = {"seen": [number, np.nan], "id": 1.0}
    content = exported(tmp_path, WRITERS[suffix], columns, variable_format={"seen": shown_as})
    assert days(read(content, f"data.{suffix}").seen) == [expected, None]


def test_markers_among_stored_dates(read, tmp_path):
    columns, formats = {"birth": [99.0, 99999, 0]}, {"birth": "%td"}
    content = exported(tmp_path, WRITERS["dta"], columns, variable_format=formats)
    frame = read(content, missing_values={None: [99], "birth": [99999, "1960-01-01"]})
    assert days(frame.birth) == ["1960-04-09", None, None]


def test_times_durations_and_numbers_that_are_no_dates(read, tmp_path):
    columns = {"clock": [37800.0, np.nan], "stay": [129600.0, 60], "wrong": [1e15, 1]}
    formats = {"clock": "TIME8", "stay": "TIME8", "wrong": "DATE11"}
    content = exported(tmp_path, WRITERS["sav"], columns, variable_format=formats)
    frame, (warning,) = with_warnings(read, content, "data.sav")
    assert cells(frame.clock) == [datetime.time(10, 30), None]
    assert frame.stay[0] == pd.Timedelta(hours=36)
    assert list(frame.wrong) == [1e15, 1] and "'wrong' is shown as a date" in warning


@pytest.mark.parametrize("town", ["Zürich", "Łódź", "Ávila", "東京"])
@pytest.mark.parametrize("version", [11, 13])
def test_utf8_under_an_old_stata_header(read, tmp_path, town, version):
    content = exported(tmp_path, WRITERS["dta"], {"town": [town, "Bern"]}, version=version)
    frame, (warning,) = with_warnings(read, content, "data.dta")
    assert list(frame.town) == [town, "Bern"] and "UTF-8" in warning


def test_latin_text_under_an_old_stata_header(read, tmp_path):
    content = exported(tmp_path, pd.DataFrame.to_stata, {"town": ["Zürich", "Café"]}, version=114)
    frame, warned = with_warnings(read, content, "data.dta")
    assert list(frame.town) == ["Zürich", "Café"] and not warned


def test_utf8_under_a_western_sas_header(read):
    content = bytearray((SAMPLES / "visits.sas7bdat").read_bytes())
    content[70] = 62  # the code of Windows-1252
    assert read(bytes(content), "visits.sas7bdat").town[0] == "Zürich"


def test_sas7bdat():
    frame = em.read(SAMPLES / "visits.sas7bdat")
    assert list(frame.smoke) == [3, 1, 2, 9, 1] and days(frame.entry) == ENTRY
    assert cells(frame.town) == ["Zürich", "Bern", None, "Genève", "Bern"]
    assert frame.attrs["variable_labels"] == {"smoke": "Smoking status"}


@pytest.mark.parametrize("name", ["visits.sas7bcat", "formats.sas7bcat", "FORMATS.SAS7BCAT"])
def test_a_sas_catalogue(read, tmp_path, name):
    data, catalogue = ((SAMPLES / n).read_bytes() for n in ("visits.sas7bdat", "smoking.sas7bcat"))
    packed = read(zipped({"sas/visits.sas7bdat": data, f"sas/{name}": catalogue}), "data.zip")
    shutil.copy(SAMPLES / "smoking.sas7bcat", tmp_path / name)
    frame, warned = with_warnings(read, data, "visits.sas7bdat")
    assert list(frame.smoke) == list(packed.smoke) == SMOKING
    assert list(frame.smoke.cat.categories) == ["Never", "Former", "Current", "Refused"]
    assert warned == [f"The value labels of 'smoke' are from {name}."] * ("visits" not in name)


def test_a_broken_default_catalogue_does_not_stop_the_data(read, tmp_path):
    (tmp_path / "formats.sas7bcat").write_bytes(b"broken")
    with pytest.warns(em.EpiWarning, match="keep their codes"):
        frame = read((SAMPLES / "visits.sas7bdat").read_bytes(), "visits.sas7bdat")
    assert list(frame.smoke) == [3, 1, 2, 9, 1]


def test_the_classes_of_r():
    frame, warned = with_warnings(em.read, SAMPLES / "visits.rds", missing_values={"alq": [7, 9]})
    assert list(frame.id) == [1, 2, 3, 4, 5] and cells(frame.alq) == [2, None, None, 1, None]
    assert cells(frame.smoke) == ["Current", "Never", "Former", None, "Never"]
    assert days(frame.entry) == ENTRY
    assert cells(frame.town) == ["Zürich", "Bern", None, "Genève", "Bern"]
    assert cells(frame.stage) == ["II", "I", None, "III", "I"] and frame.stage.min() == "III"
    assert cells(frame.dead) == [True, False, None, True, False]
    assert cells(frame.visits) == [3, None, 0, 1, 2]
    assert str(frame.seen[0]) == "2019-01-01 00:30:00+01:00"
    assert days(frame.logged)[1] == "2019-01-01 00:00:01"
    assert cells(frame.stay / pd.Timedelta(days=1)) == [7, 14, None, 3.5, 21]
    assert cells(frame.record) == [10**17 + 1, 10**17 + 2, None, 4, 5]
    assert frame.attrs["variable_labels"] == {"smoke": "Smoking status"}
    assert "'logged' records no time zone" in warned[0] and "left out: 'doses'" in warned[1]


def test_an_r_workspace():
    with pytest.raises(em.EpiError, match="data frames 'cases' and 'controls'; pick one"):
        em.read(SAMPLES / "study.RData")
    assert list(em.read(SAMPLES / "study.RData", sheet="controls").age) == [58, 66, 73]
