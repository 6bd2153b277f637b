"""Choosing what to draw from a fit whose groups have curves. `stochopt.plotting` does the drawing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.constraints.order_graph import order_pairs, outlives
from stochopt.curves import Curves
from stochopt.errors import DataError
from stochopt.estimators.base import Fitted
from stochopt.front.cautions import warn_of_wide_limits
from stochopt.front.cox import cox_limits
from stochopt.inference.bands import band
from stochopt.inference.cox.inference import CoxInference
from stochopt.inference.intervals.methods import Intervals
from stochopt.plotting.options import PlotOptions
from stochopt.plotting.survival import draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def longest_lived_first(fitted: Fitted) -> Integers:
    """The groups' positions, sorted by how many other groups the constraints put above each."""
    order = outlives(order_pairs(fitted.clauses), len(fitted.observations.groups))
    return np.argsort(order.sum(axis=0), kind="stable")


def plot_groups(
    fitted: Fitted, unconstrained: Curves | None, bands: bool | float | str, ax: Axes | None, options: PlotOptions
) -> Axes:
    """Draw each group's curve, over any `unconstrained` curves and the limits that `bands` asks for."""
    return draw(fitted.curves, unconstrained, _limits(fitted, bands), fitted.observations, ax, options)


def _limits(fitted: Fitted, bands: bool | float | str) -> tuple[Floats, Floats] | None:
    """The times and the limits (sides by groups by times) to shade, or None for no shading."""
    cox = CoxInference.of(fitted)
    if isinstance(bands, str):
        if bands != "simultaneous":
            raise DataError(f'bands must be True, a confidence level or "simultaneous"; got {bands!r}.')
        warn_of_wide_limits(fitted)
        simultaneous = band(fitted, None, None, "auto", 0.95, 999, seed=0, n_jobs=1)
        return simultaneous.times, simultaneous.limits
    if not bands:
        return None
    pointwise = Intervals(fitted, "auto", 0.95 if bands is True else bands)
    warn_of_wide_limits(fitted)
    return (cox_limits(cox, None, pointwise) if cox else pointwise).band()
