"""The cumulative baseline hazards of the strata."""

from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.data.times import snap
from stochopt.programs.partial_likelihood import Evaluation


@dataclass(frozen=True, eq=False)
class Baselines:
    """Step functions that rise by `increments` at `times`, listed stratum by stratum.

    They are the cumulative hazards of a subject whose linear predictor is `predictor`.
    """

    strata: Integers
    times: Floats
    increments: Floats
    predictor: float

    @classmethod
    def of(cls, evaluation: Evaluation) -> "Baselines":
        """Breslow's estimate, with Efron's correction if the likelihood has that."""
        risk_sets = evaluation.likelihood.risk_sets
        return cls(risk_sets.strata, risk_sets.times, risk_sets.by_time(evaluation.hazards), evaluation.shift)

    def span(self, stratum: int) -> slice:
        return slice(*np.searchsorted(self.strata, [stratum, stratum + 1]).tolist())

    def steps(self, stratum: int) -> tuple[Floats, Floats]:
        """The times at which a stratum's baseline rises, and its values: before the first, and from each on."""
        own = self.span(stratum)
        return self.times[own], np.append(0.0, np.cumsum(self.increments[own]))

    def at(self, stratum: int, times: Floats) -> Floats:
        own_times, values = self.steps(stratum)
        return values[np.searchsorted(own_times, snap(times, own_times), side="right")]

    def pieces(self, stratum: int, origin: float, tau: float) -> tuple[Floats, Floats]:
        """The values that a stratum's baseline takes, and for how long it has each between the origin and tau."""
        times, values = self.steps(stratum)
        n_reached = int(np.searchsorted(times, tau, side="right"))
        return values[: n_reached + 1], np.diff(times[:n_reached], prepend=origin, append=tau)
