"""Results as CSV and as the versioned JSON format described in docs/files.md."""

import json
import math
from dataclasses import asdict
from typing import Any

import pandas as pd

from epimodels.errors import InputError
from epimodels.results.estimate import NUMBER_FIELDS, Estimate
from epimodels.results.output.display import Section

FORMAT = "epimodels-result"
FORMAT_VERSION = 1


def csv_text(table: pd.DataFrame) -> str:
    def inert(cell: object) -> object:
        # A spreadsheet runs text that starts with one of these as a formula.
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    safe = table.astype(object).map(inert).rename(columns=inert)
    return safe.to_csv(index=False, lineterminator="\n")


def _json_number(value: float) -> float | str | None:
    if math.isnan(value):
        return None
    return value if math.isfinite(value) else ("Infinity" if value > 0 else "-Infinity")


def json_text(fields: dict[str, Any]) -> str:
    rows = [
        asdict(row) | {name: _json_number(getattr(row, name)) for name in NUMBER_FIELDS}
        for row in fields["rows"]
    ]
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, **fields}
    document |= {"rows": rows, "sections": [asdict(part) for part in fields["sections"]]}
    return json.dumps(document, indent=2, allow_nan=False, default=str) + "\n"


def json_fields(text: str) -> dict[str, Any]:
    """The inverse of `json_text`."""

    def estimate(row: dict[str, Any]) -> Estimate:
        missing: dict[str, Any] = {name: math.nan for name in NUMBER_FIELDS if row[name] is None}
        return Estimate(**(row | missing))

    def part(title: str, header: list[str], rows: list[list[str]], text_columns: int) -> Section:
        return Section(title, tuple(header), tuple(map(tuple, rows)), text_columns)

    try:
        document = json.loads(text)
        if document["format"] != FORMAT:
            raise KeyError("format")
        if document["format_version"] <= FORMAT_VERSION:
            names = ("title", "level", "by", "methods", "working")
            return {name: document[name] for name in names} | {
                "rows": tuple(map(estimate, document["rows"])),
                "notes": tuple(document["notes"]),
                "provenance": tuple(dict(document["provenance"]).items()),
                "sections": tuple(part(**stored) for stored in document["sections"]),
            }
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"this is not a complete epimodels result ({error!r}); pass the text that to_json wrote"
        ) from error
    raise InputError(
        f"this result has format version {document['format_version']}, and this release reads "
        f"up to {FORMAT_VERSION}; upgrade epimodels"
    )
