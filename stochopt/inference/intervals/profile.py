"""Confidence limits by inverting the likelihood ratio for one S_g(t) under the constraints.

The interval is {s : 2 (max l - max l given S_g(t) = s) <= z^2}, for the log-likelihood l and the normal quantile z.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from functools import cache, cached_property, partial

import numpy as np
from scipy import special

from stochopt.algebra.scales import CUMULATIVE
from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.choice import FASTEST
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import implied_band, implied_usual_order, outlives
from stochopt.constraints.rules.bound import Bound
from stochopt.constraints.scale_choice import common_scale
from stochopt.constraints.window import Window
from stochopt.errors import ConstraintError, DataError, InfeasibleError, warn
from stochopt.estimators.base import Fitted
from stochopt.estimators.maximise import Maximum, maximise_under
from stochopt.estimators.pointwise.partition import ProfileTables, solve_pointwise
from stochopt.inference.intervals.allowed import Allowed, clauses_at, within
from stochopt.inference.intervals.base import IntervalMethod
from stochopt.observations.base import Observations
from stochopt.programs.presolve.feasibility import range_of_survival
from stochopt.progress import progress

# Limits nearer than this to the edge of what the constraints allow are reported as the edge.
_EDGE = 1e-4
_LIMIT_TOLERANCE = 1e-7  # about the accuracy of the solvers' log-likelihoods
_ROUNDING = 1e-12  # a value this far beyond an edge is on it
_LARGEST_ROOT_DEVIANCE = 1e3  # stands for infinity, which the root finder cannot interpolate


class Profile(IntervalMethod):
    """Profile-likelihood limits: under all the constraints for the NPMLE, and otherwise under what they say at t.

    The constraints that the likelihood is not profiled under only cut the limits to the values that they allow.
    """

    def __init__(self, fitted: Fitted, level: float, allowed: Allowed, wanted: slice) -> None:
        super().__init__(fitted.observations, fitted.clauses, level)
        self._is_wanted = np.zeros(len(fitted.observations.curve_keys), dtype=bool)  # the others get no limits
        self._is_wanted[wanted] = True
        self._cutoff = float(special.ndtri(0.5 + level / 2) ** 2)
        self._known_until = fitted.curves.known_until
        self._outlives = outlives(implied_usual_order(fitted.clauses), len(fitted.observations.curve_keys))
        # A ratio of penalised likelihoods has no chi-squared law, and on the scale of masses no S(t) can be held fixed.
        self._constraints = [clause for clause in fitted.clauses if not clause.traits.is_penalty]
        can_hold = common_scale(fitted.observations, self._constraints) in CUMULATIVE
        self._at_all_times = fitted.method.estimates.maximises_likelihood and bool(self._constraints) and can_hold
        self._profiled = self._constraints if self._at_all_times else _local_part(self.observations, self._constraints)
        self._allowed = allowed
        for clause in fitted.clauses if self._at_all_times else ():
            if clause.rule.advice.npmle_caveat:
                warn(f"{clause.rule.advice.npmle_caveat} Profile intervals share the fault.")
                break

    def applies_in_full(self, clause: Clause) -> bool:
        return clause in self._profiled

    def survival(self, times: Floats) -> Floats:
        is_wanted = (times <= self._known_until[:, None]) & (times > self.observations.start) & self._is_wanted[:, None]
        limits = np.ones((2, *is_wanted.shape))
        for group, point in progress(np.argwhere(is_wanted), "Intervals", int(is_wanted.sum())):
            limits[:, group, point] = self._limits(self._at(int(group), float(times[point])))
        return within(limits, self._left_to_cut(times))

    def restricted_mean(self, tau: float) -> Floats:
        raise DataError('The restricted mean is not linear in log S, so it has no profile interval; use method="auto".')

    def _first_at_most_half(self, points: Floats, n_known: Integers) -> Integers:
        """Where each limit first is at most 0.5, by bisection, since both limits fall with time."""
        allowed = self._left_to_cut(points)
        n_known = n_known * self._is_wanted

        @cache
        def side(group: int, position: int) -> int:
            """-1 if the interval lies above 0.5, 0 if it holds it, and 1 if it lies below."""
            likelihood = self._at(group, float(points[position]))
            floor, ceiling = allowed[:, group, position]
            if floor > likelihood.edges[0] or ceiling < likelihood.edges[1]:
                lower, upper = within(self._limits(likelihood), allowed[:, group, position])
                return int(upper <= 0.5) - int(lower > 0.5)
            if likelihood.deviance(0.5) <= self._cutoff:
                return 0
            return -1 if likelihood.estimate > 0.5 else 1

        first = np.array(
            [[bisect_left(range(n), limit, key=partial(side, g)) for g, n in enumerate(n_known)] for limit in (0, 1)]
        )
        return np.where(first < n_known, first, len(points))

    def _left_to_cut(self, times: Floats) -> Floats:
        """The least and the greatest S, each groups by times; 0 and 1 if the profile obeys every constraint already."""
        if len(self._profiled) < len(self._constraints):
            return self._allowed.survival(times)
        return np.multiply.outer([0.0, 1.0], np.ones((len(self._outlives), len(times))))

    def _limits(self, likelihood: "_Likelihood") -> Floats:
        return np.array([self._limit_towards(likelihood, edge) for edge in likelihood.edges])

    def _limit_towards(self, likelihood: "_Likelihood", edge: float) -> float:
        """The value between the estimate and `edge` at which the deviance reaches the cut-off, or else the edge."""
        from scipy.optimize import brentq

        def excess(value: float) -> float:
            return min(np.sqrt(max(likelihood.deviance(value), 0.0)), _LARGEST_ROOT_DEVIANCE) - np.sqrt(self._cutoff)

        if abs(likelihood.estimate - edge) <= _EDGE:
            return edge
        # Walk outwards, as programs are hardest at the edge and most limits are far from it.
        furthest = edge + _EDGE * np.sign(likelihood.estimate - edge)
        inner = likelihood.estimate
        step = 0.25 * (furthest - likelihood.estimate)
        while inner != furthest:
            outer = furthest if abs(step) >= abs(furthest - inner) else inner + step
            if excess(outer) > 0:
                return float(brentq(excess, inner, outer, xtol=_LIMIT_TOLERANCE))
            inner = outer
            step *= 1.4
        return edge

    def _at(self, group: int, time: float) -> "_Likelihood":
        """The profile likelihood of one group's S at one time, by the fastest way that the constraints allow."""
        observations = self.observations
        clauses = self._constraints
        band = implied_band(clauses, self._outlives, np.array([time]), observations.start)
        if self._at_all_times:
            return _ByPrograms(observations, group, time, band, clauses)
        local = self._profiled
        if observations.is_right_censored and all(clause.is_usual_order or clause.is_bound for clause in local):
            return _ByPartitioning(observations, group, time, band, self._outlives)
        return _ByPrograms(observations, group, time, band, clauses_at(local, time))


