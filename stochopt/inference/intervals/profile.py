"""Confidence limits by inverting the likelihood ratio for one S_g(t) under the constraints."""

from collections.abc import Callable, Sequence

import numpy as np

from stochopt.backends.driver import IN_A_LOOP
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import implied_band, implied_usual_order, outlives
from stochopt.constraints.rules import Bound, HazardOrder
from stochopt.errors import ConstraintError, InfeasibleError, warn
from stochopt.estimators.npmle.maximise import maximise
from stochopt.estimators.pointwise.estimator import clauses_at
from stochopt.estimators.pointwise.partition import ProfileTables, solve_pointwise
from stochopt.front.fit import Fit
from stochopt.programs.npmle import NpmleModel

# Limits nearer than this to the edge of what the bounds allow are reported as the edge.
_EDGE = 1e-4


class Profile:
    """The NPMLE is profiled under all its constraints; the other estimators under what those say at t alone."""

    def __init__(self, fit: Fit, cutoff: float) -> None:
        self._fit, self._data, self._cutoff = fit, fit.data, cutoff
        self._outlives = outlives(implied_usual_order(fit._clauses), len(fit.groups))
        self._whole = fit.method == "npmle" and bool(fit._clauses)
        self._has_custom = any(clause.is_custom for clause in fit._clauses)
        if self._whole and any(isinstance(clause.rule, HazardOrder) for clause in fit._clauses):
            warn("Under a hazard-rate order the likelihood misleads for continuous data, and so do profile intervals.")

    def limits(self, group: int, time: float) -> tuple[float, float]:
        from scipy.optimize import brentq

        centre, lost = self._at(group, time)
        edges = [float(edge[group, 0]) for edge in self._band(time)]
        limits = []
        for edge in edges:
            near = edge + _EDGE * np.sign(centre - edge)

            def excess(value: float) -> float:
                return min(np.sqrt(max(lost(value), 0.0)), 1e3) - np.sqrt(self._cutoff)

            # Walk outwards, as programs are hardest at the edge and most limits are far from it.
            inner, step = centre, 0.25 * (near - centre)
            while abs(centre - edge) > _EDGE and inner != near:
                outer = near if abs(step) >= abs(near - inner) else inner + step
                if excess(outer) > 0:
                    edge = brentq(excess, inner, outer, xtol=1e-7)
                    break
                inner, step = outer, 1.4 * step
            limits.append(float(edge))
        return limits[0], limits[1]

    def side(self, group: int, time: float, value: float) -> int:
        """1 if the interval lies above `value`, -1 if below, 0 if it holds it."""
        centre, lost = self._at(group, time)
        return 0 if lost(value) <= self._cutoff else 1 if centre > value else -1

    def _band(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        return implied_band(self._fit._clauses, self._outlives, np.array([time]), self._data._rows.start)

    def _at(self, group: int, time: float) -> tuple[float, Callable[[float], float]]:
        """The maximiser's S_g(t), and twice the log-likelihood lost in moving it to a value."""
        if self._data._has_kaplan_meier and not self._whole and not self._has_custom:
            solve = self._by_partitioning(group, time)
        else:
            solve = self._by_programs(group, time)
        if self._whole:
            centre, best = (
                float(self._fit._curves.values(np.array([time]), extend=True)[group, 0]),
                self._fit.log_likelihood,
            )
        else:
            centre, best = solve(None, False)
        if not np.isfinite(best):
            raise ConstraintError("The constraints give the data zero likelihood, so there is no ratio to invert.")
        floor, ceiling = (edge[group, 0] for edge in self._band(time))
        known: dict[float, float] = {centre: 0.0}

        def lost(value: float) -> float:
            if value not in known:
                known[value] = 2 * (best - solve(value, value < centre)[1]) if floor <= value <= ceiling else np.inf
            return known[value]

        return centre, lost

    def _by_partitioning(self, group: int, time: float) -> Callable[[float | None, bool], tuple[float, float]]:
        tables = ProfileTables.of(self._data._by_group, np.array([time]))

        def solve(value: float | None, upper: bool) -> tuple[float, float]:
            floor, ceiling = self._band(time)
            if value is not None:
                band, members = (ceiling, self._outlives[group]) if upper else (floor, self._outlives[:, group])
                band[members] = (np.minimum if upper else np.maximum)(band[members], value)
            answer = solve_pointwise(tables, self._outlives, floor, ceiling)
            return float(answer.survival[group, 0]), -float(answer.deviance[0]) / 2

        return solve

    def _by_programs(self, group: int, time: float) -> Callable[[float | None, bool], tuple[float, float]]:
        clauses: Sequence[Clause] = self._fit._clauses
        if not self._whole:
            clauses = clauses_at(clauses, time)

        def solve(value: float | None, upper: bool) -> tuple[float, float]:
            pin = Clause(
                Bound(None, 1.0 if value is None else value, upper or value is None), (group,), "profile", time, time
            )
            try:
                model = NpmleModel(self._data, [*clauses, pin])
                maximum = maximise(model, IN_A_LOOP)
            except InfeasibleError:
                return np.nan, -np.inf
            return float(maximum.survival[group, model.knots.at(np.array([time]))[0]]), maximum.log_likelihood

        return solve
