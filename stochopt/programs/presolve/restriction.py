"""A program on some of another's terms, rows and cones, and the way back."""

from dataclasses import dataclass, replace

import numpy as np

from stochopt.algebra.sparse import keep_columns
from stochopt.arrays import Flags, Floats
from stochopt.programs.program import Program
from stochopt.programs.terms import Quadratic


@dataclass(frozen=True, eq=False)
class Kept:
    """Which log terms, rows and cones of a program stay. Each reduction narrows it, so matrices are cut only once."""

    terms: Flags
    rows: Flags
    cones: tuple[Flags, ...]

    @classmethod
    def all_of(cls, program: Program) -> "Kept":
        cones = tuple(np.ones(each.count, dtype=bool) for each in program.cones)
        return cls(np.ones(len(program.weights), dtype=bool), np.ones(len(program.limits), dtype=bool), cones)


@dataclass(frozen=True, eq=False)
class Restriction:
    """A `program` that has what was `kept` of a larger one, on the variables that are still `used`."""

    program: Program
    kept: Kept
    used: Flags

    @classmethod
    def of(cls, full: Program, kept: Kept) -> "Restriction":
        """Cut a program down to what is kept, and drop the variables that then appear nowhere."""
        differences = full.differences[kept.terms]
        rows = full.rows[kept.rows]
        cones = [each.take(which) for each, which in zip(full.cones, kept.cones) if which.any()]
        matrices = [differences, rows, *(each.matrix for each in cones)]
        matrices += [term.curved_directions() for term in full._further_terms]
        used = full.linear != 0
        for matrix in matrices if full.quadratic is None else [*matrices, full.quadratic]:
            used[matrix.indices] = True
        program = replace(
            full,
            linear=full.linear[used],
            differences=keep_columns(differences, used),
            weights=full.weights[kept.terms],
            rows=keep_columns(rows, used),
            limits=full.limits[kept.rows],
            start=full.start[used],
            scale=full.scale[used],
            curve=full.curve[used],
            time=full.time[used],
            quadratic=None if full.quadratic is None else Quadratic(full.quadratic).on_variables(used).matrix,
            cones=tuple(replace(each, matrix=keep_columns(each.matrix, used)) for each in cones),
            _offsets=None if full._offsets is None else full._offsets[kept.terms],
            _is_plain=None if full._is_plain is None else full._is_plain[kept.terms],
            _further_terms=tuple(term.on_variables(used) for term in full._further_terms),
        )
        return cls(program, kept, used)

    def full_point(self, x: Floats) -> Floats:
        """The point x among the variables of the larger program, with 0 for those that were left out."""
        point = np.zeros(len(self.used))
        point[self.used] = x
        return point

    def full_multipliers(self, multipliers: Floats) -> Floats:
        """A multiplier for each row of the larger program, 0 if it was left out. The cones' multipliers are dropped."""
        by_row = np.zeros(len(self.kept.rows))
        by_row[self.kept.rows] = multipliers[: len(self.program.limits)]
        return by_row
