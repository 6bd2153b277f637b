"""so.incidence, and the operators that turn it into constraints."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

from stochopt.arrays import TimeLike
from stochopt.constraints.base import Constraint
from stochopt.constraints.comparable import Comparable
from stochopt.constraints.each_group import in_its_groups, with_group
from stochopt.constraints.known_curves import KnownCurve
from stochopt.constraints.language import group_label
from stochopt.constraints.parameters import as_number
from stochopt.constraints.rules.bound import Bound
from stochopt.constraints.survival_sums import Summable, SurvivalSum, Term
from stochopt.constraints.window import named_time
from stochopt.data.curve_keys import CauseKey
from stochopt.errors import ConstraintError


@dataclass(frozen=True, eq=False, repr=False)
class Incidence(Summable):
    """The cumulative incidence of a cause, as `incidence` returns it, to compare with ``>=``, ``<=`` or ``==``.

    A number can be added to it, and a number or another incidence taken from it, to state a gap.

    Attributes
    ----------
    cause : hashable
        The cause's label.
    group : hashable
        The group's label; None for each group.
    time : float or None
        The time given to `at`; None for the whole curve.

    Examples
    --------
    >>> so.incidence("relapse", "I") + 0.1 <= so.incidence("relapse", "II")
    F[relapse, I] + 0.1 <= F[relapse, II]
    """

    cause: Hashable
    group: Hashable
    time: float | None = None

    def at(self, time: TimeLike) -> "Incidence":
        """The incidence at one time.

        Parameters
        ----------
        time : float or timedelta
            A finite time, 0 or more. A duration counts in days.

        Returns
        -------
        Incidence
            F at that time, to compare with a probability or with another incidence at the same time.

        Examples
        --------
        >>> so.incidence("relapse", "I").at(5) <= 0.2
        F[relapse, I](5) <= 0.2
        """
        return replace(self, time=named_time(time))

    @property
    def _key(self) -> CauseKey:
        return CauseKey(self.cause, self.group)

    def _as_sum(self) -> SurvivalSum:
        return SurvivalSum((Term(self._key, self.time, is_added=False),), 1.0)

    def _compare(self, other: object, *, at_most: bool) -> Constraint:
        if isinstance(other, Summable) or as_number(other) is not None:
            return super()._compare(other, at_most=at_most)
        if isinstance(other, Comparable):
            raise ConstraintError(f"{self} is a cumulative incidence and {other} is not: compare like with like.")
        return in_its_groups(partial(self._bound, KnownCurve.of_incidence(other), at_most), [self._key])

    def _bound(self, known: KnownCurve, at_most: bool, group: Hashable) -> Constraint:
        return Bound(with_group(self._key, group), known, not at_most, self.time)

    def __repr__(self) -> str:
        return str(Term(self._key, self.time))


def incidence(cause: Hashable, group: Hashable = None) -> Incidence:
    """The cumulative incidence F of one of several competing causes, to compare with ``>=`` or ``<=``.

    F(t) is the probability of an event of that cause by time t. Against another group's or another cause's it gives an
    order at every t, and with a number added to one side a gap. Against a probability, a rising function of t, a frozen
    scipy distribution (its distribution function) or a Series of incidences indexed by time it gives a bound. A
    ``cp.Parameter`` on the right can stand for a number.

    Parameters
    ----------
    cause : hashable
        The cause's label, as in the data of `SurvivalData.competing_risks`.
    group : hashable, optional
        The group's label. Without one, the constraint holds in each group.

    Returns
    -------
    Incidence
        The curve. ``.at(t)`` is its value at one time.

    Examples
    --------
    >>> so.incidence("relapse", "I") <= so.incidence("relapse", "II")
    F[relapse, I] <= F[relapse, II]
    >>> (so.incidence("relapse") <= so.incidence("death")).between(5)
    F[relapse] <= F[death] from 5 on
    """
    return Incidence(cause_label(cause), group_label(group))


def cause_label(cause: Hashable) -> Hashable:
    """The label itself; a ConstraintError if it cannot be that of one cause."""
    if cause is None or isinstance(cause, Comparable) or not isinstance(cause, Hashable):
        raise ConstraintError(f"Expected the label of one cause; got {cause!r}.")
    return cause
