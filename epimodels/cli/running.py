"""Run a command, and print its results, warnings and notes."""

import sys
import warnings
from dataclasses import replace
from typing import Any

import pandas as pd

from epimodels.arguments import one_of
from epimodels.cli import flags, saving
from epimodels.cli.analyses import results_of
from epimodels.errors import EpiWarning, InputError
from epimodels.labels import printable
from epimodels.results.output.storage import csv_text
from epimodels.results.result import Result

_NEGATABLE = ("aggregated", "robust", "dayfirst")


def run(function: str, given: dict[str, Any]) -> None:
    given = {k: v for k, v in given.items() if v is not None and v != []}
    given = {k: v for k, v in given.items() if v is not False or k in _NEGATABLE}
    output = one_of("--format", given["format"], ("text", "csv", "json", "markdown"))
    if "explain" in given and output != "text":
        raise InputError("--explain goes with --format text")
    saving.check_paths(given)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EpiWarning)
        try:
            results = saving.presented(results_of(function, given), given)
            saving.save(list(results.values()), given)
        except Exception:
            # What the reader warned of is often the cause.
            _print_warnings(caught)
            raise
    _print(_formatted(results, output, "explain" in given), is_data=output != "text")
    serious = _print_warnings(caught)
    owners: dict[str, list[str]] = {}
    for name, result in results.items():
        for note in (note for note in result.notes if note not in serious):
            owners.setdefault(note, []).append(name)
    for note, names in owners.items():
        print(f"note ({', '.join(names)}): {flags.in_flags(printable(note))}", file=sys.stderr)


def _print(text: str, is_data: bool) -> None:
    """Data are always UTF-8. Text for the eye is in the console's encoding, escaped if need be."""
    encoding = "utf-8" if is_data else sys.stdout.encoding or "utf-8"
    encoded = text.encode(encoding, "backslashreplace")
    if is_data and hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(encoded)
    else:
        sys.stdout.write(encoded.decode(encoding))
    sys.stdout.flush()


def _print_warnings(caught: list[warnings.WarningMessage]) -> set[str]:
    serious = dict.fromkeys(str(w.message) for w in caught if w.category is EpiWarning)
    for text in serious:
        print(f"warning: {flags.in_flags(printable(text))}", file=sys.stderr)
    return set(serious)


def _formatted(results: dict[str, Result], output: str, explain: bool) -> str:
    several = len(results) > 1
    if output == "csv":
        tables = [
            r.table().assign(result=name) if several else r.table() for name, r in results.items()
        ]
        return csv_text(pd.concat(tables, ignore_index=True))
    if output == "json":
        text = ",\n".join(result.to_json().rstrip() for result in results.values())
        return f"[\n{text}\n]\n" if several else text + "\n"
    bare = [Result(replace(result._content, notes=())) for result in results.values()]
    if output == "markdown":
        return "\n".join(result.to_markdown() for result in bare)
    return "\n\n\n".join(f"{r!r}\n\n{r.explain()}" if explain else repr(r) for r in bare) + "\n"
