"""Follow every remedy that an error or a warning suggests through to a result.

In the text files here, a case is a call, then `!` and the error it must raise (or `?` and a
warning), then one call for each remedy. The last test fails if the source has an error that no
case raises. The reader has its own such tests, in tests/files/.
"""

import ast
import re
import shlex
import sys
import warnings
from contextlib import chdir, suppress
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import polars
import pytest
from support import HERE, load
from typer.testing import CliRunner

import epimodels as em
from epimodels import errors
from epimodels.cli.commands import app
from epimodels.engines.newton import NoMaximumError
from epimodels.models.refusals import Inestimable

PACKAGE = Path(em.__file__).parent
ELSEWHERE = ("files", "dates.py")
RAISERS = {name for name, item in vars(errors).items() if name.endswith("Error")}
RAISERS |= {"Inestimable", "refuse_rows", "not_estimable"}
CASES = [
    [line.strip() for line in block.splitlines()]
    for path in sorted(Path(__file__).parent.glob("*.txt"))
    for block in re.split(r"\n(?=\S)", re.sub(r"(?m)^(#.*)?\n", "", path.read_text("utf-8")))
]


def command(line):
    done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    if done.exit_code:
        raise em.EpiError(done.stderr)
    return done.stdout


def patched(name, value, call):
    with mock.patch(name, value):
        return call()


def failing(error):
    return mock.Mock(side_effect=error)


def cohort_with_faults():
    d = load("cohort")
    return d.assign(
        zero=0,
        person=d.index,
        leak=d.y + d.w / 10,
        rare=(d.y == 1) & (d.family == 1),
        centre=d.site.where((d.y + d.event + d["count"] > 0) | (d.family > 14), 4),
        endless=d.z.where(d.index != 2, np.inf),
        holey=d.z.where(d.index != 2),
        void=np.nan,
        name=[f"person {i}" for i in d.index],
        spelt=d.g.replace({"p": "Q "}),
        messy=d["count"].astype(str).where(d.index != 2, "n/a"),
        coded=d.y + 1,
    )


def study_data():
    s, long = load("survey"), load("imputed")
    s["gappy"] = s.z.where(s.index % 5 > 0)
    design = em.survey(s, weights="w", strata="stratum", psu="psu")
    filled, frames = em.imputations(long, by=".imp"), [f for k, f in long.groupby(".imp") if k]
    rng = np.random.default_rng(1)
    visits = pd.DataFrame(rng.integers(0, 2, (1200, 3)), columns=["a", "L", "y"])
    visits = visits.assign(id=visits.index // 2, time=visits.index % 2, v=rng.normal(size=1200))

    def over_time(formula="v ~ a + L", data=visits, strategies=None, **options):
        strategies = {"never": {"a": 0}, "always": {"a": 1}} if strategies is None else strategies
        return em.g_formula(formula, data, strategies, **{"id": "id", "time": "time"} | options)

    return {
        "s": s,
        "long": long,
        "frames": frames,
        "design": design,
        "filled": filled,
        "visits": visits,
        "over_time": over_time,
        "weighted": em.ipw("a ~ z", s),
        "drawn": partial(em.survey, s, weights="w"),
        "quickly": partial(em.impute, m=2, iterations=1, seed=1),
        "sampled": em.logistic("y ~ a * b", design),
        "pooled": em.logistic("y ~ a * event + z", filled),
        "mediated": em.logistic("y ~ a * b + z", s),
        "mediator": em.logistic("b ~ a + z", s),
        # A level that only one imputation has.
        "odd": em.imputations(
            [f.assign(site=f.site.mask((f[".id"] < 9) & (k == 1), 4)) for k, f in enumerate(frames)]
        ),
    }


@pytest.fixture(scope="module")
def names():
    d = cohort_with_faults()
    known = {name: getattr(em, name) for name in em.__all__} | {
        "em": em,
        "np": np,
        "pd": pd,
        "pl": polars,
        "Path": Path,
        "NoMaximumError": NoMaximumError,
        "command": command,
        "patched": patched,
        "failing": failing,
        "load": load,
        "d": d,
        "dated": d.assign(
            entry=pd.Timestamp("2019-01-01"),
            exit=pd.Timestamp("2019-01-01") + pd.to_timedelta(d.stop * 50, unit="D"),
        ),
        "file": str(HERE / "data" / "cohort.csv"),
    }
    with warnings.catch_warnings(action="ignore"):
        return (
            known
            | study_data()
            | {
                "fit": em.logistic("y ~ a * b + z + g", d),
                "plain": em.logistic("y ~ a + z + g", d),
                "survival": em.cox("Surv(stop, event) ~ a * b + z", d),
                "sets": em.conditional_logistic("y ~ a + strata(family)", d),
                "limited": em.logistic("y ~ a + C(centre)", d, inestimable="omit"),
                "first": em.cox("Surv(stop, cause) ~ a", d, event=1),
                "second": em.cox("Surv(stop, cause) ~ a", d, event=2),
                "doctors": em.datasets.load("british_doctors"),
                "cgd": load("cgd"),
                "episodes": em.split_time(
                    d.drop(columns="start"), "Surv(stop, event)", {"period": 5}
                ),
            }
        )


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0][:70])
def test_the_remedy_works(case, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call, (kind, message), *remedies = case[0], case[1].split(" ", 1), *case[2:]
    expected = pytest.raises(em.EpiError, match=message)
    with expected if kind == "!" else pytest.warns(em.EpiWarning, match=message):
        eval(call, names)
    assert remedies
    for remedy in remedies:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = eval(remedy, names)
        assert kind == "!" or not any(re.search(message, str(w.message)) for w in caught), remedy
        assert result is not None, remedy
        if isinstance(result, em.Result):
            assert np.isfinite(result.table().estimate).any(), remedy


def places_that_raise():
    for path in PACKAGE.rglob("*.py"):
        if not set(path.parts) & set(ELSEWHERE):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                function = getattr(node, "func", None)
                if getattr(function, "id", getattr(function, "attr", None)) in RAISERS:
                    yield path, range(node.lineno, node.end_lineno + 1)


def test_every_error_in_the_source_has_a_case(names, tmp_path, monkeypatch):
    reached = set()

    def recording(original):
        def initialize(error, *arguments):
            frame = sys._getframe(1)
            while frame:
                reached.add((Path(frame.f_code.co_filename), frame.f_lineno))
                frame = frame.f_back
            original(error, *arguments)

        return initialize

    for kind in (em.EpiError, Inestimable):
        monkeypatch.setattr(kind, "__init__", recording(kind.__init__))
    for call, expected, *_ in CASES:
        with suppress(em.EpiError), chdir(tmp_path):
            if expected.startswith("!"):
                eval(call, names)
    missed = [
        f"{path.relative_to(PACKAGE)}:{lines.start}"
        for path, lines in places_that_raise()
        if not any((path, line) in reached for line in lines)
    ]
    assert not missed, " ".join(missed)
