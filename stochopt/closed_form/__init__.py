"""The papers' own algorithms, on plain arrays.

They share no code with the convex programs, so each checks the other (``fit.cross_check()``).
Most take a risk table: ``events`` and ``at_risk`` at increasing times, with a row a group and the
longest-lived group first where there are several.
"""

from stochopt.closed_form.interval import current_status, turnbull
from stochopt.closed_form.isotonic import isotonic_regression
from stochopt.closed_form.many_samples import dykstra_kochar_robertson, feltz_dykstra
from stochopt.closed_form.other_orders import likelihood_ratio
from stochopt.closed_form.product_limit import kaplan_meier, risk_table
from stochopt.closed_form.profile import pointwise, profile_multiplier
from stochopt.closed_form.pyramid import greatest_below, least_above, pyramid
from stochopt.closed_form.shifted_risk_sets import (
    bounded_above,
    bounded_above_continuous,
    bounded_below,
    dykstra_bounded_above,
    dykstra_two_sample,
    two_sample,
)
from stochopt.closed_form.size_bias import size_biased

__all__ = [
    "bounded_above",
    "bounded_above_continuous",
    "bounded_below",
    "current_status",
    "dykstra_bounded_above",
    "dykstra_kochar_robertson",
    "dykstra_two_sample",
    "feltz_dykstra",
    "greatest_below",
    "isotonic_regression",
    "kaplan_meier",
    "least_above",
    "likelihood_ratio",
    "pointwise",
    "profile_multiplier",
    "pyramid",
    "risk_table",
    "size_biased",
    "turnbull",
    "two_sample",
]
