"""A constrained estimate written out in full: what is the same on every scale, and what each must say for itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags, Floats, Integers
from stochopt.constraints.clauses import Clause, constrained_groups
from stochopt.observations.base import Observations
from stochopt.observations.likelihood import LikelihoodTerms
from stochopt.programs.constraint_system import STRUCTURE, SUPPORT, ConstraintSystem, never_increasing
from stochopt.programs.knots import knots_for_steps
from stochopt.programs.likelihood import ImpossibleRows, Placement
from stochopt.programs.program import Program

# Where S = 0 is a constraint and not a limit, solvers stop this far short of it.
NOISE_AT_ZERO = 1e-8


@dataclass(frozen=True, eq=False)
class Formulation(ABC):
    """The NPMLE's variables, likelihood and constraints on one scale. `programs/scales/` has a subclass for each.

    `programs/squares.py` puts a sum of squares in place of the likelihood. The program may have no maximiser, or
    limits of -inf, so it goes through presolve before any solver.
    """

    observations: Observations
    clauses: Sequence[Clause]
    knots: Knots
    terms: LikelihoodTerms
    placed: Placement
    system: ConstraintSystem  # its first rows are the `structure`

    scale: ClassVar[Scale]
    variables_in_words: ClassVar[str]
    structure_in_words: ClassVar[str | None]

    @classmethod
    def of(cls, observations: Observations, clauses: Sequence[Clause]) -> Self:
        """Choose the knots and write the constraints."""
        knots = cls.knots_for(observations, clauses)
        terms = observations.likelihood.terms(knots, constrained_groups(clauses, len(observations.curve_keys)))
        system = cls._system(observations, clauses, knots, terms)
        return cls(observations, clauses, knots, terms, Placement.on(knots, terms.rows), system)

    def under(self, clauses: Sequence[Clause]) -> Self:
        """The same objective under other clauses."""
        return self.of(self.observations, clauses)

    @classmethod
    def _system(
        cls, observations: Observations, clauses: Sequence[Clause], knots: Knots, terms: LikelihoodTerms
    ) -> ConstraintSystem:
        """All the constraints. A clause that this scale cannot take is implied by the others."""
        written = [(owner, clause) for owner, clause in enumerate(clauses) if cls.scale in clause.traits.scales]
        blocks = [
            (STRUCTURE, cls.structure(knots)),
            *((owner, clause.rule.block(clause.window, knots, observations)) for owner, clause in written),
            *((STRUCTURE, block) for block in terms.normalisers),
            *((SUPPORT, block) for block in terms.support),
        ]
        return ConstraintSystem.stack(knots.n_variables, blocks)

    @classmethod
    def knots_for(cls, observations: Observations, clauses: Sequence[Clause]) -> Knots:
        """The times at which the curves may drop, and the variable of each group at each."""
        return knots_for_steps(observations, clauses, cls.scale)

    @classmethod
    def structure(cls, knots: Knots) -> Block:
        """The rows that make the variables those of survival curves. Row i is about variable i."""
        return never_increasing(knots)

    @abstractmethod
    def objective(self, impossible: ImpossibleRows, floor: Floats | None) -> tuple[Program, Integers]:
        """The unconstrained program, and each row's log term (-1 for none). It starts above the `floor` on S."""

    @abstractmethod
    def likelihood_in_words(self) -> str:
        """One subject's log-likelihood, as a printed problem shows it."""

    @abstractmethod
    def survival(self, x: Floats, is_infinite: Flags) -> Floats:
        """The values of S by group and knot, where the variables that are flagged stand for -inf."""

    @property
    def along_chains(self) -> tuple[Knots, Placement]:
        """The knots and the rows, in the direction in which each group's variables fall."""
        return self.knots, self.placed

    def may_recede(self, likelihood: Program) -> Flags:
        """The variables that can go to -inf at no cost: on log S, where nobody is known to survive."""
        may_recede = np.zeros(len(likelihood.linear), dtype=bool)
        for chain in likelihood._chains:
            n_known_to_survive = np.cumsum(likelihood.linear[chain][::-1])[::-1]
            may_recede[chain] = n_known_to_survive == 0
        return may_recede

    def rows_that_events_imply(self, impossible: ImpossibleRows) -> Integers:
        """The rows of the `structure` that hold strictly, because an event lies between their two knots."""
        knots, placed = self.along_chains
        events = placed.has_event & ~impossible.rows
        group = placed.rows.group[events]
        left = placed.left[events]
        right = placed.right[events]
        between_neighbours = knots.variable[group, right - 1] == knots.variable[group, left]
        return knots.variable[group, right][between_neighbours]

    def rows_that_fall_to_zero(self) -> Integers:
        """The rows of the `structure` at which the objective wants a curve to go to -inf, though no term says so."""
        return np.empty(0, dtype=int)

    def cost_of_falling(self) -> Floats:
        """Each curve's weight in the choice of the largest maximiser."""
        return np.ones(len(self.knots.variable))

    def constrained(self, likelihood: Program) -> Program:
        """The full program: the likelihood with every constraint and the penalty."""
        return self.system.applied_to(likelihood, self.terms.constant)

    def _tidied(self, survival: Floats) -> Floats:
        """The curves without the rounding by which S leaves [0, 1], rises, or stays above 0 where nobody survives."""
        last_alive = np.zeros(len(survival), dtype=int)
        np.maximum.at(last_alive, self.placed.rows.group, self.placed.left)
        nobody_survives = np.arange(survival.shape[1]) > last_alive[:, None]
        survival = np.where(nobody_survives & (survival < NOISE_AT_ZERO), 0.0, survival)
        return np.minimum.accumulate(survival.clip(0, 1), axis=1)
