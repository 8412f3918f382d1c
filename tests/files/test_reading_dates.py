"""Dates written as text, and the dates of spreadsheets."""

import datetime

import numpy as np
import pandas as pd
import pytest
from reading_support import days, with_warnings, workbook

import epimodels as em
from epimodels.data.dates import looks_like_dates, parse_dates


def parsed(*texts, dayfirst=None, date_format=None):
    return days(pd.Series(parse_dates("entry", texts, dayfirst, date_format)))


@pytest.mark.parametrize(
    "written_as",
    ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%d %B %Y", "%b %d, %Y"]
    + ["%Y-%m-%dT%H:%M:%S.%f", "%d%b%Y:%H:%M:%S", "%m/%d/%Y %I:%M %p"],
)
def test_two_centuries_agree_with_strptime(written_as):
    moments = pd.date_range("1890-01-01", "2090-01-01", freq="349621250ms")
    texts = moments.strftime(written_as).tolist()
    expected = pd.to_datetime(texts, format=written_as).to_numpy()
    for date_format in (None, written_as):
        np.testing.assert_array_equal(parse_dates("entry", texts, None, date_format), expected)


@pytest.mark.parametrize(
    "text, options, expected",
    [
        ("05jan2019", {}, "2019-01-05"),
        (" 5-Jan-19 ", {}, "2019-01-05"),
        ("05/01/2019", {"dayfirst": True}, "2019-01-05"),
        ("05.01.2019", {"dayfirst": False}, "2019-05-01"),
        ("2019-01-05", {"dayfirst": True}, "2019-01-05"),
        ("01/01/2019", {}, "2019-01-01"),
        ("1/25/19", {}, "2019-01-25"),
        ("9999-12-31", {}, "9999-12-31"),
        ("2019-01-05 12:00 AM", {}, "2019-01-05"),
        ("2019-01-05T10:00:00+05:30", {}, "2019-01-05 04:30:00"),
        ("2019-01-05T23:00-0100", {}, "2019-01-06"),
        ("20190105", {"date_format": "%Y%m%d"}, "2019-01-05"),
        ("05/01/98", {"date_format": "%d/%m/%y"}, "1998-01-05"),
        ("05/01/19", {"date_format": "%d/%m/%y until 2005"}, "1919-01-05"),
        ("05/01/05", {"date_format": "%d/%m/%y until 2005"}, "2005-01-05"),
        ("05/01/06", {"date_format": "%d/%m/%y until 2005"}, "1906-01-05"),
    ],
)
def test_forms(text, options, expected):
    assert parsed(text, **options) == [expected]


@pytest.mark.parametrize(
    "texts, options, message",
    [
        (["05/01/2019", "06/01/2019"], {}, "cannot be told apart"),
        (["05.01.2019"], {}, "cannot be told apart"),
        (["13/01/19"], {}, "first or last"),
        (["5-Jan-68", "5-Jan-01"], {}, "century"),
        (["5-Jan-98"], {}, "century"),
        (["05/01/68"], {"date_format": "%d/%m/%y"}, "century"),
        (["2019-02-29"], {}, "no real date"),
        (["29feb1900"], {}, "no real date"),
        (["00/01/2019"], {"dayfirst": True}, "no real date"),
        (["05foo2019"], {}, "no real date"),
        (["2019-01-05 25:00"], {}, "no real date"),
        (["2019-01-05 13:00 pm"], {}, "no real date"),
        (["2019111"], {"date_format": "%Y%m%d"}, "does not fit"),
        (["43470"], {}, "count of days"),
    ],
)
def test_nothing_is_guessed(texts, options, message):
    with pytest.raises(em.EpiError, match=f"'entry'.*{message}"):
        parsed(*texts, **options)


def test_looks_like_dates():
    assert looks_like_dates(["2019-01-05", "05jan2019", "unknown"])
    for texts in ([], ["12", "13"], ["250.10"], ["1-4", "5-9"], ["Jan", "Feb"], ["10abc20"]):
        assert not looks_like_dates(texts)


def test_text_stays_text_unless_named(read):
    content = "entry,exit,birth\n2019-01-05,13/01/2020,19550105\n2019-02-01,NA,19600229\n"
    assert list(read(content).entry) == ["2019-01-05", "2019-02-01"]
    frame = read(content, dates=["entry", "exit", "birth"], date_format={"birth": "%Y%m%d"})
    assert days(frame.exit) == ["2020-01-13", None]
    assert days(frame.birth) == ["1955-01-05", "1960-02-29"]
    assert (frame.exit - frame.entry).dt.days[0] == 373


def test_an_empty_column_of_dates(read):
    assert days(read("id,exit\n1,\n2,NA\n", dates="exit").exit) == [None, None]


def test_excel_dates(read):
    day, moment = datetime.date(2019, 1, 5), datetime.datetime(2019, 1, 5, 10, 30)
    rows = [["day", "moment", "mixed"], [day, moment, day], [None, day, "13/01/2019"]]
    frame, (warning,) = with_warnings(read, workbook(data=rows), dates=["mixed"])
    assert days(frame.day) == ["2019-01-05", None]
    assert days(frame.moment) == ["2019-01-05 10:30:00", "2019-01-05"]
    assert days(frame.mixed) == ["2019-01-05", "2019-01-13"] and "swapped" in warning
