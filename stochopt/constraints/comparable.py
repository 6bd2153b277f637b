"""The comparisons that every quantity in the language of constraints has."""

from typing import NoReturn

from stochopt.constraints.base import Constraint, ConstraintList
from stochopt.errors import ConstraintError


class Comparable:
    """A curve, a hazard or a restricted mean, for which ``<=``, ``>=`` and ``==`` give a constraint."""

    __array_ufunc__ = None  # NumPy scalars on the left defer to our reflected operators
    __pandas_priority__ = 5000  # and so does a Series, whose own is 3000

    def _compare(self, other: object, *, at_most: bool) -> Constraint:
        """The constraint ``self <= other`` if `at_most`, and otherwise ``self >= other``."""
        raise NotImplementedError

    def __le__(self, other: object) -> Constraint:
        return self._compare(other, at_most=True)

    def __ge__(self, other: object) -> Constraint:
        return self._compare(other, at_most=False)

    def __eq__(self, other: object) -> Constraint:  # type: ignore[override]
        return ConstraintList((self >= other, self <= other))

    def __lt__(self, other: object) -> NoReturn:
        raise ConstraintError("A strict inequality has no maximum likelihood estimate; use >= or <=.")

    __gt__ = __lt__

    def __float__(self) -> NoReturn:
        """Refuse to be a number, which cvxpy asks for when one of its expressions stands on the left."""
        raise ConstraintError(
            f"{self} is not a number. A cp.Parameter must stand to the right of it, since cvxpy takes over any "
            "operator that has one on its left: write so.survival(a).at(5) >= p, so.survival(b) + p or "
            "so.hazard(b) * p."
        )
