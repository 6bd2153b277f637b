"""The times at which a constraint applies."""

from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Flags, Floats, TimeLike, TimesLike
from stochopt.constraints.parameters import is_expression
from stochopt.data.times import as_times
from stochopt.errors import ConstraintError, DataError


@dataclass(frozen=True)
class Window:
    """The times from `low` to `high`, both included. The default is all times."""

    low: float = 0.0
    high: float = np.inf

    @property
    def is_always(self) -> bool:
        return self.low == 0 and self.high == np.inf

    @property
    def is_instant(self) -> bool:
        return self.low == self.high

    @property
    def ends(self) -> tuple[float, ...]:
        """The ends that leave some times out, which a start at 0 and an end at infinity do not."""
        return tuple(end for end in (self.low, self.high) if 0 < end < np.inf or end == self.high == 0)

    def overlap(self, other: "Window") -> "Window":
        return Window(max(self.low, other.low), min(self.high, other.high))

    def covers(self, times: Floats) -> Flags:
        return (self.low <= times) & (times <= self.high)

    def covers_knots(self, times: Floats, is_left_limit: Flags) -> Flags:
        """Which knots lie inside. The left limit at `low` is just outside."""
        return self.covers(times) & ~(is_left_limit & (times == self.low))

    def __str__(self) -> str:
        """The window as the end of a constraint's name, such as " on [1, 5]"."""
        if self.is_instant:
            return f" at {self.low:g}"
        if np.isinf(self.high):
            return f" from {self.low:g} on" if self.low > 0 else ""
        return f" on [{self.low:g}, {self.high:g}]"


def named_time(time: TimeLike, *, allow_infinite: bool = False) -> float:
    """A time that a user gave to a constraint, as a float; a ConstraintError unless it is one number, 0 or more."""
    _refuse_parameter(time)
    try:
        value = as_times(time)
    except DataError as error:
        raise ConstraintError(str(error)) from None
    if value.ndim or value < 0 or (np.isinf(value) and not allow_infinite):
        raise ConstraintError(f"A constraint's time is one finite number, 0 or more; got {time!r}.")
    return float(value)


def named_times(times: TimesLike) -> tuple[float, ...]:
    """One time or several that a user gave to a constraint, each checked as by `named_time`."""
    for each in times if isinstance(times, list | tuple) else [times]:
        _refuse_parameter(each)
    return tuple(map(named_time, np.atleast_1d(np.asanyarray(times))))


def horizon(tau: TimeLike | None) -> float:
    """The end of a restricted mean, as a float; a ConstraintError unless it is above 0."""
    if tau is None or (end := named_time(tau)) == 0:
        raise ConstraintError(
            f"A restricted mean needs a group and a horizon above 0, as in rmst(g, 5); got tau={tau}."
        )
    return end


def _refuse_parameter(time: object) -> None:
    if is_expression(time):
        raise ConstraintError(
            f"A time cannot be a cvxpy expression; got {time}. To sweep a time, read the parameter's value inside a "
            "custom constraint, as in so.custom(lambda m: m.at(group, q.value) >= np.log(0.5))."
        )
