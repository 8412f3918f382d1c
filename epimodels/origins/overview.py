"""What a survey, or a set of imputations, prints of itself."""

import numpy as np
import pandas as pd

from epimodels.data.frames import variable_labels
from epimodels.origins.origin import Origin
from epimodels.results.estimate import Estimate
from epimodels.results.output.display import cell, count_text, section
from epimodels.results.output.naming import labels_about
from epimodels.results.result import Content


def overview(frame: pd.DataFrame, origin: Origin, size: int) -> Content:
    weighting, imputed, numbers = origin.weighting, origin.imputed, origin.numbers(np.arange(size))
    facts: dict[str, float] = {"rows": size}
    nouns, sentences, filled = [], [], {}
    if weighting is not None:
        facts |= weighting.facts(numbers)
        nouns.append(weighting.noun.removeprefix("a "))
        sentences.append(weighting.sentence(numbers))
    if imputed is not None:
        complete = size - int(imputed.incomplete(numbers, imputed.filled).sum())
        facts |= {"complete rows": complete, "imputations": imputed.m}
        filled = {name: int(imputed.incomplete(numbers, [name]).sum()) for name in imputed.filled}
        nouns.append("multiple imputations")
        sentences.append(imputed.sentence)
    rows = [Estimate(name, "value", value) for name, value in facts.items()]
    rows += [Estimate(name, "imputed", count) for name, count in filled.items()]
    lines = ([name[0].upper() + name[1:], _text(name, value)] for name, value in facts.items())
    sections = [section("", ["", "Value"], lines)]
    if filled:
        shares = ([name, f"{n:,}", f"{100 * n / size:.1f}"] for name, n in filled.items())
        sections.append(section("", ["Term", "Imputed", "%"], shares))
    return Content(
        ", with ".join(nouns).capitalize(),
        tuple(rows),
        0.95,
        sections=tuple(sections),
        methods=" ".join(sentences),
        provenance=origin.settings,
        labels=labels_about(variable_labels(frame), filled),
    )


def _text(name: str, value: float) -> str:
    return cell("{}", float(value), nonzero=True) if "weight" in name else count_text(round(value))
