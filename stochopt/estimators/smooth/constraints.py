"""The constraints of a smooth fit as rows on its coefficients, which hold at all times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.hazard_space import HazardSpace, SmoothCurves
from stochopt.algebra.sparse import largest_entries
from stochopt.algebra.splines import subdivided
from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.constraints.implications import SurvivalBound
from stochopt.constraints.spline_model import SplineModel
from stochopt.observations.base import Observations
from stochopt.programs.constraint_system import STRUCTURE, ConstraintSystem
from stochopt.programs.presolve.conflicts import raise_conflict
from stochopt.programs.presolve.feasibility import breaks_a_constant_row, is_feasible
from stochopt.programs.program import Program

# In S. A known curve is probed so finely that between probes it is this near to a straight line.
_ALLOWED = 5e-9
_PROBES_A_PIECE = 1024
_FIRST_CHECKS_A_PIECE = 8
_MOST_PROBES = 400_000
# A gap between probes is cut at these shares. They are uneven, so that two equal jumps do not pass for a line.
_LOW_SHARE = 0.53
_HIGH_SHARE = 0.47
# Relative to the time since the origin. A gap this narrow that still bends holds a jump, and is cut no further.
_NARROWEST_GAP = 1e-11
# An event has some chance if its hazard, in units of the typical one, can reach this: more than a solver's error.
_LEAST_HAZARD = 1e-6
_NO_SPLINE = (
    "no smooth curves obey that and give every event some chance. They cannot jump, reach 0 or stay level where events "
    'occur; method="npmle" can, and tells whether any curves obey it'
)


@dataclass(frozen=True, eq=False)
class SplineConstraints:
    """The clauses as rows on the coefficients of the splines in `space`.

    A bound by a known curve is stated only at its `check_times`, to which `tightened` adds from its `probes`. Both have
    an entry for each clause, which is empty for the other clauses.
    """

    space: HazardSpace
    observations: Observations
    clauses: Sequence[Clause]
    model_times: Floats
    probes: tuple[tuple[Floats, Floats], ...]  # many times, and the bound's values there
    check_times: tuple[Floats, ...]

    @classmethod
    def of(
        cls, space: HazardSpace, observations: Observations, clauses: Sequence[Clause], model_times: Floats
    ) -> "SplineConstraints":
        bounds = [
            each.implies.bound if each.implies.bound and each.implies.bound.known_curve else None for each in clauses
        ]
        probes = tuple(_probed(bound, space) if bound else (np.empty(0), np.empty(0)) for bound in bounds)
        first = tuple(_grid(bound, space, _FIRST_CHECKS_A_PIECE) if bound else np.empty(0) for bound in bounds)
        return cls(space, observations, clauses, model_times, probes, first)

    @cached_property
    def system(self) -> ConstraintSystem:
        """All the rows: that no coefficient is negative, and then those of each clause."""
        size = self.space.size
        not_negative = Block(-sparse.eye_array(size, format="csr"), np.zeros(size), np.full(size, np.nan), price=0.0)
        blocks = [
            clause.on_spline(SplineModel(self.space, clause.window, self.observations, self.model_times, times))
            for clause, times in zip(self.clauses, self.check_times)
        ]
        return ConstraintSystem.stack(size, [(STRUCTURE, not_negative), *enumerate(blocks)])

    def applied_to(self, likelihood: Program) -> Program:
        """The program of the likelihood under the rows that say something to a solver."""
        full = self.system.applied_to(likelihood)
        if breaks_a_constant_row(full) or (full.limits == -np.inf).any():
            self.explain_failure(likelihood)
        kept = self.system.for_solvers
        return replace(full, rows=full.rows[kept], limits=full.limits[kept])

    def tightened(self, coefficients: Floats) -> "SplineConstraints | None":
        """The constraints with checks added where these coefficients break a known curve the most; None if nowhere."""
        by_group = coefficients.reshape(self.space.n_groups, -1, self.space.time.size)
        check_times = list(self.check_times)
        for position, (clause, (times, limits)) in enumerate(zip(self.clauses, self.probes)):
            if len(times) and (bound := clause.implies.bound):
                survival = SmoothCurves(self.space, by_group[clause.groups[0]]).survival(times)
                breach = np.pad((survival - limits if bound.upper else limits - survival).max(axis=0), 1)
                is_peak = (breach[1:-1] > _ALLOWED) & (breach[1:-1] >= np.maximum(breach[:-2], breach[2:]))
                check_times[position] = np.union1d(check_times[position], times[is_peak])
        is_new = sum(map(len, check_times)) > sum(map(len, self.check_times))
        return replace(self, check_times=tuple(check_times)) if is_new else None

    def explain_failure(self, likelihood: Program) -> None:
        """Raise InfeasibleError if no spline obeys the constraints and gives every event a chance."""
        full = self.system.applied_to(likelihood)
        system = self.system
        some_chance = sparse.diags_array(1 / largest_entries(full.differences)) @ full.differences
        rows = sparse.vstack([full.rows, some_chance], format="csr")
        full = replace(full, rows=rows, limits=np.append(full.limits, np.full(len(full.weights), -_LEAST_HAZARD)))
        owners = np.append(system.owners, np.full(len(full.weights), STRUCTURE))

        def can_hold(chosen: list[int]) -> bool:
            rows = np.isin(owners, [STRUCTURE, *chosen]) & (full.limits < np.inf)
            cones = np.isin([each.owner for each in system.cones], chosen)
            return bool(np.isfinite(full.limits[rows]).all()) and is_feasible(full, rows, cones)

        if not can_hold(list(range(len(self.clauses)))):
            raise_conflict(self.clauses, can_hold, lambda _: _NO_SPLINE)


def _grid(bound: SurvivalBound, space: HazardSpace, a_piece: int) -> Floats:
    """Times in the bound's window after the origin, `a_piece` of them in each piece of the spline."""
    low, high = max(bound.window.low, space.origin), min(bound.window.high, space.end)
    breaks = np.unique(np.clip([*space.time.breaks, space.end], low, max(low, high)))
    times = subdivided(breaks, a_piece)
    if bound.window.high <= space.origin:  # S is 1 throughout, which may contradict the bound
        return np.array([bound.window.high])
    return times[times > space.origin]


