"""The constrained NPMLE written out in full (Lim, Kim and Wang 2009, after the log transform)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochopt.algebra.knots import Knots
from stochopt.algebra.sparse import widened
from stochopt.arrays import Floats, Integers
from stochopt.constraints.clauses import Clause, constrained_groups
from stochopt.observations.base import LikelihoodTerms, Observations
from stochopt.programs.constraint_system import STRUCTURE, SUPPORT, ConstraintSystem, never_increasing
from stochopt.programs.knots import choose_knots
from stochopt.programs.likelihood import Impossible, Placement, likelihood
from stochopt.programs.program import Program


@dataclass(frozen=True, eq=False)
class Formulation:
    """Its program may have no maximiser, or limits of -inf, so it goes through presolve before any solver."""

    observations: Observations
    clauses: Sequence[Clause]
    knots: Knots
    terms: LikelihoodTerms
    placed: Placement
    system: ConstraintSystem  # its first rows are `never_increasing`

    @classmethod
    def of(cls, observations: Observations, clauses: Sequence[Clause]) -> "Formulation":
        knots = choose_knots(observations, clauses)
        terms = observations.likelihood_terms(knots, constrained_groups(clauses, len(observations.groups)))
        blocks = [
            (STRUCTURE, never_increasing(knots)),
            *enumerate(clause.rule.block(clause.window, knots, observations) for clause in clauses),
            *((STRUCTURE, block) for block in terms.normalisers),
            *((SUPPORT, block) for block in terms.support),
        ]
        system = ConstraintSystem.stack(knots.n_variables, blocks)
        return cls(observations, clauses, knots, terms, Placement.on(knots, terms.rows), system)

    def program(self, impossible: Impossible, floor: Floats | None) -> tuple[Program, Integers]:
        """The likelihood with every constraint, and each row's log term (-1 for none)."""
        unconstrained, term_of_row = likelihood(self.knots, self.placed, impossible, floor)
        system, n_auxiliary = self.system, len(self.system.gain)
        program = replace(
            unconstrained,
            linear=np.append(unconstrained.linear, system.gain),
            constant=self.terms.constant,
            differences=widened(unconstrained.differences, system.matrix.shape[1]),
            rows=system.matrix,
            limits=system.limits,
            start=np.append(unconstrained.start, np.zeros(n_auxiliary)),
            scale=np.append(unconstrained.scale, np.maximum(np.abs(system.gain), 1)),
            curve=np.append(unconstrained.curve, np.full(n_auxiliary, -1)),
            time=np.append(unconstrained.time, np.full(n_auxiliary, np.nan)),
            cones=tuple(each.cones for each in system.cones),
        )
        return program, term_of_row
