import matplotlib
import pytest
from support import load

matplotlib.use("Agg")


@pytest.fixture
def birthwt():
    return load("birthwt")


@pytest.fixture
def cohort():
    return load("cohort")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot

    matplotlib.pyplot.close("all")