def _probed(bound: SurvivalBound, space: HazardSpace) -> tuple[Floats, Floats]:
    """Increasing times, and the bound's values there, between which it is as good as straight.

    Gaps are cut in two wherever the curve bends, which finds both sides of each of its jumps.
    """
    times = _grid(bound, space, _PROBES_A_PIECE)
    if bound.window.low <= space.origin < bound.window.high:
        times = np.append(space.origin + (times[0] - space.origin) * 0.5 ** np.arange(12, 0, -1), times)
    values = bound.values(times)
    found = [(times, values)]
    lows, highs = times[:-1], times[1:]
    at_lows, at_highs = values[:-1], values[1:]
    while len(lows) and sum(len(each) for each, _ in found) < _MOST_PROBES:
        middles = _LOW_SHARE * lows + _HIGH_SHARE * highs
        at_middles = bound.values(middles)
        bends = np.abs(at_middles - (_LOW_SHARE * at_lows + _HIGH_SHARE * at_highs)) > _ALLOWED
        bends &= highs - lows > _NARROWEST_GAP * (highs - space.origin)
        found.append((middles[bends], at_middles[bends]))
        lows, highs = np.append(lows[bends], middles[bends]), np.append(middles[bends], highs[bends])
        at_lows, at_highs = np.append(at_lows[bends], at_middles[bends]), np.append(at_middles[bends], at_highs[bends])
    times, values = map(np.concatenate, zip(*found))
    order = np.argsort(times)
    return times[order], values[order]
