"""What a solver is."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from stochopt.arrays import Floats
from stochopt.programs.program import Program


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer: the point ``x``, and optionally a multiplier for each of the program's rows.

    Parameters
    ----------
    x : ndarray
        A finite value for each of the program's variables.
    multipliers : ndarray, optional
        The Lagrange multiplier, at least 0, of each row of ``program.rows @ x <= program.limits``. Without them the
        certificate gets its own, by Newton steps from ``x``.
    status : str, default "optimal"
        The solver's own word for how it ended. It is quoted in errors, and never trusted.
    iterations : int, default 0
        The number of steps taken, for ``fit.report``.

    Examples
    --------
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

    It need not inherit from this class. It gets a likelihood with a quadratic penalty, or in other coordinates than
    log S, only if it also has an attribute ``takes_any_program`` that is true.

    Examples
    --------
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
    def name(self) -> str:
        """The name by which reports and errors call the solver.

        Examples
        --------
        >>> so.CvxpySolver("scs").name
        'SCS'
        """

    def solve(self, program: Program) -> Solution:
        """Maximise a program.

        Parameters
        ----------
        program : Program
            The objective and the constraints. Its arrays are read-only.

        Returns
        -------
        Solution
            The maximiser. It is refined and certified afterwards, and must be right to about 0.001 in S.

        Raises
        ------
        SolverError
            If no answer is found.

        Examples
        --------
        >>> [program] = so.problem(larynx, so.chain(1, 2)).programs()
        >>> round(program.objective(so.CvxpySolver("CLARABEL").solve(program).x), 4)
        -79.1038
        """
