"""Reading a fit's curves: by group, or with covariates at rows that the user gives."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from stochopt.arrays import Floats, TimeLike
from stochopt.curves import Curves
from stochopt.data.argument_types import ColumnsLike
from stochopt.data.new_rows import NewRows
from stochopt.data.times import as_times
from stochopt.errors import ConstraintError, DataError, warn
from stochopt.estimators.base import Fitted
from stochopt.estimators.smooth.predictor import SplinePredictor
from stochopt.inference.predictions import Predictions
from stochopt.inference.unresolved import note_on_area, note_on_quantiles, notes_on_early_end
from stochopt.observations.base import Observations

# New subjects: a table of covariates and group columns, a dict of single values, or one covariate's values.
RowsLike: TypeAlias = ColumnsLike | Mapping[str, Hashable]
_Result = TypeVar("_Result", pd.Series, pd.DataFrame)


def group_curves(fitted: Fitted) -> Curves:
    """The curve of each group; a DataError if there is only one for each value of the covariates."""
    refuse_cause_specific(fitted)
    if not fitted.estimate.shows_curves:
        raise DataError(
            "With covariates there is a curve for each subject, and none for a group. Use fit.predict(new_rows, "
            "times), or pass the new rows as at=."
        )
    return fitted.curves.of_cause()


def refuse_cause_specific(fitted: Fitted) -> None:
    """Raise a DataError if the fit is of one cause's hazard, from which no probability follows."""
    if fitted.estimate.is_cause_specific:
        raise DataError(
            "This Cox fit is cause-specific, so it has hazard ratios but no curves: exp(-H) of one cause is not a "
            'probability while others compete. Use fit.coefficients(), or for incidences method="least-squares".'
        )


def require_spline(fitted: Fitted, what: str) -> SplinePredictor:
    """A smooth fit's model; for any other fit, a ConstraintError that names `what` it lacks."""
    if not isinstance(fitted.estimate.predictor, SplinePredictor):
        raise ConstraintError(f'Only a fit with method="smooth" has {what}; this one is a step function.')
    return fitted.estimate.predictor


def predictions_at(fitted: Fitted, at: RowsLike | None) -> Predictions | None:
    """The curves at the user's ``at=``, or None if the results are by group.

    ``at`` is refused if the groups have curves of their own, and required unless they have standardised ones.
    """
    if at is None:
        group_curves(fitted)  # raises if there are none
        return None
    if fitted.estimate.has_group_curves:
        raise DataError("at= is for data with covariates. Without it, the result has every group.")
    return predictions_for(fitted, at)


def predictions_for(fitted: Fitted, given: RowsLike) -> Predictions:
    refuse_cause_specific(fitted)
    if (predictor := fitted.estimate.predictor) is None:
        raise ConstraintError('Only a fit with method="smooth" or method="cox" has predictions.')
    return Predictions(fitted, predictor.new_rows(given, fitted.observations.sample))


def group_predictions(fitted: Fitted) -> Predictions:
    """The curves that a smooth fit without covariates predicts for its groups."""
    return Predictions(fitted, NewRows.each_group(fitted.observations.sample))


def default_times(curves: Curves, observations: Observations) -> Floats:
    """Every observed time, and every time at which some curve drops."""
    has_drop = (np.diff(curves.at) < 0).any(axis=0)
    return np.union1d(observations.times, curves.times[1:][has_drop])


def survival_table(curves: Curves, times: Floats, *, extend: bool) -> pd.DataFrame:
    """The table of S, times by groups."""
    values = curves.values(times, extend=extend)
    return pd.DataFrame(values.T, index=pd.Index(times, name="time"), columns=curves.keys.index())


def quantiles(fitted: Fitted, p: object, at: RowsLike | None = None) -> pd.Series:
    """The first time at which S <= 1 - p, by group or by row of `at`."""
    if not isinstance(p, Real) or not 0 < float(p) <= 1:
        raise DataError(f"p must be a number above 0 and at most 1; got {p!r}.")
    if predictions := predictions_at(fitted, at):
        return predictions.quantile(float(p))
    curves = group_curves(fitted)
    times = curves.quantiles(float(p))
    by_group = pd.Series(times, curves.keys.index(), name="quantile")
    for note in notes_on_early_end(fitted) if np.isinf(times).any() else []:
        warn(f"{note} A quantile of inf then means only that it is not reached by that time.")
    return with_notes(by_group, note_on_quantiles(fitted, times))


def quantile_table(fitted: Fitted, probabilities: Sequence[float], at: RowsLike | None) -> pd.DataFrame:
    """Several quantiles, with a row for each probability."""
    if not probabilities:
        raise DataError("p has no probability in it.")
    rows = [quantiles(fitted, p, at) for p in probabilities]
    table = pd.DataFrame([row.to_numpy() for row in rows], pd.Index(probabilities, name="p"), rows[0].index)
    return with_notes(table, list(dict.fromkeys(note for row in rows for note in row.attrs.get("notes", []))))


def restricted_means(fitted: Fitted, tau: float, at: RowsLike | None, *, extend: bool) -> pd.Series:
    """The integral of S from 0 to `tau`, by group or by row of `at`."""
    if predictions := predictions_at(fitted, at):
        return predictions.rmst(tau, extend=extend)
    curves = group_curves(fitted)
    by_group = pd.Series(curves.areas(tau, extend=extend), curves.keys.index(), name="rmst")
    return with_notes(by_group, [*note_on_area(fitted, tau), *notes_on_early_end(fitted)])


def with_notes(result: _Result, notes: list[str]) -> _Result:
    """The result itself, with any notes stored in its ``attrs``."""
    if notes:
        result.attrs["notes"] = notes
    return result


def checked_tau(tau: TimeLike) -> float:
    """The horizon of a restricted mean as a float; a DataError unless it is one finite time, 0 or more."""
    limit = as_times(tau)
    if limit.ndim or not 0 <= limit < np.inf:
        raise DataError(f"tau must be one finite time, 0 or more; got {tau!r}.")
    return float(limit)
