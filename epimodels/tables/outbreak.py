"""Several exposures' tables as one, with a line for each."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epimodels.notes import Notes
from epimodels.results.estimate import Estimate, is_ratio
from epimodels.results.output.charts import Forest, ForestLine
from epimodels.results.output.display import (
    cell,
    count_text,
    estimate_texts,
    p_text,
    percent,
    section,
)
from epimodels.results.result import Content
from epimodels.tables.cells import PERSON_TIME
from epimodels.tables.counting import Counts
from epimodels.tables.pooling import POOLED

_BINARY = (["0", "1"], ["No", "Yes"], ["no", "yes"])
_SHARES = {"cohort": "Attack rate, %", "cross-sectional": "Prevalence, %", PERSON_TIME: "Rate"}


def side_by_side(
    found: Sequence[tuple[Content, list[Counts]]], design: str, notes: Notes
) -> Content:
    """Each exposure's content, with its counts in every imputation."""
    first, lines, effects = found[0][0], [], []
    for content, each in found:
        counts, totals = each[0], np.mean([one.totals.sum(axis=0) for one in each], axis=0)
        for index, versus in counts.comparisons().items():
            own = [
                r
                for r in content.rows
                if r.term == versus or (r.term == POOLED and r.group in (None, versus))
            ]
            effects.append(next(row for row in own if is_ratio(row.measure)))
            label = counts.name if counts.levels in _BINARY else f"{counts.name}: {versus}"
            sides = [
                _cells(content, counts.label(i), totals[i], design)
                for i in (index, counts.reference)
            ]
            lines.append([label, *sides[0], *sides[1]])
    measure, level = effects[0].measure, first.level
    size = {PERSON_TIME: "Person-time", "case-control": "Controls"}.get(design, "Total")
    columns = ["Cases", size, _SHARES.get(design, "")]
    header: list[Any] = [
        "Exposure",
        *((side, name) for side in ("Exposed", "Unexposed") for name in columns),
    ]
    header += [f"{'MH ' * (effects[0].term == POOLED)}{measure} ({percent(level)} CI)", "p"]
    body = [
        [*line, text, p_text(row.p)]
        for line, text, row in zip(lines, estimate_texts(effects), effects, strict=True)
    ]
    plotted = [
        ForestLine(
            line[0], row, cells=(f"{line[1]}/{line[2]}", f"{line[4]}/{line[5]}"), p=p_text(row.p)
        )
        for line, row in zip(lines, effects, strict=True)
    ]
    headings = [f"Cases/{size.lower()}, {side}" for side in ("exposed", "unexposed")]
    notes.add(
        "Each line is of the people with that exposure known, and ignores the other exposures."
    )
    for text in (
        text for text in first.notes if all(text in content.notes for content, _ in found)
    ):
        notes.add(text)
    return replace(
        first,
        rows=tuple(
            _grouped(row, str(content.exposure)) for content, _ in found for row in content.rows
        ),
        notes=notes.publish(),
        sections=(section("", header, body),),
        charts=(("forest", Forest.of(plotted, measure, level, headings)),),
        working="\n\n\n".join(f"{content.exposure}\n\n{content.working}" for content, _ in found),
        provenance=_provenance([content for content, _ in found]),
        by="exposure",
        labels=tuple(dict(item for content, _ in found for item in content.labels).items()),
        exposure=None,
    )


def _provenance(contents: Sequence[Content]) -> tuple[tuple[str, str], ...]:
    """What all the exposures share, and one hash of all their hashes."""
    *shared, (key, _) = contents[0].provenance
    digest = hashlib.sha256("".join(each.provenance[-1][1] for each in contents).encode())
    kept = (item for item in shared if all(item in each.provenance for each in contents))
    return (*kept, (key, digest.hexdigest()))


def _grouped(row: Estimate, exposure: str) -> Estimate:
    return replace(row, group=exposure if row.group is None else f"{exposure}: {row.group}")


def _cells(content: Content, label: str, totals: Any, design: str) -> list[str]:
    cases, others = totals
    size = others if design in (PERSON_TIME, "case-control") else cases + others
    shares = [
        r for r in content.rows if r.term == label and r.measure in ("risk", "prevalence", "rate")
    ]
    share = ""
    if shares:
        is_rate, value = design == PERSON_TIME, shares[0].estimate
        share = cell("{}", value, nonzero=True) if is_rate else cell("{}", 100 * value, decimals=1)
    return [
        count_text(round(cases)),
        count_text(size if design == PERSON_TIME else round(size)),
        share,
    ]
