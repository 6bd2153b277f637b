"""Keeping BLAS to one thread where its matrices are small."""

import threading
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


@cache
def _controller() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  It finds only the libraries that are loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
