"""Keeping BLAS to one thread where its matrices are small."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any


def one_thread() -> AbstractContextManager[Any]:
    """NumPy and SciPy each have a pool of threads. Taking turns on small matrices, they mostly wait for each other."""
    limiter: AbstractContextManager[Any] = _controller().limit(limits=1, user_api="blas")
    return limiter


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  It finds only the libraries that are loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
