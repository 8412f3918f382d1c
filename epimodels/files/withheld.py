"""Numbers that a statistical agency withheld or flagged, as CDC WONDER does."""

import numpy as np

from epimodels.errors import plural
from epimodels.files.cells import Cells
from epimodels.files.number_text import marks_that_read
from epimodels.files.options import Options
from epimodels.notes import Notes

_FLAG = "(Unreliable)"
_ANYWHERE = {
    "suppressed": "These are usually the smallest counts, so dropping their rows biases rates; "
    "export larger groups, or repeat the analysis with the least and most that they could be.",
    "unreliable": "Compute those rates from the counts and populations instead.",
}
# In other files these may be answers, and so levels.
_IN_WONDER = dict.fromkeys(("not applicable", "not available", "missing"), "")


def without_withheld(
    name: str, cells: Cells, is_wonder: bool, options: Options, notes: Notes
) -> Cells:
    """Blank the words that stand in for numbers, in a column that otherwise holds numbers."""
    advice = _ANYWHERE | (_IN_WONDER if is_wonder else {})
    markers = options.markers(name)
    if options.declared_type(name) == "text" or not any(w in cells.lowered for w in advice):
        return cells
    words = [str(value).lower() for value in cells.values]
    withheld = [
        word in advice and (markers.with_usual or value in markers.texts)
        for value, word in zip(cells.values, words, strict=True)
    ]
    values = [
        "" if gone else value.removesuffix(_FLAG).strip() if isinstance(value, str) else value
        for value, gone in zip(cells.values, withheld, strict=True)
    ]
    rest = [str(value) for value in values if value not in markers.texts]
    # Alone, "suppressed" may be a level: a viral load can be.
    if not all(map(marks_that_read, rest)) or not (rest or is_wonder):
        return cells
    rows = np.bincount(cells.codes)
    for word, remedy in advice.items():
        found = [i for i, each in enumerate(words) if each == word and withheld[i]]
        if found:
            notes.warn(
                f"In {name!r}, {cells.values[found[0]]!r} was read as missing in "
                f"{plural(rows[found].sum(), 'row')}. {remedy}".strip()
            )
    flagged = [i for i, value in enumerate(cells.values) if str(value).endswith(_FLAG)]
    if flagged:
        notes.warn(
            f"In {name!r}, the numbers marked {_FLAG} were kept, in "
            f"{plural(rows[flagged].sum(), 'row')}."
        )
    return Cells.coded(cells.codes, values)
