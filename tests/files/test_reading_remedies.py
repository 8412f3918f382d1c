"""Each error and warning of the reader is reached, and its remedy followed through to a result."""

import bz2
import gzip
import io
import struct
import sys
import tarfile

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyreadstat
import pytest
from reading_support import SAMPLES, cells, exported, with_warnings, workbook, written, zipped

import epimodels as em
from epimodels.files import sources

GOOD = "a,x\np,1\nq,2\n"
TWO_SHEETS = workbook(one=[["a", "x"], ["p", 1], ["q", 2]], two=[["a", "x"], ["r", 3]])
MOSTLY_NUMBERS = "a,x\n" + "".join(f"p,{i}\n" for i in range(5)) + "q,<5\n"
DBASE = struct.pack("<4BIHH20x", 3, 119, 1, 5, 1, 65, 3) + b"X".ljust(11, b"\0") + b"N"


def locked_zip():
    content = bytearray(zipped({"data.csv": GOOD}))
    content[content.rindex(b"PK\x01\x02") + 8] |= 1
    return bytes(content)


def tarred():
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        entry = tarfile.TarInfo("data.csv")
        entry.size = len(GOOD)
        archive.addfile(entry, io.BytesIO(GOOD.encode()))
    return content.getvalue()


@pytest.mark.parametrize(
    "content, given, message, remedy",
    [
        ("a;x\np;1,000\nq;2,000\n", {}, "set decimal=", {"decimal": ","}),
        ("a,b;x\np,q;1\nr,s;2\n", {}, "set delimiter=", {"delimiter": ";"}),
        ("a:x\np,,:1\nq:2\n", {"delimiter": ","}, "or set delimiter=", {"delimiter": ":"}),
        (GOOD, {"delimiter": ",,"}, "one character", {"delimiter": ","}),
        (GOOD, {"encoding": "western"}, "such as 'cp1252'", {"encoding": "cp1252"}),
        (
            "é,x\np,1\nq,2\n".encode("cp1252"),
            {"encoding": "utf-8"},
            "file's own",
            {"encoding": "cp1252"},
        ),
        (GOOD, {"header_row": 9}, "count from 1", {"header_row": 1}),
        ("Title\n2019,x\np,1\nq,2\n", {}, "or set header_row=", {"header_row": 2}),
        ("a,b,c\n" + GOOD, {"header_row": 1}, "or header_row=", {"header_row": 2}),
        ("who,how\n" + GOOD, {}, "header_row= to", {"header_row": 2}),
        (TWO_SHEETS, {}, "pick one with sheet=", {"sheet": "one"}),
        (TWO_SHEETS, {"sheet": "onw"}, "did you mean 'one'", {"sheet": "one"}),
        (TWO_SHEETS, {"sheet": 5}, "choose from", {"sheet": "0"}),
        (zipped({"a.csv": GOOD, "b.csv": ""}), {}, "pick one with sheet=", {"sheet": "a.csv"}),
        (GOOD, {"sheet": "one"}, "leave it out", {}),
        (GOOD, {"text": ["A"]}, "did you mean 'a'", {"text": ["a"]}),
        (GOOD, {"text": [0]}, "list of column names", {"text": ["a"]}),
        (GOOD, {"text": "x", "numbers": "x"}, "keep one", {"numbers": "x"}),
        (GOOD, {"missing_values": {1: [7]}}, "names as keys", {"missing_values": {"x": [7]}}),
        (
            GOOD + "r,?\n",
            {"numbers": "x"},
            "in missing_values=",
            {"numbers": "x", "missing_values": ["?"]},
        ),
        (
            'a,x\np,01\nq,"2,000"\n',
            {"numbers": "x"},
            "set decimal=",
            {"numbers": "x", "decimal": ","},
        ),
        (GOOD + "Total,9\n", {}, r"text=\['a'\] if it is data", {"text": ["a"]}),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_an_option_settles_an_error(read, content, given, message, remedy):
    with pytest.raises(em.EpiError, match=message):
        read(content, **given)
    assert list(read(content, **remedy).x[:2]) == [1, 2]


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "empty; export the data again"),
        ("a,x\n", "no rows; export the data again"),
        ("a,x\np,1\nq\n", "line 3 .* correct that line"),
        ('a,x\np,1\n"q,2\n', "line 3 .* correct that line"),
        ("1,1\n2,2\n", "add or complete the header"),
        ("a,x\n1,p,1\n2,q,2\n", "row.names = FALSE"),
        (GOOD + GOOD, "delete any repeated header"),
        ("a,x\nname,kg\np,1\nq,2\n", "delete a row of units"),
        (GOOD + "Total,9\n", "delete it"),
        (GOOD + "\0", "export it again as CSV"),
        (GOOD.encode("utf-16")[:-1], "save it again as UTF-8"),
        (gzip.compress(GOOD.encode())[:-9], "copy it again"),
        (TWO_SHEETS[:-40], "export it again"),
        (zipped({"readme.txt": "Hello"}), "no data file"),
        (locked_zip(), "password; unpack it"),
        (
            gzip.compress(gzip.compress(zipped({"a": bz2.compress(GOOD.encode())}))),
            "unpack it first",
        ),
        (tarred(), "tar archive.*unpack it"),
        (b"7z\xbc\xaf\x27\x1c", "7-Zip.*unpack it"),
        (b"Rar!\x1a\x07", "RAR.*unpack it"),
        (b"\x28\xb5\x2f\xfd", "Zstandard.*unpack it"),
        (DBASE, "dBase.*as CSV"),
        (b"SQLite format 3\0", "SQLite.*as CSV"),
        (b"\0\1\0\0Standard Jet DB", "Access.*as CSV"),
        (b"%PDF-1.4", "PDF.*as CSV"),
        (b"**COMPRESSED** " * 5, "CPORT.*as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_corrected_or_exported_file_settles_an_error(read, content, message):
    with pytest.raises(em.EpiError, match=message):
        read(content)
    assert read(GOOD).to_dict("list") == {"a": ["p", "q"], "x": [1, 2]}


@pytest.mark.parametrize(
    "content, message, remedy, expected",
    [
        ("x,y\nŁ,1\n".encode("cp1250"), "set encoding=", {"encoding": "cp1250"}, ["Ł"]),
        ('x,y\n"1,250",1\n', "set decimal=','", {"decimal": ","}, [1.25]),
        ("x y\n1 2\n", "set delimiter=' '", {"delimiter": " "}, [1]),
        ("x,,\np,q,r\ns,t,u\n", "skipping line 1.*header_row=", {"header_row": 1}, ["p", "s"]),
        (
            "a,b,,,\nx,c,d,e,f\ny,c,g,h,i\nz,j,k,l,m\n",
            "fills more.*header_row=",
            {"header_row": 2},
            ["y", "z"],
        ),
        (MOSTLY_NUMBERS, "in missing_values=", {"missing_values": ["<5"]}, [0, 1, 2, 3, 4, None]),
        ('x,y\n"250.10",1\n"250.1",1\n', "became one.*text=", {"text": ["x"]}, ["250.10", "250.1"]),
        ("x,y\n250,1\n250.0,1\n", "became one.*text=", {"text": ["x"]}, ["250", "250.0"]),
        ("x,y\n042.0,1\nNA,1\n", "leading zero.*text=", {"text": ["x"]}, ["042.0", None]),
        ("x,y\n0012,1\n0120,1\n", "zeros in front.*numbers=", {"numbers": ["x"]}, [12, 120]),
        ("x,y\n0012,1\n", r"text=\['x'\] if codes", {"text": ["x"]}, ["0012"]),
        ('x,y\n"52,3",1.5\n60,2.5\n', "decimal comma.*numbers=", {"numbers": ["x"]}, [52.3, 60]),
        (
            'x,y\n"52,3",1\n61.5,2\n.a,3\n',
            "comma.*numbers=",
            {"numbers": ["x"]},
            [52.3, 61.5, None],
        ),
        ("x,y\nChecked,1\n", "in text= to keep", {"text": ["x"]}, ["Checked"]),
        (
            "x,y\np,1\nq,2\nTotal,3\n",
            "To keep them, set text=",
            {"text": ["x"]},
            ["p", "q", "Total"],
        ),
        ("x,y\nTotal,1\np,2\n", "if they are data", {"text": ["x"]}, ["Total", "p"]),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_an_option_settles_a_warning(read, content, message, remedy, expected):
    with pytest.warns(em.EpiWarning, match=message):
        read(content)
    frame, warned = with_warnings(read, content, **remedy)
    assert cells(frame.x) == expected and not warned


@pytest.mark.parametrize(
    "content, message, corrected",
    [
        (MOSTLY_NUMBERS, "correct them", MOSTLY_NUMBERS.replace("<5", "2")),
        ("a,x\np,100\nq,200\nr,3", "not truncated", "a,x\np,100\nq,200\nr,300"),
        ("a,x\np,10\nq,20\nAll,30\n", "Drop them", "a,x\np,10\nq,20\n"),
        ("a,x\np,Suppressed\nq,20\n", "export larger groups", "a,x\np and q,24\n"),
    ],
)
def test_a_corrected_file_settles_a_warning(read, content, message, corrected):
    with pytest.warns(em.EpiWarning, match=message):
        read(content)
    frame, warned = with_warnings(read, corrected)
    assert frame.x.dtype == "int64" and not warned


def test_withheld_numbers_can_be_bounded_or_computed(read):
    content = "deaths,people,rate\nSuppressed,1000,Suppressed\n15,1000,Unreliable\n30,1000,30\n"
    frame, warned = with_warnings(read, content)
    assert "least and most" in warned[0] and "from the counts" in warned[-1]
    assert [frame.deaths.fillna(bound).sum() for bound in (0, 9)] == [45, 54]
    assert cells(1000 * frame.deaths / frame.people) == [None, 15, 30]


def test_partly_labelled_codes(read, tmp_path):
    labels = {"alq": {7: "Refused"}}
    content = exported(
        tmp_path, pyreadstat.write_sav, {"alq": [1.0, 7]}, variable_value_labels=labels
    )
    with pytest.warns(em.EpiWarning, match="set missing_values={'alq'"):
        read(content)
    frame, warned = with_warnings(read, content, missing_values={"alq": [7]})
    assert cells(frame.alq) == [1, None] and not warned


@pytest.mark.parametrize("given", [{}, {"encoding": "utf-8"}, {"encoding": "western"}])
def test_a_statistics_file_in_another_encoding(read, tmp_path, given):
    content = exported(tmp_path, pyreadstat.write_xport, {"town": ["Z?rich"]})
    content = content.replace(b"Z?rich", "Zürich".encode("cp1252"))
    with pytest.raises(em.EpiError, match="set encoding=.*'cp1252'"):
        read(content, **given)
    assert read(content, encoding="cp1252").town[0] == "Zürich"


def test_text_that_only_resembles_utf8(read, tmp_path):
    content = exported(tmp_path, pd.DataFrame.to_stata, {"x": ["Ã©"]}, version=114)
    with pytest.warns(em.EpiWarning, match="set encoding="):
        read(content)
    assert read(content, encoding="cp1252").x[0] == "Ã©"


def test_an_r_file_in_another_encoding():
    with pytest.raises(em.EpiError, match="set encoding=.*'cp1252'"):
        em.read(SAMPLES / "cp1252.rds")
    assert em.read(SAMPLES / "cp1252.rds", encoding="cp1252").town[0] == "Zür"


@pytest.mark.parametrize(
    "name, message, remedied",
    [
        ("matrix.rds", "save as.data.frame", "matrix_as_frame.rds"),
        ("twins.rds", "rename one", "twins_renamed.rds"),
    ],
)
def test_an_r_object_saved_again(name, message, remedied):
    with pytest.raises(em.EpiError, match=message):
        em.read(SAMPLES / name)
    assert list(em.read(SAMPLES / remedied).age) == [61, 70]


def test_arrow_columns_with_one_name(tmp_path):
    table, path = pa.table([[1], [2]], names=["x", "x"]), tmp_path / "data.feather"
    pyarrow.feather.write_feather(table, path)
    with pytest.raises(em.EpiError, match="rename one"):
        em.read(path)
    pyarrow.feather.write_feather(table.rename_columns(["x", "y"]), path)
    assert em.read(path).y[0] == 2


def test_xpt_tables_with_one_name_or_none(read, tmp_path):
    first, second = (exported(tmp_path, pyreadstat.write_xport, {"x": [x]}) for x in (1.0, 2.0))
    for damaged in (first[:240], first[:-1]):
        with pytest.raises(em.EpiError, match="export it again"):
            read(damaged)
    with pytest.raises(em.EpiError, match="a position, from 0"):
        read(first + second[240:], sheet="DATASET")
    assert list(read(first + second[240:], sheet=1).x) == [2]


def test_a_catalogue_in_place_of_the_data_or_damaged(read, tmp_path):
    data, catalogue = ((SAMPLES / n).read_bytes() for n in ("visits.sas7bdat", "smoking.sas7bcat"))
    written(tmp_path, catalogue[:500], "visits.sas7bcat")
    with pytest.raises(em.EpiError, match="labels are in visits.sas7bcat.*export it again"):
        read(data, "visits.sas7bdat")
    with pytest.raises(em.EpiError, match="read the .sas7bdat file beside it"):
        read(catalogue, "visits.sas7bcat")
    assert read(data, "visits.sas7bdat").smoke[0] == "Current"


def test_an_archive_past_the_limit_is_read_once_unpacked(read, monkeypatch):
    monkeypatch.setattr(sources, "NEVER_ALLOWED_BYTES", 10)
    packed = gzip.compress(GOOD.encode())
    with pytest.raises(em.EpiError, match="unpack it yourself"):
        read(packed)
    assert list(read(gzip.decompress(packed)).x) == [1, 2]


def test_standard_input_with_nothing_piped(monkeypatch):
    monkeypatch.setattr(sys, "stdin", None)
    with pytest.raises(em.EpiError, match="standard input: .*pipe a file in"):
        em.read("-")
    monkeypatch.setattr(sys, "stdin", io.StringIO(GOOD))
    assert list(em.read("-").x) == [1, 2]


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="check its name"):
        em.read(tmp_path / "data.csv")
    with pytest.raises(OSError, match="readable file"):
        em.read(tmp_path)
    assert list(em.read(written(tmp_path, GOOD)).x) == [1, 2]


@pytest.mark.parametrize(
    "module, extra, name",
    [("pyreadstat", "stats-files", "visits.sas7bdat"), ("rdata.parser", "r-files", "visits.rds")],
)
def test_a_missing_extra(monkeypatch, module, extra, name):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match=rf"\[{extra}\]"):
            em.read(SAMPLES / name)
    assert len(em.read(SAMPLES / name)) == 5
