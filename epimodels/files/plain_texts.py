"""Pass on a column of identifiers or names as it is, if no rule for cells could apply to any."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from epimodels.data.columns import TRUTH
from epimodels.files.cells import PlainTexts
from epimodels.files.missing import Markers
from epimodels.files.number_text import marks_that_read
from epimodels.files.records import TEXT
from epimodels.files.totals import TELLTALES

_CELLS_SAMPLED = 50
_TO_TRIM = r"^ | $|[^ -~]"
_YES_OR_NO = "|".join(f"^{' *'.join(word)}$" for word in TRUTH)
_NEEDS_INSPECTION = f"(?i){_TO_TRIM}|{_YES_OR_NO}|{TELLTALES}"


def are_words(cells: Sequence[str]) -> bool:
    """So clearly that the column cannot be numbers with a few slips."""
    return sum(not marks_that_read(cell) for cell in set(cells)) > 0.9 * len(cells)


def text_block(cells: Any, heading: str, markers: Markers) -> Any:
    """The cells with nulls where they are missing, or None if they must be inspected."""
    if pc.any(pc.match_substring_regex(cells, _NEEDS_INSPECTION)).as_py():
        return None
    if pc.any(pc.equal(cells, heading)).as_py():
        return None
    is_missing = pc.is_in(cells, pa.array(markers.texts, TEXT))
    if is_missing.true_count:
        cells = pc.if_else(is_missing, None, cells)
    present = cells.drop_null()
    sampled = present.take(np.arange(0, len(present), len(present) // _CELLS_SAMPLED + 1))
    return cells if not len(present) or are_words(sampled.to_pylist()) else None


def plain_texts(blocks: Sequence[Any]) -> PlainTexts:
    return PlainTexts(pa.chunked_array(blocks, TEXT).to_pandas())
