"""Fit a folder of Parquet files through Dask, against the same model in memory.

    python benchmarks/partitions.py --rows 100000000 --folder cohort-parquet

The folder is written if it is not there. Each fit runs in its own process, whose peak resident
memory is shown. In a terminal, each reading of the files has a progress bar.
"""

import argparse
import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
from cohort import TERMS, cohort

import epimodels as em

ROWS_A_FILE = 1_000_000
COLUMNS = ["x", "sex", "age", "bmi", "score", "region", "grade", "y", "event", "days", "family"]
JOBS = {
    "logistic": lambda data: em.logistic(f"y ~ {TERMS}", data),
    "robust": lambda data: em.logistic(f"y ~ {TERMS}", data, robust=True),
    "clustered": lambda data: em.logistic(f"y ~ {TERMS}", data, cluster="family"),
    "poisson": lambda data: em.poisson(f"event ~ {TERMS}", data, person_time="days"),
    "cox": lambda data: em.cox(f"Surv(days, event) ~ {TERMS}", data),
    "standardize": lambda data: em.standardize(em.logistic(f"y ~ {TERMS}", data), "x"),
}


def write(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"part-{number:04}.parquet" for number in range(files)]
    for number, path in enumerate(paths):
        if not path.exists():
            cohort(ROWS_A_FILE, seed=number)[COLUMNS].to_parquet(path)
    return paths


def timed(job, data):
    wall, cpu = time.perf_counter(), time.process_time()
    JOBS[job](data)
    return time.perf_counter() - wall, time.process_time() - cpu


def in_memory(job, paths):
    data = pd.read_parquet(paths[0])
    return tuple(map(statistics.median, zip(*(timed(job, data) for _ in range(15)), strict=True)))


def on_partitions(job, paths):
    seconds = timed(job, dd.read_parquet(paths))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return *seconds, peak * (1 if sys.platform == "darwin" else 1024)


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--folder", type=Path, help="keeps the files for another run")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=["logistic", "cox"])
    given = parser.parse_args()
    files = max(given.rows // ROWS_A_FILE, 1)
    with tempfile.TemporaryDirectory() as scratch:
        paths = alone(write, given.folder or Path(scratch), files)
        print(
            f"{files * ROWS_A_FILE:,} rows; ratios are per row, against {ROWS_A_FILE:,} in memory"
        )
        print("| Job | In memory, s | Partitions, s | Time ratio | CPU ratio | Peak memory, GB |")
        print("|---|---|---|---|---|---|")
        for job in given.jobs:
            base_wall, base_cpu = alone(in_memory, job, paths)
            wall, cpu, peak = alone(on_partitions, job, paths)
            print(
                f"| {job} | {base_wall:.2f} | {wall:.0f} | {wall / files / base_wall:.1f} | "
                f"{cpu / files / base_cpu:.1f} | {peak / 1e9:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
