"""Choosing what to give from a Cox fit."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stochopt.algebra.effects import Levels, Line, Spline
from stochopt.arguments import fraction
from stochopt.errors import ConstraintError
from stochopt.front.estimates import RowsLike, refuse_cause_specific
from stochopt.inference.cox.curve_limits import CurveLimits
from stochopt.inference.cox.curves import OfGroups, OfRows
from stochopt.inference.cox.inference import CoxInference
from stochopt.inference.intervals.methods import Intervals
from stochopt.plotting.effects import ShownEffect, draw_effect

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS_DRAWN = 101
NO_CAUSE_IN_COX = "A Cox fit has limits for S, and takes no cause=. With one cause, F is 1 - S."


def require_cox(inference: CoxInference | None, what: str) -> CoxInference:
    if inference is None:
        raise ConstraintError(f'Only a fit with method="cox" has {what}.')
    return inference


def cox_limits(inference: CoxInference, at: RowsLike | None, options: Intervals) -> CurveLimits:
    """The limits for the curves of the user's rows, or without any for the standardised curves."""
    fitted, model = inference.fitted, inference.model
    refuse_cause_specific(fitted)
    if options.cause is not None:
        raise ConstraintError(NO_CAUSE_IN_COX)
    if at is None:
        return CurveLimits(inference, OfGroups(fitted, model), options)
    return CurveLimits(inference, OfRows(fitted, model, model.new_rows(at, fitted.observations.sample)), options)


def hazard_ratio_table(inference: CoxInference, level: float = 0.95) -> pd.DataFrame:
    """The table that a printed fit shows, with the limits as hazard ratios too."""
    table = inference.coefficients(level)
    levels = ["" if each is None else f"{each:.6g}" if isinstance(each, float) else str(each) for each in table.level]
    with np.errstate(over="ignore"):
        limits = np.exp(table[["lower", "upper"]]).add_suffix(f" {100 * level:g}%")
    shown = pd.concat([table[["estimate", "standard_error", "hazard_ratio"]], limits], axis=1)
    shown.index = pd.MultiIndex.from_arrays([table.term.map(str), levels], names=["term", "level"])
    shown.attrs["notes"] = table.attrs["notes"]
    return shown


def plot_effect(
    inference: CoxInference, behind: CoxInference | None, name: Hashable, level: float, ax: Axes | None
) -> Axes:
    """Draw a term's hazard ratios with their limits, and the estimates of any fit `behind` it."""
    term = inference.model.effects.find(name)
    observed = np.empty(0)
    if isinstance(term, Levels):
        values = term.seen.astype(float)
        places = np.arange(len(values), dtype=float)
        reference = str(term.reference)
    else:
        assert isinstance(term, Line | Spline)
        observed = np.unique(inference.fitted.observations.rows.covariates[:, term.column])
        among_data = np.quantile(observed, np.linspace(0, 1, _POINTS_DRAWN))
        values = places = np.union1d(
            np.linspace(observed[0], observed[-1], _POINTS_DRAWN), np.append(among_data, term.centre)
        )
        reference = f"{term.reference:.4g}"
    estimates, _, *limits = inference.effect(term, values, fraction("level", level))
    faint = (
        None if behind is None else term.design(values) @ behind.model.coefficients[inference.model.effects.place(term)]
    )
    levels = term.seen_labels if isinstance(term, Levels) else None
    return draw_effect(
        ShownEffect(term.name, reference, places, estimates, np.array(limits), faint, levels, observed), ax
    )
