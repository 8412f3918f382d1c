"""Tell a file's format from its first bytes and its name."""

import re

from epimodels.errors import InputError
from epimodels.files.sources import Source

STATISTICS = (".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt")
_BY_START = {
    rb"PAR1": "Parquet",
    rb"ARROW1\x00|FEA1\x00": "Feather",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "spreadsheet",
    rb"RD[AX][23]\n|X\n\x00\x00\x00[\x02\x03]|A\n[23]\n[0-9]{6}\n[0-9]{6}\n": "R",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": ".dta",
    rb"\$FL[23]@": ".sav",
    rb"\x00{12}\xc2\xea\x81\x60": ".sas7bdat",
    rb"HEADER RECORD\*{7}LIB": ".xpt",
}
_BY_SUFFIX = {".parquet": "Parquet", ".feather": "Feather", ".xlsx": "spreadsheet"}
_BY_SUFFIX |= dict.fromkeys((".rds", ".rda", ".rdata"), "R")
_AS_CSV = "export the table as CSV"
_UNPACK = "unpack it, and read the file inside"
# How each format that is not read starts, with its name and the way out.
_NOT_READ = {
    rb"[\x03\x04\x30-\x32\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\x00\x00": (
        "a dBase table (.dbf)",
        f"open it in a spreadsheet program and {_AS_CSV}",
    ),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file", f"open it with PROC CIMPORT and {_AS_CSV}"),
    rb"\x00{12}\xc2\xea\x81\x63": ("a SAS catalogue", "read the .sas7bdat file beside it"),
    rb"SQLite format 3\x00": ("an SQLite database", _AS_CSV),
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": ("an Access database", _AS_CSV),
    rb"%PDF-": ("a PDF document", _AS_CSV),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    rb".{257}ustar(\x00|  \x00)": ("a tar archive", _UNPACK),
}


def format_of(source: Source) -> str:
    """'text', 'spreadsheet', 'Parquet', 'Feather', 'R' or one of the suffixes in STATISTICS."""
    start = source.read(300)
    for mark, (name, remedy) in _NOT_READ.items():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"it is {name}, which epimodels does not read; {remedy}")
    for mark, kind in _BY_START.items():
        if re.match(mark, start):
            return kind
    return source.suffix if source.suffix in STATISTICS else _BY_SUFFIX.get(source.suffix, "text")
