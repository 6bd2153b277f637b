"""Least squares written out in full: the nearest curves to the unconstrained ones that obey the constraints.

The constraints are those of the NPMLE on the same scale, and a curve may drop at any observed time. The weights are
in docs/methods.md, "Least squares".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Flags, Floats, Integers
from stochopt.constraints.clauses import Clause
from stochopt.curves import Curves
from stochopt.observations.base import Observations
from stochopt.observations.likelihood import LikelihoodTerms
from stochopt.programs.formulation import Formulation
from stochopt.programs.knots import choose_knots, knots_for_incidences, knots_for_steps
from stochopt.programs.likelihood import ImpossibleRows, Placement
from stochopt.programs.presolve.recession import RecessionCone
from stochopt.programs.program import Program
from stochopt.programs.scales.incidences import OnIncidences
from stochopt.programs.scales.log_cdf import OnLogCdf
from stochopt.programs.scales.log_survival import OnLogSurvival
from stochopt.programs.scales.survival import OnSurvival

# The starting curve spreads this share of its fall evenly over the knots, so that it falls strictly everywhere.
_SPREAD_SHARE = 0.2
# A smaller drop of an unconstrained curve, or distance from 0 or 1, is the solver's rounding.
_ROUNDING = 1e-9
# `Program._least_size`. A variable's curvature is only its own weight, which a stiffer row would lose to rounding, so
# that NEWTON would stall under equalities. From 10 to 300 all serve at 100,000 rows.
_LEAST_SIZE = 100.0
# A polished answer is exact to well within this.
_NO_DROP = 1e-13
_SHARE_OF_FREE_CAUSES = 0.01  # of their weights: too little to hold another cause back, and enough to fix them

# From a group and some times to the precision of its unconstrained curve, as `Precision.sizes` gives it.
Sizes = Callable[[int, Floats], Floats]


@dataclass(frozen=True, eq=False)
class _Cells:
    """What the data say of each variable that holds a curve."""

    curve: Integers
    time: Floats
    target: Floats  # the unconstrained estimate on the scale; on a logarithmic one, at least half a subject's share
    weight: Floats  # 0 where that estimate is not defined
    is_zero: Flags  # the estimate is 0, and the scale takes its logarithm


@dataclass(frozen=True, eq=False)
class Squares(Formulation):
    """A formulation that minimises half the weighted sum of squares from the `unconstrained` curves."""

    unconstrained: Curves
    sizes: Sizes

    @classmethod
    def towards(
        cls, unconstrained: Curves, observations: Observations, clauses: Sequence[Clause], sizes: Sizes | None = None
    ) -> Self:
        """Choose the knots and write the constraints. The kind of data adds none, and by default gives the `sizes`."""
        knots = _without_a_free_atom(cls.knots_for(observations, clauses), observations, clauses)
        terms = LikelihoodTerms(observations.rows)
        system = cls._system(observations, clauses, knots, terms)
        sizes = sizes or partial(_sizes_of_the_data, observations)
        return cls(observations, clauses, knots, terms, Placement.on(knots, terms.rows), system, unconstrained, sizes)

    def under(self, clauses: Sequence[Clause]) -> Self:
        return self.towards(self.unconstrained, self.observations, clauses, self.sizes)

    def objective(self, impossible: ImpossibleRows, floor: Floats | None) -> tuple[Program, Integers]:
        """The sum of squares, which has no log terms and so no use for what bounds rule out."""
        return self._program(np.where(self._is_infinite, 0.0, self._cells.weight)), np.full(len(self.placed.left), -1)

    def may_recede(self, likelihood: Program) -> Flags:
        """The variables that can go to -inf at no cost: on a logarithmic scale, those after a curve's last weight."""
        assert likelihood.quadratic is not None
        return self._from_there_on(row_sizes(likelihood.quadratic) == 0, likelihood) & self._is_logarithmic

    def rows_that_events_imply(self, impossible: ImpossibleRows) -> Integers:
        return np.empty(0, dtype=int)

    def rows_that_fall_to_zero(self) -> Integers:
        firsts = [chain[self._is_infinite[chain]][:1] for chain in self._program(self._cells.weight)._chains]
        return np.concatenate([np.empty(0, dtype=int), *firsts])

    @property
    def _is_logarithmic(self) -> bool:
        return self.scale is not Scale.SURVIVAL

    def _program(self, weights: Floats) -> Program:
        """The unconstrained program with these weights."""
        cells = self._cells
        size = len(weights)
        program = Program.without_likelihood(
            weights * cells.target,
            sparse.csr_array((0, size)),
            np.empty(0),
            weights,
            constant=-float(weights @ cells.target**2) / 2,
        )
        assert program.quadratic is not None
        quadratic = program.quadratic.copy()
        quadratic.eliminate_zeros()
        start = np.empty(size)
        scale = np.empty(size)
        for group in range(len(self.knots.variable)):
            if len(chain := np.flatnonzero(cells.curve == group)):
                own = cells.target[chain]
                evenly = np.linspace(0, min(own[-1], -1 / (1 + self.observations.sizes[group])), len(chain) + 1)[1:]
                start[chain] = (1 - _SPREAD_SHARE) * own + _SPREAD_SHARE * evenly
                # The gradient in an increment sums over the later times, as the number at risk does in a likelihood.
                scale[chain] = 1 + np.cumsum(weights[chain][::-1])[::-1]
        on_curves = replace(program, curve=cells.curve, time=cells.time, _coordinates=self.scale)
        return replace(on_curves, quadratic=quadratic, start=start, scale=scale, _least_size=_LEAST_SIZE)

    @cached_property
    def _is_infinite(self) -> Flags:
        """The variables that go to -inf: where a constraint forces that, or the estimate is 0 and none forbids it.

        They get no weight. A finite target would pull without limit on whatever they are tied to.
        """
        cells = self._cells
        is_infinite = np.zeros(len(cells.weight), dtype=bool)
        if not self._is_logarithmic:
            return is_infinite
        full = self.constrained(self._program(cells.weight))
        n_auxiliary = len(full.linear) - len(is_infinite)
        if (forces_zero := full.limits == -np.inf).any():
            forced = RecessionCone(full, full.rows, full.curve >= 0).fewest_zeros(forces_zero)
            if forced is None:  # presolve names the conflict
                return is_infinite
            is_infinite = forced[: len(is_infinite)]
        wants_zero = cells.is_zero & (cells.weight > 0)
        if wants_zero.any():
            may_fall = self._from_there_on(is_infinite | cells.is_zero | self._is_undefined, full)
            falls = RecessionCone(full, full.rows, np.pad(may_fall, (0, n_auxiliary))).slackening()
            for chain in full._chains:  # row i is about the fall to variable i
                can_be_zero = np.logical_or.accumulate(falls[chain])
                is_infinite[chain] |= np.logical_or.accumulate(can_be_zero & wants_zero[chain] & falls[chain])
        return is_infinite

    @property
    def _is_undefined(self) -> Flags:
        """The variables at whose times the data do not fix the unconstrained curve."""
        cells = self._cells
        is_undefined = np.zeros(len(cells.time), dtype=bool)
        for group in np.unique(cells.curve):
            own = cells.curve == group
            is_undefined[own] = ~where_defined(self.observations, self.unconstrained, group, cells.time[own])
        return is_undefined

    @staticmethod
    def _from_there_on(flags: Flags, program: Program) -> Flags:
        """The variables at which `flags` holds, and at all that follow them in their curve."""
        result = np.zeros(len(flags), dtype=bool)
        for chain in program._chains:
            result[chain] = np.logical_and.accumulate(flags[chain][::-1])[::-1]
        return result

    @cached_property
    def _cells(self) -> _Cells:
        """Each variable's target, and the weights of all the observed times at which it holds a curve."""
        knots = self.knots
        observations = self.observations
        size = knots.n_variables
        curve = np.zeros(size, dtype=int)
        time, survival, weight = np.zeros((3, size))
        at_knots = self.unconstrained.values(knots.times[1:], extend=True)
        if knots.is_left_limit.any():
            at_knots[:, knots.is_left_limit[1:]] = self.unconstrained.before(knots.times[knots.is_left_limit])
        for group, variables in enumerate(knots.variable):
            own_knots = np.flatnonzero(np.diff(variables))
            curve[variables[own_knots + 1]] = group
            time[variables[own_knots + 1]] = knots.times[own_knots + 1]
            survival[variables[own_knots + 1]] = at_knots[group, own_knots]
        linked_sets, is_touched = self._linked_sets(curve)
        # A curve that nothing touches meets its target whatever its weights. These spare it a tie-break.
        for group in np.flatnonzero(~is_touched).tolist():
            own = curve == group
            weight[own] = where_defined(observations, self.unconstrained, group, time[own])
        for members in linked_sets:
            times, weights = _weights_on_survival(observations, self.unconstrained, self.sizes, members)
            variables = knots.variable[members][:, knots.at(times)]
            weight += np.bincount(variables.ravel() + 1, weights.ravel(), size + 1)[1:]

        if not self._is_logarithmic:
            return _Cells(curve, time, survival - 1, weight, np.zeros(size, dtype=bool))
        # The probability whose logarithm the scale takes. It is also the slope of S in that logarithm.
        probability = self.scale.slope(survival)
        is_zero = probability < _ROUNDING
        least = 0.5 / (1 + observations.n_subjects)
        np.minimum.at(least, curve[~is_zero], probability[~is_zero])
        probability = np.where(is_zero, least[curve], probability)
        return _Cells(curve, time, np.log(probability), weight * probability**2, is_zero)

    def _linked_sets(self, curve: Integers) -> tuple[list[Integers], Flags]:
        """The groups, split so that no constraint or penalty touches two parts; and those that any touches.

        `curve` is that of each variable.
        """
        system = self.system
        n_groups = len(self.knots.variable)
        owner = np.repeat(system.owners, row_sizes(system.matrix))
        column = system.matrix.indices
        counts = (owner >= 0) & (column < len(curve))
        n_clauses = len(self.clauses)
        touches = np.bincount(owner[counts] * n_groups + curve[column[counts]], minlength=n_clauses * n_groups)
        touched = (touches > 0).reshape(n_clauses, n_groups)
        count, label = connected_components(touched.T @ touched, directed=False)
        return [np.flatnonzero(label == each) for each in range(count)], np.asarray(touched.any(axis=0))


