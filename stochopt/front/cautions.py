"""The reasons why a fit's confidence limits may be very wide, which go with every table and plot of them."""

from stochopt.errors import warn
from stochopt.estimators.base import Fitted


def interval_cautions(fitted: Fitted) -> list[str]:
    limits = fitted.observations.beta_limits
    of_design = fitted.observations.design.cautions(fitted.observations.groups)
    return [*(limits.cautions() if limits else []), *of_design] if fitted.estimate.has_group_curves else []


def warn_of_wide_limits(fitted: Fitted) -> None:
    for caution in interval_cautions(fitted):
        warn(caution)
