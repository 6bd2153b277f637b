"""Least squares, from its program to its curves.

If the truth lies in a convex set, the nearest point of that set to an estimate is no further from the truth. So this
estimator is consistent under every true constraint, which the NPMLE is not.
"""

from collections.abc import Sequence
from dataclasses import replace

from stochopt.algebra.scales import Scale
from stochopt.backends.choice import SolverChoice
from stochopt.constraints.clauses import Clause
from stochopt.constraints.scale_choice import common_scale, why_no_common_scale
from stochopt.curves import Curves
from stochopt.errors import ConstraintError
from stochopt.estimators.base import Estimate, EstimateTraits, Method, no_closed_form
from stochopt.estimators.isotonic import Isotonic
from stochopt.estimators.least_squares.masses import NearestMasses
from stochopt.estimators.npmle.estimator import Npmle
from stochopt.estimators.one_program import OneProgram
from stochopt.estimators.unconstrained import unconstrained_curves
from stochopt.observations.base import Observations
from stochopt.programs.formulation import Formulation
from stochopt.programs.squares import SQUARES, SquaresOnIncidences

# S comes first. Any kind of data can be on any of them, as it enters only through the estimate and the weights.
_SCALES = (*SQUARES, Scale.LOG_MASS)


class LeastSquares(OneProgram):
    """The curves that obey the constraints and are nearest to the unconstrained ones."""

    def __init__(self, observations: Observations, clauses: Sequence[Clause]) -> None:
        super().__init__(observations, clauses)
        self._presolved  # noqa: B018  Now, so that conflicts are found when the problem is made.

    @classmethod
    def objection(cls, observations: Observations, clauses: Sequence[Clause]) -> str | None:
        if observations.curve_keys.causes_compete and (objection := Npmle.objection(observations, ())):
            return objection
        return why_no_common_scale(observations, clauses, _scales(observations))

    def solve(self, solver: SolverChoice) -> Estimate:
        maximum = self._maximum(solver)
        self._warn_of_areas_between_inspections(maximum)
        curves = self._curves(maximum.survival)
        report = replace(maximum.report, squares=max(0.0, -maximum.objective))
        return Estimate(curves, self.log_likelihood(curves), report, self._shadow_prices(maximum))

    def closed_form(self) -> tuple[str, Curves]:
        """Isotonic regression at each time, weighted by the groups' sizes."""
        observations = self.observations
        rows = observations.rows
        if not observations.is_right_censored or not rows.is_exact.all() or rows.has_late_entry:
            no_closed_form("least squares, but for uncensored groups without late entry or size bias")
        if complication := observations.design.complication:
            no_closed_form(f"least squares with {complication}")
        if not all(clause.is_usual_order for clause in self.clauses):
            no_closed_form("least squares, but for usual orders that hold at all times")
        return Isotonic(observations, self.clauses).closed_form()

    def _formulate(self) -> Formulation:
        return formulate_squares(self.observations, self.clauses)

    def _objective_in_words(self, penalty: str | None) -> str:
        scale = self._formulation.scale
        plus = f",  plus the {penalty}" if penalty else ""
        if scale is Scale.LOG_MASS:
            return f"minimise    sum over groups of  n[g] KL(unconstrained masses, masses){plus}"
        squares = f"w[g](t) ({scale.value}[g](t) - unconstrained {scale.value}[g](t))^2 / 2"
        return f"minimise    sum over groups and times of  {squares}{plus}"


def formulate_squares(observations: Observations, clauses: Sequence[Clause]) -> Formulation:
    """Least squares on the first scale that suits the constraints; a ConstraintError if there is none."""
    scale = common_scale(observations, clauses, _scales(observations))
    if scale is None:
        raise ConstraintError(f"No convex program has {LeastSquares.objection(observations, clauses)}.")
    if observations.curve_keys.causes_compete:
        return SquaresOnIncidences.towards(unconstrained_curves(observations), observations, clauses)
    kind = NearestMasses if scale is Scale.LOG_MASS else SQUARES[scale]
    return kind.towards(unconstrained_curves(observations), observations, clauses)


def _scales(observations: Observations) -> Sequence[Scale]:
    """Only on the scale of S is it a convex constraint that competing causes add up to at most 1."""
    return (Scale.SURVIVAL,) if observations.curve_keys.causes_compete else _SCALES


LEAST_SQUARES = Method(
    "least-squares",
    "Least-squares projection",
    LeastSquares,
    LeastSquares.objection,
    takes_penalty=True,
    takes_causes=True,
    estimates=EstimateTraits(has_one_program=True, smallest_safe_group=5),
)
