"""Instances of every kind of rule, for two groups that live about 3 units of time."""

import cvxpy as cp
import numpy as np

from stochopt.constraints.base import custom
from stochopt.constraints.known_curves import KnownCurve
from stochopt.constraints.rules.along_covariate import AlongCovariate
from stochopt.constraints.rules.base import Order
from stochopt.constraints.rules.bound import Bound
from stochopt.constraints.rules.coefficient_bound import CoefficientBound
from stochopt.constraints.rules.curved_effect import CurvedEffect
from stochopt.constraints.rules.curved_hazard import CurvedHazard
from stochopt.constraints.rules.custom import CustomRule
from stochopt.constraints.rules.further_knots import FurtherKnots
from stochopt.constraints.rules.hazard_bound import HazardBound
from stochopt.constraints.rules.hazard_order import HazardOrder
from stochopt.constraints.rules.monotone_hazard import MonotoneHazard
from stochopt.constraints.rules.restricted_means import RestrictedMeans
from stochopt.constraints.rules.survival_gap import SurvivalGap


def _bounds(longer, shorter):
    ceiling, floor = (KnownCurve.of(lambda t, mean=mean: np.exp(-t / mean)) for mean in (2.5, 3.5))
    return [
        Bound(longer, 0.4, upper=True, time=2.25),
        Bound(shorter, 0.7, upper=False, time=2.0),
        Bound(longer, 0.6, upper=True),
        Bound(shorter, 0.3, upper=False),
        Bound(longer, ceiling, upper=True),
        Bound(shorter, floor, upper=False),
    ]


def _curved_hazards(longer, shorter):
    return [CurvedHazard(longer, convex=True), CurvedHazard(shorter, convex=False)]


def _custom_rules(longer, shorter):
    functions = {
        "power": lambda m: m.log_survival[longer] >= 0.8 * m.log_survival[shorter],
        "close": lambda m: cp.abs(m.log_survival[longer] - m.log_survival[shorter]) <= 0.2,
        "two times": lambda m: cp.exp(m.at(longer, 2.5)) + cp.exp(m.at(shorter, 3.5)) <= 0.6,
        "near in S": lambda m: cp.abs(m.survival[longer] - m.survival[shorter]) <= 0.1,
        "power of F": lambda m: m.log_cdf[longer] <= 1.2 * m.log_cdf[shorter],
        "mean and time": lambda m: m.rmst(shorter, 3.5) + m.at(shorter, 2.5) >= 2,
        "on average": lambda m: cp.sum(m.log_survival[longer] - m.log_survival[shorter]) >= 0,
    }
    return [custom(function, name=name) for name, function in functions.items()]


def _hazard_bounds(longer, shorter):
    known = KnownCurve.of(lambda t: np.exp(-t / 3))
    return [HazardBound(shorter, known, longer=True), HazardBound(longer, known, longer=False)]


def _hazard_orders(longer, shorter):
    return [HazardOrder(longer, shorter, ratio) for ratio in (1.0, 0.7, 1.5)]


def _monotone_hazards(longer, shorter):
    return [MonotoneHazard(longer, increasing=True), MonotoneHazard(shorter, increasing=False)]


def _restricted_means(longer, shorter):
    return [
        RestrictedMeans(((-1, longer, 4), (1, shorter, 4)), -0.25, f"rmst[{longer}](4) >= rmst[{shorter}](4) + 0.25"),
        RestrictedMeans(((1, longer, 4),), 2.6, f"rmst[{longer}](4) <= 2.6"),
        RestrictedMeans(((-1, shorter, 3.1),), -2.4, f"rmst[{shorter}](3.1) >= 2.4"),
    ]


def _survival_gaps(longer, shorter):
    return [SurvivalGap(longer, shorter, 0.15), SurvivalGap(shorter, longer, -0.1)]


def _none(longer, shorter):
    return []


_EXAMPLES = {
    AlongCovariate: _none,
    CoefficientBound: _none,
    CurvedEffect: _none,
    Bound: _bounds,
    CurvedHazard: _curved_hazards,
    CustomRule: _custom_rules,
    FurtherKnots: _none,
    HazardBound: _hazard_bounds,
    HazardOrder: _hazard_orders,
    MonotoneHazard: _monotone_hazards,
    RestrictedMeans: _restricted_means,
    SurvivalGap: _survival_gaps,
}


def examples_of(kind, longer, shorter):
    """A new order is tried by itself. Any other new rule raises KeyError until it is listed here."""
    if kind not in _EXAMPLES and issubclass(kind, Order):
        return [kind(longer, shorter)]
    return _EXAMPLES[kind](longer, shorter)
