"""The parts of speed.py that adjust the cohort for a factor of hundreds or thousands of levels."""

from functools import partial

import numpy as np
from cohort import TERMS, registry
from peers import glum, peak_megabytes, pyfixest
from timing import PEER_REPEATS, faster, fitting, line, timed, within

import epimodels as em

ADJUSTED = f"{TERMS} + hospital"
GLMS = (
    ("Logistic", em.logistic, "binomial", "y"),
    ("Poisson", partial(em.poisson, person_time="days"), "poisson", "event"),
)


def centres(rows):
    data = registry(rows, 500)
    for name, model, family, outcome in GLMS:
        name, formula = f"{name}, 500 levels", f"{outcome} ~ {ADJUSTED}"
        offset = np.log(data.days) if family == "poisson" else None
        ours = timed(fitting(model, formula, data))
        peer = timed(glum(family, formula, data, offset), PEER_REPEATS)
        faster(name, "glum", ours, peer, 1.5, tolerance=1e-3)
        peer = timed(pyfixest(family, f"{outcome} ~ {TERMS}", "hospital", data, offset), 1)
        faster(name, "pyfixest", ours, peer, 3)
        peak = peak_megabytes(fitting(model, formula, data))
        line(
            f"{name}, peak memory above the input",
            "",
            f"{peak:.0f} MB",
            "",
            "",
            "< 600",
            peak < 600,
        )


def levels(rows):
    # With a fraction of the rows, many of 5,000 hospitals would have no events.
    data, many = registry(rows, 500), registry(rows, max(rows // 200, 500))
    count = len(many.hospital.cat.categories)
    for name, model, _, outcome in GLMS:
        formula, against = f"{outcome} ~ {ADJUSTED}", f"our plain {name}, 500 levels"
        base = timed(fitting(model, formula, data))

        def standardized(model=model, formula=formula):
            return em.standardize(model(formula, data), "x")

        jobs = {
            f"{name}, robust": fitting(model, formula, data, robust=True),
            f"{name}, clustered": fitting(model, formula, data, cluster="family"),
            f"{name} and `standardize`": standardized,
        }
        if model is em.logistic:
            jobs["Cox"] = fitting(em.cox, f"Surv(days, event) ~ {ADJUSTED}", data)
        for label, job in jobs.items():
            within(f"{label}, 500 levels", against, timed(job, 3), base, 3)
        within(
            f"{name}, {count:,} levels", against, timed(fitting(model, formula, many), 3), base, 5
        )
