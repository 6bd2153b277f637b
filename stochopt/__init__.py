"""Survival curves that are known to be ordered.

The names in ``__all__`` are the public interface; every other module is internal. Examples in
docstrings assume ``import numpy as np``, ``import stochopt as so`` and

>>> larynx = so.SurvivalData.right_censored("years", "died", "stage", data=so.datasets.load("larynx"))
"""

from stochopt import closed_form, datasets, simulation
from stochopt.backends.cvxpy_solver import CvxpySolver
from stochopt.backends.protocol import Solution, Solver
from stochopt.constraints.base import Constraint, custom
from stochopt.constraints.coefficient import coefficient
from stochopt.constraints.componentwise import componentwise
from stochopt.constraints.incidence import incidence
from stochopt.constraints.language import hazard, survival
from stochopt.constraints.partial_orders import chain, factorial, tree, umbrella
from stochopt.constraints.restricted_mean import rmst
from stochopt.data.survival_data import SurvivalData
from stochopt.data.tables import read_table
from stochopt.errors import (
    ConstraintError,
    ContradictionWarning,
    DataError,
    InfeasibleError,
    NonUniqueWarning,
    OvershootWarning,
    SolverError,
    StochoptError,
    StochoptWarning,
)
from stochopt.estimators.cox.settings import Cox
from stochopt.estimators.smooth.settings import Smooth
from stochopt.front.comparison import compare_solvers, plot_comparison
from stochopt.front.fit import Fit
from stochopt.front.problem import Problem, fit, problem
from stochopt.inference.constraint_tests.constraint_test import ConstraintTest, constraint_test
from stochopt.inference.hypothesis_tests.ordering import ordering_test
from stochopt.inference.hypothesis_tests.result import OrderingTest
from stochopt.inference.means.ordered import ordered_means
from stochopt.programs.program import Program

__version__ = "0.2.0"

__all__ = [
    "Constraint",
    "ConstraintError",
    "ConstraintTest",
    "ContradictionWarning",
    "Cox",
    "CvxpySolver",
    "DataError",
    "Fit",
    "InfeasibleError",
    "NonUniqueWarning",
    "OrderingTest",
    "OvershootWarning",
    "Problem",
    "Program",
    "Smooth",
    "Solution",
    "Solver",
    "SolverError",
    "StochoptError",
    "StochoptWarning",
    "SurvivalData",
    "chain",
    "closed_form",
    "coefficient",
    "compare_solvers",
    "componentwise",
    "constraint_test",
    "custom",
    "datasets",
    "factorial",
    "fit",
    "hazard",
    "incidence",
    "ordered_means",
    "ordering_test",
    "plot_comparison",
    "problem",
    "read_table",
    "rmst",
    "simulation",
    "survival",
    "tree",
    "umbrella",
]
