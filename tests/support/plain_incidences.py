"""The NPMLE of competing risks as a plain cvxpy model in the masses, which shares no code with the package."""

import warnings

import cvxpy as cp
import numpy as np


def plain_incidences(table, constrain, *, in_intervals=False, further_times=()):
    """The maximum, the times, and F by (cause, group); or None if no conic solver vouches for its answer.

    `constrain` takes the incidences as cvxpy vectors, and the times.
    """
    times = np.unique([*table.time, *further_times])
    causes = sorted(set(table.cause) - {0})
    masses = {(cause, group): cp.Variable(len(times), nonneg=True) for cause in causes for group in set(table.group)}
    objective = 0
    constraints = []
    for group, rows in table.groupby("group"):
        total = sum(masses[cause, group] for cause in causes)
        constraints.append(cp.sum(total) <= 1)
        for cause, own in rows.groupby("cause"):
            by_then = times <= own.time.to_numpy()[:, None]
            opening = (own.left if in_intervals else own.time).to_numpy()[:, None]
            within = by_then & ((times > opening) | (times == own.time.to_numpy()[:, None]))
            chances = within @ masses[cause, group] if cause else 1 - by_then @ total
            objective += own.n.to_numpy() @ cp.log(chances)
    incidences = {key: cp.cumsum(mass) for key, mass in masses.items()}
    problem = cp.Problem(cp.Maximize(objective), [*constraints, *constrain(incidences, times)])
    for solver in [each for each in ("ECOS", "CLARABEL") if each in cp.installed_solvers()]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                problem.solve(solver=solver)
            except cp.SolverError:
                continue
        if problem.status == "optimal":
            return problem.value, times, {key: each.value for key, each in incidences.items()}
    return None
