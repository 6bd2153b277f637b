"""Competing risks on the scale of S: the variables are -F for each cause and group, and a group's add up to S - 1.

The likelihood is concave in them without late entry, and whatever is convex in S is convex in them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.constraints.clauses import Clause
from stochopt.observations.base import Observations
from stochopt.observations.likelihood import LikelihoodTerms
from stochopt.programs.constraint_system import STRUCTURE, ConstraintSystem, never_increasing
from stochopt.programs.formulation import NOISE_AT_ZERO
from stochopt.programs.knots import knots_for_incidences
from stochopt.programs.likelihood import SPREAD_SHARE, ImpossibleRows
from stochopt.programs.program import Program
from stochopt.programs.scales.survival import OnSurvival

_NO_INCIDENCE = 1e-11  # an interior-point method leaves less than this where the answer is 0


class OnIncidences(OnSurvival):
    variables_in_words = "1 - F[cause, g](t)"
    structure_in_words = "F never falls, and a group's add up to at most 1"

    @classmethod
    def knots_for(cls, observations: Observations, clauses: Sequence[Clause]) -> Knots:
        return knots_for_incidences(observations, clauses, any_drop_may_gain=False)

    @classmethod
    def _system(
        cls, observations: Observations, clauses: Sequence[Clause], knots: Knots, terms: LikelihoodTerms
    ) -> ConstraintSystem:
        keys = observations.curve_keys
        n_groups = len(keys.groups)
        last = np.full(n_groups, len(knots.times) - 1)
        at_most_one = -_sums_over_causes(knots, n_groups, np.arange(n_groups), last)
        blocks = [
            (STRUCTURE, never_increasing(knots)),
            (STRUCTURE, Block(at_most_one, np.ones(n_groups), knots.times[last], price=0.0)),
        ]
        for owner, clause in enumerate(clauses):
            if cls.scale in clause.traits.scales:
                blocks.append((owner, _rows_of(clause, knots, observations)))
        return ConstraintSystem.stack(knots.n_variables, blocks)

    def likelihood_in_words(self) -> str:
        return self.observations.likelihood.in_words()

    def objective(self, impossible: ImpossibleRows, floor: Floats | None) -> tuple[Program, Integers]:
        """The terms of the events, and then those of the censorings. Rows that read the same variables share one."""
        knots, placed = self.knots, self.placed
        size = knots.n_variables
        n_groups = len(self.observations.groups)
        curve = placed.rows.group
        term_of_row = np.full(len(curve), -1)

        is_event = placed.has_event & ~impossible.rows
        left, right = (knots.variable[curve[is_event], knot[is_event]] for knot in (placed.left, placed.right))
        ends, term_of_row[is_event] = np.unique(right.astype(np.int64) * (size + 1) + left + 1, return_inverse=True)
        masses = sparse_rows(size, (ends // (size + 1), 1.0), (ends % (size + 1) - 1, -1.0))

        last_rise = _last_rises(knots, n_groups)[curve % n_groups, placed.left]
        is_censoring = ~placed.has_event & ~impossible.rows & (last_rise > 0)
        codes, position = np.unique((curve * len(knots.times) + last_rise)[is_censoring], return_inverse=True)
        term_of_row[is_censoring] = len(ends) + position
        failed = -_sums_over_causes(knots, n_groups, *np.divmod(codes, len(knots.times)))

        has_term = term_of_row >= 0
        of_curve, time, start, scale = self._by_variable()
        program = Program(
            linear=np.zeros(size),
            differences=sparse.vstack([masses, failed], format="csr"),
            weights=np.bincount(term_of_row[has_term], placed.rows.counts[has_term]).astype(float),
            rows=sparse.csr_array((0, size)),
            limits=np.empty(0),
            start=start,
            scale=scale,
            curve=of_curve.astype(int),
            time=time,
            _coordinates=self.scale,
            _offsets=np.repeat([0.0, 1.0], [len(ends), len(codes)]),
            _is_plain=np.ones(len(ends) + len(codes), dtype=bool),
        )
        return program, term_of_row

    def cost_of_falling(self) -> Floats:
        """Mass that any cause of a group could take, as under a bound on S, goes to those with more events."""
        keys = self.observations.curve_keys
        rows = self.observations.rows
        n_events = np.bincount(rows.cause.astype(np.intp) * len(keys.groups) + rows.group, rows.counts, len(keys)) + 1
        n_events[: len(keys.groups)] = 0
        return np.asarray((np.bincount(keys.group_of, n_events)[keys.group_of] / n_events.clip(1)) ** 2)

    def survival(self, x: Floats, is_infinite: Flags) -> Floats:
        """All the curves, without the rounding by which an incidence falls or a group's add up to more than 1."""
        n_groups = len(self.observations.groups)
        incidences = np.maximum.accumulate(-np.append(x, 0.0)[self.knots.variable[n_groups:]], axis=1)
        incidences = np.where(incidences > _NO_INCIDENCE, incidences, 0.0).reshape(-1, n_groups, len(self.knots.times))
        incidences /= np.maximum(incidences[:, :, -1:].sum(axis=0), 1)
        survival = (1 - incidences.sum(axis=0)).clip(0)
        last_alive = np.zeros(n_groups, dtype=int)
        np.maximum.at(last_alive, self.placed.rows.group % n_groups, self.placed.left)
        survival[(np.arange(survival.shape[1]) > last_alive[:, None]) & (survival < NOISE_AT_ZERO)] = 0
        return np.vstack([survival, *(1 - incidences)])

    def _by_variable(self) -> Floats:
        """Each variable's curve, time, start and scale.

        The start is Aalen and Johansen's estimate with every event at its right end, and a little hazard everywhere.
        """
        knots, placed = self.knots, self.placed
        keys = self.observations.curve_keys
        n_knots = len(knots.times)
        exits = placed.rows.group * n_knots + np.where(placed.has_event, placed.right, placed.left)
        leaving = np.bincount(exits, placed.rows.counts, len(keys) * n_knots).reshape(len(keys), n_knots)
        result = np.empty((4, knots.n_variables))
        for group in range(len(keys.groups)):
            curves = np.flatnonzero(keys.group_of == group)
            at_risk = np.cumsum(leaving[curves].sum(axis=0)[::-1])[::-1][1:] + 1
            may_rise = np.diff(knots.variable[curves[1:]]) != 0
            events = leaving[curves[1:], 1:]
            spread = SPREAD_SHARE * (events.sum(axis=1) + 1) / np.maximum(may_rise.sum(axis=1), 1)
            events = events + spread[:, None] * may_rise * at_risk / at_risk[0]
            hazards = events / (at_risk + events.sum(axis=0) - leaving[curves[1:], 1:].sum(axis=0))
            before = np.append(1.0, np.cumprod(1 - hazards.sum(axis=0))[:-1])
            sizes = np.minimum.accumulate(at_risk / before)
            for curve, own, incidence in zip(curves[1:], may_rise, np.cumsum(before * hazards, axis=1)):
                columns = np.full(own.sum(), curve), knots.times[1:][own], -incidence[own], sizes[own]
                result[:, knots.variable[curve, 1:][own]] = columns
        return result


