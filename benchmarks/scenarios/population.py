"""The people that every scenario starts from."""

import numpy as np
import pandas as pd
from scipy import special

N = 2000
# The engines agree to 1e-6, and this one is the quickest.
FAST = {"engine": "newton"}
NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(80)


def over_z(values):
    """The mean over a standard normal covariate, of values given at NODES."""
    return np.average(values, weights=_HERMITE_WEIGHTS)


def people(rng, n=N):
    z = rng.normal(size=n)
    return pd.DataFrame(
        {
            "z": z,
            "u": 2 * special.ndtr(z) - 1,
            "x": rng.binomial(1, special.expit(0.6 * z - 0.3)),
            "b": rng.binomial(1, 0.5, n),
        }
    )


def followed(rng, data, failure):
    censoring = rng.uniform(2, 15, len(data))
    return data.assign(time=np.minimum(failure, censoring), event=failure < censoring)
