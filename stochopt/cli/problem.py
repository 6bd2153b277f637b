"""The problem that the command's options state."""

import argparse

from stochopt.cli.cox import cox_constraints, cox_model, is_cox
from stochopt.cli.inputs import UsageError, covariate_names
from stochopt.cli.orders import load_constraints
from stochopt.constraints.base import Constraint
from stochopt.data.survival_data import SurvivalData, sample_of
from stochopt.estimators.cox.settings import Cox
from stochopt.estimators.smooth.settings import Smooth
from stochopt.front.problem import Problem


def load_problem(options: argparse.Namespace, data: SurvivalData) -> Problem:
    """The problem that the options state. A covariate, --smoothing or --knots makes the default method "smooth"."""
    constraints = all_constraints(options, data)
    is_tuned = options.smoothing is not None or options.knots is not None
    default = "smooth" if is_tuned or covariate_names(options) else "npmle"
    if data.causes and covariate_names(options) and options.method is None and not is_cox(options):
        raise UsageError("With a covariate, competing risks need --method cox and --cause.")
    name = "cox" if is_cox(options) else options.method or default
    if is_tuned and name != "smooth":
        raise UsageError("--smoothing and --knots go with --method smooth.")
    if name == "cox":
        return Problem(data, constraints, cox_model(options, sample_of(data)))
    return Problem(data, constraints, Smooth(options.knots, options.smoothing) if is_tuned else name)


def all_constraints(options: argparse.Namespace, data: SurvivalData) -> list[Constraint]:
    return [
        *load_constraints(options, data, is_of_a_hazard=is_cox(options)),
        *cox_constraints(options, sample_of(data)),
    ]


def model_of_test(options: argparse.Namespace, data: SurvivalData) -> Cox | None:
    return cox_model(options, sample_of(data)) if is_cox(options) else None
