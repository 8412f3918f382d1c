"""Give one spelling to levels that differ only in case or spaces."""

from collections import Counter
from typing import Any

import numpy as np

from epimodels.arrays import Array
from epimodels.data.columns import TRUTH, spelling_key

_LONGEST_TRUTH = max(map(len, TRUTH))


def respellings(values: list[Any], codes: Array, every_level: bool) -> dict[str, str]:
    """The commonest spelling for each other spelling of yes and no, or of `every_level`."""
    keys = {
        value: spelling_key(value)
        for value in values
        if type(value) is str and (every_level or len(value.strip()) <= _LONGEST_TRUTH)
    }
    keys = {value: key for value, key in keys.items() if every_level or key in TRUTH}
    if len(set(keys.values())) == len(keys):
        return {}
    counts: Counter[str] = Counter()
    rows = np.bincount(codes[codes >= 0], minlength=len(values))
    for value, count in zip(values, rows.tolist(), strict=True):
        if value in keys:
            counts[value] += count
    chosen: dict[str, str] = {}
    for value in sorted(keys, key=lambda value: (-counts[value], not value.istitle(), value)):
        chosen.setdefault(keys[value], value)
    return {value: chosen[key] for value, key in keys.items() if chosen[key] != value}
