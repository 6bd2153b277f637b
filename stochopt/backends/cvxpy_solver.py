"""The adapter for cvxpy's solvers."""

from typing import TYPE_CHECKING, Any

import numpy as np

from stochopt.backends.protocol import Solution
from stochopt.cvxpy_call import solve_with_cvxpy
from stochopt.errors import SolverError
from stochopt.memory import require_memory
from stochopt.programs.cvxpy_form import to_cvxpy
from stochopt.programs.program import Program

if TYPE_CHECKING:
    from cvxpy.reductions.solvers.solver import Solver as CvxpyInterface

_BYTES_PER_VARIABLE = 6000  # about what cvxpy and a solver take together
_FINEST_ECOS_TOLERANCE = 1e-10  # for its absolute errors, which is as much as it can reach


def _settings(name: str, program: Program, size: int) -> dict[str, float]:
    """Our options for a solver on `size` variables.

    Errors in S go as the square root of the gap, so they ask for all that it can reach.
    """
    tolerance = 1e-11 if size <= 200 else 1e-9 if size <= 2000 else 1e-8
    if name == "CLARABEL":
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        # Clarabel's default of 0.99 steps too close to the exponential cone's boundary and stalls.
        return tolerances | {"max_iter": 300, "max_step_fraction": 0.9, "accept_unknown": True}
    if name == "ECOS":
        absolute = max(tolerance, _FINEST_ECOS_TOLERANCE)
        return {"abstol": absolute, "reltol": tolerance, "feastol": absolute, "max_iters": 300}
    if name == "OSQP":
        return {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 200_000}
    if name != "SCS":
        return {}
    settings = {"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 50_000}
    if size > 200 and len(program.weights):
        # SCS's own scaling drifts away from the size of the multipliers, which is about the number at risk.
        typical = float(np.median(program._log_terms.inverse_probabilities(program.start)))
        settings |= {"adaptive_scale": False, "scale": 2 * typical}
    return settings


class CvxpySolver:
    """A cvxpy solver, by name or as an instance, with options that override our tuned settings.

    Parameters
    ----------
    name_or_instance : str or cvxpy solver
        The name of an installed solver, such as "CLARABEL", in upper or lower case; or an instance of one of cvxpy's
        solver classes.
    **options
        The solver's own options, as ``cvxpy.Problem.solve`` takes them.

    Attributes
    ----------
    name : str
        The solver's name, as ``fit.report.solver`` gives it.
    takes_any_program : bool
        Always true. See `Solver`.

    Examples
    --------
    >>> so.fit(larynx, so.chain(1, 2), solver=so.CvxpySolver("SCS", eps_abs=1e-9)).report.solver
    'SCS'
    """

    takes_any_program = True

    def __init__(self, name_or_instance: "str | CvxpyInterface", **options: Any) -> None:
        self._solver = name_or_instance.upper() if isinstance(name_or_instance, str) else name_or_instance
        self.name: str = self._solver if isinstance(self._solver, str) else self._solver.name()
        self._options = options

    def solve(self, program: Program) -> Solution:
        """Solve a program with cvxpy.

        Parameters
        ----------
        program : Program
            The program to maximise.

        Returns
        -------
        Solution
            The solver's own answer, not yet certified. It has no multipliers if the program has cones.

        Raises
        ------
        SolverError
            If the solver fails or finds no answer, or if the program would not fit in memory.

        Examples
        --------
        >>> [program] = so.problem(larynx, so.chain(1, 2)).programs()
        >>> round(program.objective(so.CvxpySolver("CLARABEL").solve(program).x), 3)
        -79.104
        """
        advice = "Round the times to fewer distinct values." if program.cones else 'Use solver="NEWTON".'
        require_memory(_BYTES_PER_VARIABLE * len(program.linear), f"{self.name} on this program", advice)
        problem, x = to_cvxpy(program)
        size = sum(variable.size for variable in problem.variables())
        outcome = solve_with_cvxpy(problem, x, self._solver, _settings(self.name, program, size) | self._options)
        if outcome.point is None:
            raise SolverError(f"{self.name} returned no answer (status {outcome.status!r}).")
        duals = outcome.duals[: min(len(program.limits), 1)]  # the linear rows are the first constraint
        multipliers = None
        if not program.cones and all(dual is not None for dual in duals):
            multipliers = np.concatenate([np.empty(0), *(np.ravel(dual) for dual in duals if dual is not None)])
        return Solution(outcome.point, multipliers, outcome.status, outcome.iterations)

    def __repr__(self) -> str:
        options = "".join(f", {key}={value!r}" for key, value in self._options.items())
        return f"CvxpySolver({self.name!r}{options})"
