"""Parquet and Feather files, through pyarrow."""

import json

import pandas as pd

from epimodels.data.foreign import from_arrow
from epimodels.errors import InputError
from epimodels.files.options import Options
from epimodels.files.sources import Source, as_damage
from epimodels.files.typed_columns import finished, without_missing
from epimodels.imports import load
from epimodels.notes import Notes


def arrow_file(source: Source, kind: str, options: Options, notes: Notes) -> pd.DataFrame:
    reader = load(f"pyarrow.{kind.lower()}")
    with as_damage(kind), source.open() as stream:
        if kind == "Parquet":
            schema = reader.read_schema(stream)
        elif source.read(4) == b"FEA1":
            schema = reader.read_table(stream).schema
        else:
            schema = load("pyarrow.ipc").open_file(stream).schema
        stored_index = (schema.pandas_metadata or {}).get("index_columns", [])
    index = [name for name in stored_index if name in schema.names]
    wanted = options.wanted([name for name in schema.names if name not in index])
    with as_damage(kind), source.open() as stream:
        table = reader.read_table(stream, columns=wanted + index if options.choose else None)
        frame = from_arrow(table, keep_index=True)
        attributes = json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
    if not frame.columns.is_unique:
        raise InputError("two of its columns have one name; rename one and export it again")
    if options.missing_values:
        for name in frame.columns:
            frame[name] = without_missing(frame[name], options.markers(str(name)))
    frame = finished(frame, options, notes)
    frame.attrs = attributes
    return frame
