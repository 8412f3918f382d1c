"""The fitted statsmodels or lifelines object for a model, in the user's own columns."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.errors import ConvergenceError, InputError
from epimodels.models.solved import SolvedModel
from epimodels.shared_state import quietly


def native(model: SolvedModel) -> Any:
    """The libraries cannot take a limit, so they get only the rows and columns that remain."""
    design, coef = model.design, model.basis.to_coef @ model.theta
    rows = np.arange(model.rows.size)
    if model.limit is not None:
        design, coef = design.with_columns(model.limit.kept), coef[model.limit.kept]
        rows = rows[~model.limit.settled]
    x = pd.DataFrame(design.matrix(model.rows.take(rows)), columns=design.names)
    try:
        with quietly():
            return model.kind.native(model, x, coef, rows)
    except InputError:
        raise
    except ValueError as error:
        raise ConvergenceError(
            f"the library cannot build its own object for this fit ({error}); the fit's results "
            "do not depend on it. Centring and rescaling the columns may help"
        ) from error
