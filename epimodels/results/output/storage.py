"""Results as CSV and as the versioned JSON format described in docs/exports.md."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields as fields_of
from dataclasses import is_dataclass, replace
from functools import cache
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd

from epimodels.arrays import Array
from epimodels.compatibility import details_from_text
from epimodels.errors import EpiError, InputError
from epimodels.results.content import Content
from epimodels.results.estimate import Estimate
from epimodels.results.output.charts import CHARTS, PERSON_LEVEL, Chart
from epimodels.results.output.display import Cell, Section

FORMAT = "epimodels-result"
FORMAT_VERSION = 1
PLAIN_FIELDS = ("title", "rows", "level", "notes", "working", "methods", "by")
_ORDER = (*PLAIN_FIELDS[:4], "sections", "working", "methods", "provenance", "by")
# Keys that are written only when they hold something.
_OPTIONAL = ("fmi", "spanners", "headings", "footnotes")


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
        # JSON is the format for sharing, so it holds nothing about single people.
        kept = (entry.name for entry in fields_of(value) if entry.name not in PERSON_LEVEL)
        stored = {name: _plain(getattr(value, name)) for name in kept}
        return {k: v for k, v in stored.items() if v not in (None, []) or k not in _OPTIONAL}
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return _plain(value.astype(float).tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value.item() if isinstance(value, np.generic) else value


def _stored_section(part: Section) -> dict[str, Any]:
    numbers = [
        {"row": i, "column": j, **_plain(vars(text))}
        for i, row in enumerate(part.rows)
        for j, text in enumerate(row)
        if isinstance(text, Cell)
    ]
    return _plain(part) | ({"cells": numbers} if numbers else {})


def _built_section(stored: dict[str, Any]) -> Section:
    part = _built(Section, stored)
    rows = [list(row) for row in part.rows]
    for each in stored.get("cells", ()):
        row, column = rows[each["row"]], each["column"]
        numbers = _built(tuple[float, ...], each["numbers"])
        row[column] = Cell.of(row[column], each["template"], numbers, each["nonzero"])
    return replace(part, rows=tuple(map(tuple, rows)))


def _stored_charts(charts: dict[str, Chart]) -> list[dict[str, Any]]:
    return [
        {"name": name, "kind": type(chart).__name__, **_plain(chart)}
        for name, chart in charts.items()
    ]


def json_text(content: Content, details: dict[str, Any]) -> str:
    fields = {name: _plain(getattr(content, name)) for name in PLAIN_FIELDS}
    fields["sections"] = list(map(_stored_section, content.shown_sections()))
    fields["provenance"] = _plain(dict(content.provenance))
    document = {"format": FORMAT, "format_version": FORMAT_VERSION}
    document |= {name: fields[name] for name in _ORDER} | _plain(details)
    if (content.charts or content.labels) and (charts := content.shown_charts()):
        document["charts"] = _stored_charts(charts)
    if content.exposure is not None:
        document["exposure"] = content.exposure
    if content.labels:
        # Other labels can be given later only if the columns' own names are kept.
        document["labels"] = dict(content.labels)
        document["unlabelled"] = {
            "sections": list(map(_stored_section, content.unlabelled_sections())),
            "charts": _stored_charts(dict(content.charts)),
        }
    return json.dumps(document, indent=2, allow_nan=False, default=str) + "\n"


@contextmanager
def opening() -> Iterator[None]:
    try:
        yield
    except EpiError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"this is not a complete epimodels result ({error!r}); pass the text that to_json wrote"
        ) from error


def json_content(text: str) -> tuple[Content, dict[str, Any]]:
    """The inverse of `json_text`: the content, and the whole document for its details."""
    document = json.loads(text)
    if document["format"] != FORMAT:
        raise KeyError("format")
    if document["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"this result has format version {document['format_version']}, and this release reads "
            f"up to {FORMAT_VERSION}; upgrade epimodels"
        )
    displays = document.get("unlabelled", document)
    fields: dict[str, Any] = {name: document[name] for name in PLAIN_FIELDS}
    fields |= {
        "rows": _built(tuple[Estimate, ...], document["rows"]),
        "notes": tuple(document["notes"]),
        "provenance": tuple(dict(document["provenance"]).items()),
        "sections": tuple(map(_built_section, displays["sections"])),
        "labels": tuple(document.get("labels", {}).items()),
        "exposure": document.get("exposure"),
        "charts": tuple(
            (chart["name"], _built(CHARTS[chart["kind"]], chart))
            for chart in displays.get("charts", ())
            # A later release may draw kinds that this one cannot.
            if chart["kind"] in CHARTS
        ),
    }
    return Content(**fields), details_from_text(document) | document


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
