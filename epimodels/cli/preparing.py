"""Give the data the design, domain and imputations that the flags ask for."""

from typing import Any

import pandas as pd

from epimodels.cli import flags
from epimodels.data.clocks import Clock
from epimodels.errors import InputError, plural
from epimodels.formula.conditions import judge
from epimodels.notes import warn
from epimodels.study.imputation.impute import impute
from epimodels.study.survey import survey

_IMPUTING = ("m", "iterations", "auxiliary")
_SHARED_WITH_THE_MODEL = ("seed", "n_jobs", "event", "person_time", *flags.DATE_READING)
_MODELS = {"linear": "linear", "poisson": "poisson", "negative_binomial": "poisson"}


def prepared(frame: pd.DataFrame, function: str, given: dict[str, Any], surveyed: bool) -> Any:
    data: Any = frame
    if surveyed:
        if "weights" not in given:
            raise InputError("a survey design needs its weights; name them with --weights")
        data = survey(frame, **{k: v for k, v in given.items() if k in ("weights", *flags.SURVEY)})
    if "subset" in given:
        dates = Clock(True, None, given.get("dayfirst"), given.get("date_format"))
        verdict = judge(given["subset"], frame, None, dates)
        if unknown := verdict.unknown.sum():
            warn(f"Dropped {plural(unknown, 'row')} for which the condition is unknown.")
        data = data.subset(verdict.true) if surveyed else frame[verdict.true]
    if "impute" not in given:
        for name in given.keys() & _IMPUTING:
            raise InputError(f"--{name} goes with --impute")
        return data
    options = {k: v for k, v in given.items() if k in (*_IMPUTING, *_SHARED_WITH_THE_MODEL)}
    if "weights" in given and not surveyed:
        options["auxiliary"] = [*options.get("auxiliary", ()), given["weights"]]
    return impute(data, given["formula"], model=_MODELS.get(function), **options)
