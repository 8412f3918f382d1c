"""Open a data file."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from epimodels.errors import EpiError, FileError, InputError, MissingFileError, listing
from epimodels.files import sources
from epimodels.files.arrow_files import arrow_file
from epimodels.files.formats import STATISTICS, format_of
from epimodels.files.options import Chooser, Options, checked_options
from epimodels.files.r_files import r_file
from epimodels.files.statistics_files import statistics_file
from epimodels.files.text_files import spreadsheet, text_file
from epimodels.notes import Notes
from epimodels.paths import FilePath, as_path

# The options that only some formats take.
_TAKEN_BY = {
    "sheet": {"spreadsheet", ".xpt", "R"},
    "encoding": {"text", "R", *STATISTICS} - {".por"},
    "delimiter": {"text"},
    "decimal": {"text", "spreadsheet"},
    "header_row": {"text", "spreadsheet"},
    "text": {"text", "spreadsheet"},
    "numbers": {"text", "spreadsheet"},
}


def read(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    missing_values: Collection[Any] | Mapping[str | None, Any] | None = None,
    merge_case: bool = False,
    text: Collection[str] | None = None,
    numbers: Collection[str] | None = None,
    dates: Collection[str] | None = None,
    dayfirst: bool | None = None,
    date_format: str | Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, Stata, SPSS, SAS, R, Parquet or Feather data into a pandas frame.

    The file may be compressed, and "-" is standard input. The options are detected; an error names
    the one that settles an ambiguous file. `sheet` picks a sheet, a table or a file in a zip, by
    name or by position from 0. `header_row` is a line number from 1.

    `missing_values` as a list replaces the usual markers (NA, N/A, #N/A, ".", NaN, NULL); as a
    dict, `{"alq": [7, 9]}`, it adds to them for those columns. `merge_case` merges levels that
    differ only in case or spaces, as is always done for yes and no.

    `text`, `numbers` and `dates` name the columns to read as such. `dayfirst` says which way
    05/01/2019 runs, and `date_format` gives strptime's codes, for all of `dates` or as a dict by
    column; "%d/%m/%y until 2005" reads two-digit years as 1906 to 2005. Variable labels are kept
    in `.attrs["variable_labels"]`.

    >>> from pathlib import Path
    >>> import epimodels as em
    >>> _ = Path("study.csv").write_text("smoker;weight\\nYes;71,5\\nNo;999\\n")
    >>> em.read("study.csv", missing_values={"weight": [999]}).to_dict("list")
    {'smoker': ['Yes', 'No'], 'weight': [71.5, nan]}
    """
    return read_columns(
        path,
        None,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_row=header_row,
        missing_values=missing_values,
        merge_case=merge_case,
        text=text,
        numbers=numbers,
        dates=dates,
        dayfirst=dayfirst,
        date_format=date_format,
    )


def read_columns(path: FilePath, choose: Chooser | None, **given: Any) -> pd.DataFrame:
    """As `read`, but only the columns that `choose` picks from the file's names, or all if none.

    `choose` may be called more than once. Rows and values are those that `read` gives.
    """
    file, notes = as_path(path), Notes()
    options = checked_options(choose, **given)
    is_piped = path == "-"
    try:
        source = sources.from_standard_input() if is_piped else sources.from_path(file)
        return _frame(source, options, notes)
    except InputError as error:
        name = "standard input" if is_piped else file.name
        raise InputError(f"cannot read {name}: {error}") from error.__cause__
    except EpiError:
        raise
    except FileNotFoundError:
        raise MissingFileError(
            f"there is no file {str(path)!r}; check its name and folder"
        ) from None
    except OSError as error:
        raise FileError(
            f"cannot read {str(path)!r}: {error.strerror or error}; give a complete, readable file"
        ) from error
    finally:
        # A guess about the encoding or the header is often the cause of a later error.
        notes.publish()


def _frame(packed: sources.Source, options: Options, notes: Notes) -> pd.DataFrame:
    source, sheet = sources.unpacked(packed, options.sheet)
    options, kind = replace(options, sheet=sheet), format_of(source)
    unused = [
        f"{name}="
        for name, kinds in _TAKEN_BY.items()
        if getattr(options, name) is not None and kind not in kinds
    ]
    if unused:
        raise InputError(f"{listing(unused)} does not apply to a {kind} file; leave it out")
    if kind == "text":
        return text_file(source, options, notes)
    if kind == "spreadsheet":
        return spreadsheet(source, options, notes)
    if kind == "R":
        return r_file(source, options, notes)
    if kind in STATISTICS:
        return statistics_file(source, kind, options, notes)
    return arrow_file(source, kind, options, notes)
