"""How uneven a set of weights is."""

import numpy as np

from epimodels.arrays import Array
from epimodels.notes import Notes

_EXTREME_RATIO = 20


def effective_size(weights: Array) -> float:
    """Kish's: the number of equally weighted people who would give as precise a mean."""
    if not weights.any():
        return 0.0
    relative = weights / weights.max()
    return float(relative.sum() ** 2 / (relative @ relative))


def note_extreme_weights(
    weights: Array, codes: Array, freq: Array, remedy: str, notes: Notes
) -> None:
    """Each weight is judged against the mean of its own exposure level."""
    means = np.bincount(codes, weights * freq) / np.maximum(np.bincount(codes, freq), 1)
    ratios = weights / np.maximum(means, 1e-300)[codes]
    if ratios.max() > _EXTREME_RATIO:
        notes.warn(
            f"Extreme weights: the largest is {ratios.max():,.0f} times the mean of its exposure "
            f"level, so a few people carry the estimate and its limits are unreliable; {remedy}."
        )
