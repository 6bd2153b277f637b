"""Unconstrained estimates and their large-sample variances, for right-censored and size-biased data."""

from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.risk_table import RiskTable
from stochopt.data.survival_data import SurvivalData
from stochopt.data.times import snap


@dataclass(frozen=True, eq=False)
class FreeEstimates:
    """Groups by times. `sizes` is the number of uncensored subjects that would be as informative."""

    values: Floats
    variances: Floats
    sizes: Floats


def free_survival(data: SurvivalData, times: Floats) -> FreeEstimates:
    """Kaplan-Meier with Greenwood's variance, or Vardi's estimator with the delta method's."""
    times, columns = snap(times, data._rows.times), []
    for group, rows in enumerate(data._by_group):
        if data._weights is None:
            table = RiskTable.of([rows], np.unique(rows.right[rows.has_event]))
            position = np.searchsorted(table.times, times, side="right")
            value = np.append(1.0, table.kaplan_meier)[position]
            variance = value**2 * np.where(value > 0, np.append(0.0, np.cumsum(table.greenwood_terms))[position], 0)
            # At 1 or 0 the variance says nothing, so count those who could have shown otherwise.
            plain = np.where(
                value > 0,
                rows.at_risk(np.maximum(times, np.nextafter(rows.start, np.inf))),
                rows.counts[rows.has_event].sum(),
            )
        else:
            shares = 1 / data._own_weights(group)
            shares /= rows.counts @ shares
            position = np.searchsorted(rows.right, times, side="right")
            value, squares = (
                np.append(np.cumsum((rows.counts * x)[::-1])[::-1], 0)[position] for x in (shares, shares**2)
            )
            value, whole = np.where(position == 0, 1.0, value), rows.counts @ shares**2
            variance, plain = (1 - value) ** 2 * squares + value**2 * (whole - squares), np.full(len(times), 1 / whole)
        inside = (value > 0) & (value < 1)
        size = np.divide(value * (1 - value), variance, out=plain.astype(float), where=inside)
        columns.append((value, variance * inside, np.where((times > rows.exit.max()) & (value > 0), 0.0, size)))
    return FreeEstimates(*(np.array(column) for column in zip(*columns)))


def free_restricted_mean(data: SurvivalData, tau: float) -> FreeEstimates:
    end, columns = free_survival(data, np.array([tau])), []
    for group, rows in enumerate(data._by_group):
        if data._weights is None:
            table = RiskTable.of([rows], np.unique(rows.right[rows.has_event]))
            pieces = np.append(1.0, table.kaplan_meier) * np.diff(np.minimum([0, *table.times, tau], tau))
            later = np.cumsum(pieces[::-1])[::-1]
            value, variance = later[0], later[1:] ** 2 @ np.where(later[1:] > 0, table.greenwood_terms[0], 0)
        else:
            shares, capped = 1 / data._own_weights(group), np.minimum(rows.right, tau)
            shares /= rows.counts @ shares
            value = rows.counts * shares @ capped
            variance = rows.counts @ (shares * (capped - value)) ** 2
        columns.append(([value], [variance]))
    values, variances = (np.array(column) for column in zip(*columns))
    return FreeEstimates(values, variances, end.sizes)
