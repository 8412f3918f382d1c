"""The simulated cohort on which everything is timed."""

import numpy as np
import pandas as pd

TERMS = "x + sex + age + bmi + score + region + grade"
CATEGORICAL_TERMS = "x + sex + region + grade"


def registry(rows, hospitals):
    """The cohort spread over hospitals of unequal size, whose risks differ."""
    data, rng = cohort(rows), np.random.default_rng(1)
    share, pull = rng.uniform(0.5, 1.5, hospitals), np.exp(rng.normal(0, 0.15, hospitals))
    codes = rng.choice(hospitals, rows, p=share / share.sum())
    affected = (data.y + data.event > 0).to_numpy()
    codes[affected] = rng.choice(hospitals, affected.sum(), p=share * pull / (share @ pull))
    names = [f"hospital {i}" for i in range(hospitals)]
    return data.assign(hospital=pd.Categorical.from_codes(codes, names))


def cohort(rows, seed=0):
    """19 design columns; 13% have the binary outcome, and 21% an event during follow-up."""
    rng = np.random.default_rng(seed)
    sex, region, grade = (
        rng.integers(2, size=rows),
        rng.integers(10, size=rows),
        rng.integers(5, size=rows),
    )
    age, bmi, score = rng.normal(size=(3, rows))
    x = rng.binomial(1, 1 / (1 + np.exp(0.8 - 0.3 * age - 0.2 * sex)))
    eta = 0.4 * x + 0.2 * sex + 0.2 * age + 0.1 * bmi - 0.1 * score + 0.02 * region + 0.05 * grade
    failure, censoring = rng.exponential(13_000 * np.exp(-eta)), rng.uniform(365, 3650, rows)
    exact = np.minimum(failure, censoring)
    return pd.DataFrame(
        {
            "x": x,
            "sex": sex,
            "age": 50 + 10 * age,
            "bmi": 26 + 4 * bmi,
            "score": score,
            "region": pd.Categorical.from_codes(region, [f"region {i}" for i in range(10)]),
            "grade": pd.Categorical.from_codes(grade, list("ABCDE")),
            "y": rng.binomial(1, 1 / (1 + np.exp(2.37 - eta))),
            # Its risks reach 1, which puts the log-binomial maximum on the boundary.
            "steep": rng.binomial(1, np.minimum(np.exp(3 * eta - 3.7), 1)),
            "event": (failure < censoring).astype(int),
            "days": np.ceil(exact),
            "exact": exact,
            "entry": np.floor(exact * rng.uniform(0, 0.5, rows)),
            "family": rng.integers(rows // 4, size=rows),
        }
    )
