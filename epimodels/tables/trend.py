"""The test for a linear trend across the ordered levels of an exposure."""

import numpy as np

from epimodels.arrays import Array
from epimodels.inference.wald import chi_square_row
from epimodels.results.estimate import Estimate
from epimodels.results.working import Working, shown

TERM = "trend"


def trend_test(
    work: Working, scores: Array, cases: Array, sizes: Array, rates: bool, stratified: bool
) -> Estimate:
    """`cases` and `sizes`, people or person-time, have a row a stratum and a column a level.

    In one table of people this is Cochran and Armitage's test, and across strata Mantel's
    extension, whose variance has n - 1 for n.
    """
    informative = sizes.sum(axis=1) > (0 if rates else 1)
    cases, sizes = cases[informative], sizes[informative]
    total, events = sizes.sum(axis=1), cases.sum(axis=1)
    centred = scores - (sizes @ scores / total)[:, None]
    spread = (sizes * centred**2).sum(axis=1) / total
    binomial = 1 if rates else (total - events) / (total - stratified)
    work.heading(f"Trend, with the scores {', '.join(map(shown, scores))}")
    within = " within strata" * stratified
    excess = work.step("D", f"sum of cases * (score - mean score){within}", (cases * centred).sum())
    share = "" if rates else f" * non-cases / {'(n - 1)' if stratified else 'n'}"
    formula = f"{'sum over strata of ' * stratified}cases{share} * variance of the scores"
    variance = work.step("V", formula, (events * binomial * spread).sum())
    statistic = excess**2 / variance if variance > 0 else np.nan
    work.step("chi-square", "{D}^2 / {V}", statistic, D=excess, V=variance)
    name = "Mantel" if stratified else "score" if rates else "Cochran-Armitage"
    return chi_square_row(TERM, statistic, 1, name)
