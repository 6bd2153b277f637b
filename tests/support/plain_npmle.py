"""The NPMLE by brute force, sharing no code with the package: a variable at every time of a fine grid."""

import cvxpy as cp
import numpy as np

DEPTH = 25  # stands for log 0


def plain_fit(case, extra_times=()):
    """The maximum log-likelihood, the grid, and S of one maximiser."""
    entry = np.full(len(case.left), -1.0) if case.entry is None else case.entry
    named = [time for rule in case.rules for time in (rule[4] or ())]
    named += [rule[2] for rule in case.rules if rule[0] in ("above", "below")]
    observed = np.unique([*case.left, *case.right[np.isfinite(case.right)], *entry[entry >= 0]])
    times = np.unique([0, *observed, *named, *extra_times])
    grid = np.concatenate([[-1.0], np.union1d(times, times[1:] - 1e-7)])
    y = cp.Variable((case.group.max() + 1, len(grid)))

    def at(time):
        return np.searchsorted(grid, time, side="right") - 1

    exact = case.left == case.right
    from_birth = (case.kind == "current") & np.isfinite(case.right)
    left = np.where(from_birth, 0, at(case.left) - exact)
    event = np.isfinite(case.right)
    objective = cp.sum(y[case.group, left] - y[case.group, at(entry)])
    if event.any():
        objective += cp.sum(
            cp.log(1 - cp.exp(y[case.group[event], at(case.right[event])] - y[case.group[event], left[event]]))
        )
    drops = y[:, :-1] - y[:, 1:]
    constraints = [y[:, : at(entry.min()) + 1] == 0, drops >= 0, cp.sum(drops, axis=1) <= 8 * DEPTH]
    for kind, a, b, value, window in case.rules:
        low, high = window or (0, np.inf)
        inside = np.flatnonzero((grid >= low) & (grid <= high))
        if kind == "usual":
            constraints.append(y[a, inside] >= y[b, inside])
        elif kind == "hazard":
            constraints.append(drops[a, inside - 1] <= value * drops[b, inside - 1])
        elif kind in ("above", "below"):
            constraints.append((1 if kind == "above" else -1) * (y[a, at(b)] - np.log(value)) >= 0)
        elif kind in ("floor", "ceiling"):
            constraints.append((1 if kind == "floor" else -1) * (y[a, inside] + grid[inside] / value) >= 0)
        elif len(points := np.union1d(0, observed)) > 2:
            slopes = cp.multiply(-cp.diff(y[a, at(points)]), 1 / np.diff(points))
            constraints.append((1 if kind == "increasing" else -1) * cp.diff(slopes) >= 0)
    problem = cp.Problem(cp.Maximize(objective), constraints)
    problem.solve(solver="CLARABEL", max_step_fraction=0.9)
    return problem.value, grid, np.exp(y.value)
