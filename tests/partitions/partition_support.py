"""Ways to cut a frame into partitions, and what it means for two results to agree."""

import dask
import dask.dataframe as dd
import numpy as np
from support import close, load, numbers


def cut_at(frame, *cuts):
    """Partitions that end at `cuts`; a repeated cut makes an empty one."""
    ends = [0, *cuts, len(frame)]
    return joined([frame.iloc[low:high] for low, high in zip(ends, ends[1:], strict=False)])


def joined(pieces):
    delayed = [dask.delayed(piece, traverse=False) for piece in pieces]
    return dd.from_delayed(delayed, meta=pieces[0].iloc[:0], verify_meta=False)


def awkwardly(frame, by="g"):
    """Sorted, so that partitions lack levels; one is empty, and one has a single row."""
    size = len(frame)
    return cut_at(frame.sort_values(by), 1, size // 4, size // 4, size - size // 3)


def gappy_cohort():
    cohort = load("cohort")
    return cohort.assign(
        z=cohort.z.where(cohort.index % 37 > 0),
        g=cohort.g.where(cohort.index % 41 > 0),
        w=cohort.w * (cohort.index % 43 > 0),
        home="house " + cohort.family.astype(str),
    )


def agree(found, expected):
    close(numbers(found), numbers(expected), rtol=1e-8, atol=1e-10)
    labels = ["term", "measure", "method"]
    assert found.table()[labels].equals(expected.table()[labels])


def same_fit(found, expected):
    agree(found, expected)
    scale = np.sqrt(np.diag(expected.vcov))
    close(found.vcov / np.outer(scale, scale), expected.vcov / np.outer(scale, scale), 0, 1e-8)
    close([found.loglik, found.aic], [expected.loglik, expected.aic], 1e-10)
    assert (found.n, found.events) == (expected.n, expected.events)
    assert sorted(found.notes) == sorted(expected.notes)
    assert table_text(found) == table_text(expected)
    assert found.explain() == expected.explain()


def table_text(result):
    return [(part.title, part.rows) for part in result._content.sections]
