"""Open a data file."""

import gzip
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from epimodels.arguments import as_list, flag, one_of, whole
from epimodels.errors import FileError, InputError, MissingFileError, listing
from epimodels.files import binary_files
from epimodels.files.cell_values import merged_spellings, typed_frame
from epimodels.files.decoding import decode
from epimodels.files.delimited import split
from epimodels.files.grid import columns_of
from epimodels.labels import value_name
from epimodels.notes import Notes
from epimodels.paths import FilePath, as_path

_SPREADSHEET_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OPTIONS = {
    "text": {"encoding", "delimiter", "decimal", "header_row", "missing_values"},
    "spreadsheet": {"sheet", "decimal", "header_row", "missing_values"},
    "Stata, SPSS or SAS": {"encoding"},
    "Parquet": set(),
}


def read(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing_values: Collection[Any] | None = None,
    merge_case: bool = False,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Stata, SPSS, SAS or Parquet data into a pandas frame.

    The options are detected; an error names the one that settles an ambiguous file. `sheet` is a
    name or a position from 0, and `header_row` a line number from 1. `missing_values` replaces the
    usual markers (NA, N/A, #N/A, ".", NaN, NULL). `merge_case` merges levels that differ only in
    case or spaces, as is always done for yes and no. Variable labels are kept in
    `.attrs["variable_labels"]`.
    """
    file, notes = as_path(path), Notes()
    options = {
        "sheet": sheet,
        "encoding": encoding,
        "delimiter": delimiter,
        "decimal": None if decimal is None else one_of("decimal", decimal, (".", ",")),
        "header_row": None if header_row is None else whole("header_row", header_row, 1),
        "missing_values": None
        if missing_values is None
        else set(map(value_name, as_list(missing_values))),
    }
    flag("merge_case", merge_case)
    try:
        frame = _open(file, options, notes)
    except FileNotFoundError:
        raise MissingFileError(
            f"there is no file {str(path)!r}; check its name and folder"
        ) from None
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise FileError(
            f"cannot read {str(path)!r}: {reason}; give a complete, readable file"
        ) from error
    except InputError as error:
        raise InputError(f"cannot read {file.name}: {error}") from error.__cause__
    for name in frame.columns:
        if pd.api.types.infer_dtype(frame[name]) == "string":
            frame[name] = merged_spellings(frame[name], merge_case)
    notes.publish()
    return frame


def _kind(file: Path) -> str:
    with file.open("rb") as stream:
        start = stream.read(4)
    if file.suffix.lower() in binary_files.STATISTICS_READERS:
        return "Stata, SPSS or SAS"
    if start == b"PAR1" or file.suffix.lower() == ".parquet":
        return "Parquet"
    return (
        "spreadsheet" if start in _SPREADSHEET_STARTS or file.suffix.lower() == ".xlsx" else "text"
    )


def _open(file: Path, options: dict[str, Any], notes: Notes) -> pd.DataFrame:
    kind = _kind(file)
    unused = [
        f"{k}=" for k, value in options.items() if value is not None and k not in _OPTIONS[kind]
    ]
    if unused:
        raise InputError(f"{listing(unused)} does not apply to a {kind} file; leave it out")
    if kind == "Parquet":
        return binary_files.parquet(file)
    if kind == "spreadsheet":
        grid, delimiter = binary_files.spreadsheet(file, options["sheet"]), None
    elif kind == "text":
        raw = file.read_bytes()
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
        grid, delimiter = split(decode(raw, options["encoding"], notes), options["delimiter"])
    else:
        return binary_files.statistics_file(file, options["encoding"], notes)
    columns = columns_of(grid, options["header_row"], notes)
    return typed_frame(columns, delimiter, options["decimal"], options["missing_values"], notes)
