"""Time em.read against pandas.read_csv on the same files, check that they agree, print the ratios.

python benchmarks/reading.py [--scale 0.1] [--only ordinary,quoted]

Each reading runs in a new process, so that its peak memory is its own. Needs Linux.
"""

import argparse
import csv
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REPEATS = 9
TARGET = 2
USED_BY_AN_ANALYSIS = ["dead", "smoker", "age"]


def registry(rows):
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(1)
    days = pd.date_range("2000-01-01", "2019-12-31").strftime("%Y-%m-%d").to_numpy()
    return pd.DataFrame(
        {
            "id": np.arange(1, rows + 1),
            "entry": rng.choice(days, rows),
            "age": rng.integers(18, 95, rows),
            "sex": rng.choice(["Female", "Male"], rows),
            "region": rng.choice([f"Region {number}" for number in range(40)], rows),
            "smoker": rng.choice(["Yes", "No", None], rows, p=[0.3, 0.65, 0.05]),
            "bmi": np.where(rng.random(rows) < 0.1, np.nan, rng.normal(27, 4, rows).round(1)),
            "pressure": rng.normal(130, 15, rows).round(2),
            "years": rng.exponential(8, rows).round(4),
            "dead": rng.integers(0, 2, rows),
        }
    )


def unrounded(data):
    return data.assign(**{name: data[name] / 7 for name in ("bmi", "pressure", "years")})


# Each file's description, its change to the data, and how it is written.
FILES = {
    "ordinary": ("CSV", lambda data: data, {}),
    "quoted": ("CSV, text in quotes", lambda data: data, {"quoting": csv.QUOTE_NONNUMERIC}),
    "european": ("CSV, semicolons and decimal commas", lambda d: d, {"sep": ";", "decimal": ","}),
    "digits": ("CSV, floats of 17 digits", unrounded, {}),
    "ids": ("CSV, a text id in each row", lambda d: d.assign(id="P-" + d["id"].astype(str)), {}),
}


def memory_mb(entry):
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status[entry].split()[0]) / 1000


def measure(reader, path, dialect):
    """Runs in the new process."""
    import pandas as pd

    from epimodels.files.reading import read, read_columns

    jobs = {
        "pandas": lambda: pd.read_csv(path, **json.loads(dialect)),
        "read": lambda: read(path),
        "columns": lambda: read_columns(path, lambda names: USED_BY_AN_ANALYSIS),
    }
    before, wall, cpu = memory_mb("VmRSS"), time.perf_counter(), time.process_time()
    frame = jobs[reader]()
    costs = [time.perf_counter() - wall, time.process_time() - cpu, memory_mb("VmHWM") - before]
    print(json.dumps([*costs, int(frame["age"].sum() + frame["smoker"].isna().sum())]))


def compare(job, reader, path, dialect):
    runs = {reader: [], "pandas": []}
    for _ in range(REPEATS):
        for name, results in runs.items():
            command = [sys.executable, __file__, "--measure", name, path, json.dumps(dialect)]
            results.append(json.loads(subprocess.check_output(command)))
    ours, theirs = (
        [statistics.median(values) for values in zip(*results, strict=True)]
        for results in runs.values()
    )
    if ours[-1] != theirs[-1]:
        sys.exit(f"{job}: the data disagree with pandas'")
    for i, (what, shown) in enumerate(
        [("time", "{:.2f} s"), ("CPU time", "{:.2f} s"), ("memory", "{:.0f} MB")]
    ):
        ratio = ours[i] / theirs[i]
        print(
            f"| {job} | `pandas.read_csv` | {shown.format(ours[i])} | {shown.format(theirs[i])} | "
            f"{ratio:.2f}× the {what} | ≤ {TARGET} | {'yes' if ratio <= TARGET else 'NO'} |",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="a share of the 1,000,000 rows")
    parser.add_argument("--only", default=",".join(FILES), help=", ".join(FILES))
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        return measure(*arguments.measure)
    data = registry(int(1_000_000 * arguments.scale))
    print(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, "
        f"pandas {sys.modules['pandas'].__version__}\n"
    )
    print("| Job | Against | Ours | Other | Ratio | Target | Met |\n|---|---|--:|--:|--:|--:|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "registry.csv")
        for name in arguments.only.split(","):
            description, change, writing = FILES[name]
            change(data).to_csv(path, index=False, **writing)
            dialect = {key: value for key, value in writing.items() if key != "quoting"}
            compare(f"`read`, {description}", "read", path, dialect)
            if name == "ordinary":
                compare("the command's reading, 3 of 10 columns", "columns", path, dialect)


if __name__ == "__main__":
    main()
