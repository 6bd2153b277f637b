"""Size-biased data as a kind of observation."""

from stochopt.observations.betas import BetaLimits
from stochopt.observations.likelihood import Likelihood
from stochopt.observations.precision import Precision
from stochopt.observations.size_biased.likelihood import SizeBiasedLikelihood
from stochopt.observations.size_biased.limits import VardiErrors, WeightedMeanLimits
from stochopt.observations.size_biased.precision import VardiPrecision
from stochopt.observations.size_biased.values import WeightedValues
from stochopt.observations.standard_errors import StandardErrors


class SizeBiased(WeightedValues):
    @property
    def likelihood(self) -> Likelihood:
        return SizeBiasedLikelihood(self)

    @property
    def standard_errors(self) -> StandardErrors:
        return VardiErrors(self)

    def precision(self, group: int) -> Precision:
        return VardiPrecision(self, group)

    @property
    def beta_limits(self) -> BetaLimits | None:
        return None if self.design.complication else WeightedMeanLimits(self)
