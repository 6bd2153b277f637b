"""The coordinates in which curves can be written. The likelihood is concave in each, and each order linear in one."""

from enum import Enum

import numpy as np

from stochopt.arrays import Floats


class Scale(Enum):
    """What a program's variables are, the most preferred first. `programs/scales/` has the likelihood on each."""

    LOG_SURVIVAL = "log S"
    SURVIVAL = "S"  # held as S - 1, so that it starts from 0 as log S does
    LOG_CDF = "log F"
    LOG_MASS = "log mass"
    HAZARDS = "cause-specific hazards"  # of competing risks without constraints. No rule lists them.
    COEFFICIENTS = "spline coefficients"  # of the hazard. Only the smooth fit uses them, and no rule lists them.
    LOG_HAZARD_RATIOS = "log hazard ratios"  # a Cox model's coefficients, each times the spread of its covariate

    @property
    def is_of_coefficients(self) -> bool:
        """Whether the variables are a model's few coefficients, all of which meet in its likelihood."""
        return self in (Scale.COEFFICIENTS, Scale.LOG_HAZARD_RATIOS)

    @property
    def variable_name(self) -> str:
        """The name of the variables in cvxpy, such as "log_survival"."""
        return self.name.lower()

    def survival(self, x: Floats | float) -> Floats:
        """S from variables on one of the CUMULATIVE scales."""
        if self is Scale.SURVIVAL:
            return 1 + np.asarray(x)
        return np.exp(x) if self is Scale.LOG_SURVIVAL else -np.expm1(x)

    @property
    def direction(self) -> float:
        """The sign, 1 if the variables rise with S and -1 if they fall."""
        return -1.0 if self is Scale.LOG_CDF else 1.0

    def slope(self, survival: Floats) -> Floats:
        """How far S moves for each unit of the variable, at these values of S, on one of the CUMULATIVE scales."""
        if self is Scale.SURVIVAL:
            return np.ones(np.shape(survival))
        return survival if self is Scale.LOG_SURVIVAL else 1 - survival

    def height(self, survival: Floats) -> Floats:
        """The variables at these values of S, times `direction`."""
        if self is Scale.SURVIVAL:
            return survival - 1
        with np.errstate(divide="ignore"):
            return np.log(survival) if self is Scale.LOG_SURVIVAL else -np.log1p(-survival)


# Those on which a variable is a function of S at one time.
CUMULATIVE = (Scale.LOG_SURVIVAL, Scale.SURVIVAL, Scale.LOG_CDF)
