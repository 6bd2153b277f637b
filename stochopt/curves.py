"""Fitted survival curves as functions of time."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from stochopt.arrays import Flags, Floats, TimesLike
from stochopt.data.curve_keys import CurveKeys
from stochopt.data.times import as_times, just_before, snap
from stochopt.pickling import PicklesFunctions

# A curve that should equal 0.5 may come from a solver as 0.5 + 1e-9.
_QUANTILE_SLACK = 1e-7
# Halving a gap this often leaves 3e-14 of it, which is less than the rounding at which two times count as one.
_BISECTIONS = 45
# The error allowed in the area over one gap, as a share of the horizon: thousands of gaps still leave six digits.
_AREA_TOLERANCE = 1e-10
# Simpson's two estimates can agree by chance across steps, so a gap's width times its fall must be small as well.
_MOST_FALL_IN_TOLERANCES = 1e6
# Enough for a curve that is no step function to look smooth in a figure.
_POINTS_DRAWN = 400


@dataclass(frozen=True, eq=False)
class Curves:
    """Every group's S at `times` (the first is -inf) and just after them.

    Curves are flat between these times unless they follow a known curve; then `between` gives
    their values there.
    """

    keys: CurveKeys
    times: Floats
    at: Floats  # groups by times
    after: Floats  # groups by times
    last_times: Floats  # each group's last observation
    between: Callable[[Floats], Floats] | None = None
    # For one cause's curves alone, whether their group's S has reached 0.
    is_complete: Flags | None = field(default=None, kw_only=True)

    def values(self, times: Floats, *, extend: bool) -> Floats:
        """S as an array of groups by times. Past `known_until` it is NaN, unless `extend` is set."""
        times = snap(snap(times, np.unique(self.last_times)), self.times[1:])
        knot = np.searchsorted(self.times, times, side="right") - 1
        inside = self.times[knot] != times
        values = np.where(inside, self.after[:, knot], self.at[:, knot])
        if self.between is not None and (inside := inside & (times > 0)).any():
            values[:, inside] = self.between(times[inside])
        if not extend:
            values[times > self.known_until[:, None]] = np.nan
        return values

    def of_one(self, group: int, times: Floats) -> Floats:
        """One group's S at observed times, which need no snapping. For step functions it spares the other groups."""
        if self.between is not None:
            return np.asarray(self.values(times, extend=True)[group])
        knot = np.searchsorted(self.times, times, side="right") - 1
        return np.where(self.times[knot] != times, self.after[group, knot], self.at[group, knot])

    @property
    def known_until(self) -> Floats:
        """Each curve's last observation, or inf if its group's S has reached 0 by then."""
        if self.is_complete is not None:
            return np.where(self.is_complete, np.inf, self.last_times)
        has_died_out = self.values(self.last_times, extend=True).diagonal() == 0
        return np.where(has_died_out[self.keys.group_of], np.inf, self.last_times)

    def of_cause(self, cause: Hashable = None) -> "Curves":
        """The groups' curves 1 - F of one cause, or without one their S, under the groups' labels."""
        own = self.keys.of_cause(cause)
        if not self.keys.causes_compete:
            return self
        between = self.between and partial(_some_curves, self.between, own)
        keys = CurveKeys(self.keys.groups)
        is_complete = np.isinf(self.known_until[own])
        return Curves(
            keys, self.times, self.at[own], self.after[own], self.last_times[own], between, is_complete=is_complete
        )

    def before(self, times: Floats) -> Floats:
        """The left limits of S, as an array of groups by times."""
        return self.values(left_limits(times), extend=True)

    def quantiles(self, p: float) -> Floats:
        """Each group's first time at which S <= 1 - p; inf if there is none in the group's range."""
        return np.array([self._quantile(group, p) for group in range(len(self.keys))])

    def _quantile(self, group: int, p: float) -> float:
        """The first knot at which a curve is low enough, or by bisection an earlier time if it falls between knots."""
        level = (1 - p) * (1 + _QUANTILE_SLACK)
        at = self.at[group] <= level
        after = self.after[group] <= level
        last = self.last_times[group]
        reached = (at & (self.times <= last)) | (after & (self.times < last))
        high = float(max(self.times[reached][0], 0)) if reached.any() else np.inf
        if self.between is None:
            return high

        def is_low(time: float) -> bool:
            return bool(self.values(np.array([time]), extend=True)[group, 0] <= level)

        end = min(high, last)
        if end == 0 or not is_low(just_before(end)):
            return high
        low = max(self.times[self.times < end][-1], 0)
        for _ in range(_BISECTIONS):
            middle = (low + end) / 2
            low, end = (low, middle) if is_low(middle) else (middle, end)
        return float(end)

    def areas(self, tau: float, *, extend: bool) -> Floats:
        """The integral of each curve from 0 to tau."""
        edges = np.unique(np.clip(np.append(self.times, tau), 0, tau))
        if self.between is None:
            areas = self.after[:, np.searchsorted(self.times, edges[:-1], side="right") - 1] @ np.diff(edges)
        else:
            areas = self._integral(edges[:-1], edges[1:], _AREA_TOLERANCE * tau)
        return np.where(np.isnan(self.values(np.array([tau]), extend=extend)[:, 0]), np.nan, areas)

    def _integral(self, lows: Floats, highs: Floats, tolerance: float) -> Floats:
        """Adaptive Simpson's rule on all gaps at once: a known curve may have kinks and steps anywhere."""
        total = np.zeros(len(self.keys))
        while len(lows):
            widths = (highs - lows)[:, None]
            points = lows[:, None] + widths * np.linspace(0, 1, 5)
            # The ends move inwards, since a curve may jump at them.
            points[:, 0], points[:, -1] = 2 * lows - just_before(lows), just_before(highs)
            values = self.values(points.ravel(), extend=True).reshape(len(total), -1, 5) * widths
            fine, coarse = values @ [1, 4, 2, 4, 1] / 12, values @ [1, 0, 4, 0, 1] / 6
            error = np.abs(fine - coarse).max(axis=0)
            fall = np.ptp(values, axis=2).max(axis=0)
            done = (error <= tolerance) & (fall <= _MOST_FALL_IN_TOLERANCES * tolerance)
            total += fine[:, done].sum(axis=1)
            # An uneven split keeps evenly spaced steps from passing for a straight line twice.
            middles = (0.53 * lows + 0.47 * highs)[~done]
            lows, highs = np.append(lows[~done], middles), np.append(middles, highs[~done])
        return total

    def outline(self, group: int) -> tuple[Floats, Floats]:
        """The corners of one curve up to its group's last observation, for drawing."""
        last = self.last_times[group]
        times = np.append(self.times[1:][self.times[1:] < last], [0, last])
        if self.between is not None:
            times = np.append(times, np.linspace(0, last, _POINTS_DRAWN))
        times = np.unique(times)
        knot = np.searchsorted(self.times, times, side="right") - 1
        at = self.values(times, extend=True)[group]
        after = np.where((self.times[knot] == times) & (times < last), self.after[group, knot], at)
        return np.repeat(times, 2), np.column_stack([self.before(times)[group], after]).ravel()


