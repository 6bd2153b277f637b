"""The scale of S, held as x = S - 1. Areas and distances are linear in it; late entry and size bias not concave."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Flags, Floats, Integers
from stochopt.programs.formulation import Formulation
from stochopt.programs.likelihood import ImpossibleRows, likelihood
from stochopt.programs.program import Program


class OnSurvival(Formulation):
    scale = Scale.SURVIVAL
    variables_in_words = "S[g](t)"
    structure_in_words = "S never increases, from 1 to no less than 0"

    @classmethod
    def structure(cls, knots: Knots) -> Block:
        falling = super().structure(knots)
        last = knots.variable[:, -1]
        matrix = sparse.vstack([falling.matrix, sparse_rows(knots.n_variables, (last, -1.0))], format="csr")
        times = np.append(falling.times, np.full(len(last), knots.times[-1]))
        return Block(matrix, np.append(falling.limits, np.ones(len(last))), times, price=0.0)

    def likelihood_in_words(self) -> str:
        return "log(S(L) - S(R))"

    def objective(self, impossible: ImpossibleRows, floor: Floats | None) -> tuple[Program, Integers]:
        """The sum of log(S(L) - S(R)), and each row's term. A censored row is an interval that ends at S = 0."""
        in_logarithms, _ = likelihood(self.knots, self.placed, impossible, floor)
        size = self.knots.n_variables
        placed = self.placed
        has_term = ~impossible.rows
        left, right = (self.knots.variable[placed.rows.group, knot][has_term] for knot in (placed.left, placed.right))
        # One integer stands for both ends, so that rows with the same two share a term. A censored row's right is -1.
        codes = (right.astype(np.int64) + 1) * (size + 1) + left + 1
        ends, position = np.unique(codes, return_inverse=True)
        right, left = ends // (size + 1) - 1, ends % (size + 1) - 1
        term_of_row = np.full(len(has_term), -1)
        term_of_row[has_term] = position
        group_sizes = self.observations.sizes[in_logarithms.curve] + 1
        program = replace(
            in_logarithms,
            linear=np.zeros(size),
            differences=sparse_rows(size, (right, 1.0), (left, -1.0)),
            weights=np.bincount(position, placed.rows.counts[has_term], minlength=len(ends)).astype(float),
            start=np.expm1(in_logarithms.start),
            scale=np.minimum(in_logarithms.scale / np.exp(in_logarithms.start), group_sizes),
            _coordinates=self.scale,
            _is_plain=np.ones(len(ends), dtype=bool),
            _offsets=(right < 0).astype(float),
        )
        return program, term_of_row

    def may_recede(self, likelihood: Program) -> Flags:
        return np.zeros(len(likelihood.linear), dtype=bool)

    def survival(self, x: Floats, is_infinite: Flags) -> Floats:
        return self._tidied(1 + np.append(x, 0.0)[self.knots.variable])
