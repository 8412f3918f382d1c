"""Time a job, here or in R, and print its line of the table."""

import argparse
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cohort import TERMS

PEER_REPEATS = 3
OWN_REPEATS = 5
# On a busy machine only processor time is steady, and it is a fair measure of a single thread.
CLOCK = time.process_time if os.environ.get("OMP_NUM_THREADS") == "1" else time.perf_counter


class Timing(NamedTuple):
    seconds: float
    estimate: float


def timed(job, repeats=OWN_REPEATS, clock=CLOCK):
    seconds = []
    for _ in range(repeats):
        start = clock()
        estimate = job()
        seconds.append(clock() - start)
    return Timing(statistics.median(seconds), estimate)


def fitting(model, formula, data, **options):
    return lambda: (
        model(formula, data, **options).table().set_index("term").estimate.pipe(np.log)["x"]
    )


def line(job, against, ours, other, result, target, met):
    print(
        f"| {job} | {against} | {ours} | {other} | {result} | {target} | "
        f"{'yes' if met else 'NO'} |",
        flush=True,
    )


def faster(job, peer, ours, theirs, target, tolerance=1e-5):
    if theirs is None:
        print(f"| {job} | {peer} | {ours.seconds:.2f} s | not installed | | | |")
        return
    if abs(ours.estimate - theirs.estimate) > tolerance:
        sys.exit(f"{job}: {ours.estimate} disagrees with {peer}'s {theirs.estimate}")
    ratio = theirs.seconds / ours.seconds
    line(
        job,
        peer,
        f"{ours.seconds:.2f} s",
        f"{theirs.seconds:.2f} s",
        f"{ratio:.1f}× faster",
        f"≥ {target}",
        ratio >= target,
    )


def within(job, against, ours, base, target):
    ratio = ours.seconds / base.seconds
    line(
        job,
        against,
        f"{ours.seconds:.2f} s",
        f"{base.seconds:.2f} s",
        f"{ratio:.2f}× the time",
        f"≤ {target}",
        ratio <= target,
    )


def in_r(job, data, script="peers.R", repeats=PEER_REPEATS):
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cohort.csv")
        data.to_csv(path, index=False)
        command = [
            "Rscript",
            Path(__file__).with_name(script),
            job,
            path,
            TERMS,
            str(repeats),
        ]
        return Timing(
            *map(
                float,
                subprocess.check_output(command, text=True, env=os.environ | {"TZ": "UTC"}).split(),
            )
        )


def main(description, *groups):
    """Each group takes the number of rows that stands for a million."""
    groups = {group.__name__: group for group in groups}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--scale", type=float, default=1, help="a share of the 1,000,000 rows")
    parser.add_argument("--only", default=",".join(groups), help=", ".join(groups))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Job | Against | Ours | Other | Ratio | Target | Met |\n|---|---|--:|--:|--:|--:|---|")
    for name in arguments.only.split(","):
        groups[name](int(1_000_000 * arguments.scale))
