"""Turn flags into calls, and results into output."""

import sys
import warnings
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

import pandas as pd

from epimodels.arguments import one_of
from epimodels.cli import flags
from epimodels.cli import values as typed
from epimodels.cli.loading import can_be_read_again, load_data
from epimodels.cli.preparing import is_survey, prepared
from epimodels.errors import EpiWarning, InputError, NotFoundError
from epimodels.labels import printable
from epimodels.paths import as_path
from epimodels.results.output.storage import csv_text
from epimodels.results.result import Result

# The command is a client of the public interface, which loads each name on first use.
em: Any = import_module("epimodels")
_NEGATABLE = ("aggregated", "robust", "dayfirst")
_RESAMPLING = ("effect_ci", "replicates", "seed", "n_jobs", "values", "times", "competing")
_TAKEN_BY = {
    "interaction": ("at", "marginal", "recode", *_RESAMPLING),
    "standardize": ("population", "by", *_RESAMPLING),
}


def run(function: str, given: dict[str, Any]) -> None:
    given = {k: v for k, v in given.items() if v is not None and v != []}
    given = {k: v for k, v in given.items() if v is not False or k in _NEGATABLE}
    output = one_of("--format", given["format"], ("text", "csv", "json", "markdown"))
    if "explain" in given and output != "text":
        raise InputError("--explain goes with --format text")
    if {"report", "file"} <= given.keys() and as_path(given["report"]).resolve() == as_path(
        given["file"]
    ).resolve():
        raise InputError("--report names the data file and would overwrite it; choose another name")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EpiWarning)
        try:
            results = _results_or_hint(function, given)
            if "report" in given:
                em.report(list(results.values()), given["report"])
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


def _results_or_hint(function: str, given: dict[str, Any]) -> dict[str, Result]:
    if can_be_read_again(given):
        # The error for a misspelt name suggests one from among all the columns.
        with suppress(NotFoundError):
            return _results(function, given, whole_file=False)
    return _results(function, given, whole_file=True)


def _results(function: str, given: dict[str, Any], whole_file: bool) -> dict[str, Result]:
    keywords = {k: v for k, v in given.items() if k in (*flags.ANALYSIS, *flags.DATE_READING)}
    if "reference" in keywords:
        keywords["reference"] = typed.pairs("reference", keywords["reference"])
    if function == "two_by_two":
        return {"table": em.two_by_two(*(given[cell] for cell in "abcd"), **keywords)}
    wanted = [effect for effect in _TAKEN_BY if effect in given]
    for name in (given.keys() & flags.EFFECTS) - {
        *wanted,
        *(n for e in wanted for n in _TAKEN_BY[e]),
    }:
        takers = " or ".join(f"--{effect}" for effect, names in _TAKEN_BY.items() if name in names)
        raise InputError(f"--{name.replace('_', '-')} goes with {takers}")
    for name in given.keys() & {"seed", "n_jobs"} if not (wanted or "impute" in given) else ():
        raise InputError(f"--{name.replace('_', '-')} goes with --impute or the bootstrap")
    surveyed = is_survey(given, takes_weights=function != "crosstab")
    data = prepared(load_data(given, whole_file), function, given, surveyed)
    if surveyed:
        del keywords["weights"]

    def fit(**changes: Any) -> Any:
        return getattr(em, function)(given["formula"], data, **(keywords | changes))

    if function == "crosstab":
        return {"table": fit()}
    if "competing" in given and function != "cox":
        raise InputError("--competing is for the cox command")
    model = fit()
    competing = [fit(event=value) for value in given.get("competing", ())]
    return {"model": model} | {
        effect: _effect(effect, model, competing, given) for effect in wanted
    }


def _effect(effect: str, model: Any, competing: list[Any], given: dict[str, Any]) -> Result:
    options = {name: given[name] for name in _TAKEN_BY[effect] if name in given}
    values = {
        k: typed.listed([v]) for k, v in typed.pairs("values", options.pop("values", [])).items()
    }
    for name in values.keys() - {given.get("standardize"), *given.get("interaction", ())}:
        raise InputError(f"--values names {name!r}, which is not in --interaction or --standardize")
    options["ci"] = options.pop("effect_ci", "delta")
    options["competing"] = competing or None
    options["times"] = typed.listed(options["times"]) if "times" in options else None
    if effect == "standardize":
        if options["ci"] == "mover" and "interaction" in given:
            options["ci"] = "delta"
        return em.standardize(model, given[effect], values.get(given[effect]), **options)
    if "standardize" in given and "marginal" not in given:
        options["times"] = options["competing"] = None
    options["at"] = {k: typed.value(v) for k, v in typed.pairs("at", options.get("at", [])).items()}
    own = {name: values[name] for name in given[effect] if name in values}
    return em.interaction(model, *given[effect], own, **options)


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
