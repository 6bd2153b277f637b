"""The multipliers of the constraints that bind."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stochopt.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class ShadowPrices:
    names: list[str]
    owners: Integers
    times: Floats
    signed: Floats  # the two halves of an equality have opposite signs

    def table(self) -> pd.DataFrame:
        net = pd.Series(self.signed).groupby([self.owners, self.times], dropna=False).sum().abs()
        net = net[net > 1e-7]
        owners, times = (net.index.get_level_values(level) for level in (0, 1))
        names = np.array(self.names, dtype=object)[owners]
        return pd.DataFrame({"constraint": names, "time": times, "multiplier": net.to_numpy()})