def _without_a_free_atom(knots: Knots, observations: Observations, clauses: Sequence[Clause]) -> Knots:
    """The knots less one at time 0, if nobody can have failed by then and no clause may need a drop there.

    The shape of a hazard leaves an atom there free. A likelihood has no use for it, but a sum of squares would.
    """
    rows = observations.rows
    may_have_failed = (rows.has_event & ((rows.left < 0) | (rows.right == 0))).any()
    at_zero = [clause for clause in clauses if 0 in clause.knot_needs(observations.start).times]
    is_for_shapes = at_zero and all(clause.traits.holds_for_equal_curves for clause in at_zero)
    if may_have_failed or not is_for_shapes or 0 not in knots.times[1:2]:
        return knots
    variable = np.delete(knots.variable, 1, axis=1)
    at_first = np.setdiff1d(knots.variable[:, 1], -1)
    variable = np.where(np.isin(variable, at_first), -1, variable - np.searchsorted(at_first, variable))
    return replace(
        knots, times=np.delete(knots.times, 1), is_left_limit=np.delete(knots.is_left_limit, 1), variable=variable
    )


def _sizes_of_the_data(observations: Observations, group: int, times: Floats) -> Floats:
    return observations.precision(group).sizes(times)


def _weights_on_survival(
    observations: Observations, unconstrained: Curves, sizes_of: Sizes, members: Integers
) -> tuple[Floats, Floats]:
    """The observed times of some linked groups, and the weight of a squared error in S at each; groups by times.

    It is the time's share of the observations, over the variance S (1 - S) / size of the group's estimate. S is the
    mean of the groups' here, so that the weights of uncensored groups are in proportion to their numbers.
    """
    ends = []
    shares = []
    for group in members:
        rows = observations.by_curve[group]
        own = np.concatenate([rows.left, rows.right, rows.entry])
        is_seen = np.isfinite(own) & (own > observations.start)
        is_seen[: len(rows.left)] &= ~rows.is_exact  # such a time counts once
        counts = np.tile(rows.counts, 3)[is_seen]
        ends.append(own[is_seen])
        shares.append(counts / counts.sum() / len(members))
    times, position = np.unique(np.concatenate(ends), return_inverse=True)
    share = np.bincount(position, np.concatenate(shares))

    sizes = np.array([sizes_of(group, times) for group in members])
    # An estimate of 0 or 1 is no more certain than its size allows, so half a subject is added on either side.
    total = sizes.sum(axis=0)
    mean = (total * unconstrained.values(times, extend=True)[members].mean(axis=0) + 0.5) / (total + 1)
    is_defined = np.array([where_defined(observations, unconstrained, group, times) for group in members])
    return times, is_defined * sizes * share / (mean * (1 - mean))


