"""The package's errors and its warnings."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

_PACKAGE = f"{Path(__file__).parent}{os.sep}"  # the separator keeps out folders whose names only begin the same
_SILENCED: ContextVar[bool] = ContextVar("silenced", default=False)


class StochoptError(Exception):
    """The base of every error that stochopt raises on purpose.

    Examples
    --------
    >>> issubclass(so.DataError, so.StochoptError)
    True
    """


class DataError(StochoptError, ValueError):
    """The data cannot be used as given; the message names the column, row and cause.

    Examples
    --------
    >>> so.SurvivalData.right_censored([2, -1], [1, 1])
    Traceback (most recent call last):
    stochopt.errors.DataError: Argument 'time', row 1: times cannot be negative (got -1).
    """


class ConstraintError(StochoptError, ValueError):
    """A constraint is malformed, or does not suit the data or the method.

    Examples
    --------
    >>> so.survival("I").at(5) >= 60
    Traceback (most recent call last):
    stochopt.errors.ConstraintError: A survival probability lies between 0 and 1; got 60.
    """


class ChangedFunctionError(ConstraintError):
    """A user's function no longer gives what it gave when the problem was made. No loop may swallow this."""

    @classmethod
    def naming(cls, what: str, argument: str) -> "ChangedFunctionError":
        """The error for the function described as `what`, whose parameter is called `argument` in the advice."""
        return cls(
            f"{what} no longer gives what it gave when the problem was made, and this result needs it again. "
            "Something that it reads has since changed. Bind the value (or a copy of an array) when you define "
            f"the function, as in `lambda {argument}, v=v: ...`, and fit again."
        )


class UnsetParameterError(ConstraintError):
    """A cp.Parameter has no value yet, or one out of range, which is an error only when the problem is solved."""


class InfeasibleError(StochoptError):
    """No curves satisfy all the constraints; the message names a smallest set in conflict.

    Examples
    --------
    >>> data = so.SurvivalData.right_censored([1, 2, 3], [1, 1, 0])
    >>> so.fit(data, [so.survival().at(1) <= 0.3, so.survival().at(2) >= 0.6])
    Traceback (most recent call last):
    stochopt.errors.InfeasibleError: These constraints contradict each other: S(1) <= 0.3; S(2) >= 0.6.
    """


class SolverError(StochoptError):
    """A solver is missing or failed, or its answer did not pass the certificate.

    Examples
    --------
    >>> so.fit(so.SurvivalData.right_censored([1, 2], [1, 0]), solver="CLARABLE")
    Traceback (most recent call last):
    stochopt.errors.SolverError: Solver 'CLARABLE' is not installed...
    """


class StochoptWarning(UserWarning):
    """A result is valid but needs care. Filter it like any warning category.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", so.StochoptWarning)
    ...     data = so.SurvivalData.right_censored([1, 2], [1, 1], entry=[1, 0])
    """


class ContradictionWarning(StochoptWarning):
    """The data contradict a constraint, so the fit lies further from them than chance explains.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", so.ContradictionWarning)
    ...     fit = so.fit(larynx, so.survival(1).at(4) <= 0.2)
    """


class OvershootWarning(StochoptWarning):
    """The estimator moves a curve much further than the constraints require, as least squares seldom does.

    Examples
    --------
    >>> issubclass(so.OvershootWarning, so.StochoptWarning)
    True
    """


class NonUniqueWarning(StochoptWarning):
    """Curves far from those returned are as likely under the constraints.

    Examples
    --------
    >>> issubclass(so.NonUniqueWarning, so.StochoptWarning)
    True
    """


def is_silenced() -> bool:
    """Whether `warn` does nothing at present, so that work which only serves a warning can be spared."""
    return _SILENCED.get()


def warn(message: str, category: type[StochoptWarning] = StochoptWarning) -> None:
    """Issue a warning that points at the first caller outside the package."""
    if _SILENCED.get():
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def silenced() -> Iterator[None]:
    """Suppress `warn` in this thread alone, which the filters of the warnings module cannot do."""
    token = _SILENCED.set(True)
    try:
        yield
    finally:
        _SILENCED.reset(token)
