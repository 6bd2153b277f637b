"""The adapter for cvxpy's solvers."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from stochopt.backends.protocol import Solution
from stochopt.deadline import seconds_left
from stochopt.errors import SolverError
from stochopt.memory import require_memory
from stochopt.programs.cvxpy_form import to_cvxpy
from stochopt.programs.program import Program
from stochopt.progress import watched_call

# The variables that a solver does not take long over. A thread costs a few milliseconds.
_MOST_UNWATCHED = {"CLARABEL": 2000, "ECOS": 2000}
# These take Ctrl-C for themselves.
_WAS_INTERRUPTED: dict[str, Callable[[Any], bool]] = {
    "SCS": lambda info: info["status_val"] == -5,
    "ECOS": lambda info: info["exitFlag"] == -4,
}
# The options of problem.solve that are not the solver's.
_FOR_CVXPY = {"verbose", "warm_start", "canon_backend", "enforce_dpp", "ignore_dpp", "bibtex", "gp", "qcp"}


def _time_limit(name: str) -> dict[str, Any]:
    """So that a solver does not go on in its thread once we have stopped waiting."""
    option, left = {"CLARABEL": "time_limit", "SCS": "time_limit_secs"}.get(name), seconds_left()
    return {option: left} if option and left < np.inf else {}


def _settings(name: str, program: Program) -> dict[str, Any]:
    """Errors in S go as the square root of the gap, so we ask for as much as each solver can reach at this size."""
    size = len(program.linear)
    tolerance = 1e-11 if size <= 200 else 1e-9 if size <= 2000 else 1e-8
    if name == "CLARABEL":
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
        # Clarabel's default of 0.99 steps too close to the exponential cone's boundary and stalls.
        return tolerances | {"max_iter": 300, "max_step_fraction": 0.9, "accept_unknown": True}
    if name == "ECOS":
        return {
            "abstol": max(tolerance, 1e-10),
            "reltol": tolerance,
            "feastol": max(tolerance, 1e-10),
            "max_iters": 300,
        }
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

    >>> so.fit(larynx, so.chain(1, 2), solver=so.CvxpySolver("SCS", eps_abs=1e-9)).report.solver
    'SCS'
    """

    takes_any_program = True

    def __init__(self, name_or_instance: Any, **options: Any) -> None:
        named = isinstance(name_or_instance, str)
        self._solver = name_or_instance.upper() if named else name_or_instance
        self.name: str = self._solver if named else self._solver.name()
        self._options = options

    def solve(self, program: Program) -> Solution:
        advice = "Round the times to fewer distinct values." if program.cones else 'Use solver="NEWTON".'
        require_memory(6000 * len(program.linear), f"{self.name} on this program", advice)
        problem, x = to_cvxpy(program)
        solving = partial(self._solve, problem, _settings(self.name, program) | _time_limit(self.name) | self._options)
        try:
            with warnings.catch_warnings():
                # The status goes in the report, and the certificate judges the accuracy.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                warnings.filterwarnings("ignore", r"\s*The problem is either infeasible or unbounded")
                if len(program.linear) > _MOST_UNWATCHED.get(self.name, 100):
                    watched_call(solving, self.name)
                else:
                    solving()
                seconds_left()
        except MemoryError:
            raise
        except Exception as error:  # each solver has its own kinds, such as for a missing licence
            raise SolverError(f"{self.name} failed: {error}") from error
        if x.value is None:
            raise SolverError(f"{self.name} returned no answer (status {problem.status!r}).")
        duals = [constraint.dual_value for constraint in problem.constraints]
        multipliers = None
        if not program.cones and all(dual is not None for dual in duals):
            multipliers = np.concatenate([np.empty(0), *map(np.ravel, duals)])
        return Solution(x.value, multipliers, problem.status, problem.solver_stats.num_iters or 0)

    def _solve(self, problem: Any, options: dict[str, Any]) -> None:
        """As problem.solve does, but that reports a solver that Ctrl-C stopped as one that failed."""
        with np.errstate(all="ignore"):
            if self.name not in _WAS_INTERRUPTED or not isinstance(self._solver, str) or options.keys() & _FOR_CVXPY:
                problem.solve(solver=self._solver, **options)
                return
            data, chain, inverse = problem.get_problem_data(self._solver, solver_opts=options)
            raw = chain.solve_via_data(problem, data, solver_opts=options)
            if _WAS_INTERRUPTED[self.name](raw["info"]):
                raise KeyboardInterrupt
            seconds_left()  # nobody may be waiting any more
            problem.unpack_results(raw, chain, inverse)

    def __repr__(self) -> str:
        options = "".join(f", {key}={value!r}" for key, value in self._options.items())
        return f"CvxpySolver({self.name!r}{options})"
