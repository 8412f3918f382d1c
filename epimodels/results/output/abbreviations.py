"""The footnote that spells out a table's abbreviations."""

import re
from collections.abc import Iterable, Iterator

from epimodels.results.output.display import Section

_MEANINGS = {
    "AFe": "attributable fraction among the exposed",
    "AIC": "Akaike information criterion",
    "AP": "proportion attributable to interaction",
    "BCa": "bias-corrected and accelerated",
    "CDE": "controlled direct effect",
    "CI": "confidence interval",
    "CR": "count ratio",
    "df": "degrees of freedom",
    "FMI": "fraction of missing information",
    "HR": "hazard ratio",
    "IC": "interaction contrast",
    "INTmed": "mediated interaction",
    "INTref": "reference interaction",
    "IQR": "interquartile range",
    "IRD": "incidence rate difference",
    "IRR": "incidence rate ratio",
    "LR+": "positive likelihood ratio",
    "LR-": "negative likelihood ratio",
    "MD": "mean difference",
    "MH": "Mantel-Haenszel",
    "MOVER": "method of variance estimates recovery",
    "NDE": "natural direct effect",
    "NIE": "natural indirect effect",
    "NNH": "number needed to harm",
    "NNT": "number needed to treat",
    "NPV": "negative predictive value",
    "OR": "odds ratio",
    "PAF": "population attributable fraction",
    "PD": "prevalence difference",
    "PFe": "prevented fraction among the exposed",
    "PIE": "pure indirect effect",
    "PPF": "population prevented fraction",
    "PPV": "positive predictive value",
    "PR": "prevalence ratio",
    "Q1": "first quartile",
    "Q3": "third quartile",
    "PSU": "primary sampling unit",
    "RD": "risk difference",
    "RERI": "relative excess risk due to interaction",
    "RMST": "restricted mean survival time",
    "RR": "risk ratio",
    "S": "synergy index",
    "SD": "standard deviation",
    "SE": "standard error",
    "SMD": "standardized mean difference",
    "SMR": "standardized mortality or morbidity ratio",
}
_STATISTIC = re.compile(r"(?:mean|median) \((SD|SE|IQR|Q1, Q3)\)|\bper (SD|IQR)\b", re.IGNORECASE)


def abbreviations_in(sections: Iterable[Section]) -> str:
    texts = {text for part in sections for text in _own_words(part)}
    words = {word for text in texts for word in re.findall(r"LR[+-]|\w+", text)}
    words |= {word.removesuffix("s") for word in words}
    used = [f"{short}, {meaning}" for short, meaning in _MEANINGS.items() if short in words]
    return f"Abbreviations: {'; '.join(used)}." if used else ""


def _own_words(part: Section) -> Iterator[str]:
    """Only text that the package wrote: a user's variable called HR may be a heart rate."""
    if " CI)" in part.title:
        yield part.title
    for i, name in enumerate(part.header):
        cells = [row[i] for row in part.rows]
        spanner = part.spanners[i] if part.spanners else ""
        if i >= part.text_columns and "=" not in name:
            yield name
        if " CI)" in spanner:
            yield spanner
        if name in ("Measure", "Method"):
            yield from cells
        elif i < part.text_columns:
            yield from (found[0] for text in cells for found in _STATISTIC.finditer(text))
            if {"MH", "crude"} <= set(cells):
                yield "MH"
            if {"NDE", "NIE"} <= set(cells):
                yield from cells
