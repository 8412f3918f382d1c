"""Excel, Stata, SPSS, SAS and Parquet files, through their libraries."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from epimodels.data.foreign import from_arrow
from epimodels.data.frames import VARIABLE_LABELS
from epimodels.errors import EpiError, InputError, NotFoundError, listing, suggestion
from epimodels.files.grid import Grid, trimmed
from epimodels.imports import load_extra
from epimodels.labels import value_name
from epimodels.notes import Notes

STATISTICS_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_XPT_RECORD_BYTES = 80


@contextmanager
def _as_damage(kind: str) -> Iterator[None]:
    """Each library has its own errors for a bad file."""
    try:
        yield
    except EpiError:
        raise
    except Exception as error:
        raise InputError(
            f"it is damaged, truncated or not a {kind} file ({error}); export it again"
        ) from error


def spreadsheet(path: Path, sheet: str | int | None) -> Grid:
    calamine = load_extra("python_calamine", "excel", "reading Excel files")
    with _as_damage("spreadsheet"), path.open("rb") as stream:
        book = calamine.CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names
        if sheet is None:
            visible = calamine.SheetVisibleEnum.Visible
            shown = [entry.name for entry in book.sheets_metadata if entry.visible == visible]
            # A sheet with one column is a note to the reader, not a table.
            filled = [name for name in shown if book.get_sheet_by_name(name).width > 1]
            if len(filled) > 1:
                raise InputError(
                    f"it has the sheets {listing(map(repr, filled))}; pick one with sheet="
                )
            sheet = (filled or names)[0]
        elif isinstance(sheet, int) and 0 <= sheet < len(names):
            sheet = names[sheet]
        if sheet not in names:
            raise NotFoundError(f"{path.name} has no sheet {sheet!r}; {suggestion(sheet, names)}")
        rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    return Grid(rows, range(1, len(rows) + 1))


def parquet(path: Path) -> pd.DataFrame:
    reader = load_extra("pyarrow.parquet", "parquet", "reading Parquet files")
    with _as_damage("Parquet"), path.open("rb") as stream:
        table = reader.read_table(stream)
        frame = from_arrow(table, keep_index=True)
        frame.attrs = json.loads((table.schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
        return frame


def statistics_file(path: Path, encoding: str | None, notes: Notes) -> pd.DataFrame:
    """Declared missing values become NaN, and value labels Categoricals in their coded order."""
    pyreadstat = load_extra("pyreadstat", "stats-files", "reading Stata, SPSS and SAS files")
    suffix, options = path.suffix.lower(), {"encoding": encoding} if encoding else {}
    catalog = path.with_suffix(".sas7bcat")
    if suffix == ".sas7bdat" and catalog.is_file():
        with _as_damage("SAS catalog"):
            formats = pyreadstat.read_sas7bcat(str(catalog), **options)[1].value_labels
    else:
        formats = {}
    with _as_damage(suffix):
        if suffix == ".xpt" and path.stat().st_size % _XPT_RECORD_BYTES:
            raise ValueError("its last record is incomplete")
        frame, meta = getattr(pyreadstat, STATISTICS_READERS[suffix])(str(path), **options)
    value_labels = {n: formats[f] for n, f in meta.variable_to_label.items() if f in formats}
    for name, labels in (value_labels | meta.variable_value_labels).items():
        frame[name] = _labelled(name, frame[name], labels, notes)
    for name in frame.columns:
        if pd.api.types.is_string_dtype(frame[name]) and frame[name].dtype != "category":
            frame[name] = frame[name].map(lambda cell: trimmed(cell) or None)
    frame = frame.infer_objects()
    frame.attrs[VARIABLE_LABELS] = {k: v for k, v in meta.column_names_to_labels.items() if v}
    return frame


def _labelled(name: str, codes: pd.Series, labels: dict[Any, str], notes: Notes) -> Any:
    present = sorted(code for code in codes.dropna().unique() if code != "")
    known = [code for code in present if code in labels]
    if len(known) < len(present) or not present:
        if known:
            shown = listing(f"{value_name(code)} = {labels[code]!r}" for code in known)
            notes.warn(
                f"Only some values of {name!r} have labels ({shown}), so it keeps its codes; if "
                "those mean 'missing', make them so before fitting."
            )
        return codes
    texts = [trimmed(labels[code]) for code in present]
    repeats = Counter(texts)
    levels = [
        t if t and repeats[t] == 1 else f"{t} ({value_name(c)})"
        for c, t in zip(present, texts, strict=True)
    ]
    return pd.Categorical.from_codes(pd.Index(present).get_indexer(codes), levels)
