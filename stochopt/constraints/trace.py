"""Finished curves, read back at every knot and on both sides of it."""

from dataclasses import dataclass

import numpy as np

from stochopt.algebra.knots import Knots
from stochopt.arrays import Floats
from stochopt.constraints.window import Window
from stochopt.curves import Curves
from stochopt.data.times import just_after, just_before


@dataclass(frozen=True, eq=False)
class Trace:
    """The points read are knots again, with a variable for every group at each, so that rules apply unchanged."""

    curves: Curves
    knots: Knots
    survival: Floats  # groups by the knots after the origin
    log_survival: Floats  # by variable, and a last 0 for the origin
    model_times: Floats  # `m.times`: the curves' own knots, unless a user's function made them

    @classmethod
    def of(
        cls, curves: Curves, start: float, named_times: Floats, model_times: Floats, *, look_between: bool
    ) -> "Trace":
        """A step function's left limits are its values at the knots before, unless a rule asks to `look_between`."""
        times, further = curves.times[1:], named_times
        parts = [(times, curves.at[:, 1:])]
        if curves.between is not None or look_between:
            edges = np.unique(np.concatenate([[max(start, 0)], times, named_times]))
            further = np.concatenate([edges, just_before(edges), just_after(edges), (edges[1:] + edges[:-1]) / 2])
        if curves.between is None and curves.after is not curves.at:
            parts.append((np.nextafter(times, np.inf), curves.after[:, 1:]))
        if len(further):
            further = np.setdiff1d(further[further > start], times)
            parts.append((further, curves.values(further, extend=True)))
        times, survival = np.concatenate([part[0] for part in parts]), np.hstack([part[1] for part in parts])
        if len(parts) > 1 or (times <= start).any():
            order = np.argsort(times, kind="stable")
            order = order[times[order] > start]
            times, survival = times[order], survival[:, order]

        variable = np.full((len(survival), len(times) + 1), -1)
        variable[:, 1:] = np.arange(survival.size).reshape(survival.shape)
        knots = Knots(np.append(-np.inf, times), np.zeros(len(times) + 1, dtype=bool), variable)
        with np.errstate(divide="ignore", invalid="ignore"):
            return cls(curves, knots, survival, np.append(np.log(survival), 0.0), model_times)

    def promised_times(self, window: Window) -> Floats:
        """The curves' knots up to the end of the window or of `m.times`, where a rule on step functions ends."""
        times = self.curves.times[1:]
        return times[times <= min(window.high, self.model_times.max(initial=0))]
