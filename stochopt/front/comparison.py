"""Running several solvers on the same problems."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache, partial
from time import perf_counter
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from stochopt.backends.choice import installed_solvers, is_named
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.protocol import Solver
from stochopt.backends.report import NO_SOLVER
from stochopt.constraints.partial_orders import ORDERS, chain
from stochopt.curves import largest_difference
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import ConstraintError, SolverError, silenced
from stochopt.front.problem import Problem
from stochopt.plotting.style import COLOURS, as_text
from stochopt.progress import progress

if TYPE_CHECKING:
    from joblib.externals.loky import ProcessPoolExecutor
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# A row of the table by column, with further entries (the curves, and the rest of the report) that it does not show.
_Row = dict[str, Any]

# From this many subjects on, a fit may use NEWTON's compiled kernels, so they are compiled before it is timed.
_FEWEST_SUBJECTS_TO_COMPILE = 500
# The best solver's error is 0, which a logarithmic axis cannot show. It is drawn at about the size of rounding.
_SMALLEST_ERROR_DRAWN = 1e-12
_WITH_EXPONENTIAL_CONES = ("CLARABEL", "ECOS", "SCS", "MOSEK", "COPT")
_COLUMNS = [
    "subjects",
    "status",
    "build_seconds",
    "solve_seconds",
    "iterations",
    "log_likelihood",
    "gap",
    "violation",
    "difference",
    "message",
]


def compare_solvers(
    problem: Problem | Iterable[Problem],
    solvers: str | Solver | Iterable[str | Solver] | None = None,
    *,
    time_limit: float | None = None,
) -> pd.DataFrame:
    """Solve one or more problems with several solvers, and tabulate their times and errors.

    Parameters
    ----------
    problem : Problem or list of Problem
        The problems, from `problem`.
    solvers : str, Solver or list of them, optional
        By default NEWTON, CLOSED_FORM and the installed cvxpy solvers that have exponential cones.
    time_limit : float, optional
        The seconds allowed for each row. With it, solvers run in another process, which is stopped at the limit.

    Returns
    -------
    pandas.DataFrame
        A row for each problem and solver, failures included, indexed by solver. The columns are:

        - ``subjects``: the size of the problem.
        - ``status``: "optimal", "failed" or "time limit", with the reason in ``message``.
        - ``build_seconds`` and ``solve_seconds``: the time to write the programs, and to solve them.
        - ``iterations``, ``log_likelihood``, ``gap`` and ``violation``: as in ``fit.report``.
        - ``difference``: the largest distance in S from the solver's own answer, before any refinement, to the
          certified answer with the smallest gap.

    Raises
    ------
    SolverError
        If ``problem`` holds anything but problems that have programs, or the time limit is not positive.

    Examples
    --------
    >>> table = so.compare_solvers(so.problem(larynx, so.chain(1, 2)), ["CLARABEL", "NEWTON", "OSQP"])
    >>> table[["status", "log_likelihood"]].round(4)
               status  log_likelihood
    solver
    CLARABEL  optimal        -79.1038
    NEWTON    optimal        -79.1038
    OSQP       failed             NaN
    """
    problems = list(problem) if isinstance(problem, Iterable) else [problem]
    if not problems or not all(isinstance(each, Problem) for each in problems):
        raise SolverError("compare_solvers needs a problem from so.problem(data, constraints), or a list of them.")
    if not all(each._method.estimates.is_certified for each in problems):
        raise SolverError("A method that is a function of your own has no program for solvers to be compared on.")
    if time_limit is not None and not time_limit > 0:
        raise SolverError(f"time_limit must be a positive number of seconds; got {time_limit!r}.")
    if solvers is None:
        solvers = [*(name for name in _WITH_EXPONENTIAL_CONES if name in installed_solvers()), "NEWTON", "CLOSED_FORM"]
    solvers = list(solvers) if isinstance(solvers, Iterable) and not isinstance(solvers, str) else [solvers]
    names = _distinct_names(solvers)
    rows = []
    with _Runner(time_limit) as runner:
        for each in problems:
            results = [runner.run(each, solver) for solver in progress(solvers, "Solvers", len(solvers))]
            certified = [row for row in results if row["status"] == "optimal"]
            best = min(certified, key=lambda row: row["gap"], default={})
            for row in certified:
                row["difference"] = row["refinement"] + largest_difference(row["curves"], best["curves"])
            rows += [row | {"subjects": len(each.data)} for row in results]
    return pd.DataFrame(rows, index=pd.Index(names * len(problems), name="solver"), columns=_COLUMNS)


def plot_comparison(table: pd.DataFrame, axes: Sequence[Axes] | None = None) -> Any:
    """Draw each solver's time and accuracy against the size of the problem.

    A cross marks a failure or a time limit.

    Parameters
    ----------
    table : pandas.DataFrame
        A table from `compare_solvers`.
    axes : pair of matplotlib.axes.Axes, optional
        The axes for the times and for the errors. By default a new figure is made.

    Returns
    -------
    pair of matplotlib.axes.Axes
        The two axes: those that were given, or an array of new ones.

    Examples
    --------
    >>> table = so.compare_solvers(so.problem(larynx, so.chain(1, 2)), ["CLARABEL", "NEWTON"])
    >>> [ax.get_ylabel() for ax in so.plot_comparison(table)]
    ['Seconds', 'Largest error in S']
    """
    import matplotlib.pyplot as plt

    if axes is None:
        axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")[1]
    handles: list[Line2D] = []
    labels = []
    for position, (name, rows) in enumerate(table.groupby(level="solver", sort=False)):
        rows = rows.assign(seconds=rows.build_seconds.fillna(0) + rows.solve_seconds)
        solved = rows[rows.status == "optimal"].groupby("subjects")[["seconds", "difference"]].median()
        failed = rows[rows.status != "optimal"]
        colour = COLOURS[position % len(COLOURS)]
        handles += axes[0].plot(solved.index, solved.seconds, "o-", markersize=4, color=colour)
        labels.append(as_text(name))
        axes[0].plot(failed.subjects, failed.seconds, "x", color=colour, markersize=8)
        axes[1].plot(
            solved.index, solved.difference.clip(lower=_SMALLEST_ERROR_DRAWN), "o-", markersize=4, color=colour
        )
    for ax, label in zip(axes, ("Seconds", "Largest error in S")):
        ax.set(xlabel="Subjects", ylabel=label)
        ax.spines[["top", "right"]].set_visible(False)
        if any(np.size(line.get_xdata()) for line in ax.lines):
            ax.set(xscale="log", yscale="log")
    axes[1].legend(handles, labels, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return axes


class _Runner:
    """Times solvers, in this process or under a time limit in a worker: compiled code cannot be stopped from within."""

    def __init__(self, time_limit: float | None) -> None:
        self._time_limit = time_limit
        self._worker: ProcessPoolExecutor | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._worker is not None:
            self._worker.shutdown(kill_workers=True)
        self._worker = None

    def run(self, problem: Problem, solver: str | Solver) -> _Row:
        """The table's row for one solver on one problem."""
        unbuilt = problem._unbuilt_copy()
        solver_name = solver if isinstance(solver, str) else "CLARABEL"
        warm_up = partial(_warm_up, problem._method.name, solver_name, len(problem.data) >= _FEWEST_SUBJECTS_TO_COMPILE)
        if self._time_limit is None:
            warm_up()
            return _timed(unbuilt, solver)
        from joblib.externals import loky

        worker = self._worker = self._worker or loky.ProcessPoolExecutor(max_workers=1)
        began = perf_counter()
        try:
            worker.submit(warm_up).result()
            began = perf_counter()
            return dict(worker.submit(_timed, unbuilt, solver).result(timeout=self._time_limit))
        except TimeoutError:
            status = "time limit"
            message = f"Stopped after {self._time_limit:g} seconds."
        except Exception as error:  # the worker crashed, or the task could not be sent to it
            status = "failed"
            message = f"{type(error).__name__}: {error}"
        seconds = perf_counter() - began
        self.__exit__()
        return {"status": status, "solve_seconds": seconds, "message": message}


