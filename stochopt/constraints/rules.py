"""The built-in kinds of constraint. Users make them with the operators in language.py."""

from collections.abc import Hashable
from dataclasses import dataclass

from stochopt.constraints.base import Constraint
from stochopt.constraints.known_curves import KnownCurve


def symbol(letter: str, group: Hashable) -> str:
    return letter if group is None else f"{letter}[{group}]"


@dataclass(frozen=True, eq=False, repr=False)
class UsualOrder(Constraint):
    longer: Hashable
    shorter: Hashable

    def __repr__(self) -> str:
        return f"{symbol('S', self.longer)} >= {symbol('S', self.shorter)}"


@dataclass(frozen=True, eq=False, repr=False)
class HazardOrder(Constraint):
    """Each increment of -log S of `longer` is at most `ratio` times that of `shorter`."""

    longer: Hashable
    shorter: Hashable
    ratio: float = 1.0

    def __repr__(self) -> str:
        factor = "" if self.ratio == 1 else f"{self.ratio:g} * "
        return f"{symbol('hazard', self.longer)} <= {factor}{symbol('hazard', self.shorter)}"


@dataclass(frozen=True, eq=False, repr=False)
class Bound(Constraint):
    """S of one group stays below (`upper`) or above a probability or a known curve, at `time` or always."""

    group: Hashable
    limit: float | KnownCurve
    upper: bool
    time: float | None = None

    def __repr__(self) -> str:
        limit = self.limit.name if isinstance(self.limit, KnownCurve) else f"{self.limit:g}"
        at = "" if self.time is None else f"({self.time:g})"
        return f"{symbol('S', self.group)}{at} {'<=' if self.upper else '>='} {limit}"


@dataclass(frozen=True, eq=False, repr=False)
class HazardBound(Constraint):
    """One group outlives (`longer`), or is outlived by, a known curve in the hazard-rate order."""

    group: Hashable
    known: KnownCurve
    longer: bool

    def __repr__(self) -> str:
        return f"{symbol('hazard', self.group)} {'<=' if self.longer else '>='} hazard of {self.known.name}"


@dataclass(frozen=True, eq=False, repr=False)
class MonotoneHazard(Constraint):
    group: Hashable
    increasing: bool

    def __repr__(self) -> str:
        return f"{symbol('hazard', self.group)} {'increasing' if self.increasing else 'decreasing'}"
