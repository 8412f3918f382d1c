"""Categories of people among whom nobody has some exposure level, from counts over partitions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epimodels.arrays import Array
from epimodels.effects.exposures import Exposure, discrete_levels
from epimodels.effects.standardization.cautions import note_overlap
from epimodels.effects.standardization.positivity import Gap, Overlap, covariate_codes, pattern_name
from epimodels.formula.design import Rows
from epimodels.models.solved import SolvedModel
from epimodels.notes import Notes
from epimodels.partitions.data import Piece

_MOST_CELLS = 1_000_000


@dataclass(frozen=True)
class CrossTable:
    """An exposure against the patterns of some categorical covariates."""

    exposure: Exposure
    codes: tuple[str, ...]
    shape: tuple[int, ...]

    def counts(self, block: Piece, target: Array) -> Array:
        """The population's weight in each pattern, then the rows with each exposure level."""
        size, levels = math.prod(self.shape), len(self.exposure.values)
        values = tuple(block.rows.values[code].astype(np.intp) for code in self.codes)
        pattern = np.ravel_multi_index(values, self.shape)
        cells = self.exposure.codes(block.rows.columns) * size + pattern
        held = np.bincount(cells, minlength=levels * size).reshape(levels, size)
        return np.vstack([np.bincount(pattern, target, size), held])

    def gaps(self, model: SolvedModel, counts: Array, needed: Array) -> list[Gap]:
        size, gaps = counts[0], []
        for index in needed.tolist():
            lacking = np.flatnonzero((counts[1 + index] == 0) & (size > 0))
            if len(lacking):
                first = np.unravel_index(lacking[:5], self.shape)
                rows = Rows({}, dict(zip(self.codes, first, strict=True)), len(first[0]))
                named = [pattern_name(model, rows, self.codes, k) for k in range(rows.size)]
                share, label = size[lacking].sum() / size.sum(), self.exposure.label(index)
                gaps.append(Gap(label, named, len(lacking), share, len(self.codes) == 1))
        return gaps


def cross_tables(model: SolvedModel, changed: Sequence[str]) -> list[CrossTable]:
    """With each categorical covariate and, if there are no others, with all of them at once."""
    tables = []
    for name in changed:
        if (levels := discrete_levels(model, name)) is None:
            continue
        codes = covariate_codes(model, [name])
        sets: list[tuple[str, ...]] = [
            (c,) for c in codes if model.design.is_discrete(model.rows, c)
        ]
        for own in sets + [tuple(codes)] * (len(sets) == len(codes) > 1):
            shape = tuple(len(model.design.factors[code].levels or (0, 1)) for code in own)
            if math.prod(shape) * len(levels) <= _MOST_CELLS:
                tables.append(CrossTable(Exposure(name, levels, levels), own, shape))
    return tables


def note_positivity(
    model: SolvedModel,
    counted: Sequence[tuple[CrossTable, Array]],
    name: str,
    given: Array,
    notes: Notes,
) -> None:
    """`given` counts the rows that the scenarios give each level of the column `name`."""
    if discrete_levels(model, name) is None:
        note_overlap([Overlap(name, None, [])], notes)
        return
    gaps: list[Gap] = []
    codes = tuple(covariate_codes(model, [name]))
    own = [(table, counts) for table, counts in counted if table.exposure.name == name]
    for table, counts in own:
        if len(table.codes) == 1 or not gaps:
            gaps += table.gaps(model, counts, np.flatnonzero(given))
    is_complete = not codes or any(table.codes == codes for table, _ in own)
    if gaps or is_complete:
        note_overlap([Overlap(name, gaps, [])], notes)
    if not is_complete:
        notes.add(
            f"Positivity: on partitions, {name} is checked only against each categorical "
            "covariate. For the overlap of propensities, standardize a sample in memory."
        )