def _some_curves(values: Callable[[Floats], Floats], which: slice, times: Floats) -> Floats:
    return values(times)[which]


def left_limits(times: Floats) -> Floats:
    """The times at which to read a curve for its values just before `times`."""
    return np.where(times > 0, just_before(times), -1.0)


def largest_difference(one: Curves, other: Curves) -> float:
    """The largest difference in S, at every knot of either and between them, within each group's own range."""
    knots = np.union1d(np.append(one.times[1:], 0), np.append(other.times[1:], one.last_times))
    times = np.append(knots, (knots[1:] + knots[:-1]) / 2)
    difference = np.abs(one.values(times, extend=True) - other.values(times, extend=True))
    return float(difference[times <= one.last_times[:, None]].max())


class Curve(PicklesFunctions):
    """One fitted survival curve, as ``fit[group]`` returns it.

    Call it as ``curve(times, extend=False)`` for S at a time or an array of times. Past ``last_time`` that is NaN,
    unless the curve has reached 0 or ``extend`` is true. It can also be a bound in another fit, as in
    ``so.survival(group) >= curve``.

    Attributes
    ----------
    group : hashable
        The group's label.
    last_time : float
        The time of the group's last observation.

    Examples
    --------
    >>> curve = so.fit(larynx, so.chain(1, 2))[2]
    >>> round(curve(5), 3), curve(10), curve.last_time
    (0.617, nan, 9.3)
    """

    def __init__(self, curves: Curves, position: int) -> None:
        self._curves = curves
        self._position = position
        self.group: Hashable = curves.keys[position]
        self.last_time = float(curves.last_times[position])

    def __call__(self, times: TimesLike, extend: bool = False) -> float | Floats:
        """Evaluate the curve.

        Parameters
        ----------
        times : float, timedelta or array_like
            The times. A duration counts in days.
        extend : bool, default False
            Whether to continue the curve past ``last_time``, where it is otherwise NaN unless it has reached 0.

        Returns
        -------
        float or ndarray
            S, in the shape of ``times``.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2))[2]([0, 5]).round(3).tolist()
        [1.0, 0.617]
        """
        times = as_times(times)
        values = self._curves.values(times.ravel(), extend=extend)[self._position]
        return values.reshape(times.shape) if times.ndim else float(values[0])

    def __repr__(self) -> str:
        return f"Curve(group={self.group!r}, last_time={self.last_time:g})"
