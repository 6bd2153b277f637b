"""Finished curves, read back at every knot and on both sides of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochopt.algebra.knots import Knots
from stochopt.arrays import Floats
from stochopt.constraints.linear_model import full_knots
from stochopt.constraints.window import Window
from stochopt.curves import Curves
from stochopt.data.times import just_after, just_before


@dataclass(frozen=True, eq=False)
class Trace:
    """The values of finished curves at the points where constraints are checked.

    Those points are knots again, with a variable for every group at each, so that rules apply unchanged.
    """

    curves: Curves
    times: Floats
    survival: Floats  # groups by times
    model_times: Floats  # `m.times`: the curves' own knots, unless a user's function made them

    @classmethod
    def of(
        cls, curves: Curves, start: float, named_times: Floats, model_times: Floats, *, look_between: bool
    ) -> "Trace":
        """Read the curves after `start`, at their knots and the `named_times`.

        Points on both sides of those, and halfway between them, are added if the curves are not step functions
        or a rule asks to `look_between`.
        """
        times = curves.times[1:]
        further = named_times
        parts = [(times, curves.at[:, 1:])]
        if curves.between is not None or look_between:
            edges = np.unique(np.concatenate([[max(start, 0)], times, named_times]))
            further = np.concatenate([edges, just_before(edges), just_after(edges), (edges[1:] + edges[:-1]) / 2])
        if curves.between is None and curves.after is not curves.at:
            parts.append((np.nextafter(times, np.inf), curves.after[:, 1:]))
        if len(further):
            further = np.setdiff1d(further[further > start], times)
            parts.append((further, curves.values(further, extend=True)))
        survival = parts[0][1]
        if len(parts) > 1 or (times <= start).any():
            times = np.concatenate([part[0] for part in parts])
            order = np.argsort(times, kind="stable")
            order = order[times[order] > start]
            times = times[order]
            survival = np.hstack([part[1] for part in parts])[:, order]
        return cls(curves, times, survival, model_times)

    @cached_property
    def knots(self) -> Knots:
        return full_knots(len(self.survival), self.times)

    @cached_property
    def log_survival(self) -> Floats:
        """The values by variable, and a last 0 for the origin."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.append(np.log(self.survival), 0.0)

    def constrained_times(self, window: Window) -> Floats:
        """The curves' knots up to the end of the window or of `m.times`, where a rule on step functions ends."""
        times = self.curves.times[1:]
        return times[times <= min(window.high, self.model_times.max(initial=0))]
