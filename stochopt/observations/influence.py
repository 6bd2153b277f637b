"""How much each subject moves a Kaplan-Meier curve: the source of robust variances, and of multiplier resamples."""

from functools import cached_property

import numpy as np

from stochopt.algebra.sparse import indicator
from stochopt.arrays import Floats, Integers
from stochopt.data.risk_table import RiskTable
from stochopt.data.rows import Rows


class Influence:
    """Of one group's subjects on log S. A subject with case weight w counts as w times the derivative in that weight.

    At each event time, one who is at risk raises log S by Greenwood's term, and one who dies lowers it by 1 over the
    survivors. Without case weights the variances are Greenwood's.
    """

    def __init__(self, rows: Rows) -> None:
        table = RiskTable.of([rows], np.unique(rows.right[rows.has_event]))
        self._rows, self.event_times, self.kaplan_meier = rows, table.times, table.kaplan_meier[0]
        events, at_risk = table.events[0], table.at_risk[0]
        # Where all die, log S has no variance. As if as many again had survived, it stays finite, and large.
        self._per_death = 1 / np.where(at_risk > events, at_risk - events, events)
        self._terms = events / at_risk * self._per_death
        self._entered, self._left = (
            np.searchsorted(table.times, each, side="right") for each in (rows.entry, rows.exit)
        )

    @property
    def n_multipliers(self) -> int:
        return len(self.event_times) if self._rows.weights is None else len(self._rows.counts)

    def variances(self, times: Floats, *, robust: bool = True) -> Floats:
        """Of log S. Those that are not robust take the weighted counts for true ones, as a likelihood does."""
        by_step = self._robust_variances if robust and self._rows.weights is not None else _running(self._terms)
        return by_step[self._steps_by(times)]

    def areas(self, tau: float) -> Floats:
        """Under each step of the curve, up to tau."""
        return np.append(1.0, self.kaplan_meier) * np.diff(np.minimum([0, *self.event_times, tau], tau))

    def area_variance(self, tau: float, *, robust: bool = True) -> float:
        """Of the restricted mean."""
        to_come = np.cumsum(self.areas(tau)[::-1])[::-1][1:]
        if not robust or self._rows.weights is None:
            return float(to_come**2 @ self._terms)
        return float(self._rows.squared_weights @ self._derivatives(to_come) ** 2)

    def process(self, multipliers: Floats, times: Floats) -> Floats:
        """Errors of log S with the right covariance, from standard normal draws; each has a row a resample."""
        rows, count = self._rows, len(self.event_times)
        if rows.weights is None:  # the steps are independent
            steps = multipliers * np.sqrt(self._terms)
        else:
            drawn = multipliers * np.sqrt(self._rows.squared_weights)
            changes = drawn @ (indicator(self._entered, count + 1) - indicator(self._left, count + 1))
            deaths = drawn @ indicator(np.where(rows.has_event, self._left - 1, -1), count)
            steps = np.cumsum(changes[:, :-1], axis=1) * self._terms - deaths * self._per_death
        sums = np.zeros((len(steps), count + 1))
        np.cumsum(steps, axis=1, out=sums[:, 1:])
        return sums[:, self._steps_by(times)]

    def allowance_between_events(self, times: Floats) -> Floats:
        """In standard errors: how much further the error reaches in continuous time than at the event times alone.

        This is Siegmund's correction for a random walk, 0.583 times the size of its step.
        """
        last_step = np.append(0.0, self._terms)[self._steps_by(times)]
        return 0.583 * np.sqrt(last_step / np.maximum(self.variances(times, robust=False), 1e-300))

    def _steps_by(self, times: Floats) -> Integers:
        return np.searchsorted(self.event_times, times, side="right")

    def _derivatives(self, factors: Floats) -> Floats:
        """Each row's, of the sum over event times of `factors` times the step in log S."""
        gained, lost = _running(factors * self._terms), np.append(0.0, factors * self._per_death)
        return gained[self._left] - gained[self._entered] - self._rows.has_event * lost[self._left]

    @cached_property
    def _robust_variances(self) -> Floats:
        """After each number of steps. Those who have left keep their derivative; that of the others still grows."""
        size, squares, gained = len(self.event_times) + 1, self._rows.squared_weights, _running(self._terms)
        gone = np.cumsum(np.bincount(self._left, squares * self._derivatives(np.ones(size - 1)) ** 2, size))
        moments = [
            np.cumsum(np.bincount(self._entered, each, size) - np.bincount(self._left, each, size))
            for each in (squares * gained[self._entered] ** power for power in range(3))
        ]
        return np.maximum(gone + moments[0] * gained**2 - 2 * moments[1] * gained + moments[2], 0)


def _running(values: Floats) -> Floats:
    return np.append(0.0, np.cumsum(values))
