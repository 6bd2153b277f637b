"""The constrained NPMLE as a program (Lim, Kim and Wang 2009, after the log transform)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import Cones
from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Flags, Floats, Sparse
from stochopt.constraints.clauses import Clause
from stochopt.constraints.rules import Bound
from stochopt.data.survival_data import SurvivalData
from stochopt.programs.constraint_rows import Block, built_in_block, never_increasing
from stochopt.programs.custom_rows import custom_block, times_asked
from stochopt.programs.knots import choose_knots
from stochopt.programs.likelihood import Placement, likelihood
from stochopt.programs.presolve.envelope import envelope
from stochopt.programs.presolve.feasibility import check_bounds, impossible_terms, raise_conflict
from stochopt.programs.presolve.recession import Directions, nobody_survives
from stochopt.programs.presolve.tie_break import Freedom, is_priced, largest_maximiser
from stochopt.programs.program import Program
from stochopt.programs.size_bias import size_bias


@dataclass(frozen=True, eq=False)
class TieBreak:
    """The second stage: log S is ``base + spread @ z`` for the solution z of `program`, and -inf at `zero`."""

    program: Program
    base: Floats
    spread: Sparse
    zero: Flags
    checked_rows: Flags


class NpmleModel:
    """The likelihood and the constraints on the knots (`full`), and what a solver gets of them (`program`)."""

    def __init__(self, data: SurvivalData, clauses: Sequence[Clause]) -> None:
        self.data, self.clauses = data, list(clauses)
        knots = choose_knots(data, clauses)
        if asked := [t for clause in clauses if clause.is_custom for t in times_asked(clause, knots, data.groups)]:
            knots = choose_knots(data, clauses, asked)
        self.knots = knots
        monotone = never_increasing(knots)
        blocks = [
            custom_block(clause, knots, data.groups, monotone.times)
            if clause.is_custom
            else built_in_block(clause, knots, data._rows)
            for clause in clauses
        ]
        rows, normalisers, self._constant = (
            (data._rows, [], 0.0) if data._weights is None else size_bias(data, clauses, knots)
        )
        self._stack([(-1, monotone), *enumerate(blocks), *((-1, block) for block in normalisers)])
        self._placed = placed = Placement.on(knots, rows)
        # Rows with no probability under the constraints: see docs/constraints.md for the limit taken.
        self.omitted = self.barred = np.zeros(len(placed.left), dtype=bool)
        self._floor = None
        if any(isinstance(clause.rule, Bound) for clause in clauses):
            check_bounds(clauses, len(data.groups), knots, data._rows.start)
            self._floor, ceiling = envelope(clauses, len(data.groups), knots.times, knots.before)
            highest = ceiling[data._rows.group, placed.left]
            self.omitted = highest == 0
            self.barred = data._rows.has_event & (highest <= self._floor[data._rows.group, placed.right])
        self._reduce()

    @property
    def impossible(self) -> Flags:
        return self.omitted | self.barred

    def bar_impossible_events(self) -> bool:
        """Look, by a linear program, for what the envelope missed. True if the program has changed."""
        terms = impossible_terms(self.full, self.kept_terms)
        if terms is None:
            raise_conflict(self.full, self.owner, self.cone_owners, self.clauses)
        if not terms.any():
            return False
        self.barred = self.barred | np.append(terms, False)[self._term]
        self._reduce()
        return True

    def tie_break(self, x: Floats, multipliers: Floats, freedom: Freedom) -> TieBreak:
        full, n_terms = self.full, len(self.full.weights)
        base = np.zeros(len(full.linear))
        base[self.used] = x
        slack = full.limits - full.rows @ base
        prices = self.row_multipliers(multipliers)
        required = full.limits == -np.inf
        for cones, rows, _ in self._cone_rows:
            if cones.exponential:  # a cone that was let go and whose bound c >= 0 is priced needs exp(a) = 0
                required[rows[:, 1]] = is_priced(prices[rows[:, 0]], slack[rows[:, 0]]) & self._slackened[rows[:, 1]]
        zero = self._directions.fewest_zeros(np.append(~self.kept_terms, required))
        assert zero is not None
        slackened = self._slackened
        if (self._free & ~zero).any():
            slackened = Directions(full, self._every_row(), self._free & zero).slackened()[n_terms:]
        checked = ~slackened & np.isfinite(full.limits)
        slack = np.where(self.kept_rows, np.maximum(slack, 0), slack)
        # Variables that the first stage left out are all free.
        freedom = freedom.among(self.used)
        touched = checked & (abs(full.rows) @ ~freedom.pinned > 0)
        program, spread = largest_maximiser(
            base, freedom, (full.curve >= 0) & ~zero, full.rows[touched], slack[touched],
            self._cones_left(slackened)[0],
        )  # fmt: skip
        return TieBreak(program, base, spread, zero, checked)

    def row_multipliers(self, multipliers: Floats) -> Floats:
        prices = np.zeros(len(self.kept_rows))
        prices[self.kept_rows] = multipliers[: len(self.program.limits)]
        return prices

    def _stack(self, blocks: list[tuple[int, Block]]) -> None:
        """Each block comes with the position of its clause, or -1."""
        size = self.knots.size
        self._gain = np.concatenate([np.broadcast_to(block.gain, block.matrix.shape[1] - size) for _, block in blocks])
        width = size + len(self._gain)
        pieces: list[tuple[int, Block]] = []
        self._cone_rows, self.cone_owners = [], []
        shift = 0
        for owner, block in blocks:
            pieces.append((owner, replace(block, matrix=_widened(block.matrix, width, size, shift))))
            for cones in block.cones:
                cones = replace(cones, matrix=_widened(cones.matrix, width, size, shift))
                matrix, limits, releases = cones.recession_rows()
                first = sum(len(piece.limits) for _, piece in pieces)
                self._cone_rows.append((cones, first + np.arange(len(limits)).reshape(releases.shape), releases))
                self.cone_owners.append(owner)
                pieces.append((-1, Block(matrix, limits, np.full(len(limits), np.nan))))
            shift += block.matrix.shape[1] - size
        lengths = [len(piece.limits) for _, piece in pieces]
        self._rows = sparse.vstack([piece.matrix for _, piece in pieces], format="csr")
        self._limits = np.concatenate([piece.limits for _, piece in pieces])
        self.owner = np.repeat(np.array([owner for owner, _ in pieces], dtype=np.int32), lengths)
        self.row_time = np.concatenate([piece.times for _, piece in pieces])
        self.price = np.concatenate([np.broadcast_to(p.price, n) for (_, p), n in zip(pieces, lengths)])

    def _reduce(self) -> None:
        free, self._term = likelihood(self.knots, self._placed, self.omitted, self.barred, self._floor)
        width = self._rows.shape[1]
        extra = (0, width - self.knots.size)
        self.full = full = replace(
            free,
            linear=np.append(free.linear, self._gain),
            constant=self._constant,
            differences=_widened(free.differences, width),
            rows=self._rows,
            limits=self._limits,
            start=np.pad(free.start, extra),
            scale=np.append(free.scale, np.maximum(np.abs(self._gain), 1)),
            curve=np.pad(free.curve, extra, constant_values=-1),
            time=np.pad(free.time, extra, constant_values=np.nan),
            cones=tuple(cones for cones, _, _ in self._cone_rows),
        )
        empty = row_sizes(full.rows) == 0
        if (empty & (full.limits < -1e-12)).any():
            raise_conflict(full, self.owner, self.cone_owners, self.clauses)
        self._free = nobody_survives(full)
        self._directions = Directions(full, self._every_row(), self._free)
        vanishes, self._slackened = np.split(self._directions.slackened(), [len(full.weights)])
        if ((full.limits == -np.inf) & ~self._slackened).any():
            return self._omit_rows_past_zero()
        self.kept_terms = ~vanishes
        self.kept_rows = ~self._slackened & np.isfinite(full.limits) & ~empty
        # An event between two neighbouring knots keeps the curve falling there without any inequality.
        events = self._placed.rows.has_event & ~self.impossible
        group, variable = self._placed.rows.group[events], self.knots.variable
        right = self._placed.right[events]
        neighbours = variable[group, right - 1] == variable[group, self._placed.left[events]]
        self.kept_rows[variable[group, right][neighbours]] = False
        cones, kept = self._cones_left(self._slackened)
        for (_, rows, _), which in zip(self._cone_rows, kept):
            self.kept_rows[rows[which, 0]] = False
        self.program, self.used = full._part(self.kept_terms, self.kept_rows, cones)

    def _omit_rows_past_zero(self) -> None:
        required = np.append(np.zeros(len(self.full.weights), dtype=bool), self.full.limits == -np.inf)
        zero = Directions(self.full, self._every_row(), self.full.curve >= 0).fewest_zeros(required)
        if zero is None:
            raise_conflict(self.full, self.owner, self.cone_owners, self.clauses)
        left = self.knots.variable[self._placed.rows.group, self._placed.left]
        self.omitted = self.omitted | np.append(zero, False)[left]
        self._reduce()

    def _every_row(self) -> Sparse:
        return sparse.vstack([self.full.differences, self.full.rows], format="csr")

    def _cones_left(self, slackened: Flags) -> tuple[tuple[Cones, ...], list[Flags]]:
        kept = [(slackened[rows] & releases).sum(axis=1) == 0 for _, rows, releases in self._cone_rows]
        return tuple(cones.take(which) for cones, which in zip(self.full.cones, kept) if which.any()), kept


def _widened(matrix: Sparse, width: int, first_moved: int = 0, shift: int = 0) -> Sparse:
    """The matrix with `width` columns, those from `first_moved` on moved right by `shift`."""
    columns = matrix.indices + shift * (matrix.indices >= first_moved) if shift else matrix.indices
    return sparse.csr_array((matrix.data, columns, matrix.indptr), shape=(matrix.shape[0], width))
