"""Bias and coverage of 95% intervals on simulated data with a known truth.

python benchmarks/simulation.py [--datasets 2000] [--only interaction,survival]

Ratios' bias is on the log scale. A scenario's name seeds its data sets.
"""

import argparse
import warnings
import zlib
from collections import defaultdict

import numpy as np
from joblib import Parallel, delayed
from scenarios import causal, designs, fits, paper

import epimodels as em
from epimodels.results.estimate import is_ratio

SEED = 2026
SCENARIOS = (
    fits.models,
    fits.weighted,
    fits.clustered,
    fits.interaction,
    fits.standardization,
    fits.survival,
    fits.sparse_strata,
    fits.small_centre,
    designs.surveys,
    designs.imputed,
    designs.survey_effects,
    paper.paper,
    paper.from_a_fit,
    causal.weighting,
    causal.other_weights,
    causal.mediation,
    causal.four_way,
    causal.over_time,
    causal.other_strategies,
)


def one_data_set(scenario, number):
    rng = np.random.default_rng([SEED, zlib.crc32(scenario.__name__.encode()), number])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", em.EpiWarning)
        return list(scenario(rng))


def main():
    scenarios = {scenario.__name__: scenario for scenario in SCENARIOS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=2000)
    parser.add_argument("--only", default=",".join(scenarios), help=", ".join(scenarios))
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    arguments = parser.parse_args()
    print(
        "| Estimate | Truth | Bias (MC SE) | Coverage, % (MC SE) | 93.5 to 96.5 "
        "|\n|---|--:|--:|--:|---|"
    )
    for name in arguments.only.split(","):
        found = defaultdict(list)
        for results in Parallel(arguments.jobs)(
            delayed(one_data_set)(scenarios[name], i) for i in range(arguments.datasets)
        ):
            for label, row, truth in results:
                error = (
                    np.log(row.estimate / truth) if is_ratio(row.measure) else row.estimate - truth
                )
                found[label].append((truth, error, 100 * (row.lower <= truth <= row.upper)))
        for label, records in found.items():
            truth, bias, coverage = np.mean(records, axis=0)
            _, bias_se, coverage_se = np.std(records, axis=0) / np.sqrt(len(records))
            verdict = "yes" if 93.5 <= coverage <= 96.5 else "NO"
            print(
                f"| {label} | {truth:.3f} | {bias:z.4f} ({bias_se:.4f}) | {coverage:.1f} "
                f"({coverage_se:.1f}) | {verdict} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
