"""Data frames in R's .rds and .RData files. rdata parses them; R's classes are interpreted here."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.data.frames import VARIABLE_LABELS
from epimodels.errors import InputError, listing
from epimodels.files.cells import trimmed
from epimodels.files.options import Options
from epimodels.files.sources import Source, as_damage, position_of
from epimodels.files.statistics_dates import DAY, SECOND, durations
from epimodels.files.typed_columns import finished, labelled, without_missing
from epimodels.imports import load_extra
from epimodels.notes import Notes

_UNITS = {
    "secs": SECOND,
    "mins": 60 * SECOND,
    "hours": 3600 * SECOND,
    "days": DAY,
    "weeks": 7 * DAY,
}
_LATIN1_FLAG, _UTF8_FLAG = 4, 8


def r_file(source: Source, options: Options, notes: Notes) -> pd.DataFrame:
    parser = load_extra("rdata.parser", "r-files", "reading R files")
    content = source.read()
    is_workspace = content.startswith(b"RD")
    with as_damage("R"):
        parsed = parser.parse_data(content, extension=".rda" if is_workspace else ".rds")
        reader = _Reader(options.encoding or parsed.extra.encoding or "utf-8")
        objects = reader.pairs(parsed.object) if is_workspace else {"": parsed.object}
        frames = {k: v for k, v in objects.items() if "data.frame" in reader.classes(v)}
        if not frames:
            raise InputError("it holds no data frame; save as.data.frame() of your table instead")
        table = list(frames.values())[position_of(options.sheet, list(frames), "data frame")]
        names = [str(name) for name in reader.values(reader.attributes(table)["names"])]
        if len(set(names)) < len(names):
            raise InputError("two of its columns have one name; rename one and save it again")
        vectors = dict(zip(names, table.value, strict=True))
        columns, labels, skipped = {}, {}, []
        for name in options.wanted(names):
            column = _column(reader, name, vectors[name], options, notes)
            if column is None:
                skipped.append(name)
                continue
            columns[name] = column
            if label := reader.attribute(vectors[name], "label"):
                labels[name] = str(label[0])
    if skipped:
        notes.warn(f"Lists and matrices were left out: {listing(map(repr, skipped))}.")
    frame = finished(pd.DataFrame(columns), options, notes)
    frame.attrs[VARIABLE_LABELS] = labels
    return frame


class _Reader:
    """R's vectors and attributes as Python values."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def text(self, item: Any) -> str | None:
        if item.value is None:
            return None
        flags = item.info.gp
        marked = "utf-8" if flags & _UTF8_FLAG else "cp1252" if flags & _LATIN1_FLAG else None
        try:
            return item.value.decode(marked or self.encoding)
        except (UnicodeError, LookupError):
            raise InputError(
                f"its text is not in {self.encoding}; set encoding= to the one that it was "
                "written in, such as 'cp1252'"
            ) from None

    def pairs(self, pairlist: Any) -> dict[str, Any]:
        found = {}
        while pairlist is not None and pairlist.info.type.name == "LIST":
            symbol = pairlist.tag.referenced_object or pairlist.tag
            found[str(self.text(symbol.value))], pairlist = pairlist.value
        return found

    def attributes(self, vector: Any) -> dict[str, Any]:
        return self.pairs(vector.attributes)

    def attribute(self, vector: Any, name: str) -> list[Any]:
        found = self.attributes(vector).get(name)
        values = None if found is None else self.values(found)
        return [] if values is None else values.tolist()

    def classes(self, vector: Any) -> list[str]:
        return self.attribute(vector, "class")

    def values(self, vector: Any) -> Any:
        """An array with None or NaN for NA, or None if this is no plain vector."""
        kind = vector.info.type.name
        if kind == "STR":
            return np.array([self.text(item) for item in vector.value], dtype=object)
        if kind not in ("LGL", "INT", "REAL"):
            return None
        if not np.ma.is_masked(vector.value):
            return np.array(vector.value, dtype={"LGL": bool, "INT": np.int64, "REAL": float}[kind])
        values = vector.value.astype(float).filled(np.nan)
        return pd.array(values, dtype="boolean") if kind == "LGL" else values


def _column(reader: _Reader, name: str, vector: Any, options: Options, notes: Notes) -> Any:
    values, classes = reader.values(vector), reader.classes(vector)
    if values is None or np.prod(reader.attribute(vector, "dim")[1:]) > 1:
        return None
    if "factor" in classes:
        levels = reader.attribute(vector, "levels")
        # R allows NA as a level.
        named = pd.Index([level for level in levels if level is not None])
        codes = np.append(-1, named.get_indexer(levels))[np.nan_to_num(values).astype(int)]
        values = pd.Categorical.from_codes(codes, named, ordered="ordered" in classes)
    elif "integer64" in classes:
        integers = values.view(np.int64)
        values = pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)
    elif "Date" in classes or "POSIXct" in classes:
        return _moments(reader, name, vector, np.where(np.isinf(values), np.nan, values), notes)
    elif "difftime" in classes:
        values = durations(values.astype(float), _UNITS[reader.attribute(vector, "units")[0]])
    elif values.dtype == object:
        values = np.array([trimmed(value) or None for value in values], dtype=object)
    column = without_missing(pd.Series(values, name=name), options.markers(name))
    return _with_haven_labels(reader, column, vector, options, notes)


def _moments(reader: _Reader, name: str, vector: Any, counts: Any, notes: Notes) -> pd.Series:
    is_date = "Date" in reader.classes(vector)
    moments = pd.Series(
        np.datetime64("1970-01-01", "us") + durations(counts, DAY if is_date else SECOND)
    )
    if is_date:
        return moments
    zone = next(iter(reader.attribute(vector, "tzone")), "")
    if not zone:
        notes.warn(f"Column {name!r} records no time zone, so its times are in UTC.")
    return (
        moments if zone in ("", "UTC", "GMT") else moments.dt.tz_localize("UTC").dt.tz_convert(zone)
    )


def _with_haven_labels(
    reader: _Reader, column: pd.Series, vector: Any, options: Options, notes: Notes
) -> Any:
    """The haven package keeps the labels and missing codes of Stata, SPSS and SAS as attributes."""
    if not any("labelled" in name for name in reader.classes(vector)):
        return column
    column = column.mask(column.isin(reader.attribute(vector, "na_values")))
    if span := reader.attribute(vector, "na_range"):
        column = column.mask(column.between(*span))
    codes = reader.attributes(vector).get("labels")
    if codes is None:
        return column
    labels = dict(zip(reader.values(codes), reader.attribute(codes, "names"), strict=True))
    return labelled(column, labels, options.markers(str(column.name)), notes)
