"""Choosing what to draw from a fit whose groups have curves. `stochopt.plotting` does the drawing."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.constraints.order_graph import order_pairs, outlives
from stochopt.curves import Curves
from stochopt.data.curve_keys import CurveKeys
from stochopt.errors import DataError
from stochopt.estimators.base import Fitted
from stochopt.front.cautions import warn_of_wide_limits
from stochopt.front.cox import cox_limits
from stochopt.inference.bands import band
from stochopt.inference.cox.inference import CoxInference
from stochopt.inference.intervals.methods import Intervals
from stochopt.plotting.incidences import CausePanel, draw_incidences
from stochopt.plotting.options import PlotOptions
from stochopt.plotting.survival import draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Unnamed(str):
    """A default that can be told from the same text when a user passes it."""


USUAL_SCALE: str = _Unnamed("survival")


def longest_lived_first(fitted: Fitted) -> Integers:
    """The groups' positions, sorted by how many other groups the constraints put above each, in S or for any cause."""
    keys = fitted.observations.curve_keys
    pairs = [(keys.group_of[longer], keys.group_of[shorter]) for longer, shorter in order_pairs(fitted.clauses)]
    return np.argsort(outlives(pairs, len(keys.groups)).sum(axis=0), kind="stable")


def causes_to_draw(keys: CurveKeys, scale: str, cause: Hashable) -> tuple[Hashable, ...]:
    """The causes that get a panel each; none if the plot is of S."""
    is_of_incidences = scale is USUAL_SCALE or scale == "cumulative-incidence"
    if cause is None:
        return keys.causes if keys.causes_compete and is_of_incidences else ()
    if not is_of_incidences:
        raise DataError(f'A cause is drawn as its cumulative incidence, and not on scale="{scale}".')
    return (keys.causes[keys.cause_code(cause) - 1],)


def plot_groups(
    fitted: Fitted, unconstrained: Curves | None, bands: bool | float | str, ax: Axes | None, options: PlotOptions
) -> Axes:
    """Draw each group's S, over any `unconstrained` curves and the limits that `bands` asks for."""
    behind = unconstrained and unconstrained.of_cause()
    return draw(fitted.curves.of_cause(), behind, _limits(fitted, bands), fitted.observations, ax, options)


def plot_incidences(
    fitted: Fitted,
    unconstrained: Curves | None,
    bands: bool | float | str,
    ax: Any,
    options: PlotOptions,
    causes: Sequence[Hashable],
) -> Any:
    """Likewise the incidences, in a panel for each cause."""
    panels = [
        CausePanel(
            cause,
            fitted.curves.of_cause(cause),
            unconstrained and unconstrained.of_cause(cause),
            _limits(fitted, bands, cause),
        )
        for cause in causes
    ]
    return draw_incidences(panels, fitted.observations, ax, options)


def _limits(fitted: Fitted, bands: bool | float | str, cause: Hashable = None) -> tuple[Floats, Floats] | None:
    """The times and the limits (sides by groups by times) of S or 1 - F to shade, or None for no shading."""
    cox = CoxInference.of(fitted)
    if isinstance(bands, str):
        if bands != "simultaneous":
            raise DataError(f'bands must be True, a confidence level or "simultaneous"; got {bands!r}.')
        warn_of_wide_limits(fitted)
        simultaneous = band(fitted, None, None, "auto", 0.95, 999, seed=0, n_jobs=1, cause=cause)
        return simultaneous.times, simultaneous.limits
    if not bands:
        return None
    pointwise = Intervals(fitted, "auto", 0.95 if bands is True else bands, cause=cause)
    warn_of_wide_limits(fitted)
    return (cox_limits(cox, None, pointwise) if cox else pointwise).band()
