"""The joint tests of each term of a fit."""

from collections import defaultdict

import numpy as np

from epimodels.arrays import Array
from epimodels.formula.design import Design
from epimodels.models.coefficients import Coefficients
from epimodels.results.estimate import Estimate


def term_test(coefficients: Coefficients, term: str) -> Estimate:
    return coefficients.test_columns(term, coefficients.model.design.term_columns()[term])


def equality_test(coefficients: Coefficients, term: str) -> Estimate | None:
    """For effects within strata, as from `sex + x:sex`, the test that they are all alike."""
    contrasts = _differences_across_strata(coefficients.model.design, term)
    if contrasts is None:
        return None
    return coefficients.test(f"{term} interaction", contrasts, "heterogeneity")


def _differences_across_strata(design: Design, term: str) -> Array | None:
    indices = [j for j in design.term_columns()[term] if design.columns[j].role != "baseline"]
    levels_used = defaultdict(set)
    for j in indices:
        for part in design.columns[j].parts:
            if part.contrast is None:
                levels_used[len(design.columns[j].parts), part.code].add(part.index)
    # A stratifying factor has a column for every level, the reference included.
    stratifying = {
        key
        for key, used in levels_used.items()
        if len(used) == len(design.factors[key[1]].levels or ())
    }
    alike = defaultdict(list)
    for j in indices:
        parts = design.columns[j].parts
        effect = tuple((p.code, p.index) for p in parts if (len(parts), p.code) not in stratifying)
        alike[len(parts), effect].append(j)
    pairs = [(j, first) for first, *others in alike.values() for j in others]
    differences = np.zeros((len(pairs), len(design.columns)))
    for row, pair in zip(differences, pairs, strict=True):
        row[list(pair)] = 1, -1
    return differences if pairs else None
