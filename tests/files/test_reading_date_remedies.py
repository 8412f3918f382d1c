"""Each error and warning about dates is reached, and its remedy followed through to a result."""

import re

import pandas as pd
import pytest
from reading_support import days, exported, with_warnings

import epimodels as em


def dated(read, texts, **options):
    content = "id,seen\n" + "".join(f"{i},{text}\n" for i, text in enumerate(texts))
    return days(read(content, dates=["seen"], **options).seen)


@pytest.mark.parametrize(
    "texts, given, message, remedy",
    [
        (["05/01/2019"], {}, "dayfirst=True", {"dayfirst": True}),
        (["01/05/2019"], {}, "dayfirst=False", {"dayfirst": False}),
        (["05/01/2019"], {}, "or date_format=", {"date_format": "%d/%m/%Y"}),
        (["05/01/19"], {}, "if it is last", {"dayfirst": True}),
        (["19/01/05"], {}, "first or last.*date_format=", {"date_format": "%y/%m/%d"}),
        (["20190105"], {}, "such as '%Y%m%d'", {"date_format": "%Y%m%d"}),
        (["20190105"], {"date_format": "%Y%m"}, "once each", {"date_format": "%Y%m%d"}),
        (["20190105"], {"date_format": "%Y%m%d%Q"}, "the codes are", {"date_format": "%Y%m%d"}),
        (["20190105"], {"date_format": 8}, "must be text", {"date_format": "%Y%m%d"}),
        (
            ["20190105"],
            {"date_format": {"id": "%Y"}},
            "name them there",
            {"date_format": {"seen": "%Y%m%d"}},
        ),
        (["05/01/2019", "13/01/2019"], {"dayfirst": False}, "check dayfirst=", {"dayfirst": True}),
        (["?", "2019-01-05"], {}, "make that value missing", {"missing_values": {"seen": "?"}}),
        (["2019-01-05", "?"], {}, "make that value missing", {"missing_values": {"seen": "?"}}),
        (["2019-01-05", "2019-99-99"], {}, "make it missing", {"missing_values": ["2019-99-99"]}),
    ],
)
def test_an_option_settles_a_date(read, texts, given, message, remedy):
    with pytest.raises(em.EpiError, match=message):
        dated(read, texts, **given)
    assert "2019-01-05" in dated(read, texts, **remedy)


@pytest.mark.parametrize(
    "first, bad, good, message",
    [
        ("13/01/2019", "01/14/2019", "14/01/2019", "day first in .* in one way"),
        ("13/01/2019", "2019-01-14", "14/01/2019", "not written like .* in one way"),
        ("13/01/2019", "14/01/19", "14/01/2019", "all with four"),
        ("13/01/2019", "41/01/2019", "14/01/2019", "correct it"),
        ("2019-01-13T00:00Z", "2019-01-14T00:00", "2019-01-14T00:00Z", "time zones.* one way"),
    ],
)
def test_a_corrected_date(read, first, bad, good, message):
    with pytest.raises(em.EpiError, match=message):
        dated(read, [first, bad])
    assert dated(read, [first, good]) == ["2019-01-13", "2019-01-14"]


@pytest.mark.parametrize(
    "texts, given, time",
    [
        (["5-Jan-68", "6-Jan-01"], {}, ""),
        (["05/01/68", "06/01/01"], {"dayfirst": True}, ""),
        (["1/5/68 1:30 PM", "1/6/01 1:30 PM"], {"dayfirst": False}, " 13:30:00"),
        (["680105", "010106"], {"date_format": "%y%m%d"}, ""),
    ],
)
def test_the_format_that_the_century_error_suggests(read, texts, given, time):
    with pytest.raises(em.EpiError, match="could be in 1968 or 2068") as error:
        dated(read, texts, **given)
    suggested = re.search("date_format='(.*)'", str(error.value))[1]
    assert dated(read, texts, date_format=suggested) == [f"1968-01-05{time}", f"2001-01-06{time}"]


def test_the_century_is_announced_and_can_be_changed(read):
    with pytest.warns(em.EpiWarning, match="read as 2019 to 2019.*'%d-%b-%y until 1999'"):
        assert dated(read, ["5-Jan-19"]) == ["2019-01-05"]
    options = {"date_format": "%d-%b-%y until 1999"}
    assert with_warnings(dated, read, ["5-Jan-19"], **options) == (["1919-01-05"], [])


def test_counts_of_days(read):
    with pytest.raises(em.EpiError, match="export it as dates, or leave it as numbers"):
        dated(read, ["43470"])
    assert dated(read, ["2019-01-05"]) == ["2019-01-05"]
    frame = read("entry,exit\n43470,43500\n")
    assert (frame.exit - frame.entry)[0] == 30


def test_dayfirst_needs_dates(read):
    with pytest.raises(em.EpiError, match="name them there"):
        read("id,seen\n1,05/01/2019\n", dayfirst=True)
    assert dated(read, ["05/01/2019"], dayfirst=True) == ["2019-01-05"]


def test_lists_are_not_dates(read, tmp_path):
    content = exported(tmp_path, pd.DataFrame.to_parquet, {"x": [[1, 2], [3]]})
    with pytest.raises(em.EpiError, match="take it out of dates="):
        read(content, dates=["x"])
    assert list(read(content).x[0]) == [1, 2]