def _timed(problem: Problem, solver: str | Solver) -> _Row:
    """Build and solve a problem, and return the table's row. An exception becomes a row that has failed."""
    began = built = perf_counter()
    try:
        with silenced():  # warnings concern the estimate, not the solver
            problem._estimator()
            built = perf_counter()
            fit = problem.solve(solver)
        report = fit.report
        is_idle = report.solver in (NO_SOLVER, "CLOSED_FORM") and not is_named(solver, report.solver)
        row = vars(report) | {"log_likelihood": fit.log_likelihood, "curves": fit._fitted.curves}
        row |= {"solve_seconds": report.seconds, "message": "There was no program to solve." if is_idle else ""}
    except Exception as error:  # whatever a plug-in raises is its result
        message = f"{type(error).__name__}: {error}"
        row = {"status": "failed", "message": message, "solve_seconds": perf_counter() - built}
    return row | {"build_seconds": built - began}


@cache
def _warm_up(method: str, solver: str, is_large: bool) -> None:
    """Solve a tiny problem, to keep imports and compilation out of the first solver's time."""
    # The last group dies out, which loads the linear-program solver too.
    data = SurvivalData.right_censored(np.arange(1, 7), [1, 1, 1, 0, 0, 1], [0, 1, 2] * 2, counts=[2] * 6)
    for order in ORDERS:
        with suppress(ConstraintError):  # the method takes another order
            _timed(Problem(data, chain(0, 1, 2, order=order), method), solver)
            break
    if is_large:
        interior_point(Problem(data, chain(0, 1, 2)).programs()[0], compiled=True)


def _distinct_names(solvers: list[str | Solver]) -> list[str]:
    """The solvers' names, with repeats numbered: "SCS", "SCS (2)"."""
    names = [solver if isinstance(solver, str) else str(getattr(solver, "name", solver)) for solver in solvers]
    repeats = [names[:position].count(name) for position, name in enumerate(names)]
    return [f"{name} ({repeat + 1})" if repeat else name for name, repeat in zip(names, repeats)]
