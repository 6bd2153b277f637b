"""The built-in constraints as linear inequalities in log S."""

from dataclasses import dataclass

import numpy as np

from stochopt.algebra.cones import Cones
from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Floats, Sparse
from stochopt.constraints.clauses import Clause
from stochopt.constraints.rules import Bound, HazardOrder, MonotoneHazard, UsualOrder
from stochopt.data.rows import Rows
from stochopt.errors import ConstraintError
from stochopt.programs.knots import Knots
from stochopt.programs.presolve.envelope import bound_values


@dataclass(frozen=True, eq=False)
class Block:
    """One constraint: matrix @ x <= limits, and the time of each row. A limit of -inf forces S = 0.

    Columns beyond the knots' variables are a custom constraint's own auxiliary variables.
    """

    matrix: Sparse
    limits: Floats
    times: Floats
    cones: tuple[Cones, ...] = ()
    price: Floats | float = 1.0  # turns the multipliers of the scaled rows into shadow prices
    gain: Floats | float = 0.0  # the objective's coefficients on the auxiliary variables


def never_increasing(knots: Knots) -> Block:
    """Row i says that variable i is no greater than its predecessor."""
    group, knot = np.nonzero(np.diff(knots.variable, axis=1))
    own = knots.variable[group, knot + 1]
    previous, times = np.empty(knots.size, dtype=int), np.empty(knots.size)
    previous[own], times[own] = knots.variable[group, knot], knots.times[knot + 1]
    return Block(sparse_rows(knots.size, (np.arange(knots.size), 1.0), (previous, -1.0)), np.zeros(knots.size), times)


def built_in_block(clause: Clause, knots: Knots, rows: Rows) -> Block:
    rule, inside = clause.rule, knots.within(clause)
    if isinstance(rule, Bound):
        return _bound(clause, knots, rows.start)
    if isinstance(rule, MonotoneHazard):
        return _monotone_hazard(clause, knots, rows, rule.increasing)
    if not isinstance(rule, UsualOrder | HazardOrder):
        raise ConstraintError(
            f"The NPMLE cannot take {clause.name}: a hazard-rate order against a continuous curve gives a "
            'likelihood of 0 or an inconsistent estimate. Use method="projection".'
        )
    longer, shorter = knots.variable[list(clause.groups)]
    if isinstance(rule, UsualOrder):
        matrix = sparse_rows(knots.size, (shorter[inside], 1.0), (longer[inside], -1.0))
        return Block(matrix, np.zeros(len(inside)), knots.times[inside])
    own, other = 1 / max(rule.ratio, 1), min(rule.ratio, 1)
    matrix = sparse_rows(
        knots.size,
        (longer[inside - 1], own),
        (longer[inside], -own),
        (shorter[inside - 1], -other),
        (shorter[inside], other),
    )
    return Block(matrix, np.zeros(len(inside)), knots.times[inside], price=own)


def _bound(clause: Clause, knots: Knots, start: float) -> Block:
    inside = knots.within(clause)
    times = knots.times[inside]
    values = bound_values(clause, times, knots.before[inside])
    if clause.high <= start:  # S = 1 there
        inside, times = np.zeros(1, dtype=int), np.array([clause.high])
        values = clause.limits(times)
    # Where the bound is flat, the curve's own monotonicity makes all but one knot redundant.
    sign = 1.0 if clause.is_upper_bound else -1.0
    steps = (np.diff(values, prepend=1.0) if clause.is_upper_bound else np.diff(values, append=0.0)) < 0
    with np.errstate(divide="ignore"):
        limits = sign * np.log(values[steps])
    return Block(sparse_rows(knots.size, (knots.variable[clause.groups[0], inside[steps]], sign)), limits, times[steps])


def _monotone_hazard(clause: Clause, knots: Knots, rows: Rows, increasing: bool) -> Block:
    """Slopes of -log S between the data's own times, so that other constraints' knots change nothing."""
    times = np.union1d(max(rows.start, 0.0), rows.times)
    times = times[clause.covers(times)]
    variables = knots.variable[clause.groups[0], knots.at(times)]
    early, late = np.diff(times)[:-1], np.diff(times)[1:]
    sign, share = (1.0 if increasing else -1.0), late / (early + late)
    matrix = sparse_rows(
        knots.size,
        (variables[:-2], sign * share),
        (variables[1:-1], -sign),
        (variables[2:], sign * (1 - share)),
    )
    return Block(matrix, np.zeros(len(early)), times[1:-1])
