"""The multipliers of the constraints that bind."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from stochopt.arrays import Floats, Integers, Sparse
from stochopt.programs.presolve.recession import linear_program


@dataclass(frozen=True, eq=False)
class ShadowPrices:
    """One entry for each row that binds. Rows that are not the user's own have a `price` of 0."""

    names: list[str]
    owners: Integers
    times: Floats
    multipliers: Floats
    prices: Floats
    rows: Sparse | None  # None if no rows can cancel each other

    def table(self) -> pd.DataFrame:
        shown = self.prices > 0
        net = self._net_multipliers()[shown]
        values = pd.DataFrame({"net": net, "priced": net * self.prices[shown]})
        sums = values.groupby([self.owners[shown], self.times[shown]], dropna=False).sum()
        by_time = sums.priced[sums.net > 1e-7]  # a price itself can be tiny, in a small enough unit
        owners, times = (by_time.index.get_level_values(level) for level in (0, 1))
        names = np.array(self.names, dtype=object)[owners]
        return pd.DataFrame({"constraint": names, "time": times, "multiplier": by_time.to_numpy()})

    def _net_multipliers(self) -> Floats:
        """The two halves of an equality, or a cycle of orders, can push against each other by any amount.

        How much is up to the solver and means nothing, so the largest part that cancels is taken off.
        """
        if self.rows is None or not self.prices.any():
            return self.multipliers
        net_force = sparse.vstack([self.rows.T, -self.rows.T], format="csr")
        counted = (self.prices > 0).astype(float)
        cancelling = linear_program(-counted, net_force, np.zeros(net_force.shape[0]), 0, self.multipliers)
        assert cancelling is not None  # taking nothing off is always possible
        net = self.multipliers - cancelling
        return np.where(net > 1e-6 * self.multipliers, net, 0.0)
