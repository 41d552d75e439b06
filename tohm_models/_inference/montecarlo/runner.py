"""Run simulations in seeded batches, so that one seed gives one result on any workers."""

import numbers
from collections.abc import Callable, Iterator
from typing import Any

import joblib
import numpy as np

from tohm_models._checks import check_count
from tohm_models._inference.progress import check_progress, progress_bar
from tohm_models._typing import Array, Seed

MAX_SIMS = 100_000_000
Task = Callable[[np.random.Generator, int], Array]


def check_sims(n_sims: int | None) -> int | None:
    """Check the user's number of simulations."""
    return None if n_sims is None else check_count("n_sims", n_sims, 10, MAX_SIMS)


def make_generator(rng: Seed) -> np.random.Generator:
    """Return the generator that the user's `rng` stands for."""
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31, size=4))
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be None, a non-negative integer or a NumPy Generator, not {rng!r}."
        ) from None


class Runner:
    """The source of all random batches in one call."""

    def __init__(self, rng: Seed, n_jobs: int | None = None, progress: bool | str = "auto") -> None:
        if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
            raise ValueError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
        check_progress(progress)
        self._generator = make_generator(rng)
        self._n_jobs = n_jobs
        self._progress = progress

    def fork(self) -> "Runner":
        """Return a quiet runner on one core, whose draws do not depend on when it is used."""
        return Runner(np.random.default_rng(self._generator.integers(2**63, size=2)), 1, progress=False)

    def run(self, task: Task, total: int, batch: int) -> Array:
        """Call `task(rng, size)` for `total` draws in all, and stack the rows in order."""
        return np.concatenate(list(self._batches(task, total, batch)))

    def fill(self, task: Task, total: int, batch: int, width: int) -> Array:
        """Return what `run` does for a row of `width` numbers a draw, in half the memory."""
        table = np.empty((total, width))
        for number, rows in enumerate(self._batches(task, total, batch)):
            table[number * batch : (number + 1) * batch] = rows
        return table

    def _batches(self, task: Task, total: int, batch: int) -> Iterator[Array]:
        entropy = self._generator.integers(2**63, size=2).tolist()
        jobs = (
            joblib.delayed(_run_batch)(task, [*entropy, start], min(batch, total - start))
            for start in range(0, total, batch)
        )
        with progress_bar(self._progress, total, "sample") as report:
            for rows in in_order(jobs, self._n_jobs):
                yield rows
                report(len(rows))


def in_order(jobs: Iterator[Any], n_jobs: int | None) -> Iterator[Any]:
    """Run joblib's delayed calls, and yield each result as it comes."""
    try:
        parallel = joblib.Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # this backend cannot stream results
        parallel = joblib.Parallel(n_jobs=n_jobs)
    return parallel(jobs)


def _run_batch(task: Task, entropy: list[int], size: int) -> Array:
    return task(np.random.default_rng(entropy), size)
