"""Reading the cumulative incidences of a fit."""

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.curves import Curves
from stochopt.data.curve_keys import CurveKeys
from stochopt.data.times import snap
from stochopt.errors import DataError
from stochopt.estimators.base import Fitted
from stochopt.front.estimates import group_curves, with_notes
from stochopt.inference.unresolved import note_on_area, note_on_survival


def incidences(fitted: Fitted, times: Floats, *, extend: bool) -> pd.DataFrame:
    """The table of `Fit.incidence`."""
    keys = _keys_with_causes(fitted)
    snapped = snap(times, fitted.observations.times)
    notes = [note for cause in keys.causes for note in note_on_survival(fitted, snapped, cause)]
    return with_notes(incidence_table(fitted.curves, times, extend=extend), notes[:1])


def incidence_table(curves: Curves, times: Floats, *, extend: bool) -> pd.DataFrame:
    """The table of F, times by (cause, group)."""
    values = 1 - _of_incidences(curves.values(times, extend=extend), curves.keys)
    return pd.DataFrame(values.T, index=pd.Index(times, name="time"), columns=curves.keys.index_of_incidences())


def times_lost(fitted: Fitted, tau: float, *, extend: bool) -> pd.Series:
    """The integral of each F from 0 to `tau`."""
    keys = _keys_with_causes(fitted)
    areas = (tau - _of_incidences(fitted.curves.areas(tau, extend=extend), keys)).clip(0)
    notes = [note for cause in keys.causes for note in note_on_area(fitted, tau, cause)]
    has_no_events = _of_incidences(fitted.curves.values(np.array([tau]), extend=extend)[:, 0], keys) == 1
    return with_notes(
        pd.Series(np.where(has_no_events, 0.0, areas), keys.index_of_incidences(), name="time_lost"), notes[:1]
    )


def _of_incidences(values: Floats, keys: CurveKeys) -> Floats:
    """Those of the curves 1 - F, among the values of all the curves."""
    return values[keys.of_cause(keys.causes[0]).start :]


def _keys_with_causes(fitted: Fitted) -> CurveKeys:
    keys = fitted.observations.curve_keys
    if not keys.causes:
        raise DataError(
            "These data have no causes: build them with so.SurvivalData.competing_risks. If no other event competes, "
            "the incidence is 1 - fit.survival(times)."
        )
    group_curves(fitted)  # raises if there are none
    return keys
