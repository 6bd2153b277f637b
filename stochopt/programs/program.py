"""The one form of convex program that every estimator uses and every solver takes."""

from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import Cones
from stochopt.algebra.sparse import read_only
from stochopt.arrays import Floats, Integers, Sparse
from stochopt.programs.terms import Linear, LogProbabilities, Quadratic, Term


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """What a solver receives::

        maximise    linear @ x + weights @ log(1 - exp(differences @ x)) - x @ quadratic @ x / 2 + constant
        subject to  rows @ x <= limits

    The matrices are SciPy sparse arrays, and all arrays are read-only: copy one to change it. In a
    likelihood, x[i] is log S of group ``curve[i]`` at ``time[i]``, and ``quadratic`` is None; in least
    squares and linear programs ``weights`` is empty. ``start`` is a rough guess, not always feasible.
    ``cones`` is empty unless a custom constraint is non-linear; a solver that cannot take cones need
    not check, because the certificate does.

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
    # Terms of the objective beyond those above. `start` must lie where they are finite.
    _further_terms: tuple[Term, ...] = ()

    def __post_init__(self) -> None:
        """Read-only views, so that no solver can change the program that its answer is checked against."""
        arrays = ["linear", "differences", "weights", "rows", "limits", "start", "scale", "curve", "time"]
        for name in arrays if self.quadratic is None else [*arrays, "quadratic"]:
            object.__setattr__(self, name, read_only(getattr(self, name)))
        cones = (replace(each, matrix=read_only(each.matrix), offset=read_only(each.offset)) for each in self.cones)
        object.__setattr__(self, "cones", tuple(cones))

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
        return sum(term.value(x) for term in self._terms)

    def gradient(self, x: Floats) -> Floats:
        """The gradient of the objective at an x where it is finite."""
        return reduce(np.add, (term.gradient(x) for term in self._terms), np.zeros(len(x)))

    def __repr__(self) -> str:
        cones = sum(block.count for block in self.cones)
        return (
            f"Program({len(self.linear)} variables, {len(self.weights)} log terms, "
            f"{len(self.limits)} linear inequalities{f', {cones} cones' if cones else ''})"
        )

    @property
    def _log_terms(self) -> LogProbabilities:
        return LogProbabilities(self.differences, self.weights)

    @property
    def _terms(self) -> list[Term]:
        terms: list[Term] = [Linear(self.linear, self.constant)]
        if len(self.weights):
            terms.append(self._log_terms)
        if self.quadratic is not None:
            terms.append(Quadratic(self.quadratic))
        return [*terms, *self._further_terms]

    @cached_property
    def _chains(self) -> list[Integers]:
        """Each group's variables in time order."""
        groups = np.flatnonzero(np.bincount(self.curve + 1, minlength=1)[1:])
        return [np.flatnonzero(self.curve == group) for group in groups]

    @cached_property
    def _n_subjects(self) -> float:
        """The size against which errors in the objective are judged: about the number of subjects."""
        return float(1 + sum(self.scale[chain].max() for chain in self._chains) + self.scale[self.curve < 0].sum())
