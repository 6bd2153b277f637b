"""Sums of survival curves and numbers, and the bound, the order or the gap that comparing two of them gives."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

from stochopt.constraints.base import Constraint
from stochopt.constraints.comparable import Comparable
from stochopt.constraints.each_group import in_its_groups, with_group
from stochopt.constraints.parameters import Number, as_number, is_exactly, multiplied, number_text, plus, sign_and_size
from stochopt.constraints.parametric import written_with
from stochopt.constraints.rules.base import Rule, order_in_words, symbol
from stochopt.constraints.rules.bound import Bound
from stochopt.constraints.rules.survival_gap import SurvivalGap
from stochopt.constraints.rules.usual_order import UsualOrder
from stochopt.data.curve_keys import CauseKey
from stochopt.errors import ConstraintError

_WHAT_WORKS = (
    "A curve can be shifted by a number, and compared with a number or one other curve, as in "
    "so.survival(a) >= so.survival(b) + 0.1. For anything else use m.survival in so.custom."
)


@dataclass(frozen=True)
class Term:
    """A group's S, at one `time` or at all, which is added or taken away."""

    group: Hashable
    time: float | None
    is_added: bool = True

    def __str__(self) -> str:
        """The curve's name. That of a cause is F, though the term stands for 1 - F."""
        letter = "F" if isinstance(self.group, CauseKey) else "S"
        return symbol(letter, self.group) + ("" if self.time is None else f"({self.time:g})")


class Summable(Comparable):
    """A survival curve, or a sum of them, to which numbers and other curves can be added."""

    def _as_sum(self) -> "SurvivalSum":
        raise NotImplementedError

    def __add__(self, other: "Summable | Number") -> "SurvivalSum":
        left, right = self._as_sum(), self._operand(other)
        return SurvivalSum(left.terms + right.terms, plus(left.constant, right.constant))

    __radd__ = __add__

    def __neg__(self) -> "SurvivalSum":
        own = self._as_sum()
        terms = tuple(replace(term, is_added=not term.is_added) for term in own.terms)
        return SurvivalSum(terms, multiplied(-1.0, own.constant))

    def __sub__(self, other: "Summable | Number") -> "SurvivalSum":
        return self + -self._operand(other)

    def __rsub__(self, other: Number) -> "SurvivalSum":
        return -self + other

    def __mul__(self, other: object) -> NoReturn:
        raise ConstraintError(f"{self} cannot be multiplied or divided. {self._what_works}")

    __rmul__ = __truediv__ = __rtruediv__ = __mul__

    def __abs__(self) -> NoReturn:
        raise ConstraintError(f"Write a limit on abs({self}) as a list of two constraints, one for each sign.")

    def _compare(self, other: object, *, at_most: bool) -> Constraint:
        right = self._operand(other)
        excess = right - self if at_most else self - right  # which is to be at least 0
        added = [term for term in excess.terms if term.is_added]
        taken = [term for term in excess.terms if not term.is_added]
        if len(excess.terms) > 1 and (len(added) != 1 or len(taken) != 1):
            raise ConstraintError(f"{self} cannot be compared with {right}. {self._what_works}")
        if len({term.time for term in excess.terms}) > 1:
            one, another = (*taken, *added) if at_most else (*added, *taken)
            raise ConstraintError(f"{one} and {another} are at different times; relate them with so.custom.")
        return in_its_groups(partial(_never_negative, excess), [term.group for term in excess.terms])

    @property
    def _what_works(self) -> str:
        if any(isinstance(term.group, CauseKey) for term in self._as_sum().terms):
            return _WHAT_WORKS.replace("survival(", "incidence(cause, ").replace("m.survival", "m.incidence")
        return _WHAT_WORKS

    def _operand(self, other: object) -> "SurvivalSum":
        if isinstance(other, Summable):
            return other._as_sum()
        if (number := as_number(other)) is None:
            given = other if isinstance(other, Comparable) else f"a {type(other).__name__}"
            raise ConstraintError(f"{self} does not go with {given}. {self._what_works}")
        return SurvivalSum((), number)


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalSum(Summable):
    """Curves, each added or taken away, and a constant."""

    terms: tuple[Term, ...]
    constant: Number = 0.0

    def _as_sum(self) -> "SurvivalSum":
        return self

    def __repr__(self) -> str:
        parts = []
        constant = self.constant
        for term in self.terms:
            is_incidence = isinstance(term.group, CauseKey)
            parts.append(("+" if term.is_added != is_incidence else "-", str(term)))
            if is_incidence:
                constant = plus(constant, 1.0 if term.is_added else -1.0)
        if not (parts and is_exactly(constant, 0)):
            parts.append(sign_and_size(constant))
        return sum_text(parts)


def sum_text(parts: list[tuple[str, str]]) -> str:
    """A sum in words, from the sign and the text of each term."""
    (sign, first), *others = parts
    return " ".join([sign.strip("+") + first, *(word for part in others for word in part)])


def _never_negative(excess: SurvivalSum, group: Hashable) -> Constraint:
    """The bound, order or gap that keeps a sum of one or two curves from 0, with `group` for incidences without one."""
    terms = [replace(term, group=with_group(term.group, group)) for term in excess.terms]
    needed = multiplied(-1.0, excess.constant)
    if len(terms) == 1:
        [term] = terms
        limit = needed if term.is_added else excess.constant
        is_incidence = isinstance(term.group, CauseKey)
        shown = plus(1.0, multiplied(-1.0, limit)) if is_incidence else limit
        name = f"{term} {'>=' if term.is_added != is_incidence else '<='} {number_text(shown)}"
        return written_with([limit], partial(_bound, term), name)
    shorter, longer = sorted(terms, key=lambda term: term.is_added)
    name = order_in_words(longer.group, shorter.group, " ".join(sign_and_size(needed)))
    gap = written_with([needed], partial(_gap, longer.group, shorter.group), name)
    return gap if longer.time is None else gap.between(longer.time, longer.time)


def _bound(term: Term, limit: float) -> Rule:
    if not 0 <= limit <= 1 and isinstance(term.group, CauseKey):
        raise ConstraintError(f"A cumulative incidence lies between 0 and 1; got {1 - limit:.12g}.")
    if not 0 <= limit <= 1:
        raise ConstraintError(f"A survival probability lies between 0 and 1; got {limit:.16g}.")
    return Bound(term.group, abs(limit), not term.is_added, term.time)  # not -0


def _gap(longer: Hashable, shorter: Hashable, least: float) -> Rule:
    if not -1 <= least <= 1:
        raise ConstraintError(f"A gap between survival probabilities lies between -1 and 1; got {least:.16g}.")
    return SurvivalGap(longer, shorter, least) if least else UsualOrder(longer, shorter)
