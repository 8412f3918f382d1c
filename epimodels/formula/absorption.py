"""Which terms a stratified or matched model's baseline takes up.

In `x * site + strata(site)`, each site has its own baseline, which leaves nothing for the term
`site` to estimate. Its product with x is still a comparison within sites.
"""

from collections.abc import Callable, Mapping

import numpy as np

from epimodels.arrays import Array
from epimodels.formula.factors import Factor

Term = tuple[str, ...]


def is_constant_within(values: Array, group: Array) -> bool:
    """Rows of group -1 are not looked at."""
    member = np.zeros(group.max() + 2, dtype=np.intp)
    member[group] = np.arange(len(group))
    same = (values == values[member[group]]).reshape(len(values), -1).all(axis=1)
    return bool((same | (group < 0)).all())


def absorbed_terms(
    terms: tuple[Term, ...],
    factors: Mapping[str, Factor],
    values: Mapping[str, Array],
    groups: Callable[[], Array],
) -> tuple[Term, ...]:
    """The parts of products that are constant within groups, whether written out or not.

    A constant term that is in no product stays, so that asking for its effect is an error.
    """

    def variables(term: Term) -> set[str]:
        return {name for code in term for name in factors[code].expression.columns}

    if all(len(variables(term)) == 1 and len(term) == 1 for term in terms):
        return ()
    group = groups()
    codes = {code for term in terms for code in term}
    constant = {
        code for code in codes if group.max() > 0 and is_constant_within(values[code], group)
    }
    varying = [term for term in terms if not constant.issuperset(term)]
    in_products = set().union(*map(variables, varying))
    written = [term for term in terms if term not in varying and variables(term) & in_products]
    implied = [tuple(code for code in term if code in constant) for term in varying]
    distinct = {frozenset(term): term for term in [*implied, *written] if term}
    return tuple(distinct.values())