def _local_part(observations: Observations, clauses: Sequence[Clause]) -> list[Clause]:
    """The clauses that hold time by time, as far as the likelihood is concave on a scale that suits them all."""
    part: list[Clause] = []
    for clause in clauses:
        if clause.traits.is_time_by_time and common_scale(observations, [*part, clause]) in CUMULATIVE:
            part.append(clause)
    return part


class _Likelihood(ABC):
    """The profile likelihood of one S_g(t). `edges` are the least and the greatest value that it can have."""

    def __init__(self, estimate: float, highest: float, edges: tuple[float, float]) -> None:
        if not np.isfinite(highest):
            raise ConstraintError("The constraints give the data zero likelihood, so there is no ratio to invert.")
        self.estimate = estimate
        self.edges = edges
        self._highest = highest
        self._deviances = {estimate: 0.0}

    def deviance(self, value: float) -> float:
        """Twice the log-likelihood lost in moving S_g(t) to `value`."""
        if value not in self._deviances:
            is_possible = self.edges[0] - _ROUNDING <= value <= self.edges[1] + _ROUNDING
            highest = self._highest_beyond(value, below=value < self.estimate) if is_possible else -np.inf
            self._deviances[value] = 2 * (self._highest - highest)
        return self._deviances[value]

    @abstractmethod
    def _highest_beyond(self, value: float, *, below: bool) -> float:
        """The greatest log-likelihood with S_g(t) at `value`, or further from the estimate."""


class _ByPartitioning(_Likelihood):
    """The profile for right-censored data under usual orders and bounds, from the pointwise NPMLE at t."""

    def __init__(
        self, observations: Observations, group: int, time: float, band: tuple[Floats, Floats], implied: Flags
    ) -> None:
        self._group = group
        self._band = band
        self._outlives = implied
        self._tables = ProfileTables.of(observations.by_group, np.array([time]))
        best = solve_pointwise(self._tables, implied, *band)
        edges = (band[0][group, 0], band[1][group, 0])
        super().__init__(float(best.survival[group, 0]), -float(best.deviance[0]) / 2, edges)

    def _highest_beyond(self, value: float, *, below: bool) -> float:
        floor, ceiling = self._band
        if below:
            ceiling = np.where(self._outlives[self._group, :, None], np.minimum(ceiling, value), ceiling)
        else:
            floor = np.where(self._outlives[:, self._group, None], np.maximum(floor, value), floor)
        return -float(solve_pointwise(self._tables, self._outlives, floor, ceiling).deviance[0]) / 2


class _ByPrograms(_Likelihood):
    """The profile under any constraints, by a convex program for each value.

    The maximum is found again with t as a knot, since a custom constraint then holds there too.
    """

    def __init__(
        self,
        observations: Observations,
        group: int,
        time: float,
        band: tuple[Floats, Floats],
        clauses: Sequence[Clause],
    ) -> None:
        self._observations = observations
        self._group = group
        self._time = time
        self._clauses = clauses
        best = self._maximum(1.0, below=True)
        floor, ceiling = float(band[0][group, 0]), float(band[1][group, 0])
        formulation = best.presolved.formulation
        variable = formulation.knots.variable[group, formulation.knots.at(np.array([time]))[0]]
        if variable >= 0 and (formulation.terms.support or not self._band_says_all):
            # A solver cannot tell a program that is only just infeasible from a hard one, so none is given one.
            lowest, highest = range_of_survival(formulation, best.presolved.full, variable, on_support=True)
            floor, ceiling = max(floor, lowest), min(ceiling, highest)
        super().__init__(float(best.survival_at(time)[group]), best.log_likelihood, (floor, ceiling))

    @cached_property
    def _band_says_all(self) -> bool:
        """Whether the bounds, carried along the order, are all that limits S_g(t)."""
        plain = all(clause.is_usual_order or clause.is_bound for clause in self._clauses)
        return plain or all(clause.implies.usual_order and clause.implies.is_complete for clause in self._clauses)

    def _highest_beyond(self, value: float, *, below: bool) -> float:
        try:
            return self._maximum(value, below=below).log_likelihood
        except InfeasibleError:
            return -np.inf

    def _maximum(self, value: float, *, below: bool) -> Maximum:
        bound = Bound(self._observations.curve_keys[self._group], value, upper=below)
        pin = Clause(bound, (self._group,), "profile", Window(self._time, self._time))
        return maximise_under(self._observations, [*self._clauses, pin], FASTEST)
