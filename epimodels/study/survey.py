"""Declare how a sample was drawn."""

from typing import Any

import numpy as np

from epimodels.arguments import one_of
from epimodels.errors import InputError
from epimodels.notes import Notes
from epimodels.origins.episodes import people_in
from epimodels.origins.origin import Origin
from epimodels.origins.study_data import StudyData, Version, parts_of, study_data
from epimodels.study import replicates
from epimodels.study.stages import sampling_weights, stages_of
from epimodels.study.survey_design import SurveyDesign


def survey(
    data: Any,
    *,
    weights: str,
    strata: str | None = None,
    psu: Any = None,
    fpc: Any = None,
    lonely: str = "raise",
    replicate_weights: Any = None,
    method: str | None = None,
    rho: float | None = None,
    scale: Any = None,
) -> StudyData:
    """Data with their sampling design. Give the whole sample, and then `.subset()` for a domain.

    PSUs are nested in `strata`. `psu` and `fpc` take lists for several stages, and `fpc` holds
    population sizes or sampling fractions. A stratum with one PSU is an error unless `lonely` is
    "remove", "adjust" or "average", as in R's survey.

    `replicate_weights` is a list of columns or a regular expression, with `method` "JK1", "JKn",
    "BRR", "Fay" (and its `rho`), "SDR" or "bootstrap". `scale` replaces the method's multiplier,
    for all replicates or for each. "JK1" and "JKn" without columns make a jackknife of the PSUs.

    >>> import epimodels as em
    >>> nhanes = em.survey(em.datasets.load("nhanes"), weights="w", strata="stratum", psu="psu")
    >>> fit = em.logistic("high_cholesterol ~ female + age_group + race", nhanes)
    >>> round(fit["female"].estimate, 4), round(fit["female"].se, 4)
    (1.2371, 0.0846)
    """
    given = {k: v for k, v in locals().items() if k != "data" and v is not None}
    one_of("lonely", lonely, ("raise", "remove", "adjust", "average"))
    frame, origin = next(parts_of(data))
    if origin.weighting is not None or (origin.imputed and origin.imputed.model):
        raise InputError(
            f"survey() comes first, and these are already {origin.noun}; declare the design on "
            "the plain frame, then impute or weight that"
        )
    notes, values = Notes(), sampling_weights(frame, weights, "weights= column")
    if replicate_weights is None:
        if psu is None and people_in(frame) is not None:
            notes.warn("People have several rows here, and each row is a PSU; give psu='id'.")
        stages = stages_of(frame, strata, psu, fpc, lonely, notes)
        made = replicates.made_from(stages, method, lonely, rho is not None or scale is not None)
    elif strata is not None or psu is not None or fpc is not None:
        raise InputError(
            "replicate weights already carry the design; leave out strata=, psu= and fpc="
        )
    else:
        stages = ()
        made = replicates.from_columns(
            frame, weights, values, replicate_weights, method, rho, scale
        )
    settings = ", ".join(f"{name}={value!r}" for name, value in given.items())
    design = SurveyDesign(weights, values, stages, lonely, made, method, f"survey({settings})")

    if not isinstance(data, StudyData):
        return study_data(frame.copy(), [Version(Origin(design), np.arange(len(frame)))], notes)
    assert origin.imputed is not None
    named = {weights, strata, *np.ravel([psu]), *np.ravel([fpc])}
    if origin.rows is not None or named & origin.imputed.filled.keys():
        raise InputError(
            "the design must be that of the whole sample, and the same in every imputation; call "
            "survey() before subset(), on design columns that were not imputed"
        )
    both = Origin(design, origin.imputed)
    versions = [Version(both, each.kept, each.cells) for each in data._versions]
    return study_data(data._frame, versions, notes, data._content)
