"""The multipliers of the constraints that bind."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from stochopt.arrays import Floats, Integers, Sparse
from stochopt.programs.presolve.recession import linear_program

# A net multiplier below this is what an interior-point solver leaves on a row that does not bind.
_LEAST_MULTIPLIER = 1e-7
# If less than this share of a multiplier is left after cancelling, it is the linear program's error.
_LEAST_SHARE_LEFT = 1e-6


@dataclass(frozen=True, eq=False)
class ShadowPrices:
    """The Lagrange multipliers of a program, with one entry in each array for each row that binds."""

    names: list[str]  # of all the clauses
    owners: Integers  # the position of the row's clause
    times: Floats
    multipliers: Floats
    prices: Floats  # the factor from a multiplier to the user's unit; 0 for a row that is not the user's own
    rows: Sparse | None  # None if no rows can cancel each other

    @classmethod
    def none(cls) -> "ShadowPrices":
        """Those of a program without constraints."""
        empty = np.empty(0)
        return cls([], empty.astype(int), empty, empty, empty, None)

    def table(self) -> pd.DataFrame:
        """The multipliers summed by constraint and time, in the columns constraint, time and multiplier."""
        shown = self.prices > 0
        net = self._net_multipliers()[shown]
        values = pd.DataFrame({"net": net, "priced": net * self.prices[shown]})
        sums = values.groupby([self.owners[shown], self.times[shown]], dropna=False).sum()
        by_time = sums.priced[sums.net > _LEAST_MULTIPLIER]  # a price itself can be tiny, in a small enough unit
        owners, times = (by_time.index.get_level_values(level) for level in (0, 1))
        names = np.array(self.names, dtype=object)[owners]
        return pd.DataFrame({"constraint": names, "time": times, "multiplier": by_time.to_numpy()})

    def followed_by(self, other: "ShadowPrices") -> "ShadowPrices":
        """These prices and those of another program, as one."""
        return ShadowPrices(
            [*self.names, *other.names],
            np.append(self.owners, other.owners + len(self.names)),
            np.append(self.times, other.times),
            np.append(self._net_multipliers(), other._net_multipliers()),
            np.append(self.prices, other.prices),
            None,
        )

    def _net_multipliers(self) -> Floats:
        """The multipliers less the largest part of them that cancels.

        The two halves of an equality, or a cycle of orders, can push against each other by any amount. How much is up
        to the solver, and means nothing.
        """
        if self.rows is None or not self.prices.any():
            return self.multipliers
        net_gradient = sparse.vstack([self.rows.T, -self.rows.T], format="csr")
        counted = (self.prices > 0).astype(float)
        cancelling = linear_program(-counted, net_gradient, np.zeros(net_gradient.shape[0]), 0, self.multipliers)
        assert cancelling is not None  # taking nothing off is always possible
        net = self.multipliers - cancelling
        return np.where(net > _LEAST_SHARE_LEFT * self.multipliers, net, 0.0)
