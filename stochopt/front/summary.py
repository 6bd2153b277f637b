"""The summary table of a fit, which has a row for each group."""

import pandas as pd

from stochopt.data.labels import label_index
from stochopt.estimators.base import Fitted
from stochopt.front.estimates import group_curves, quantiles, with_notes


def summary_table(fitted: Fitted, median_limits: pd.DataFrame | None = None) -> pd.DataFrame:
    """Each group's counts and last time; if it has a curve, also its median and last S, and any `median_limits`."""
    observations = fitted.observations
    columns = {
        "n": [rows.n_units for rows in observations.by_group],
        "events": [int(rows.subjects[rows.has_event].sum()) for rows in observations.by_group],
        "last_time": observations.last_times[observations.curve_keys.of_cause()],
    }
    table = pd.DataFrame(columns, index=label_index(observations.groups))
    if not fitted.estimate.shows_curves:
        return table
    curves = group_curves(fitted)
    median = quantiles(fitted, 0.5)
    table.insert(2, "median", median.to_numpy())
    table["last_time"] = curves.last_times
    table["last_survival"] = curves.values(curves.last_times, extend=True).diagonal()
    with_notes(table, median.attrs.get("notes", []))
    if median_limits is not None:
        table.insert(3, "median_lower", median_limits["lower"].to_numpy())
        table.insert(4, "median_upper", median_limits["upper"].to_numpy())
        with_notes(table, median_limits.attrs["notes"])
    if observations.curve_keys.causes_compete:
        for code, cause in enumerate(observations.sample.causes, 1):
            n_events = [int(rows.subjects[rows.cause == code].sum()) for rows in observations.by_group]
            table.insert(1 + code, f"events_{cause}", n_events)
    return table


def has_default_limits(fitted: Fitted) -> bool:
    """Whether ``method="auto"`` gives limits for the groups' medians.

    It takes the beta limits if the data have them, or else the profile likelihood, which needs a simple random sample.
    """
    observations = fitted.observations
    has_a_method = observations.beta_limits is not None or not observations.design.complication
    return fitted.estimate.has_group_curves and has_a_method


def has_quick_limits(fitted: Fitted) -> bool:
    """Whether the default limits come at once, which those of interval-censored data do not."""
    return fitted.observations.standard_errors is not None and has_default_limits(fitted)
