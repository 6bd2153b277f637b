"""The constraints of a Cox fit as rows on its program's variables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.effects import Effects
from stochopt.algebra.sparse import largest_entries, row_sizes
from stochopt.arrays import Flags, Floats
from stochopt.backends.driver import Certified
from stochopt.constraints.clauses import Clause
from stochopt.estimators.shadow_prices import ShadowPrices
from stochopt.observations.base import Observations
from stochopt.programs.constraint_system import STRUCTURE, ConstraintSystem
from stochopt.programs.freedom import has_positive_multiplier
from stochopt.programs.presolve.conflicts import raise_conflict
from stochopt.programs.presolve.feasibility import is_feasible
from stochopt.programs.program import Program


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The variables with ``rows @ x <= limits``. `left_out` names the constraints that say more than these rows do."""

    rows: Floats
    limits: Floats
    names: list[str]  # by row
    left_out: list[str]


@dataclass(frozen=True, eq=False)
class CoefficientConstraints:
    """The clauses, stacked. `names` has the words for each row of the system."""

    clauses: Sequence[Clause]
    size: int
    system: ConstraintSystem
    names: list[str]

    @classmethod
    def of(cls, clauses: Sequence[Clause], effects: Effects, observations: Observations) -> "CoefficientConstraints":
        written = [clause.on_coefficients(effects, observations) for clause in clauses]
        nothing = Block(sparse.csr_array((0, effects.size)), np.empty(0), np.empty(0))
        blocks = [_on_variables(each.block, effects) for each in written]
        system = ConstraintSystem.stack(effects.size, [(STRUCTURE, nothing), *enumerate(blocks)])
        names = [clauses[owner].name for owner in system.owners]
        for owner, each in enumerate(written):
            for row, label in zip(np.flatnonzero(system.owners == owner), each.labels):
                names[row] += f", {label}"
        return cls(clauses, effects.size, system, names)

    def applied_to(self, likelihood: Program) -> Program:
        """The program of the likelihood under the constraints; an InfeasibleError if they cannot all hold."""
        full = self.system.applied_to(likelihood)
        if full.cones or (full.limits < 0).any():  # or else coefficients of 0 obey them
            self._require_feasible(full)
        kept = self.system.for_solvers
        return replace(full, rows=full.rows[kept], limits=full.limits[kept])

    @cached_property
    def polyhedron(self) -> Polyhedron:
        """The linear rows that have no variables of their own."""
        system = self.system
        is_plain = row_sizes(system.matrix[:, self.size :]) == 0
        beyond = {*system.owners[system.for_solvers & ~is_plain].tolist(), *(each.owner for each in system.cones)}
        kept = system.for_solvers & is_plain
        return Polyhedron(
            system.matrix[kept][:, : self.size].toarray(),
            system.limits[kept],
            [self.names[row] for row in np.flatnonzero(kept)],
            [self.clauses[owner].name for owner in sorted(beyond) if not self.clauses[owner].traits.is_penalty],
        )

    def prices(self, program: Program, answer: Certified) -> ShadowPrices:
        """The multipliers of the rows that bind, each under its own name."""
        system = self.system
        kept = np.flatnonzero(system.for_solvers)
        multipliers = answer.multipliers[: len(kept)]
        binds = has_positive_multiplier(multipliers, program.limits - program.rows @ answer.x)
        rows = kept[binds]
        names = list(dict.fromkeys(self.names[row] for row in rows))
        owners = np.array([names.index(self.names[row]) for row in rows], dtype=int)
        is_constraint = [not self.clauses[owner].traits.is_penalty for owner in system.owners[rows]]
        prices = np.where(is_constraint, system.prices[rows], 0.0)
        return ShadowPrices(names, owners, system.times[rows], multipliers[binds], prices, system.matrix[rows])

    def _require_feasible(self, full: Program) -> None:
        system = self.system

        def can_hold(chosen: list[int]) -> bool:
            rows: Flags = np.isin(system.owners, chosen) & (full.limits < np.inf)
            cones = np.isin([each.owner for each in system.cones], chosen)
            return bool(np.isfinite(full.limits[rows]).all()) and is_feasible(full, rows, cones)

        if not can_hold(list(range(len(self.clauses)))):
            raise_conflict(
                self.clauses, can_hold, lambda needed: "no coefficients obey it" if len(needed) == 1 else None
            )


def _on_variables(block: Block, effects: Effects) -> Block:
    """A block on the coefficients as one on the program's variables, with rows whose largest entry is 1."""
    block = block.substituted(sparse.diags_array(1 / effects.spreads, format="csr", shape=(effects.size,) * 2))
    scale = 1 / largest_entries(block.matrix)
    matrix = sparse.csr_array(sparse.diags_array(scale, shape=(len(scale),) * 2) @ block.matrix)
    return replace(block, matrix=matrix, limits=block.limits * scale, price=block.price * scale)
