"""Compressed files, archives and standard input."""

import bz2
import gzip
import io
import lzma
import struct
import sys

import pyreadstat
import pytest
from reading_support import SAMPLES, exported, workbook, zipped

import epimodels as em
from epimodels.files import sources

TEXT = b"id,age\n1,50\n2,61\n"
EXPECTED = {"id": [1, 2], "age": [50, 61]}
BOOK = workbook(data=[["id", "age"], [1, 50], [2, 61]])
PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": lambda content: zipped({"data": content, "README.txt": "", "__MACOSX/._data": ""}),
}


@pytest.mark.parametrize("suffix", PACKERS)
def test_any_format_in_any_archive(read, tmp_path, suffix):
    for content in (TEXT, BOOK, exported(tmp_path, pyreadstat.write_dta, EXPECTED)):
        packed = PACKERS[suffix](content)
        assert read(packed, f"data.{suffix}").to_dict("list") == EXPECTED
        with pytest.raises(em.EpiError, match="truncated"):
            read(packed[:-20], f"data.{suffix}")


def test_sheet_picks_a_file_or_passes_on_to_the_only_one(read):
    both = zipped({"a.csv": b"x,y\n1,2\n", "folder/b.csv": TEXT})
    assert read(both, sheet="folder/b.csv").to_dict("list") == EXPECTED
    assert read(zipped({"book.xlsx": BOOK}), sheet="data").to_dict("list") == EXPECTED


def test_standard_input(monkeypatch):
    for content in (TEXT, gzip.compress(TEXT), BOOK):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        assert em.read("-").to_dict("list") == EXPECTED
    piped = io.BytesIO((SAMPLES / "visits.sas7bdat").read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(piped))
    assert list(em.read("-").id) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    "pack",
    [
        *PACKERS.values(),
        lambda content: zipped({"xl/workbook.xml": content}),
        lambda content: gzip.compress(gzip.compress(content)),
    ],
)
def test_an_archive_that_expands_too_far(read, monkeypatch, pack):
    monkeypatch.setattr(sources, "ALWAYS_ALLOWED_BYTES", 1_000_000)
    with pytest.raises(em.EpiError, match="expands to more than 1 MB"):
        read(pack(b"0" * 3_000_000))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_five_gigabytes_are_refused_after_the_stated_limit(read, pack):
    with pytest.raises(em.EpiError, match="expands to more than 100 MB"):
        read(pack(b"0" * 1_000_000) * 5000)


@pytest.mark.parametrize("name", ["data.csv", "xl/workbook.xml"])
def test_a_zip_that_understates_its_size(read, name):
    content = bytearray(zipped({name: b"0" * 3_000_000}))
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, 100)
    with pytest.raises(em.EpiError, match="damaged"):
        read(bytes(content))
