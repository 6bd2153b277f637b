"""A fit's time limit. Loops look at it between their steps."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from numbers import Real
from time import perf_counter

from stochopt.errors import SolverError

_DEADLINE: ContextVar[float] = ContextVar("deadline", default=inf)


class OutOfTime(BaseException):
    """The time limit has passed. Like Ctrl-C, it passes handlers that would try another solver or blame a user."""


@contextmanager
def time_limited(seconds: float | None) -> Iterator[None]:
    """A context that raises `SolverError` if the work inside takes longer than this. None is no limit."""
    if seconds is None:
        yield
        return
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not float(seconds) > 0:
        raise SolverError(f"time_limit must be a positive number of seconds; got {seconds!r}.")
    deadline = perf_counter() + float(seconds)
    token = _DEADLINE.set(min(deadline, _DEADLINE.get()))
    try:
        yield
    except OutOfTime:
        if perf_counter() < deadline:  # the limit that passed is that of a fit around this one
            raise
        raise SolverError(f"No certified answer was found within time_limit={float(seconds):g} seconds.") from None
    finally:
        _DEADLINE.reset(token)


def seconds_left() -> float:
    """The seconds until the time limit, or inf without one. Once it has passed, raise `OutOfTime`."""
    left = _DEADLINE.get() - perf_counter()
    if left <= 0:
        raise OutOfTime
    return left
