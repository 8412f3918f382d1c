"""Regression, interaction and standardization for epidemiologists.

Names load on first use, so that importing the package and `epimodels --help` are instant.
"""

from typing import TYPE_CHECKING, Any

from epimodels.compatibility import register_old_modules as _register_old_modules
from epimodels.errors import EpiError, EpiWarning
from epimodels.imports import load as _load
from epimodels.version import __version__ as __version__

if TYPE_CHECKING:
    from epimodels import datasets as datasets
    from epimodels.bias.adjustment import adjustment_sets as adjustment_sets
    from epimodels.bias.confounding import confounding as confounding
    from epimodels.bias.e_value import e_value as e_value
    from epimodels.effects.contrast import contrast as contrast
    from epimodels.effects.interaction.analysis import interaction as interaction
    from epimodels.effects.longitudinal.analysis import g_formula as g_formula
    from epimodels.effects.mediation.analysis import mediation as mediation
    from epimodels.effects.standardization.analysis import standardize as standardize
    from epimodels.files.reading import read as read
    from epimodels.models.compare import compare as compare
    from epimodels.models.cox.hazards_check import proportional_hazards as proportional_hazards
    from epimodels.models.fit import Fit as Fit
    from epimodels.models.fitters import conditional_logistic as conditional_logistic
    from epimodels.models.fitters import cox as cox
    from epimodels.models.fitters import linear as linear
    from epimodels.models.fitters import linear_risk as linear_risk
    from epimodels.models.fitters import log_binomial as log_binomial
    from epimodels.models.fitters import logistic as logistic
    from epimodels.models.fitters import modified_poisson as modified_poisson
    from epimodels.models.fitters import poisson as poisson
    from epimodels.models.forest import forest as forest
    from epimodels.models.negative_binomial import negative_binomial as negative_binomial
    from epimodels.origins.study_data import StudyData as StudyData
    from epimodels.paper.baseline.table1 import table1 as table1
    from epimodels.paper.dose_response import dose_response as dose_response
    from epimodels.paper.exposure_table import exposure_table as exposure_table
    from epimodels.paper.subgroups.analysis import subgroups as subgroups
    from epimodels.paper.survival.kaplan_meier import kaplan_meier as kaplan_meier
    from epimodels.paper.univariable import univariable as univariable
    from epimodels.reporting.report import report as report
    from epimodels.results.estimate import Estimate as Estimate
    from epimodels.results.result import Result as Result
    from epimodels.study.exclusions import exclusions as exclusions
    from epimodels.study.imputation.impute import impute as impute
    from epimodels.study.imputation.supplied import imputations as imputations
    from epimodels.study.splitting import split_time as split_time
    from epimodels.study.survey import survey as survey
    from epimodels.study.weighting.ipw import ipw as ipw
    from epimodels.tables.conversion import or_to_rr as or_to_rr
    from epimodels.tables.crosstab import crosstab as crosstab
    from epimodels.tables.diagnostic import diagnostic_accuracy as diagnostic_accuracy
    from epimodels.tables.frequency import prevalence as prevalence
    from epimodels.tables.frequency import rate as rate
    from epimodels.tables.frequency import risk as risk
    from epimodels.tables.mantel_haenszel import mantel_haenszel as mantel_haenszel
    from epimodels.tables.rate_table import rate_table as rate_table
    from epimodels.tables.standard_rates import direct_standardization as direct_standardization
    from epimodels.tables.standard_rates import smr as smr
    from epimodels.tables.two_by_two import two_by_two as two_by_two

_NAMES_BY_MODULE = {
    "results.estimate": "Estimate",
    "results.result": "Result",
    "files.reading": "read",
    "models.fit": "Fit",
    "models.fitters": "logistic log_binomial modified_poisson linear_risk "
    "poisson cox conditional_logistic linear",
    "models.negative_binomial": "negative_binomial",
    "origins.study_data": "StudyData",
    "study.survey": "survey",
    "study.imputation.impute": "impute",
    "study.imputation.supplied": "imputations",
    "study.weighting.ipw": "ipw",
    "study.exclusions": "exclusions",
    "paper.baseline.table1": "table1",
    "paper.survival.kaplan_meier": "kaplan_meier",
    "paper.exposure_table": "exposure_table",
    "paper.subgroups.analysis": "subgroups",
    "paper.univariable": "univariable",
    "paper.dose_response": "dose_response",
    "effects.mediation.analysis": "mediation",
    "effects.longitudinal.analysis": "g_formula",
    "study.splitting": "split_time",
    "models.compare": "compare",
    "models.forest": "forest",
    "models.cox.hazards_check": "proportional_hazards",
    "effects.contrast": "contrast",
    "effects.interaction.analysis": "interaction",
    "effects.standardization.analysis": "standardize",
    "bias.confounding": "confounding",
    "bias.adjustment": "adjustment_sets",
    "bias.e_value": "e_value",
    "tables.frequency": "risk prevalence rate",
    "tables.two_by_two": "two_by_two",
    "tables.rate_table": "rate_table",
    "tables.mantel_haenszel": "mantel_haenszel",
    "tables.crosstab": "crosstab",
    "tables.standard_rates": "direct_standardization smr",
    "tables.diagnostic": "diagnostic_accuracy",
    "tables.conversion": "or_to_rr",
    "reporting.report": "report",
}
_HOMES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}

__all__ = ["EpiError", "EpiWarning", "datasets"]
__all__ += sorted(_HOMES)


def _public(name: str) -> Any:
    if name == "datasets":
        return _load("epimodels.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'epimodels' has no attribute {name!r}")
    return getattr(_load(f"epimodels.{_HOMES[name]}"), name)


# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:
    __getattr__ = _public

_register_old_modules()


def __dir__() -> list[str]:
    return list(__all__)
