"""A progress bar for long jobs."""

import sys
from typing import Any

from epimodels.imports import load

_DELAY_SECONDS = 3


def progress_bar(job: str, total: int, wanted: bool | None) -> Any:
    """Unless asked for, the bar appears only on a slow job that someone is watching."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    watched = in_notebook or getattr(sys.stderr, "isatty", lambda: False)()
    return load("tqdm").tqdm(
        total=total,
        desc=job,
        file=sys.stderr,
        leave=False,
        delay=0 if wanted else _DELAY_SECONDS,
        disable=not (watched if wanted is None else wanted),
    )
