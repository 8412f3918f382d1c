"""Results as CSV and as the versioned JSON format described in docs/files.md."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields as fields_of
from dataclasses import is_dataclass
from functools import cache
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.compatibility import details_from_text
from epimodels.errors import EpiError, InputError
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import CHARTS, Chart
from epimodels.results.output.display import Section

FORMAT = "epimodels-result"
FORMAT_VERSION = 1
PLAIN_FIELDS = ("title", "rows", "level", "notes", "working", "methods", "by")
_ORDER = (*PLAIN_FIELDS[:4], "sections", "working", "methods", "provenance", "by")
# A chart's points are single people, and JSON is the format for sharing.
_NEVER_STORED = ("points",)
_OPTIONAL = ("fmi",)


def csv_text(table: pd.DataFrame) -> str:
    def inert(cell: object) -> object:
        # A spreadsheet runs text that starts with one of these as a formula.
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    safe = table.astype(object).map(inert).rename(columns=inert)
    return safe.to_csv(index=False, lineterminator="\n")


def _plain(value: Any) -> Any:
    """Rows, sections and charts as what strict JSON can hold."""
    if is_dataclass(value) and not isinstance(value, type):
        kept = (entry.name for entry in fields_of(value) if entry.name not in _NEVER_STORED)
        stored = {name: _plain(getattr(value, name)) for name in kept}
        return {k: item for k, item in stored.items() if item is not None or k not in _OPTIONAL}
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value.item() if isinstance(value, np.generic) else value


def json_text(fields: dict[str, Any], charts: dict[str, Chart], details: dict[str, Any]) -> str:
    document = {"format": FORMAT, "format_version": FORMAT_VERSION}
    document |= {name: _plain(fields[name]) for name in _ORDER} | _plain(details)
    if charts:
        document["charts"] = [
            {"name": name, "kind": type(chart).__name__, **_plain(chart)}
            for name, chart in charts.items()
        ]
    return json.dumps(document, indent=2, allow_nan=False, default=str) + "\n"


@contextmanager
def opening() -> Iterator[None]:
    try:
        yield
    except EpiError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"this is not a complete epimodels result ({error!r}); pass the text that to_json wrote"
        ) from error


def json_fields(text: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The inverse of `json_text`: the content's fields, and the whole document for its details."""
    document = json.loads(text)
    if document["format"] != FORMAT:
        raise KeyError("format")
    if document["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"this result has format version {document['format_version']}, and this release reads "
            f"up to {FORMAT_VERSION}; upgrade epimodels"
        )
    fields = {name: document[name] for name in PLAIN_FIELDS} | {
        "rows": _built(tuple[Estimate, ...], document["rows"]),
        "notes": tuple(document["notes"]),
        "provenance": tuple(dict(document["provenance"]).items()),
        "sections": _built(tuple[Section, ...], document["sections"]),
        "charts": tuple(
            (chart["name"], _built(CHARTS[chart["kind"]], chart))
            for chart in document.get("charts", ())
            # A later release may draw kinds that this one cannot.
            if chart["kind"] in CHARTS
        ),
    }
    return fields, details_from_text(document) | document


def _built(kind: Any, stored: Any) -> Any:
    """The inverse of `_plain`, guided by the type that is wanted."""
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return None if stored is None else _built(inner[0], stored)
    if kind is float:
        return math.nan if stored is None else stored if isinstance(stored, int) else float(stored)
    if origin is tuple:
        kinds = [inner[0]] * len(stored) if inner[-1] is ... else inner
        return tuple(_built(each, item) for each, item in zip(kinds, stored, strict=True))
    if origin is dict:
        return {inner[0](key): _built(inner[1], item) for key, item in stored.items()}
    if kind == Array:
        return np.array([_built(float, item) for item in stored], dtype=float)
    if is_dataclass(kind) and isinstance(kind, type):
        types = _field_types(kind)
        return kind(**{name: _built(types[name], v) for name, v in stored.items() if name in types})
    return stored


_field_types = cache(get_type_hints)
