"""Cohorts with competing risks and several rows a subject, whose true incidences are known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

import stochopt as so
from stochopt.arrays import Floats


@dataclass(frozen=True)
class Cohort:
    """In group g a row has an event of cause 1 with probability `shares[g]`, and otherwise one of cause 2.

    Given its cause the time is Weibull's. If every share is 1, the data are right-censored. The rows of a subject are
    joined by a normal copula, and share their censoring time, entry and weight.
    """

    sizes: Sequence[int]  # of subjects
    shares: Sequence[float]
    scales: Sequence[float] | float = 1.0  # of cause 1
    other_scales: Sequence[float] | float = 1.0
    shape: float = 1.0
    followed_to: Sequence[float] | float = 4.0  # censoring is uniform up to this
    step: float = 0.0  # to which times are rounded up
    late_share: float = 0.0  # of the subjects, who enter uniformly up to time 1
    weight_spread: float = 0.0  # of log-normal case weights
    n_rows: int = 1  # of a subject in a group
    is_paired: bool = False  # every subject is in every group
    correlation: float = 0.0

    @property
    def groups(self) -> list[int]:
        return list(range(len(self.sizes)))

    @property
    def cause(self) -> int | None:
        return None if min(self.shares) == 1 else 1

    def with_sizes(self, size: int) -> "Cohort":
        return replace(self, sizes=[size] * len(self.sizes))

    def truth(self, times: Floats, cause: int = 1) -> Floats:
        """The incidences, groups by times. With one cause it is S."""
        times = np.floor(times / self.step + 1e-9) * self.step if self.step else times
        shares = np.array(self.shares)[:, None]
        scales = self._by_group(self.scales if cause == 1 else self.other_scales)[:, None]
        values = (shares if cause == 1 else 1 - shares) * -np.expm1(-((times / scales) ** self.shape))
        return np.asarray(values if self.cause else 1 - values)

    def table(self, rng: np.random.Generator) -> pd.DataFrame:
        group = np.repeat(self.groups, np.multiply(self.sizes, self.n_rows))
        subject = np.arange(len(group)) // self.n_rows % (self.sizes[0] if self.is_paired else len(group))
        shared, end, entry, is_late, weight = (each[subject] for each in rng.random((5, subject.max() + 1)))
        normal = np.sqrt(self.correlation) * special.ndtri(shared)
        uniform = special.ndtr(normal + np.sqrt(1 - self.correlation) * rng.standard_normal(len(group)))
        share = np.array(self.shares)[group]
        is_first = uniform < share
        rank = np.where(is_first, uniform / share, (1 - uniform) / np.maximum(1 - share, 1e-12))
        scale = np.where(is_first, self._by_group(self.scales)[group], self._by_group(self.other_scales)[group])
        life = scale * (-np.log1p(-rank)) ** (1 / self.shape)
        end = end * self._by_group(self.followed_to)[group]
        if self.step:
            life, end = (np.ceil(each / self.step) * self.step for each in (life, end))
        columns = {
            "id": subject,
            "group": group,
            "time": np.minimum(life, end),
            "cause": np.where(life <= end, 2 - is_first, 0),
            "entry": entry * (is_late < self.late_share),
            "weight": np.exp(self.weight_spread * special.ndtri(weight)),
        }
        table = pd.DataFrame(columns)
        return table[table.entry < table.time]

    def draw(self, rng: np.random.Generator) -> so.SurvivalData:
        table = self.table(rng)
        entry = table.entry if self.late_share else None
        ids = table.id if self.n_rows > 1 or self.is_paired else None
        if self.cause is None:
            return so.SurvivalData.right_censored(
                table.time, table.cause, table.group, entry=entry, case_weights=table.weight, id=ids
            )
        causes = table.cause.astype(pd.CategoricalDtype([0, 1, 2]))
        return so.SurvivalData.competing_risks(
            table.time, causes, table.group, entry=entry, case_weights=table.weight, id=ids
        )

    def _by_group(self, values: Sequence[float] | float) -> Floats:
        return np.zeros(len(self.sizes)) + values
