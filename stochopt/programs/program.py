"""The one form of convex program that every estimator uses and every solver takes."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import Cones
from stochopt.algebra.sparse import keep_columns
from stochopt.arrays import Flags, Floats, Integers, Sparse


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """What a solver receives::

        maximise    linear @ x + weights @ log(1 - exp(differences @ x)) - x @ quadratic @ x / 2 + constant
        subject to  rows @ x <= limits

    The matrices are SciPy sparse arrays. In a likelihood, x[i] is log S of group ``curve[i]`` at
    ``time[i]``, and ``quadratic`` is None;
    in least squares and linear programs ``weights`` is empty. ``start`` is a rough guess,
    not always feasible. ``cones`` is empty unless a custom constraint is non-linear; a solver that
    cannot take cones need not check, because the certificate does.

    >>> program = so.problem(larynx, so.chain(1, 2)).programs()[0]
    >>> program.rows.shape
    (37, 38)
    >>> bool(program.objective(program.start) < -79.1)
    True
    """

    linear: Floats
    differences: Sparse
    weights: Floats
    rows: Sparse
    limits: Floats
    start: Floats
    # The size of the gradient to expect at each variable: in a likelihood, the number at risk.
    scale: Floats
    # The group whose log S each variable is (a group's variables come in time order), or -1.
    curve: Integers
    time: Floats  # of each such variable; NaN for the others
    quadratic: Sparse | None = None
    constant: float = 0.0
    cones: tuple[Cones, ...] = field(default=())

    @classmethod
    def without_likelihood(
        cls,
        linear: Floats,
        rows: Sparse,
        limits: Floats,
        squares: Floats | None = None,
        constant: float = 0.0,
    ) -> "Program":
        """A linear program, or with the diagonal `squares` a quadratic one."""
        size = len(linear)
        return cls(
            linear=linear,
            differences=sparse.csr_array((0, size)),
            weights=np.empty(0),
            rows=rows,
            limits=limits,
            start=np.zeros(size),
            scale=np.ones(size) if squares is None else np.where(squares > 0, squares, 1.0),
            curve=np.full(size, -1),
            time=np.full(size, np.nan),
            quadratic=None if squares is None else sparse.diags_array(squares, format="csr"),
            constant=constant,
        )

    def objective(self, x: Floats) -> float:
        """The objective at x; -inf where an event has no probability."""
        drops = -(self.differences @ x)
        if not (drops > 0).all():
            return -np.inf
        value = self.linear @ x + self.weights @ np.log(-np.expm1(-drops)) + self.constant
        return float(value if self.quadratic is None else value - x @ (self.quadratic @ x) / 2)

    def gradient(self, x: Floats) -> Floats:
        """The gradient of the objective at an x where it is finite."""
        exponents = self.differences @ x
        slope = self.linear + self.differences.T @ (self.weights * np.exp(exponents) / np.expm1(exponents))
        return slope if self.quadratic is None else slope - self.quadratic @ x

    def __repr__(self) -> str:
        cones = sum(block.count for block in self.cones)
        return (
            f"Program({len(self.linear)} variables, {len(self.weights)} log terms, "
            f"{len(self.limits)} linear inequalities{f', {cones} cones' if cones else ''})"
        )

    @cached_property
    def _chains(self) -> list[Integers]:
        """Each group's variables in time order."""
        groups = np.flatnonzero(np.bincount(self.curve + 1, minlength=1)[1:])
        return [np.flatnonzero(self.curve == group) for group in groups]

    @cached_property
    def _mass(self) -> float:
        """The size against which errors in the objective are judged: about the number of subjects."""
        return float(1 + sum(self.scale[chain].max() for chain in self._chains) + self.scale[self.curve < 0].sum())

    def _part(self, terms: Flags, rows: Flags, cones: tuple[Cones, ...]) -> tuple["Program", Flags]:
        """The program on some of the terms, rows and cones, and which variables it still uses."""
        differences, matrix = self.differences[terms], self.rows[rows]
        used = self.linear != 0
        for block in (differences, matrix, *(block.matrix for block in cones)):
            used[block.indices] = True
        if self.quadratic is not None:
            used[self.quadratic.indices] = True
        part = replace(
            self,
            linear=self.linear[used],
            differences=keep_columns(differences, used),
            weights=self.weights[terms],
            rows=keep_columns(matrix, used),
            limits=self.limits[rows],
            start=self.start[used],
            scale=self.scale[used],
            curve=self.curve[used],
            time=self.time[used],
            quadratic=None if self.quadratic is None else keep_columns(self.quadratic[used], used),
            cones=tuple(replace(block, matrix=keep_columns(block.matrix, used)) for block in cones),
        )
        return part, used
