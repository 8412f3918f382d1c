"""The rows that a formula uses, in each imputation."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from epimodels.data.columns import levels_of
from epimodels.errors import EpiError, InputError
from epimodels.formula.copies import sharing_with
from epimodels.formula.sample import OutcomeKind, Roles, Sample
from epimodels.formula.selection import select
from epimodels.formula.syntax import Formula
from epimodels.inference.sampling import Units
from epimodels.notes import Notes
from epimodels.origins.cautions import check_imputation
from epimodels.origins.origin import Origin
from epimodels.origins.study_data import parts_of


@contextmanager
def in_imputation(number: int, notes: Notes) -> Iterator[Notes]:
    """The first imputation speaks for all in the notes; an error names its own."""
    try:
        yield Notes() if number else notes
    except EpiError as error:
        if number:
            error.args = (f"in imputation {number + 1}, {error}",)
        raise


def selected(
    formula: Formula,
    data: Any,
    kind: OutcomeKind,
    roles: Roles,
    env: Mapping[str, Any],
    notes: Notes,
) -> tuple[list[Sample], list[Origin]]:
    samples: list[Sample] = []
    origins = []
    for number, (frame, origin) in enumerate(parts_of(data)):
        with in_imputation(number, notes) as own:
            sample = select(formula, frame, kind, roles, env, own)
        samples.append(sharing_with(samples[0], sample) if samples else sample)
        origins.append(origin)
    check_imputation(origins[0], formula, samples[0], roles, notes)
    if origins[0].weighting is not None:
        origins[0].weighting.cautions(formula, samples[0], notes)
    return samples, origins


def weight_column(origin: Origin, keywords: Mapping[str, Any]) -> str | None:
    """The data's own weights, if the keywords allow them; or else those that the keywords name."""
    if origin.weighting is None:
        return keywords.get("weights")
    origin.weighting.check_keywords(keywords)
    return origin.weighting.column


def units_of(sample: Sample, cluster: str | None) -> Units:
    """People, or clusters with the correction G / (G - 1) that the GLMs have."""
    if cluster is None:
        return Units(sample.freq, sample.weights)
    codes, levels = levels_of(sample.columns[cluster])
    if len(levels) < 2:
        raise InputError(f"cluster= column {cluster!r} has one value; leave it out")
    return Units(
        sample.freq, sample.weights, codes.astype(np.int64), len(levels) / (len(levels) - 1)
    )
