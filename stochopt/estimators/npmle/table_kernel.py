"""The NPMLE of a risk table under usual orders, compiled from end to end for resampling loops.

It builds the same program as programs/formulation.py, takes the steps of banded_kernel.py, moves to the
largest maximiser, and returns that answer's duality gap. Tables are groups by times, without late entry.
"""

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.newton.banded_kernel import BandedProgram, advance, measure, new_workspace
from stochopt.backends.newton.tuning_kernel import COLD_BARRIER, REGULARISATION
from stochopt.compiled import kernel

_MOST_ITERATIONS = 100  # a resample that has not converged by then is left to a full fit
# A tenth of the gap per subject to which the caller holds the answer.
_TOLERANCE = 1e-9
# The starting curves share this part of an event at each time, so that each of them falls and its slacks are positive.
_PSEUDO_EVENTS = 0.2


@kernel()
def ordered_npmle(events: Floats, at_risk: Floats, pairs: Integers, outlives: Flags) -> tuple[Floats, float]:
    """The survival curves, groups by times, and their duality gap.

    Each row of `pairs` is an upper and a lower group. ``outlives[g, h]`` says that g is h, or is ordered above it.
    """
    survivors = at_risk - events
    program, x, slack, order_row, width = _formulate(events, at_risk, pairs, _number_variables(survivors, outlives))
    multiplier = COLD_BARRIER / slack
    for row, weight in enumerate(program.weights):  # an assignment to a slice would take seconds more to compile
        multiplier[row] = weight / np.expm1(slack[row])
    if len(x):
        work = new_workspace(len(slack), len(x), width)
        for _ in range(_MOST_ITERATIONS):
            if not _TOLERANCE < measure(program, x, slack, multiplier, work) < np.inf:
                break
            x, multiplier = advance(program, x, slack, multiplier, work)

    # An order's multipliers from each time on act as survivors moved from the lower group to the upper.
    shifted = survivors.copy()
    for pair in range(len(pairs)):
        moved = 0.0
        for time in range(events.shape[1] - 1, -1, -1):
            if order_row[pair, time] >= 0:
                moved += multiplier[order_row[pair, time]]
            shifted[pairs[pair, 0], time] += moved
            shifted[pairs[pair, 1], time] -= moved
    return _largest_with_gap(events, survivors, shifted, outlives)


@kernel()
def _number_variables(survivors: Floats, outlives: Flags) -> Integers:
    """The variable for log S of each group, at the origin and then at each time; -1 at the origin and where S is 0.

    A curve can stay above 0 only while it, or one below it, has survivors.
    """
    n_groups, n_times = survivors.shape
    variable = np.full((n_groups, n_times + 1), -1)
    size = 0
    for time in range(n_times):
        for group in range(n_groups):
            for other in range(n_groups):
                if outlives[group, other] and survivors[other, time] > 0:
                    variable[group, time + 1] = size
                    size += 1
                    break
    return variable


@kernel()
def _formulate(
    events: Floats, at_risk: Floats, pairs: Integers, variable: Integers
) -> tuple[BandedProgram, Floats, Floats, Integers, int]:
    """The program, its starting x and slacks, the row of each pair at each time (or -1), and the band's width.

    Every row is ``x[own] - x[other]``, for the same curve's previous variable or for the upper curve's.
    """
    n_groups, n_times = events.shape
    size = variable.max() + 1
    x = np.empty(size)
    linear = np.zeros(size)
    curve = np.empty(size, np.int64)
    weights = np.empty(size)
    most_rows = size + len(pairs) * n_times
    owns = np.empty(most_rows, np.int64)
    others = np.empty(most_rows, np.int64)
    slack = np.empty(most_rows)
    multiplier_scale = np.empty(most_rows)

    # A variable's drop is a log term if it has events. The others follow, as rows that keep the curves from rising.
    n_rows = n_terms = 0
    for has_events in (True, False):
        for time in range(n_times):
            for group in range(n_groups):
                own = variable[group, time + 1]
                other = variable[group, time]
                if own < 0:
                    continue
                drop = (events[group, time] + _PSEUDO_EVENTS / n_groups) / (at_risk[group, time] + 1)
                if has_events:  # the first pass also sets up every variable
                    x[own] = (x[other] if other >= 0 else 0.0) - drop
                    curve[own] = group
                    survivors = at_risk[group, time] - events[group, time]
                    linear[own] += survivors
                    if other >= 0:
                        linear[other] -= survivors
                if (events[group, time] > 0) == has_events:
                    owns[n_rows], others[n_rows] = own, other
                    slack[n_rows] = drop
                    multiplier_scale[n_rows] = at_risk[group, time] + 1
                    weights[n_rows] = events[group, time]
                    n_rows += 1
                    n_terms += has_events

    order_row = np.full((len(pairs), n_times), -1)
    for time in range(n_times):
        for pair in range(len(pairs)):
            upper, lower = pairs[pair]
            own = variable[lower, time + 1]
            other = variable[upper, time + 1]
            if own >= 0:
                owns[n_rows], others[n_rows] = own, other
                slack[n_rows] = max(x[other] - x[own], -0.3 * (x[other] + x[own]))  # as `_typical_slack` has it
                multiplier_scale[n_rows] = at_risk[lower, time] + 1
                order_row[pair, time] = n_rows
                n_rows += 1

    starts = np.zeros(n_rows + 1, np.uint32)
    columns = np.empty(2 * n_rows, np.uint32)
    entries = np.empty(2 * n_rows)
    regularisation = np.empty(n_rows)
    n_entries = 0
    width = 1
    for row in range(n_rows):
        own, other = owns[row], others[row]
        for column in (min(own, other), max(own, other)):
            if column >= 0:
                columns[n_entries] = column
                entries[n_entries] = 1.0 if column == own else -1.0
                n_entries += 1
        starts[row + 1] = n_entries
        regularisation[row] = -2 * REGULARISATION * x[own]
        if other >= 0:
            width = max(width, abs(own - other))
    program = BandedProgram(
        starts,
        columns,
        entries,
        np.zeros(n_rows),
        linear,
        weights[:n_terms],
        multiplier_scale[:n_rows],
        regularisation,
        curve,
        n_subjects=at_risk[:, 0].sum(),
        rotated=np.empty(0, np.uint32),
    )
    return program, x, slack[:n_rows], order_row, width


@kernel(error_model="numpy")
def _largest_with_gap(events: Floats, survivors: Floats, shifted: Floats, outlives: Flags) -> tuple[Floats, float]:
    """Kaplan-Meier on the shifted risk sets, cut down to the order; and the dual value minus its log-likelihood."""
    n_groups, n_times = events.shape
    survival = np.empty((n_groups, n_times))
    previous = np.ones(n_groups)
    uncut = np.empty(n_groups)
    gap = 0.0
    for time in range(n_times):
        for group in range(n_groups):
            died = events[group, time]
            left = max(shifted[group, time], 0.0)
            gap += left - shifted[group, time]
            uncut[group] = previous[group] * (left / (left + died) if died > 0 else 1.0)
            if died > 0:
                gap += died * np.log(died / (left + died)) + (left * np.log(left / (left + died)) if left > 0 else 0.0)
        for group in range(n_groups):
            value = uncut[group]
            for other in range(n_groups):
                if outlives[other, group]:
                    value = min(value, uncut[other])
            if events[group, time] > 0:
                gap -= events[group, time] * np.log(1 - value / previous[group])
            if survivors[group, time] > 0:
                gap -= survivors[group, time] * np.log(value / previous[group])
            survival[group, time] = previous[group] = value
    return survival, gap
