"""Open the file that a command names."""

from typing import Any

import pandas as pd

from epimodels import datasets
from epimodels.cli import flags, values
from epimodels.files.reading import read_columns

_EXAMPLE = "example:"


def load_data(given: dict[str, Any], whole: bool) -> pd.DataFrame:
    """The data; unless `whole`, only the columns whose names the command mentions."""
    file = given["file"]
    if file.startswith(_EXAMPLE):
        return datasets.load(file.removeprefix(_EXAMPLE))
    options = {name: value for name, value in given.items() if name in flags.READING}
    if "missing_values" in options:
        options["missing_values"] = values.markers(options["missing_values"])
    if "dates" not in options:
        # They then describe the text dates of the formula.
        options |= dict.fromkeys(flags.DATE_READING)
    if whole or "replicate_weights" in given:
        return read_columns(file, None, **options)
    typed = _typed_text(given)
    return read_columns(file, lambda names: [n for n in names if _may_name(typed, n)], **options)


def can_be_read_again(given: dict[str, Any]) -> bool:
    return given.get("file", "-") != "-" and not given["file"].startswith(_EXAMPLE)


def _typed_text(given: dict[str, Any]) -> str:
    parts: list[Any] = []
    for name, value in given.items():
        if name != "file" and name not in flags.OUTPUT:
            parts += value if isinstance(value, list | tuple) else [value]
    return "\n".join(map(str, parts))


def _may_name(typed: str, column: str) -> bool:
    """Errs towards yes: a name can also be spelt with escapes or equivalent letters."""
    return column in typed or "\\" in typed or not (typed + column).isascii()
