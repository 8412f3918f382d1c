"""Turn flags into calls."""

from contextlib import suppress
from importlib import import_module
from typing import Any

from epimodels.cli import flags
from epimodels.cli import values as typed
from epimodels.cli.loading import can_be_read_again, load_data
from epimodels.cli.preparing import prepared
from epimodels.errors import InputError, NotFoundError
from epimodels.results.result import Result

# The command is a client of the public interface, which loads each name on first use.
em: Any = import_module("epimodels")
_RESAMPLING = ("effect_ci", "replicates", "seed", "n_jobs", "values", "times", "competing")
_TAKEN_BY = {
    "interaction": ("at", "marginal", "recode", *_RESAMPLING),
    "standardize": ("population", "by", "propensity", *_RESAMPLING),
    "exposure_table": ("adjust", "quantiles"),
    "subgroups": ("within", "separate", "values"),
    "univariable": (),
    "dose_response": ("knots",),
}


def results_of(function: str, given: dict[str, Any]) -> dict[str, Result]:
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
    _refuse_idle_flags(function, given, wanted)
    surveyed = bool(given.keys() & flags.SURVEY)
    data = prepared(load_data(given, whole_file), function, given, surveyed)
    if surveyed:
        del keywords["weights"]

    def fit(**changes: Any) -> Any:
        return getattr(em, function)(given["formula"], data, **(keywords | changes))

    if function == "table1":
        own = {name: given[name] for name in flags.TABLE_ONE if name in given}
        return {"table": em.table1(data, given["variables"], **own, **keywords)}
    if function == "kaplan_meier":
        times = typed.listed(given["times"]) if "times" in given else None
        return {"curves": fit(times=times, competing=given.get("competing", False))}
    if function == "crosstab":
        return {"table": fit()}
    if "competing" in given and function != "cox":
        raise InputError("--competing is for the cox command")
    model = fit()
    competing = [fit(event=value) for value in given.get("competing", ())]
    return {"model": model} | {
        effect: _effect(effect, model, competing, given) for effect in wanted
    }


def _refuse_idle_flags(function: str, given: dict[str, Any], wanted: list[str]) -> None:
    taken = {*wanted, *(name for effect in wanted for name in _TAKEN_BY[effect])}
    taken |= {"seed", "n_jobs"} if "impute" in given else set()
    taken |= {"table1": {"by"}, "kaplan_meier": {"times", "competing"}}.get(function, set())
    for name in given.keys() & {"seed", "n_jobs", *flags.EFFECTS, *flags.PAPER} - taken:
        takers = [effect for effect, names in _TAKEN_BY.items() if name in names]
        takers += ["impute"] * (name in flags.ROWS)
        text = f"--{name} goes with {' or '.join(f'--{each}' for each in takers)}"
        raise InputError(text.replace("_", "-"))


def _table(
    table: str, model: Any, exposure: Any, options: dict[str, Any], values: dict[str, Any]
) -> Result:
    if table == "univariable":
        return em.univariable(model)
    if table == "subgroups":
        if "within" not in options:
            raise InputError("--subgroups needs the variables that make them, each as --within")
        options |= {"by": options.pop("within"), "values": values.get(exposure)}
    if "adjust" in options:
        options["adjust"] = {"Crude": ""} | typed.pairs("adjust", options["adjust"])
    return getattr(em, table)(model, exposure, **options)


def _effect(effect: str, model: Any, competing: list[Any], given: dict[str, Any]) -> Result:
    options = {name: given[name] for name in _TAKEN_BY[effect] if name in given}
    values = {
        k: typed.listed([v]) for k, v in typed.pairs("values", options.pop("values", [])).items()
    }
    exposures = {given.get("standardize"), given.get("subgroups"), *given.get("interaction", ())}
    for name in values.keys() - exposures:
        raise InputError(f"--values names {name!r}, which is not in --interaction or --standardize")
    if effect in flags.PAPER:
        return _table(effect, model, given[effect], options, values)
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
