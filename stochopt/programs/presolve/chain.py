"""Presolve: small steps from a Formulation to a program that attains its maximum."""

from dataclasses import dataclass, replace

import numpy as np

from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Flags, Floats, Integers
from stochopt.errors import ConstraintError
from stochopt.programs.constraint_system import SUPPORT
from stochopt.programs.formulation import Formulation
from stochopt.programs.likelihood import Impossible
from stochopt.programs.presolve import feasibility
from stochopt.programs.presolve.envelope import envelope, require_room_between_bounds
from stochopt.programs.presolve.recession import Directions, Recession, terms_then_rows
from stochopt.programs.presolve.restriction import Kept, Restriction
from stochopt.programs.program import Program


@dataclass(frozen=True, eq=False)
class Presolved:
    formulation: Formulation
    impossible: Impossible
    floor: Floats | None  # the least S that bounds allow, by group and knot
    full: Program  # with every row
    term_of_row: Integers
    recession: Recession
    restriction: Restriction

    @property
    def program(self) -> Program:
        """What a solver gets."""
        return self.restriction.program


def presolve(formulation: Formulation) -> Presolved:
    return _reduce(formulation, *_ruled_out_by_bounds(formulation))


def presolve_thoroughly(presolved: Presolved) -> Presolved:
    """Look, by linear programs, for a conflict or an impossible event that the envelope missed.

    The same object comes back if there is none.
    """
    full, formulation = presolved.full, presolved.formulation
    if not feasibility.can_hold_together(formulation, full, [SUPPORT, *range(len(formulation.clauses))]):
        feasibility.explain_infeasibility(formulation, full)
    terms = feasibility.impossible_terms(full, presolved.restriction.kept.terms)
    if not terms.any():
        return presolved
    events = presolved.impossible.event_where_flat | np.append(terms, False)[presolved.term_of_row]
    return _reduce(formulation, replace(presolved.impossible, event_where_flat=events), presolved.floor)


def _reduce(formulation: Formulation, impossible: Impossible, floor: Floats | None) -> Presolved:
    likelihood, term_of_row = formulation.likelihood(impossible, floor)
    full = formulation.constrained(likelihood)
    if feasibility.breaks_a_constant_row(full):
        feasibility.explain_infeasibility(formulation, full)
    recession = Recession.of(full, formulation.may_recede(likelihood))
    _require_a_bounded_penalty(formulation, recession)
    if ((full.limits == -np.inf) & ~recession.row_slackens).any():
        seen_past_zero = impossible.seen_past_zero | _seen_past_a_forced_zero(formulation, full)
        return _reduce(formulation, replace(impossible, seen_past_zero=seen_past_zero), floor)

    kept = Kept.all_of(full)
    kept = _without_what_recedes(kept, formulation, recession)
    kept = _without_rows_that_say_nothing(kept, full)
    kept = _without_monotonicity_at_events(kept, formulation, impossible)
    kept = _without_stand_ins_for_cones(kept, formulation)
    return Presolved(formulation, impossible, floor, full, term_of_row, recession, Restriction.of(full, kept))


def _ruled_out_by_bounds(formulation: Formulation) -> tuple[Impossible, Floats | None]:
    """Bounds can leave an observation no probability, and then every feasible curve has a log-likelihood of -inf.

    Setting those rows aside gives the limit as the bounds are relaxed by less and less.
    """
    clauses, knots, placed = formulation.clauses, formulation.knots, formulation.placed
    if not any(clause.implies.bound for clause in clauses):
        none = np.zeros(len(placed.left), dtype=bool)
        return Impossible(none, none), None
    require_room_between_bounds(clauses, formulation.observations, knots)
    floor, ceiling = envelope(clauses, len(knots.variable), knots.times, knots.is_left_limit)
    highest_before, lowest_after = ceiling[placed.rows.group, placed.left], floor[placed.rows.group, placed.right]
    return Impossible(highest_before == 0, placed.rows.has_event & (highest_before <= lowest_after)), floor


def _seen_past_a_forced_zero(formulation: Formulation, full: Program) -> Flags:
    """A constraint that forces S = 0 can do so in other groups too, by routes that the envelope does not follow.

    Whoever is seen alive there keeps the curve from going to 0, and is left out.
    """
    forces_zero = np.append(np.zeros(len(full.weights), dtype=bool), full.limits == -np.inf)
    is_zero = Directions(full, terms_then_rows(full), full.curve >= 0).fewest_zeros(forces_zero)
    if is_zero is None:
        feasibility.explain_infeasibility(formulation, full)
    knots, placed = formulation.along_chains
    return np.append(is_zero, False)[knots.variable[placed.rows.group, placed.left]]


def _require_a_bounded_penalty(formulation: Formulation, recession: Recession) -> None:
    cost_row = formulation.system.cost_row
    if cost_row is not None and recession.row_slackens[cost_row]:
        raise ConstraintError(
            "The penalty has no lower bound: it falls without end, at no cost to the likelihood, as a curve goes to 0 "
            "or a variable of its own grows. Check its sign, as it is taken from the log-likelihood."
        )


def _without_what_recedes(kept: Kept, formulation: Formulation, recession: Recession) -> Kept:
    """Where S can be 0 the supremum lies at log S = -inf, which no solver reaches.

    Without the terms that vanish there, and the constraints that slacken for good, it is attained.
    """
    cones = tuple(each.still_binding(recession.row_slackens) for each in formulation.system.cones)
    return Kept(kept.terms & ~recession.term_vanishes, kept.rows & ~recession.row_slackens, cones)


def _without_rows_that_say_nothing(kept: Kept, full: Program) -> Kept:
    """Rows with no limit were there only to restrict directions, and rows with no variable were checked above.

    Solvers take neither.
    """
    return replace(kept, rows=kept.rows & np.isfinite(full.limits) & (row_sizes(full.rows) > 0))


def _without_monotonicity_at_events(kept: Kept, formulation: Formulation, impossible: Impossible) -> Kept:
    """An event between two neighbouring knots keeps the curve falling there, or its log term would be -inf.

    The row that says so is then never tight, and only costs the solver time.
    """
    rows = kept.rows.copy()
    rows[formulation.rows_that_events_imply(impossible)] = False
    return replace(kept, rows=rows)


def _without_stand_ins_for_cones(kept: Kept, formulation: Formulation) -> Kept:
    """A cone that stays implies its own stand-in, c >= 0 or t >= 0.

    Keeping both would leave their multipliers undetermined.
    """
    rows = kept.rows.copy()
    for stacked, stays in zip(formulation.system.cones, kept.cones):
        rows[stacked.stand_ins[stays, 0]] = False
    return replace(kept, rows=rows)
