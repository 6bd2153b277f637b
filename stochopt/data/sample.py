"""The checked contents of a SurvivalData."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from stochopt.arrays import Floats
from stochopt.data.covariates import Covariate
from stochopt.data.factors import Factor
from stochopt.data.rows import Rows


@dataclass(frozen=True, eq=False)
class Sample:
    """Numbers only. What they mean for a likelihood or an interval is in stochopt.observations."""

    groups: tuple[Hashable, ...]
    rows: Rows
    declared_kind: str  # the constructor's name for it, such as "right-censored"
    size_weights: Floats | None = None  # groups by `rows.times`
    factors: tuple[Factor, ...] = ()
    covariates: tuple[Covariate, ...] = ()
    causes: tuple[Hashable, ...] = ()  # the labels of `rows.cause`, if the events were given causes
    # The other causes, if their events have been turned into censorings to fit the hazard of one.
    censored_causes: tuple[Hashable, ...] = ()
    ids: pd.Index | None = None  # the labels of `rows.unit`