def _last_rises(knots: Knots, n_groups: int) -> Integers:
    """The last knot up to each at which some incidence of a group may rise; groups by knots."""
    changes = np.diff(knots.variable, prepend=-1).reshape(-1, n_groups, len(knots.times)).any(axis=0)
    return np.maximum.accumulate(changes * np.arange(len(knots.times)), axis=1)


def _sums_over_causes(knots: Knots, n_groups: int, group: Integers, knot: Integers) -> Sparse:
    """The rows that give S - 1 of these groups at these knots."""
    firsts = range(n_groups, len(knots.variable), n_groups)
    return sparse_rows(knots.n_variables, *((knots.variable[first + group, knot], 1.0) for first in firsts))


def _rows_of(clause: Clause, knots: Knots, observations: Observations) -> Block:
    """A clause's rows. It is shown variables for each S too, which are then replaced by their sums."""
    n_groups = len(observations.groups)
    size = knots.n_variables
    variable = knots.variable.copy()
    survivals = [curve for curve in clause.groups or range(n_groups) if curve < n_groups]
    last_rise = _last_rises(knots, n_groups)[survivals] if survivals else np.empty((0, len(knots.times)), dtype=int)
    is_new = np.diff(last_rise, prepend=0) > 0
    variable[survivals] = np.where(last_rise > 0, size - 1 + np.cumsum(is_new).reshape(is_new.shape), -1)
    # At a knot where none of its curves can change, it would only repeat a row.
    is_kept = np.diff(variable[list(clause.groups) or slice(None)], prepend=-2).any(axis=0)
    is_kept |= not clause.groups or knots.is_left_limit.any()
    place, knot = np.nonzero(is_new)
    times, is_left_limit = knots.times[is_kept], knots.is_left_limit[is_kept]
    shown = Knots(times, is_left_limit, variable[:, is_kept], knots.scale, fewest_variables=size)
    block = clause.rule.block(clause.window, shown, observations)
    if not len(knot):
        return block
    sums = _sums_over_causes(knots, n_groups, np.array(survivals)[place], knot)
    on_incidences = block.substituted(sparse.vstack([sparse.eye_array(size), sums], format="csr"))
    return replace(on_incidences, total_times=block.total_times)
