"""The values of S that the constraints allow, and how an interval is kept among them.

See docs/methods.md, "Cutting to the constraints".
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from stochopt.algebra.scales import CUMULATIVE, Scale
from stochopt.arrays import Floats, Integers
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import implied_band, implied_usual_order, outlives
from stochopt.constraints.scale_choice import common_scale
from stochopt.curves import Curves
from stochopt.errors import SolverError
from stochopt.estimators.base import Fitted
from stochopt.estimators.least_squares.estimator import formulate_squares
from stochopt.inference.intervals.feasible import binding_only_at, feasible_areas, has_custom_sum
from stochopt.observations.base import Observations
from stochopt.programs.formulation import Formulation
from stochopt.programs.presolve.chain import Presolved, presolve
from stochopt.programs.presolve.feasibility import range_of_survival, with_early_knots
from stochopt.programs.scales.catalogue import formulate

# Each time takes two programs a group. For more times than this, as for a median or a plot, we take a few of them.
_MOST_EXACT_TIMES = 40
# Those few are at most this many observed times, and fewer if their programs would have too many variables in all.
_MOST_SAMPLED_TIMES = 8
_VARIABLES_FOR_MANY_TIMES = 2000


class Allowed:
    """The range of S, and of the restricted mean, over all curves that obey the constraints.

    Bounds are carried along the usual order. Whatever else may limit S is found by linear programs. With
    `time_by_time` those take only what the constraints say at each time, as a pointwise estimator does.
    """

    def __init__(self, observations: Observations, clauses: Sequence[Clause], *, time_by_time: bool = False) -> None:
        clauses = [clause for clause in clauses if not clause.traits.is_penalty]
        self._observations = observations
        self._clauses = clauses
        self.time_by_time = time_by_time
        self.outlives = outlives(implied_usual_order(clauses), len(observations.curve_keys))
        # Bounds also pass between a group's S and its curves 1 - F, which are never lower.
        within_groups = list(enumerate(observations.curve_keys.group_of.tolist()))
        self._is_above = outlives([*implied_usual_order(clauses), *within_groups], len(observations.curve_keys))
        is_plain = all(each.is_usual_order or each.is_bound or each.implies.known_hazard for each in clauses)
        is_about_shape = all(each.traits.holds_for_equal_curves or each.implies.hazard_order for each in clauses)
        has_a_scale = common_scale(observations, clauses, CUMULATIVE) is not None
        self._needs_programs = not is_plain and not is_about_shape and has_a_scale

    @classmethod
    def of(cls, fitted: Fitted) -> "Allowed":
        """What a fit's constraints allow, read at all times at once if it is one program for steps at all times."""
        traits = fitted.method.estimates
        is_whole = traits.has_one_program and not traits.is_continuous
        time_by_time = not is_whole and all(clause.traits.is_time_by_time for clause in fitted.clauses)
        return cls(fitted.observations, fitted.clauses, time_by_time=time_by_time)

    def survival(self, times: Floats) -> Floats:
        """The least and the greatest S, each groups by times."""
        floor, ceiling = self.band(times)
        if self._needs_programs:
            known_times, lowest, highest = self._by_programs(times)
            # Curves never rise, so a floor holds at earlier times too, and a ceiling at later ones.
            lowest = np.pad(lowest, ((0, 0), (0, 1)))
            highest = np.pad(highest, ((0, 0), (1, 0)), constant_values=1)
            floor = np.maximum(floor, lowest[:, np.searchsorted(known_times, times)])
            ceiling = np.minimum(ceiling, highest[:, np.searchsorted(known_times, times, side="right")])
        return np.array([np.minimum(floor, ceiling), ceiling])

    def restricted_mean(self, tau: float) -> Floats:
        """The least and the greatest area that is allowed, as far as we can tell, each groups by one point."""
        floor, ceiling = self._areas_under_band(tau)
        for clause in self._clauses:
            if bound := clause.implies.mean_bound:
                if bound.upper:
                    below = self.outlives[clause.groups[0]]
                    ceiling[below] = np.minimum(ceiling[below], bound.implied(tau))
                else:
                    above = self.outlives[:, clause.groups[0]]
                    floor[above] = np.maximum(floor[above], bound.implied(tau))
        says_more = any(
            Scale.SURVIVAL in c.traits.scales and not (c.is_usual_order or c.is_bound) for c in self._clauses
        )
        takes_programs = self._needs_programs and says_more and not self.time_by_time
        if takes_programs and (curves := feasible_areas(self._observations, self._clauses, tau)):
            for group in range(len(floor)):
                with suppress(SolverError):  # the wider range stands
                    most_lost = curves.points.maximum(curves.time_lost(group, tau, least=False))
                    least_lost = -curves.points.maximum(-curves.time_lost(group, tau, least=True))
                    floor[group] = np.maximum(floor[group], tau - most_lost)
                    ceiling[group] = np.minimum(ceiling[group], tau - least_lost)
        return np.array([np.minimum(floor, ceiling), ceiling])

    def _areas_under_band(self, tau: float) -> Floats:
        """The areas up to tau under the floor and under the ceiling of `band`, each groups by one point."""
        observations = self._observations
        count = len(self.outlives)
        if not any(each.implies.limits_on_survival for each in self._clauses):
            return np.array([np.full((count, 1), min(observations.origin, tau)), np.full((count, 1), tau)])
        corners = np.unique([0, observations.origin, *(end for each in self._clauses for end in each.window.ends)])
        areas = []
        for side in (0, 1):

            def edge(times: Floats, side: int = side) -> Floats:
                return np.where(times > observations.start, self.band(times)[side], 1.0)

            at = np.column_stack([np.ones(count), edge(corners)])
            curves = Curves(observations.curve_keys, np.append(-np.inf, corners), at, at, observations.last_times, edge)
            areas.append(curves.areas(tau, extend=True)[:, None])
        return np.array(areas)

    def band(self, times: Floats) -> tuple[Floats, Floats]:
        """The floor and the ceiling that bounds and usual orders alone give, which takes no program."""
        return implied_band(self._clauses, self._is_above, times, self._observations.start)

    def _by_programs(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Some times at or around those wanted, with the least and the greatest S there, groups by times."""
        observations = self._observations
        distinct = np.unique(times[times > observations.start])
        if len(distinct) > _MOST_EXACT_TIMES:
            count = _VARIABLES_FOR_MANY_TIMES // (len(observations.curve_keys) * len(observations.times))
            positions = np.linspace(0, len(observations.times) - 1, min(count, _MOST_SAMPLED_TIMES)).astype(int)
            observed = observations.times[positions]
            named = [time for each in self._clauses for time in each.knot_needs(observations.start).times]
            named += [time for each in self._clauses for time in self._times_asked(each)]
            distinct = np.union1d(observed, named[:_MOST_EXACT_TIMES] if count else [])
            distinct = distinct[distinct > observations.start]
        if self.time_by_time:
            programs = [presolve(_formulated(observations, clauses_at(self._clauses, time))) for time in distinct]
        else:  # the fit's own knots, since a custom constraint would mean something else on others
            knots = self._whole.formulation.knots
            before = knots.at(distinct)
            after = np.minimum(np.searchsorted(knots.times, distinct), len(knots.times) - 1)
            distinct = np.unique(knots.times[np.setdiff1d(np.append(before, after), 0)])
            programs = [self._whole] * len(distinct)
        ranges = np.zeros((2, len(observations.curve_keys), len(distinct)))
        for point, (time, presolved) in enumerate(zip(distinct, programs)):
            for group, variable in enumerate(_variables_at(presolved, time)):
                found = range_of_survival(presolved.formulation, presolved.full, variable) if variable >= 0 else (0, 1)
                ranges[:, group, point] = found
        return distinct, ranges[0], ranges[1]

    def _times_asked(self, clause: Clause) -> Floats:
        times = self._observations.times[-1:] if self.time_by_time else self._whole.formulation.knots.times
        return clause.times_asked(times)

    @cached_property
    def _whole(self) -> Presolved:
        """The program of all the constraints at all times."""
        clauses = self._clauses
        formulation = _formulated(self._observations, clauses)
        if formulation.knots.is_stepwise and any(clause.implies.bound for clause in clauses):
            clauses = binding_only_at(clauses, formulation.knots.times[1:])
            formulation = formulation.under(clauses)
        # The true curves drop where they like.
        if any(clause.traits.is_about_areas for clause in clauses) and not has_custom_sum(clauses):
            formulation = with_early_knots(formulation, clauses)
        return presolve(formulation)


def clauses_at(clauses: Sequence[Clause], time: float) -> list[Clause]:
    """What constraints that hold time by time say of one time. Only a bound says anything outside its window."""
    return [each.at_one_time(time) for each in clauses if each.is_bound or each.window.low <= time <= each.window.high]


def _formulated(observations: Observations, clauses: Sequence[Clause]) -> Formulation:
    """A program with these constraints. Its objective is not used, so least squares serves where the NPMLE cannot."""
    has_likelihood = common_scale(observations, clauses) in CUMULATIVE
    return (formulate if has_likelihood else formulate_squares)(observations, clauses)


def _variables_at(presolved: Presolved, time: float) -> Integers:
    """Each group's variable at the time, or -1 if it has none of its own there, so that no constraint names it."""
    knots = presolved.formulation.knots
    variables = knots.variable[:, knots.at(np.array([time]))[0]]
    return np.where(np.append(presolved.full.time, np.nan)[variables] == time, variables, -1)


def to_arcsine(shares: Floats) -> Floats:
    """The angles arcsin sqrt(p), on which a proportion of n subjects has a variance of about 1 / (4 n) for any p."""
    return np.arcsin(np.sqrt(shares.clip(0, 1)))


def from_arcsine(angles: Floats) -> Floats:
    """The inverse of `to_arcsine`. Angles beyond its range give 0 or 1."""
    return np.sin(angles.clip(0, np.pi / 2)) ** 2


def within(limits: Floats, allowed: Floats) -> Floats:
    """Limits in [0, 1], cut to what is allowed without shrinking to a point where the data lie outside it.

    There a likelihood ratio would be measured from the nearest allowed value, and not from the data's
    own. We do the same with the interval as a normal likelihood on the arcsine scale.
    """
    low, high = to_arcsine(limits)
    floor, ceiling = to_arcsine(allowed)
    centre = (low + high) / 2
    half_width = (high - low) / 2
    reach = np.hypot(np.clip(centre, floor, ceiling) - centre, half_width)
    lower = np.where(centre > ceiling, from_arcsine(centre - reach), limits[0])
    upper = np.where(centre < floor, from_arcsine(centre + reach), limits[1])
    return np.clip([lower, upper], *allowed)
