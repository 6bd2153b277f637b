"""The scale u = log mass, for exact values.

That a group's masses add up to 1 is not convex in u. But no constraint on this scale minds a group's
masses being multiplied by a number, so taking n (their sum - 1) from the likelihood has the same effect.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags, Floats, Integers
from stochopt.constraints.clauses import Clause
from stochopt.observations.base import Observations
from stochopt.programs.formulation import Formulation
from stochopt.programs.knots import require_memory_for
from stochopt.programs.likelihood import ImpossibleRows
from stochopt.programs.program import Program
from stochopt.programs.terms import Exponentials


class OnLogMass(Formulation):
    scale = Scale.LOG_MASS
    variables_in_words = "u[g](t) = log mass[g](t)"
    structure_in_words = None

    @classmethod
    def knots_for(cls, observations: Observations, clauses: Sequence[Clause]) -> Knots:
        """The observed times, with a variable only where a group has mass.

        It has mass at its own values and where a constraint needs some. More would lower the likelihood.
        """
        times = observations.times
        rows = observations.rows
        n_groups = len(observations.curve_keys)
        require_memory_for(len(times), n_groups, len(clauses))
        has_mass = np.zeros((n_groups, len(times)), dtype=bool)
        count = 0
        has_mass[rows.group, np.searchsorted(times, rows.right)] = True
        while has_mass.sum() > count:
            count = has_mass.sum()
            for clause in clauses:
                own = np.ix_(np.array(clause.groups), np.flatnonzero(clause.window.covers(times)))
                has_mass[own] = clause.needs_mass(has_mass[own])
        variable = np.full((n_groups, len(times) + 1), -1, dtype=np.int32)
        variable[:, 1:].T[has_mass.T] = np.arange(count)  # by time, then group
        return Knots(np.append(-np.inf, times), np.zeros(len(times) + 1, dtype=bool), variable, cls.scale)

    @classmethod
    def structure(cls, knots: Knots) -> Block:
        return Block(sparse.csr_array((0, knots.n_variables)), np.empty(0), np.empty(0))

    def rows_that_events_imply(self, impossible: ImpossibleRows) -> Integers:
        return np.empty(0, dtype=int)

    def likelihood_in_words(self) -> str:
        return "u(x) - (sum of exp u[g] - 1)"

    def objective(self, impossible: ImpossibleRows, floor: Floats | None) -> tuple[Program, Integers]:
        size = self.knots.n_variables
        rows = self.placed.rows
        sizes = self.observations.sizes
        knot, group = np.nonzero(self.knots.variable.T >= 0)
        even_mass = 1 / np.bincount(group)[group]
        counts = np.bincount(self.knots.variable[rows.group, self.placed.right], rows.counts, minlength=size)
        program = Program(
            linear=counts.astype(float),
            differences=sparse.csr_array((0, size)),
            weights=np.empty(0),
            rows=sparse.csr_array((0, size)),
            limits=np.empty(0),
            start=np.log(even_mass),
            scale=sizes[group] * even_mass,
            curve=group,
            time=self.knots.times[knot],
            constant=float(sizes.sum()),
            _further_terms=(Exponentials(sizes[group]),),
            _coordinates=self.scale,
        )
        return program, np.full(len(rows.counts), -1)

    def may_recede(self, likelihood: Program) -> Flags:
        return np.zeros(len(likelihood.linear), dtype=bool)

    def survival(self, x: Floats, is_infinite: Flags) -> Floats:
        masses = np.append(np.exp(x), 0.0)[self.knots.variable]
        mass_from_here = np.cumsum(masses[:, ::-1], axis=1)[:, ::-1]
        return np.column_stack([mass_from_here[:, 1:], np.zeros(len(masses))]) / mass_from_here[:, :1]
