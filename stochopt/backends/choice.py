"""Turning the user's `solver=` into the solvers that are tried."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec

from stochopt.backends.cvxpy_solver import CvxpySolver
from stochopt.backends.newton.solver import NewtonSolver
from stochopt.backends.protocol import Solver
from stochopt.data.labels import listing, suggestion
from stochopt.errors import SolverError
from stochopt.programs.program import Program

# The sizes above which NEWTON goes first, without cones and with them, and above which SCS and cvxpy are not tried.
# They are measured in docs/performance.md.
MOST_CVXPY_VARIABLES = 300
_MOST_CONIC_VARIABLES = 500
_HOPELESS_SCS_VARIABLES = 2000
_HOPELESS_CVXPY_VARIABLES = 100_000


@dataclass(frozen=True)
class SolverChoice:
    """A `named` solver is used or fails. Without one the choice is "auto", which falls back."""

    named: Solver | None = None
    speed_first: bool = False  # "auto" as loops of many fits need it: our own solvers first, whatever the size

    @classmethod
    def of(cls, solver: str | Solver) -> "SolverChoice":
        """The choice that the user's `solver=` stands for. Anything that is no solver raises `SolverError`."""
        return cls(None if is_named(solver, "auto") else _look_up(solver))

    def prefers_structured(self, *, is_large: bool = True) -> bool:
        """Whether an estimator should use an algorithm of its own, all of which go by the name NEWTON."""
        return isinstance(self.named, NewtonSolver) or (self.named is None and (self.speed_first or is_large))

    def candidates(self, program: Program) -> Sequence[Solver]:
        """The solvers to try in turn."""
        if self.named is not None:
            return [self.named]
        size = len(program.linear)
        names = ("CLARABEL", "ECOS", "SCS") if size <= _HOPELESS_SCS_VARIABLES else ("CLARABEL", "ECOS")
        installed = [name for name in names if find_spec(name.lower())]
        if program.cones:
            rough = [RoughStart(name) for name in installed]
            return [NewtonSolver(), *rough] if size > _MOST_CONIC_VARIABLES else [*rough, NewtonSolver()]
        general = [CvxpySolver(name) for name in installed]
        if self.speed_first or size > MOST_CVXPY_VARIABLES:
            return [NewtonSolver(), *general] if size <= _HOPELESS_CVXPY_VARIABLES else [NewtonSolver()]
        return [general[0], NewtonSolver(), *general[1:]]


AUTO = SolverChoice()
FASTEST = SolverChoice(speed_first=True)


class RoughStart(CvxpySolver):
    """A cvxpy solver whose answer, however rough, NEWTON may finish. With cones NEWTON is surest near the optimum."""


@cache
def installed_solvers() -> tuple[str, ...]:
    import cvxpy as cp

    return tuple(cp.installed_solvers())


def is_named(solver: str | Solver, name: str) -> bool:
    """Whether the solver is given as this name, in upper or lower case."""
    return isinstance(solver, str) and solver.upper() == name.upper()


def _look_up(solver: str | Solver) -> Solver:
    if is_named(solver, "NEWTON"):
        return NewtonSolver()
    if is_named(solver, "CLOSED_FORM"):  # whoever has one takes it before coming here
        raise SolverError('No closed form applies: solver="CLOSED_FORM" is for fits. Use solver="auto".')
    if isinstance(solver, str):
        if solver.upper() not in installed_solvers():
            names = ["auto", "NEWTON", "CLOSED_FORM", *installed_solvers()]
            ending = ". Install it with: pip install ecos" if is_named(solver, "ECOS") else suggestion(solver, names)
            raise SolverError(f"Solver {solver!r} is not installed. The choices are {listing(names)}{ending}")
        return CvxpySolver(solver)
    if not isinstance(solver, Solver) or isinstance(solver, type) or not isinstance(solver.name, str):
        raise SolverError(
            "solver must be a name, a so.CvxpySolver, or an object with a text attribute name and a method "
            f"solve(program); got {solver!r}."
        )
    return solver
