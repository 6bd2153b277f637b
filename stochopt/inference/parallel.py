"""Replicates through joblib. One seed gives one result, however they are shared out."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from stochopt.arguments import generator
from stochopt.arrays import Floats
from stochopt.errors import DataError, silenced
from stochopt.progress import progress

Result = TypeVar("Result")
_VALUES_AT_ONCE = 500_000


def replicate(
    task: Callable[[np.random.Generator], Result], count: int, seed: Any, n_jobs: int, title: str, batch: int
) -> list[Result]:
    """`count` results of `task`, in order."""
    return replicate_together(partial(_one_by_one, task), count, seed, n_jobs, title, batch)


def _one_by_one(task: Callable[[np.random.Generator], Result], rng: np.random.Generator, size: int) -> list[Result]:
    return [task(rng) for _ in range(size)]


def replicate_together(
    task: Callable[[np.random.Generator, int], list[Result]], count: int, seed: Any, n_jobs: int, title: str, batch: int
) -> list[Result]:
    """For a task that makes a whole batch. Each batch has its own random stream, whichever worker runs it."""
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
    task: Callable[[np.random.Generator, int], Floats], count: int, width: int, seed: Any, n_jobs: int
) -> Floats:
    """For a task that makes many results at once, each from `width` numbers. Memory does not grow with their count."""
    size = min(_VALUES_AT_ONCE // max(width, 1) + 1, count)
    batches = replicate(partial(_of_size, task, size), -(-count // size), seed, n_jobs, "Resamples", 1)
    return np.concatenate(batches)[:count]


def _of_size(task: Callable[[np.random.Generator, int], Floats], size: int, rng: np.random.Generator) -> Floats:
    return task(rng, size)


def _in_parallel(task: Any, batches: Iterable[tuple[int, np.random.SeedSequence]], n_jobs: int) -> Iterable[Any]:
    from joblib import Parallel, delayed, wrap_non_picklable_objects

    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the multiprocessing backend returns everything at once, and cannot pickle a lambda by itself
        parallel, task = Parallel(n_jobs=n_jobs), wrap_non_picklable_objects(task, keep_wrapper=False)
    results: Iterable[Any] = parallel(delayed(_run_batch)(task, *each) for each in batches)
    return results


def _run_batch(
    task: Callable[[np.random.Generator, int], list[Result]], size: int, stream: np.random.SeedSequence
) -> list[Result]:
    rng = np.random.default_rng(stream)
    with silenced():  # advice for one data set is noise over thousands
        return task(rng, size)
