"""Data and stored R output for the tests."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
Z = 1.959963984540054
NHEFS_COVARIATES = (
    "sex + race + age + I(age**2) + C(education) + smokeintensity + I(smokeintensity**2) + "
    "smokeyrs + I(smokeyrs**2) + C(exercise) + C(active) + wt71 + I(wt71**2)"
)


def load(name):
    return pd.read_csv(HERE / "data" / f"{name}.csv")


def r_output(name):
    return json.loads((HERE / "r" / f"{name}.json").read_text())


def close(actual, expected, rtol=1e-6, atol=1e-12):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol, atol)


def printed_as(actual, *figures):
    """Equal to published figures, to the digits that they give."""
    for value, figure in zip(np.atleast_1d(actual), figures, strict=True):
        decimals = len(figure.partition(".")[2])
        assert abs(value - float(figure)) <= 0.51 * 10**-decimals, (value, figure)


def interval(row):
    return [row.estimate, row.lower, row.upper]


def numbers(result):
    return result.table()[["estimate", "lower", "upper", "se", "p"]].to_numpy()


def same_numbers(one, other, rtol=1e-7):
    close(numbers(one), numbers(other), rtol, atol=1e-10)


def repeated(frame, column):
    return frame.loc[frame.index.repeat(frame[column])]


def table_frame(a, b, c, d, **constants):
    return pd.DataFrame({"x": [1, 1, 0, 0], "y": [1, 0, 1, 0], "n": [a, b, c, d], **constants})


def jacobian(function, point, step=1e-6):
    steps = np.eye(len(point)) * step
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in steps]).T


def noted(result, text):
    return any(text in note for note in result.notes)
