"""The steps of presolve in order, from a Formulation to a program that attains its maximum.

The package's docstring says why they are needed.
"""

from dataclasses import dataclass, replace

import numpy as np

from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Flags, Floats, Integers
from stochopt.errors import ConstraintError
from stochopt.programs.constraint_system import SUPPORT
from stochopt.programs.formulation import Formulation
from stochopt.programs.likelihood import ImpossibleRows
from stochopt.programs.presolve import feasibility
from stochopt.programs.presolve.envelope import envelope, require_room_between_bounds
from stochopt.programs.presolve.recession import Recession, RecessionCone, terms_then_rows
from stochopt.programs.presolve.restriction import Kept, Restriction
from stochopt.programs.program import Program


@dataclass(frozen=True, eq=False)
class Presolved:
    """A reduced program, with the record of what was taken out that is needed to map its answer back."""

    formulation: Formulation
    impossible: ImpossibleRows
    floor: Floats | None  # the least S that bounds allow, by group and knot
    full: Program  # with every row, but without the terms of the impossible observations
    term_of_row: Integers  # the log term in `full` of each row of the data, or -1
    recession: Recession
    restriction: Restriction

    @property
    def program(self) -> Program:
        """The reduced program, which a solver gets."""
        return self.restriction.program


def presolve(formulation: Formulation) -> Presolved:
    """Presolve by the cheap steps, which suffice for nearly every problem. It raises InfeasibleError on a conflict."""
    return _reduce(formulation, *_ruled_out_by_bounds(formulation))


def presolve_by_linear_programs(presolved: Presolved) -> Presolved:
    """Test feasibility, and do facial reduction in full, by linear programs as large as the fit.

    They find any conflict or impossible event that the envelope missed. The same object comes back if there is none.
    """
    full = presolved.full
    formulation = presolved.formulation
    if not feasibility.can_hold_together(formulation, full, [SUPPORT, *range(len(formulation.clauses))]):
        feasibility.explain_infeasibility(formulation, full)
    terms = feasibility.impossible_terms(full, presolved.restriction.kept.terms)
    if not terms.any():
        return presolved
    events = presolved.impossible.event_where_flat | np.append(terms, False)[presolved.term_of_row]
    return _reduce(formulation, replace(presolved.impossible, event_where_flat=events), presolved.floor)


def _reduce(formulation: Formulation, impossible: ImpossibleRows, floor: Floats | None) -> Presolved:
    """Write the program without the `impossible` observations, and remove what is irrelevant at its supremum.

    If a constraint forces S to 0 where a subject is seen alive, that subject is impossible too, and it starts again.
    """
    likelihood, term_of_row = formulation.objective(impossible, floor)
    full = formulation.constrained(likelihood)
    if feasibility.breaks_a_constant_row(full):
        feasibility.explain_infeasibility(formulation, full)
    recession = Recession.of(full, formulation.may_recede(likelihood))
    _require_a_bounded_penalty(formulation, recession)
    # A limit of -inf demands S = 0, which only a direction of recession can deliver.
    if ((full.limits == -np.inf) & ~recession.row_slackens).any():
        seen_past_zero = impossible.seen_past_zero | _seen_past_a_forced_zero(formulation, full)
        return _reduce(formulation, replace(impossible, seen_past_zero=seen_past_zero), floor)

    kept = Kept.all_of(full)
    kept = _without_what_recedes(kept, formulation, recession)
    kept = _without_vacuous_rows(kept, full)
    kept = _without_monotonicity_at_events(kept, formulation, impossible)
    kept = _without_stand_ins_for_cones(kept, formulation)
    return Presolved(formulation, impossible, floor, full, term_of_row, recession, Restriction.of(full, kept))


