"""Solving a cvxpy problem so that Ctrl-C and the time limit stop it, and the process is left as it was.

`cvxpy.Problem.solve` will not do. It cannot be stopped, it reports Ctrl-C as a solver's failure, and its warnings
could be hidden only by changing filters that all threads share.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.deadline import seconds_left
from stochopt.errors import SolverError
from stochopt.progress import watched_call
from stochopt.worker_process import in_worker_process

if TYPE_CHECKING:
    import cvxpy as cp
    from clarabel import DefaultSolution
    from cvxpy.reductions.solvers.solver import Solver as CvxpyInterface

# Up to this many variables a solver ends within about a second, and is spared the milliseconds that a thread costs.
_MOST_QUICK_VARIABLES = {"CLARABEL": 2000, "ECOS": 2000}
_MOST_QUICK_VARIABLES_OTHERWISE = 100
# Beyond this size, setting up takes a solver long, and SCS loses a Ctrl-C that comes meanwhile.
_MOST_VARIABLES_HERE = 20_000
_TIME_LIMIT_OPTIONS = {"CLARABEL": "time_limit", "SCS": "time_limit_secs", "OSQP": "time_limit"}
# These solvers take Ctrl-C for themselves while they run, and report it in their raw result, each in its own form.
_WAS_INTERRUPTED: dict[str, Callable[[Any], bool]] = {
    "SCS": lambda raw: raw["info"]["status_val"] == -5,
    "ECOS": lambda raw: raw["info"]["exitFlag"] == -4,
    "OSQP": lambda raw: raw.info.status == "interrupted",
}
# Each puts back the signal handler that it found. If two overlapped, the later would put back the earlier's.
_SIGNAL_HANDLER_LOCK = threading.Lock()
_SECONDS_BETWEEN_LOOKS = 0.1
# Options of cvxpy's own, which leave a problem of ours as it is.
_WITHOUT_EFFECT = ("warm_start", "enforce_dpp", "ignore_dpp", "qcp", "bibtex")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a solver returned, in cvxpy's terms. `point` is None unless it has a solution."""

    status: str
    value: float
    point: Floats | None  # the value of the expression that was asked for
    duals: list[Floats | None]  # by constraint
    iterations: int


def solve_with_cvxpy(
    problem: cp.Problem, wanted: cp.Expression, solver: str | CvxpyInterface, options: Mapping[str, Any]
) -> Outcome:
    """Solve the problem, and read `wanted` at its solution. A solver that fails raises `SolverError`."""
    name = solver if isinstance(solver, str) else solver.name()
    n_variables = sum(variable.size for variable in problem.variables())
    is_quick = n_variables <= _MOST_QUICK_VARIABLES.get(name, _MOST_QUICK_VARIABLES_OTHERWISE)
    solving = partial(_solve_here, problem, wanted, solver, options, is_quick=is_quick)
    would_overrun = not is_quick and seconds_left() < inf and name not in _TIME_LIMIT_OPTIONS
    may_miss_ctrl_c = n_variables > _MOST_VARIABLES_HERE and name != "CLARABEL"
    try:
        return in_worker_process(solving, name) if would_overrun or may_miss_ctrl_c else solving()
    except MemoryError:
        raise
    except Exception as error:  # each solver has its own kinds, such as for a missing licence
        raise SolverError(f"{name} failed: {error}") from error


def _solve_here(
    problem: cp.Problem,
    wanted: cp.Expression,
    solver: str | CvxpyInterface,
    options: Mapping[str, Any],
    *,
    is_quick: bool,
) -> Outcome:
    """Take the steps of `cvxpy.Problem.solve` one by one, in this process."""
    import cvxpy as cp

    name = solver if isinstance(solver, str) else solver.name()
    options = {key: value for key, value in options.items() if key not in _WITHOUT_EFFECT}
    compiling = {key: options.pop(key) for key in ("verbose", "canon_backend", "gp") if key in options}
    verbose = options.pop("solver_verbose", compiling.get("verbose", False))
    with np.errstate(all="ignore"):
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=options, **compiling)
        if solver == "CLARABEL":
            raw = _run_clarabel(data, _with_time_limit(name, options) | {"verbose": verbose}, is_quick=is_quick)
        else:
            with _signal_handler_lock():
                running = partial(chain.solve_via_data, problem, data, False, verbose, _with_time_limit(name, options))
                raw = running() if is_quick else watched_call(running, name)
        if isinstance(solver, str) and name in _WAS_INTERRUPTED and _WAS_INTERRUPTED[name](raw):
            signal.raise_signal(signal.SIGINT)  # for the program's own handler, from which the solver took it
            raise KeyboardInterrupt
        seconds_left()
        solution = chain.invert(raw, inverse)
        if solution.status in cp.settings.ERROR:
            raise SolverError("it gave up without an answer.")
        problem.unpack(solution)
        duals = [constraint.dual_value for constraint in problem.constraints]
        return Outcome(problem.status, problem.value, wanted.value, duals, solution.attr.get("num_iters") or 0)


def _with_time_limit(name: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with the seconds that are left as the solver's own limit unless it has a shorter one."""
    option = _TIME_LIMIT_OPTIONS.get(name)
    left = seconds_left()
    if option is None or left == inf:
        return options
    return options | {option: min(left, options.get(option) or inf)}


@contextmanager
def _signal_handler_lock() -> Iterator[None]:
    """Wait, within the time limit, until no other thread's solver holds the handler of Ctrl-C."""
    while not _SIGNAL_HANDLER_LOCK.acquire(timeout=_SECONDS_BETWEEN_LOOKS):
        seconds_left()
    try:
        yield
    finally:
        _SIGNAL_HANDLER_LOCK.release()


def _run_clarabel(data: Mapping[str, Any], options: Mapping[str, Any], *, is_quick: bool) -> DefaultSolution:
    """Clarabel's raw result. It ignores Ctrl-C, and cvxpy gives no access to the callback that stops it."""
    import clarabel
    from scipy import sparse

    settings = clarabel.DefaultSettings()
    for key in options.keys() - {"accept_unknown", "use_quad_obj"}:  # those two are read by cvxpy
        try:
            setattr(settings, key, options[key])
        except (AttributeError, TypeError) as error:
            raise SolverError(f"it does not take the option {key}={options[key]!r}.") from error
    dims = data["dims"]
    size = len(data["c"])
    cones = [clarabel.ZeroConeT(dims.zero)] if dims.zero else []
    cones += [clarabel.NonnegativeConeT(dims.nonneg)] if dims.nonneg else []
    cones += [clarabel.SecondOrderConeT(width) for width in dims.soc]
    cones += [clarabel.ExponentialConeT() for _ in range(dims.exp)]
    quadratic = sparse.triu(data.get("P", sparse.csc_array((size, size)))).tocsc()
    solver = clarabel.DefaultSolver(quadratic, data["c"], data["A"], data["b"], cones, settings)
    if is_quick:
        return solver.solve()
    abandoned = threading.Event()
    solver.set_termination_callback(lambda _: abandoned.is_set())
    return watched_call(solver.solve, "CLARABEL", stop=abandoned.set)
