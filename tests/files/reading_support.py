"""Small files for the reader's tests."""

import io
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import epimodels as em

SAMPLES = Path(__file__).parent / "samples"


def written(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def with_warnings(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    assert all(warning.category is em.EpiWarning for warning in caught), caught[0]
    return result, [str(warning.message) for warning in caught]


def cells(column):
    """A column as a list, with None for every kind of missing value."""
    return [None if pd.isna(value) else value for value in column]


def days(column):
    assert column.dtype == np.dtype("datetime64[us]")
    return [value and str(value).removesuffix(" 00:00:00") for value in cells(column)]


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def exported(folder, write, columns, **options):
    """The bytes that one of pyreadstat's or pandas' writers gives."""
    write(pd.DataFrame(columns), str(folder / "exported"), **options)
    return (folder / "exported").read_bytes()
