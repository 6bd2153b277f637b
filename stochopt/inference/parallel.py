"""Replicates through joblib. One seed gives one result, however they are shared out."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

import numpy as np

from stochopt.arguments import generator
from stochopt.arrays import Floats, Seed
from stochopt.errors import DataError, silenced
from stochopt.progress import progress

Result = TypeVar("Result")
BatchTask = Callable[[np.random.Generator, int], list[Result]]  # makes so many results from one random stream
_VALUES_AT_ONCE = 500_000  # random numbers in one batch: 4 MB


def replicate(
    task: Callable[[np.random.Generator], Result], count: int, seed: Seed, n_jobs: int, title: str, batch: int
) -> list[Result]:
    """`count` results of `task`, in order. A worker takes `batch` at a time, and `title` labels the progress bar."""
    return replicate_together(partial(_one_by_one, task), count, seed, n_jobs, title, batch)


def _one_by_one(task: Callable[[np.random.Generator], Result], rng: np.random.Generator, size: int) -> list[Result]:
    return [task(rng) for _ in range(size)]


def replicate_together(
    task: BatchTask[Result], count: int, seed: Seed, n_jobs: int, title: str, batch: int
) -> list[Result]:
    """`count` results of a task that makes a whole batch. Each batch has its own random stream, whoever runs it."""
    if not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise DataError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    sizes = np.diff([*range(0, count, batch), count]).tolist()
    streams = np.random.SeedSequence(generator(seed).integers(2**63, size=2).tolist()).spawn(len(sizes))
    if n_jobs == 1:
        batches: Iterable[list[Result]] = (_run_batch(task, *each) for each in zip(sizes, streams))
    else:
        batches = _in_parallel(task, zip(sizes, streams), n_jobs)
    return [result for results in progress(batches, title, len(sizes)) for result in results]


def replicate_in_batches(
    task: Callable[[np.random.Generator, int], Floats], count: int, width: int, seed: Seed, n_jobs: int
) -> Floats:
    """`count` draws of a vectorised task that needs `width` random numbers for each, in batches of bounded memory."""
    size = min(_VALUES_AT_ONCE // max(width, 1) + 1, count)
    batches = replicate(partial(_of_size, task, size), -(-count // size), seed, n_jobs, "Resamples", 1)
    return np.concatenate(batches)[:count]


def _of_size(task: Callable[[np.random.Generator, int], Floats], size: int, rng: np.random.Generator) -> Floats:
    return task(rng, size)


def _in_parallel(
    task: BatchTask[Result], batches: Iterable[tuple[int, np.random.SeedSequence]], n_jobs: int
) -> Iterable[list[Result]]:
    from joblib import Parallel, delayed, wrap_non_picklable_objects

    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the multiprocessing backend returns everything at once, and cannot pickle a lambda by itself
        parallel = Parallel(n_jobs=n_jobs)
        task = wrap_non_picklable_objects(task, keep_wrapper=False)
    return parallel(delayed(_run_batch)(task, *each) for each in batches)


def _run_batch(task: BatchTask[Result], size: int, stream: np.random.SeedSequence) -> list[Result]:
    rng = np.random.default_rng(stream)
    with silenced():  # advice for one data set is noise over thousands
        return task(rng, size)