def where_defined(observations: Observations, unconstrained: Curves, group: int, times: Floats) -> Flags:
    """The times at which the data fix a group's unconstrained curve: in follow-up, and not where it drops unseen."""
    is_defined = times <= unconstrained.known_until[group]
    begins, ends = observations.resolution.unresolved_spans(group)
    if len(ends):
        drops = (unconstrained.before(ends) - unconstrained.values(ends, extend=True))[group] > _ROUNDING
        span = np.searchsorted(ends[drops], times, side="right")
        is_defined &= times <= np.append(begins[drops], np.inf)[span]
    return np.asarray(is_defined)


class SquaresOnSurvival(Squares, OnSurvival):
    @classmethod
    def knots_for(cls, observations: Observations, clauses: Sequence[Clause]) -> Knots:
        """The knots of log S, on which a curve can follow a bound down; but steps, if their areas are constrained."""
        if any(clause.traits.is_about_areas for clause in clauses):
            return knots_for_steps(observations, clauses, cls.scale)
        return replace(choose_knots(observations, clauses, any_drop_may_gain=True), scale=cls.scale)

    def survival(self, x: Floats, is_infinite: Flags) -> Floats:
        """The curves, flat wherever they drop only by rounding."""
        survival = super().survival(x, is_infinite)
        is_flat = np.diff(survival, prepend=1.0) > -_NO_DROP
        return np.minimum.accumulate(np.where(is_flat, 1.0, survival), axis=1) * (survival > _NO_DROP)


