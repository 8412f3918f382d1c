"""The bootstrap: resample units as frequencies, refit, and read limits off the replicates."""

import pickle
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from epimodels.arguments import flag, job_count, whole
from epimodels.arrays import Array
from epimodels.engines.newton import NoMaximumError
from epimodels.errors import EstimationError
from epimodels.imports import load
from epimodels.inference.measures import Measure
from epimodels.inference.sampling import Sampling, Units
from epimodels.inference.wald import critical_value
from epimodels.progress import progress_bar
from epimodels.results.estimate import Estimate, is_ratio
from epimodels.shared_state import one_blas_thread

RESAMPLING_METHODS = ("bootstrap", "bca")
JACKKNIFE_FOLDS = 200
_ROWS_PER_TASK = 100_000


class Statistic(Protocol):
    """Estimates from row frequencies. The generator is None in the jackknife."""

    def __call__(self, freq: Array, rng: np.random.Generator | None) -> Array: ...


@dataclass(frozen=True)
class Plan:
    bca: bool
    replicates: int
    seed: int
    n_jobs: int | None
    progress: bool | None

    @staticmethod
    def checked(ci: str, replicates: Any, seed: Any, n_jobs: Any, progress: Any) -> "Plan | None":
        """The plan for a resampling `ci`, else None."""
        plan = Plan(
            ci == "bca",
            whole("replicates", replicates, 2),
            secrets.randbits(32) if seed is None else whole("seed", seed),
            job_count(n_jobs),
            None if progress is None else flag("progress", progress),
        )
        return plan if ci in RESAMPLING_METHODS else None

    def provenance(self) -> tuple[tuple[str, str], ...]:
        return ("replicates", str(self.replicates)), ("seed", str(self.seed))


@dataclass(frozen=True)
class Replicates:
    """A row of base values for each replicate, and for each jackknife fold if BCa is wanted."""

    draws: Array
    jackknife: Array | None

    def columns(self, part: slice | Array) -> "Replicates":
        jackknife = None if self.jackknife is None else self.jackknife[:, part]
        return Replicates(self.draws[:, part], jackknife)

    @np.errstate(all="ignore")
    def estimate(self, measure: Measure, value: float, level: float) -> Estimate:
        """Limits and a p-value from the same interpolated distribution, so that they agree."""
        ratio = is_ratio(measure.name)
        forward, back = (np.log, np.exp) if ratio else (np.asarray, np.asarray)
        draws = forward(measure.value(self.draws))
        draws = np.sort(draws[np.isfinite(draws)])
        method = "bootstrap percentile" if self.jackknife is None else "bootstrap BCa"
        lost = len(self.draws) - len(draws)
        if lost:
            method += f", undefined in {lost} replicates"
        # With more than a tail's worth undefined, a limit could lie anywhere.
        if len(draws) < 2 or lost > len(self.draws) * (1 - level) / 2:
            return Estimate(measure.term, measure.name, value, method=method)
        shares = np.arange(1, len(draws) + 1) / (len(draws) + 1)
        bias = acceleration = 0.0
        if self.jackknife is not None:
            centre = forward(value)
            below = (np.sum(draws < centre) + np.sum(draws <= centre)) / (2 * len(draws))
            bias = ndtri(np.clip(below, shares[0], shares[-1]))
            folds = forward(measure.value(self.jackknife))
            folds = folds[np.isfinite(folds)]
            pull = folds.sum() / len(folds) - folds
            acceleration = np.nan_to_num((pull**3).sum() / (6 * (pull**2).sum() ** 1.5))
        z = bias + critical_value(level) * np.array([-1, 1])
        adjusted = bias + z / np.maximum(1 - acceleration * z, 1e-9)
        lower, upper = back(np.interp(ndtr(adjusted), shares, draws))
        at_null = ndtri(np.interp(0, draws, shares)) - bias
        p = 2 * ndtr(-abs(at_null / max(1 + acceleration * at_null, 1e-9) - bias))
        return Estimate(
            measure.term, measure.name, value, lower, upper, draws.std(ddof=1), p, method
        )


@dataclass(frozen=True, eq=False)
class Job:
    """What a worker needs. Replicate i depends on the seed and i alone, not on who runs it."""

    statistic: Statistic
    units: Sampling
    plan: Plan
    folds: int
    order: Array | None

    def __sizeof__(self) -> int:
        # joblib's Dask backend sends an argument once per worker only if it looks large.
        return 1_000_000 + self.units.freq.nbytes

    def __reduce__(self) -> tuple[Any, ...]:
        # Arrays left in a transport's own buffers can be misaligned, which changes rounding.
        return _restore_job, (pickle.dumps(vars(self), protocol=4),)

    def replicate(self, number: int) -> Array | None:
        rng = None
        if number < self.plan.replicates:
            rng = np.random.default_rng([self.plan.seed, 1, number])
            freq = self.units.draw(rng)
        else:
            assert isinstance(self.units, Units) and self.order is not None
            freq = self.units.without_fold(number - self.plan.replicates, self.folds, self.order)
        try:
            with np.errstate(all="ignore"):
                values = self.statistic(freq, rng)
        except NoMaximumError:
            return None
        return values if np.isfinite(values).all() else None


def _restore_job(stored: bytes) -> Job:
    return Job(**pickle.loads(stored))


def _run_task(job: Job, numbers: range) -> list[Array | None]:
    with one_blas_thread:
        return [job.replicate(number) for number in numbers]


def _outcomes(job: Job) -> Iterator[Array | None]:
    joblib, plan = load("joblib"), job.plan
    total = plan.replicates + job.folds
    size = min(max(_ROWS_PER_TASK // len(job.units.freq), 1), 50)
    tasks = (
        joblib.delayed(_run_task)(job, range(total)[i : i + size]) for i in range(0, total, size)
    )
    bar = progress_bar("bootstrap", total, plan.progress)
    with bar, one_blas_thread:
        for finished in joblib.Parallel(plan.n_jobs, return_as="generator", batch_size=1)(tasks):
            bar.update(len(finished))
            yield from finished


def resample(statistic: Statistic, units: Sampling, plan: Plan) -> Replicates:
    units.check_resampling(plan.bca)
    folds, order = 0, None
    if plan.bca and isinstance(units, Units):
        folds = min(units.count, JACKKNIFE_FOLDS)
        order = units.shuffled(np.random.default_rng([plan.seed, 0]))
    outcomes = list(_outcomes(Job(statistic, units, plan, folds, order)))
    draws = [values for values in outcomes[: plan.replicates] if values is not None]
    jackknife = [values for values in outcomes[plan.replicates :] if values is not None]
    if len(draws) < max(2, plan.replicates / 2) or len(jackknife) < folds / 2:
        raise EstimationError(
            f"{plan.replicates - len(draws):,} of {plan.replicates:,} bootstrap replicates failed: "
            "the data are too sparse to refit. Merge rare levels, use firth=True, or use ci='delta'"
        )
    return Replicates(np.array(draws), np.array(jackknife) if folds else None)
