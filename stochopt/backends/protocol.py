"""What a solver is."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from stochopt.arrays import Floats
from stochopt.programs.program import Program


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer: the point ``x``, and optionally a multiplier for each of the program's rows.

    ``status`` is reported, never trusted.

    >>> so.Solution(np.zeros(3), iterations=12).status
    'optimal'
    """

    x: Floats
    multipliers: Floats | None = None
    status: str = "optimal"
    iterations: int = 0


@runtime_checkable
class Solver(Protocol):
    """An object with a ``name`` that solves a `Program`, or raises `SolverError`.

    Its answer goes through the same certificate as every other, so a wrong one is refused:

    >>> class Guess:
    ...     name = "guess"
    ...     def solve(self, program):
    ...         return so.Solution(program.start)
    >>> so.fit(larynx, so.chain(1, 2), solver=Guess())
    Traceback (most recent call last):
    stochopt.errors.SolverError: The answer of guess (status 'optimal') failed the certificate...
    """

    @property
    def name(self) -> str: ...

    def solve(self, program: Program) -> Solution: ...
