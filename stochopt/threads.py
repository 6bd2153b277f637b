"""Keeping BLAS to one thread where its matrices are small, and sharing compiled work among the cores."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator, ExitStack
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


class _SharedLimit(ContextDecorator):
    """A limit of one thread that fits on several threads may hold at once.

    BLAS has one setting for the process, so the first fit to enter saves it and the last to leave restores it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_inside = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_inside:
                self._limit.enter_context(_controller().limit(limits=1, user_api="blas"))
            self._n_inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_inside -= 1
            if not self._n_inside:
                self._limit.close()


_LIMIT = _SharedLimit()


def one_thread() -> _SharedLimit:
    """A context in which BLAS uses one thread.

    NumPy and SciPy each have a pool of threads. Taking turns on small matrices, they mostly wait for each other.
    """
    return _LIMIT


def on_all_cores(task: Callable[[int], int], items: Sequence[int]) -> Iterator[int]:
    """The results in order, of independent tasks that release the interpreter's lock.

    There are no more threads than OMP_NUM_THREADS, which joblib sets in its workers.
    """
    from joblib import cpu_count

    limit = os.environ.get("OMP_NUM_THREADS", "")
    pool = ThreadPoolExecutor(max(min(cpu_count(), int(limit) if limit.isdigit() else len(items)), 1))
    try:
        yield from pool.map(task, items)
    finally:  # as after Ctrl-C
        pool.shutdown(cancel_futures=True)


@cache
def _controller() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  It finds only the libraries that are loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
