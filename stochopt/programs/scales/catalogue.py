"""Choosing the formulation whose scale suits the data and the constraints."""

from collections.abc import Sequence

from stochopt.constraints.clauses import Clause
from stochopt.constraints.scale_choice import common_scale, why_no_common_scale
from stochopt.errors import ConstraintError
from stochopt.observations.base import Observations
from stochopt.programs.formulation import Formulation
from stochopt.programs.scales.incidences import OnIncidences
from stochopt.programs.scales.log_cdf import OnLogCdf
from stochopt.programs.scales.log_mass import OnLogMass
from stochopt.programs.scales.log_survival import OnLogSurvival
from stochopt.programs.scales.survival import OnSurvival

_KINDS: tuple[type[Formulation], ...] = (OnLogSurvival, OnSurvival, OnLogCdf, OnLogMass)
FORMULATIONS = {each.scale: each for each in _KINDS}


def formulate(observations: Observations, clauses: Sequence[Clause]) -> Formulation:
    """The NPMLE on the first scale on which it is convex; a ConstraintError if there is none."""
    scale = common_scale(observations, clauses)
    if scale is None:
        raise ConstraintError(f"No convex program has {why_no_common_scale(observations, clauses)}.")
    return (OnIncidences if observations.curve_keys.causes_compete else FORMULATIONS[scale]).of(observations, clauses)