def _ruled_out_by_bounds(formulation: Formulation) -> tuple[ImpossibleRows, Floats | None]:
    """The observations to which bounds leave no probability, and the least S that they allow (None without bounds).

    This is facial reduction by bound propagation. With such an observation every feasible curve has a log-likelihood
    of -inf. Setting it aside gives the limit of the fit as the bounds are relaxed by less and less.
    """
    clauses = formulation.clauses
    knots = formulation.knots
    placed = formulation.placed
    if not any(clause.implies.bound for clause in clauses):
        none = np.zeros(len(placed.left), dtype=bool)
        return ImpossibleRows(none, none), None
    require_room_between_bounds(clauses, formulation.observations, knots)
    floor, ceiling = envelope(clauses, len(knots.variable), knots.times, knots.is_left_limit)
    highest_before = ceiling[placed.rows.group, placed.left]
    lowest_after = floor[placed.rows.group, placed.right]
    return ImpossibleRows(highest_before == 0, placed.rows.has_event & (highest_before <= lowest_after)), floor


def _seen_past_a_forced_zero(formulation: Formulation, full: Program) -> Flags:
    """The rows of the data that are seen alive where the constraints force S = 0.

    Such a constraint can force zeros in other groups too, by routes that the envelope does not follow. They are
    found in the recession cone of the constraints, with the curves free to fall whatever it costs the likelihood.
    """
    forces_zero = np.append(np.zeros(len(full.weights), dtype=bool), full.limits == -np.inf)
    is_zero = RecessionCone(full, terms_then_rows(full), full.curve >= 0).fewest_zeros(forces_zero)
    if is_zero is None:
        feasibility.explain_infeasibility(formulation, full)
    knots, placed = formulation.along_chains
    return np.append(is_zero, False)[knots.variable[placed.rows.group, placed.left]]


def _require_a_bounded_penalty(formulation: Formulation, recession: Recession) -> None:
    """Raise ConstraintError if the penalty falls along a direction of recession, as the program is then unbounded."""
    cost_row = formulation.system.cost_row
    if cost_row is not None and recession.row_slackens[cost_row]:
        raise ConstraintError(
            "The penalty has no lower bound: it falls without end, at no cost to the likelihood, as a curve goes to 0 "
            "or a variable of its own grows. Check its sign, as it is taken from the log-likelihood."
        )


def _without_what_recedes(kept: Kept, formulation: Formulation, recession: Recession) -> Kept:
    """Drop the log terms that tend to 0, and the constraints whose slack grows, along a direction of recession.

    Where S can be 0 the supremum lies at log S = -inf, which no solver reaches. Without these terms and
    constraints the supremum is the same, and it is attained.
    """
    cones = tuple(each.still_binding(recession.row_slackens) for each in formulation.system.cones)
    return Kept(kept.terms & ~recession.term_vanishes, kept.rows & ~recession.row_slackens, cones)


def _without_vacuous_rows(kept: Kept, full: Program) -> Kept:
    """Drop the rows with an infinite limit or with no variable, as solvers take neither.

    The first only described the recession cone, and the second are constants that are known to hold.
    """
    return replace(kept, rows=kept.rows & np.isfinite(full.limits) & (row_sizes(full.rows) > 0))


def _without_monotonicity_at_events(kept: Kept, formulation: Formulation, impossible: ImpossibleRows) -> Kept:
    """Drop the row that keeps a curve from rising between two neighbouring knots, if an event lies between them.

    The event's log term is a barrier that keeps the curve falling there. The row is then never tight, and only
    costs the solver time.
    """
    rows = kept.rows.copy()
    rows[formulation.rows_that_events_imply(impossible)] = False
    return replace(kept, rows=rows)


def _without_stand_ins_for_cones(kept: Kept, formulation: Formulation) -> Kept:
    """Drop the linear row, c >= 0 or t >= 0, that stood in for each cone that stays.

    The cone implies it, and keeping both would leave their multipliers undetermined.
    """
    rows = kept.rows.copy()
    for stacked, stays in zip(formulation.system.cones, kept.cones):
        rows[stacked.stand_ins[stays, 0]] = False
    return replace(kept, rows=rows)
