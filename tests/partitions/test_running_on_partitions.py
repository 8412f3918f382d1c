"""Where the partitions are read: this machine's threads, a cluster, and the command."""

import io
import os
import sys
import weakref
from functools import partial

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from partition_support import agree, cut_at, same_fit
from typer.testing import CliRunner

import epimodels as em
from epimodels import progress
from epimodels.cli.commands import app
from epimodels.partitions import source


def simulated(seed, rows=300, centres=12):
    rng = np.random.default_rng(seed)
    x, z, centre = (
        rng.integers(2, size=rows),
        rng.normal(size=rows),
        rng.integers(centres, size=rows),
    )
    y = rng.binomial(1, 1 / (1 + np.exp(1 - x - z / 2)))
    days = np.ceil(rng.exponential(200 * np.exp(-x / 2)))
    return pd.DataFrame({"x": x, "z": z, "centre": centre, "y": y, "days": days})


def test_only_a_few_partitions_are_held_at_once():
    alive, held = weakref.WeakValueDictionary(), []

    def make(seed):
        alive[seed] = frame = simulated(seed)
        held.append(len(alive))
        return frame

    data = dd.from_delayed(
        [dask.delayed(make)(i) for i in range(30)], simulated(0), verify_meta=False
    )
    assert em.logistic("y ~ x + z", data, cluster="centre").n == 9000
    assert len(held) > 60 and max(held) <= 8


def test_what_a_partition_yields_does_not_grow_with_its_rows(monkeypatch):
    import cloudpickle

    def largest_yield(rows):
        sizes, original = [], source._yield_of

        def measured(work, partition):
            found = original(work, partition)
            sizes.append(len(cloudpickle.dumps(found)))
            return found

        with monkeypatch.context() as patch:
            patch.setattr(source, "_yield_of", measured)
            data = cut_at(simulated(1, 2 * rows), rows)
            em.standardize(em.logistic("y ~ x + center(z)", data, cluster="centre"), "x")
        return max(sizes)

    assert largest_yield(30_000) < 1.5 * largest_yield(300)


@pytest.mark.parametrize("centres, order", [(12, "z"), (120, "z"), (60, "centre")])
def test_partitions_large_enough_to_keep_factors_as_codes(centres, order):
    data = simulated(2, 130_000, centres).sort_values(order)
    parts, terms = cut_at(data, 60_000, 125_000), "x * z + C(centre)"
    found, expected = (em.logistic(f"y ~ {terms}", d, robust=True) for d in (parts, data))
    same_fit(found, expected)
    agree(em.standardize(found, "x"), em.standardize(expected, "x"))
    same_fit(*(em.cox(f"Surv(days, y) ~ {terms}", d, cluster="days") for d in (parts, data)))


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_progress_bar_is_shown_only_to_someone_watching(cohort, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    em.logistic("y ~ a", cut_at(cohort, 50, 100))
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    em.logistic("y ~ a", cut_at(cohort, 50, 100))
    assert "step 1" in terminal.getvalue() and "/3" in terminal.getvalue()


def fatal_at_its_third_reading(folder, seed):
    if seed == 4:
        earlier = len(list(folder.iterdir()))
        (folder / f"{earlier} {os.getpid()}").touch()
        if earlier == 2:
            os._exit(1)
    return simulated(seed)


def test_a_cluster_that_loses_a_worker_in_mid_fit(tmp_path, monkeypatch):
    import cloudpickle
    import distributed

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    whole = pd.concat(map(simulated, range(6)))
    data = dd.from_map(partial(fatal_at_its_third_reading, tmp_path), range(6), meta=whole[:0])
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster):
        found = em.logistic("y ~ x + z", data, cluster="centre")
        readers = [path.name.split()[1] for path in sorted(tmp_path.iterdir())]
        monkeypatch.setattr(sys, "stderr", terminal := Terminal())
        averaged = em.standardize(found, "x")
        hazards = em.cox("Surv(days, y) ~ x + ns(z, df=2)", data)
    assert str(os.getpid()) not in readers and readers[2] not in readers[3:] and readers[3:]
    assert "averages" in terminal.getvalue()
    expected = em.logistic("y ~ x + z", whole, cluster="centre")
    same_fit(found, expected)
    agree(averaged, em.standardize(expected, "x"))
    same_fit(hazards, em.cox("Surv(days, y) ~ x + ns(z, df=2)", whole))


def test_the_command_takes_a_folder(cohort, tmp_path):
    cohort.to_parquet(tmp_path / "whole.parquet")
    cohort.to_parquet(tmp_path / "folder", partition_cols=["g"])

    def table(name):
        words = ["logistic", str(tmp_path / name), "y ~ a + z + g", "--cluster", "family"]
        done = CliRunner().invoke(app, [*words, "--standardize", "a", "--format", "csv"])
        assert done.exit_code == 0, done.stderr
        return pd.read_csv(io.StringIO(done.stdout))

    pd.testing.assert_frame_equal(table("folder"), table("whole.parquet"), rtol=1e-8)


def test_errors_about_all_the_rows_are_those_given_in_memory(cohort):
    data = cohort.assign(
        twice=2 * cohort.z + 1, zero=0, coded=cohort.y + 1, leak=cohort.y * cohort.a
    )
    for function, formula in [
        (em.logistic, "y ~ z + twice"),
        (em.logistic, "y ~ a + zero"),
        (em.logistic, "coded ~ a"),
        (em.logistic, "zero ~ a"),
        (em.logistic, "y ~ agee"),
        (em.poisson, "coded ~ a"),
        (em.modified_poisson, "leak ~ a"),
        (em.cox, "Surv(stop, leak) ~ a"),
        (em.cox, "Surv(stop, y) ~ b + strata(b)"),
    ]:
        causes = []
        for frame in (cut_at(data, 40, 200), data):
            with pytest.raises(em.EpiError) as raised:
                function(formula, frame)
            causes.append((raised.type, str(raised.value).split(";")[0].split(". ")[0]))
        assert causes[0] == causes[1]
