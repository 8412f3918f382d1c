"""Stata, SPSS and SAS files, through pyreadstat."""

import contextlib
import re
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import pandas as pd

from epimodels.data.frames import VARIABLE_LABELS
from epimodels.errors import InputError, listing
from epimodels.files.cells import trimmed
from epimodels.files.missing import Markers
from epimodels.files.options import Options
from epimodels.files.sources import Source, as_damage, position_of
from epimodels.files.statistics_dates import with_dates
from epimodels.files.typed_columns import finished, labelled, without_missing
from epimodels.imports import load_extra
from epimodels.notes import Notes

_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_XPT_RECORD_BYTES = 80
_XPT_TABLE = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")


def statistics_file(source: Source, kind: str, options: Options, notes: Notes) -> pd.DataFrame:
    """Declared missing values become NaN, and value labels Categoricals in their coded order."""
    pyreadstat = load_extra("pyreadstat", "stats-files", "reading Stata, SPSS and SAS files")
    if kind == ".xpt":
        with as_damage(kind):
            source = _xpt_table(source, options.sheet)
    with source.on_disk() as path:
        frame, meta = _decoded(getattr(pyreadstat, _READERS[kind]), path, kind, options, notes)
    value_labels = meta.variable_value_labels
    if kind == ".sas7bdat":
        value_labels = _from_catalogue(pyreadstat, source, meta, options, notes) | value_labels
    columns = {}
    for name in frame.columns if options.choose else options.wanted(list(frame.columns)):
        column, markers = frame[name], options.markers(name)
        if pd.api.types.infer_dtype(column) == "string":
            column = column.map(lambda cell: trimmed(cell) or None)
        # A marker for every column, such as 99, is not meant for the 99th day of 1960.
        stored = without_missing(column, Markers(options.missing_values.get(name, frozenset())))
        column = with_dates(stored, kind, meta.original_variable_types.get(name), notes)
        if column is stored:
            column = without_missing(column, markers)
        if name in value_labels and column.dtype.kind not in "mM":
            column = labelled(column, value_labels[name], markers, notes)
        columns[name] = column
    frame = finished(pd.DataFrame(columns).infer_objects(), options, notes)
    labels = meta.column_names_to_labels
    frame.attrs[VARIABLE_LABELS] = {name: labels[name] for name in columns if labels.get(name)}
    return frame


def _xpt_table(source: Source, sheet: str | int | None) -> Source:
    """One table of a transport file. The library would read the next ones as more of its rows."""
    content = source.read()
    if len(content) % _XPT_RECORD_BYTES:
        raise ValueError("its last record is incomplete")
    found = [m for m in _XPT_TABLE.finditer(content) if m.start() % _XPT_RECORD_BYTES == 0]
    if not found:
        raise ValueError("it holds no table")
    names = []
    for header in found:
        start = header.start() + 2 * _XPT_RECORD_BYTES + 8
        name = content[start : start + (8 if header[1] == b"ER" else 32)]
        names.append(name.decode("latin-1").strip(" \0"))
    i = position_of(sheet, names, "table")
    if len(found) == 1:
        return source
    starts = [header.start() for header in found] + [len(content)]
    # Files that were joined whole repeat the library's own header too.
    table = content[starts[i] : starts[i + 1]].split(content[:_XPT_RECORD_BYTES])[0]
    return replace(source, content=content[: starts[0]] + table)


def _decoded(
    reader: Any, path: str, kind: str, options: Options, notes: Notes
) -> tuple[pd.DataFrame, Any]:
    """Older formats record no encoding, and some programs write UTF-8 whatever they declare."""

    def read(encoding: str | None) -> tuple[pd.DataFrame, Any]:
        keywords: dict[str, Any] = {"encoding": encoding} if encoding else {}
        if options.choose is not None:
            with as_damage(kind):
                names = reader(path, metadataonly=True, **keywords)[1].column_names
            keywords["usecols"] = options.wanted(names)
        with as_damage(kind):
            return reader(path, disable_datetime_conversion=True, **keywords)

    try:
        result = read(options.encoding)
    except InputError as damage:
        if kind == ".por":
            raise
        # Every byte is valid Latin-1, so only real damage makes this fail too.
        result = read("ISO-8859-1")
        if options.encoding or not _is_really_utf8(*result, "latin-1"):
            raise InputError(
                f"its text is not in {options.encoding or 'the encoding that it declares'}; set "
                "encoding= to the one that it was written in, such as 'cp1252' or 'utf-8'"
            ) from damage.__cause__
    else:
        if options.encoding or kind == ".por" or not _is_really_utf8(*result, "cp1252", "latin-1"):
            return result
    result = read("UTF-8")
    notes.warn(
        "The file does not declare UTF-8, but its text is UTF-8 and was read so; if it looks "
        "wrong, set encoding=."
    )
    return result


def _is_really_utf8(frame: pd.DataFrame, meta: Any, *read_as: str) -> bool:
    texts = [*meta.column_names, *meta.column_labels]
    for labels in meta.value_labels.values():
        texts += labels.values()
    for name in frame.columns:
        if frame[name].dtype.kind not in "iuf":
            texts += frame[name].unique().tolist()
    foreign = "\n".join(text for text in texts if isinstance(text, str) and not text.isascii())
    for encoding in read_as:
        with contextlib.suppress(UnicodeError):
            return bool(foreign.encode(encoding).decode("utf-8"))
    return False


def _from_catalogue(
    pyreadstat: Any, source: Source, meta: Any, options: Options, notes: Notes
) -> dict[str, dict[Any, str]]:
    """Value labels from a catalogue of the data's own name, or else from SAS's default one."""
    beside = {catalogue.name.lower(): catalogue for catalogue in source.catalogues}
    if source.folder is not None:
        paths = source.folder.glob("*.[sS][aA][sS]7[bB][cC][aA][tT]")
        beside |= {path.name.lower(): Source(path.name, path) for path in paths if path.is_file()}
    own = f"{PurePosixPath(source.name).stem}.sas7bcat".lower()
    catalogue = beside.get(own) or beside.get("formats.sas7bcat")
    if catalogue is None:
        return {}
    keywords = {"encoding": options.encoding} if options.encoding else {}
    try:
        with as_damage("SAS catalogue"), catalogue.on_disk() as path:
            formats = pyreadstat.read_sas7bcat(path, **keywords)[1].value_labels
    except InputError as error:
        if own in beside:
            raise InputError(f"its value labels are in {catalogue.name}, but {error}") from error
        notes.warn(f"Columns keep their codes, since {catalogue.name} cannot be read: {error}.")
        return {}
    # A column may give its format a width, as in SEXF8.
    by_name = {name.upper().rstrip("."): labels for name, labels in formats.items()}
    used = {name: f.upper().rstrip("0123456789.") for name, f in meta.variable_to_label.items()}
    labels = {name: by_name[f] for name, f in used.items() if f in by_name}
    if labels and own not in beside:
        notes.warn(f"The value labels of {listing(map(repr, labels))} are from {catalogue.name}.")
    return labels