class SquaresOnLogSurvival(Squares, OnLogSurvival):
    @classmethod
    def knots_for(cls, observations: Observations, clauses: Sequence[Clause]) -> Knots:
        return choose_knots(observations, clauses, any_drop_may_gain=True)


class SquaresOnLogCdf(Squares, OnLogCdf):
    pass


class SquaresOnIncidences(Squares, OnIncidences):
    """All causes are projected together, so that they add up to at most 1."""

    @classmethod
    def knots_for(cls, observations: Observations, clauses: Sequence[Clause]) -> Knots:
        return knots_for_incidences(observations, clauses, any_drop_may_gain=True)

    @cached_property
    def _cells(self) -> _Cells:
        """A cause that no clause reads gives way. It matters only where S is 0, and its error there is the others'."""
        cells = super()._cells
        is_read = super()._linked_sets(cells.curve)[1]
        return replace(cells, weight=cells.weight * np.where(is_read[cells.curve], 1, _SHARE_OF_FREE_CAUSES))

    def _linked_sets(self, curve: Integers) -> tuple[list[Integers], Flags]:
        """A rare cause has a small variance of its own, so causes share their weights only if they are compared."""
        cause_of = self.observations.curve_keys.cause_of
        sets = [members for members in super()._linked_sets(curve)[0] if cause_of[members].all()]
        if not any(len(set(cause_of[list(clause.groups)])) > 1 for clause in self.clauses):
            sets = [each[cause_of[each] == cause] for each in sets for cause in np.unique(cause_of[each])]
        return sets, cause_of > 0


# In the order of preference.
SQUARES: dict[Scale, type[Squares]] = {
    each.scale: each for each in (SquaresOnSurvival, SquaresOnLogSurvival, SquaresOnLogCdf)
}
