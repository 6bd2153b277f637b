"""The textbook limits for an unconstrained curve, as R's survival and lifelines give them."""

import numpy as np
from scipy import special

from stochopt.arrays import Floats
from stochopt.errors import DataError
from stochopt.estimators.base import Fitted
from stochopt.inference.intervals.base import IntervalMethod

TRANSFORMS = ("plain", "log", "log-log")


def is_the_unconstrained_estimate(fitted: Fitted) -> bool:
    """Whether the curves are Kaplan-Meier's, or Vardi's, to which the data's standard errors belong."""
    observations = fitted.observations
    return fitted.is_unconstrained_npmle and bool(observations.standard_errors and observations.beta_limits)


class Normal(IntervalMethod):
    """Wald limits on the scale of a transform. With s the standard error of log S and z the normal quantile:

    "plain" is S (1 -+ z s), "log" is S exp(-+ z s), and "log-log" is S ** exp(-+ z s / log S). For one of
    several causes, F takes the place of S, as it does in R's survival.
    """

    def __init__(self, fitted: Fitted, level: float, name: str) -> None:
        super().__init__(fitted.observations, (), level)
        errors = fitted.observations.standard_errors
        if errors is None or not is_the_unconstrained_estimate(fitted):
            raise DataError(
                f'method="{name}" is for the unconstrained Kaplan-Meier estimate, or Vardi\'s. Use method="auto", or '
                "a fit with no constraints by the default estimator."
            )
        self._errors = errors
        self._name = name
        self._quantiles = special.ndtri(0.5 + level / 2) * np.array([-1, 1])[:, None, None]

    def survival(self, times: Floats) -> Floats:
        unconstrained = self._errors.survival(times)
        values = unconstrained.values
        is_inside = (values > 0) & (values < 1)
        if not is_inside.all():
            self.notes = (f'Where S is 0 or 1 the {self._name} limits have no width; those of method="auto" do.',)
        is_incidence = self.observations.curve_keys.cause_of[:, None] > 0
        safe = np.where(is_inside, np.where(is_incidence, 1 - values, values), 0.5)
        spread = self._quantiles * np.sqrt(unconstrained.variances) / safe  # in log S
        by_name = {
            "plain": safe * (1 + spread),
            "log": safe * np.exp(spread),
            "log-log": safe ** np.exp(spread / np.log(safe)),
        }
        limits = by_name[self._name].clip(0, 1)
        return np.where(is_inside, np.where(is_incidence, 1 - limits[::-1], limits), values)

    def restricted_mean(self, tau: float) -> Floats:
        if self._name != "plain":
            raise DataError(f'A restricted mean has no {self._name} limits; use method="plain".')
        unconstrained = self._errors.restricted_mean(tau)
        return (unconstrained.values + self._quantiles * np.sqrt(unconstrained.variances)).clip(0, tau)
