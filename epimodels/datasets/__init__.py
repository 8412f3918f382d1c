"""Example data, each set with its source."""

from importlib.resources import files

import pandas as pd

from epimodels.arguments import one_of
from epimodels.data.frames import VARIABLE_LABELS

__all__ = ["load", "names"]

_MODERN_EPIDEMIOLOGY = (
    "Rothman, Greenland and Lash (2008), Modern Epidemiology, chapter 15, as reproduced by the R "
    "package metafor."
)
_SOURCES = {
    "nhefs": "NHANES I Epidemiologic Follow-up Study, US National Center for Health Statistics "
    "(public data): the 1,629 smokers of Hernán and Robins, Causal Inference: What If, as "
    "distributed in the causaldata package. `months` runs from January 1983 to the month of "
    "death, or to 120.",
    "nhanes": "NHANES 2009-2010, US National Center for Health Statistics (public data): 8,591 "
    "people examined, in the extract of the R package survey. `w` is WTMEC2YR, `stratum` SDMVSTRA "
    "and `psu` SDMVPSU. High cholesterol is a total over 240 mg/dL.",
    "nhanes2": "NHANES II, 1976-1980, US National Center for Health Statistics (public data): "
    "10,337 adults, in the extract of the Python package samplics. Blood lead was measured in a "
    "subsample. The extract lacks age and sex, so its associations are illustrations only.",
    "veteran": "US Veterans Administration lung cancer trial (a US government study, public "
    "domain), printed by Kalbfleisch and Prentice (1980), The Statistical Analysis of Failure "
    "Time Data.",
    "oral_cancer": "Case-control counts of Rothman and Keller (1972) and Hosmer and Lemeshow "
    "(1992), as reproduced by the R packages interactionR and epiR.",
    "esophagus": "Case-control counts from Ille-et-Vilaine (Tuyns and others 1977), printed by "
    "Breslow and Day (1980), as in R's esoph. Alcohol and tobacco are in grams a day.",
    "oswego": "Gastroenteritis after a church supper in Oswego County, 1940: a teaching case of "
    "the US Centers for Disease Control and Prevention (public domain), as in R's epitools.",
    "herniated_disc": "Case-control counts of Assmann and others (1996), as reproduced by the R "
    "package interactionR.",
    "breast_cancer": "Cohort counts of Newman (2001), as reproduced by the R package risks.",
    "sequential_trial": "The hypothetical trial of Hernán and Robins, Causal Inference: What If, "
    "table 20.1, with a row for each history and period.",
    "tolbutamide": _MODERN_EPIDEMIOLOGY,
    "british_doctors": _MODERN_EPIDEMIOLOGY,
    "spermicide": _MODERN_EPIDEMIOLOGY,
}
_LABELS = {
    "nhefs": {"qsmk": "Quit smoking", "age": "Age, years", "wt71": "Weight in 1971, kg"},
    "nhanes": {"high_cholesterol": "High cholesterol", "age_group": "Age, years"},
    "nhanes2": {"high_lead": "High blood lead", "zinc": "Serum zinc, µg/dL"},
    "veteran": {"karno": "Karnofsky score", "celltype": "Cell type", "age": "Age, years"},
}


def names() -> list[str]:
    """The names that `load` accepts.

    >>> "nhefs" in names()
    True
    """
    return list(_SOURCES)


def load(name: str) -> pd.DataFrame:
    """A fresh copy of an example data set. Its source is in `.attrs["source"]`.

    In the tables of counts, `n` is the number of people in a row: pass `freq="n"`.

    >>> len(load("veteran"))
    137
    """
    with (files(__name__) / f"{one_of('name', name, _SOURCES)}.csv").open("rb") as stream:
        frame = pd.read_csv(stream)
    frame.attrs = {"source": _SOURCES[name], VARIABLE_LABELS: dict(_LABELS.get(name, {}))}
    return frame
