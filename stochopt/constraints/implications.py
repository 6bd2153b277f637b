"""What a rule implies, in the few terms that presolve, the special estimators and inference understand."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.constraints.known_curves import KnownCurve
from stochopt.constraints.window import Window


@dataclass(frozen=True, eq=False)
class SurvivalBound:
    """Within `window`, S stays below (`upper`) or above a probability or a known curve."""

    limit: float | KnownCurve
    upper: bool
    window: Window

    @property
    def known_curve(self) -> KnownCurve | None:
        """The curve, if the bound varies over its window."""
        return self.limit if isinstance(self.limit, KnownCurve) and not self.window.is_instant else None

    def values(self, times: Floats, is_left_limit: Flags | None = None) -> Floats:
        """The bound at times inside the window, or just before those marked."""
        if not isinstance(self.limit, KnownCurve):
            return np.full(len(times), self.limit)
        values = self.limit(times, upper=self.upper)
        if is_left_limit is not None and is_left_limit.any():
            values[is_left_limit] = self.limit.before(times[is_left_limit], upper=self.upper)
        return values

    def implied(self, times: Floats) -> Floats:
        """The bound at any times: as curves never rise, an upper bound holds later too, and a lower one earlier."""
        low, high = self.window.low, self.window.high
        values = self.values(np.clip(times, low, high))
        return np.where(times >= low, values, 1.0) if self.upper else np.where(times <= high, values, 0.0)


@dataclass(frozen=True, eq=False)
class KnownHazard:
    """The group outlives (`longer`), or is outlived by, a known curve in the hazard-rate order."""

    curve: KnownCurve
    longer: bool


@dataclass(frozen=True, eq=False)
class MeanBound:
    """The restricted mean up to `tau` stays below (`upper`) or above `limit`."""

    limit: float
    tau: float
    upper: bool

    def implied(self, tau: float) -> float:
        """The bound at any horizon: the area never falls as that grows, and the average of S never rises."""
        return (max if self.upper else min)(self.limit, self.limit * tau / self.tau)


@dataclass(frozen=True, eq=False)
class AreaGap:
    """The first of two restricted means exceeds the second by at `least` this much, at each of the `horizons`."""

    least: float
    horizons: Window


@dataclass(frozen=True, eq=False)
class Along:
    """The hazard, or else the cumulative hazard, rises or falls with a covariate."""

    covariate: Hashable
    of_hazard: bool
    risk_rises: bool


@dataclass(frozen=True, eq=False)
class Implications:
    """What a rule implies about its groups, longest-lived first, within its window. The default is nothing."""

    usual_order: bool = False
    hazard_order: bool = False
    bound: SurvivalBound | None = None
    known_hazard: KnownHazard | None = None
    mean_bound: MeanBound | None = None
    area_gap: AreaGap | None = None
    survival_gap: float | None = None  # the least by which the first S exceeds the second, if that is not just 0
    along: Along | None = None
    # The rule says no more than the above, so a method may apply these in its place.
    is_complete: bool = False

    @property
    def limits_on_survival(self) -> bool:
        """Whether it keeps one group's S above or below known values, directly or through its hazard."""
        return self.bound is not None or self.known_hazard is not None
