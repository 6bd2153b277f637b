"""Events that are known only to lie in intervals, in any mix with exact and censored times."""

from functools import cached_property

import numpy as np

from stochopt.arrays import Floats
from stochopt.curves import left_limits
from stochopt.data.sample import Sample
from stochopt.observations.base import Observations
from stochopt.observations.betas import Betas
from stochopt.observations.interval_profile import EXTRA_SUBJECT, IntervalProfile


class IntervalCensored(Observations):
    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return True

    @property
    def has_betas(self) -> bool:
        """With late entry the likelihood is not concave in the masses."""
        return super().has_betas and not self.rows.has_late_entry

    def survival_betas(self, times: Floats, level: float) -> Betas:
        return Betas.by_group([each.survival(times, level) for each in self._profiles], extra_subject=EXTRA_SUBJECT)

    def restricted_mean_betas(self, tau: float, level: float) -> Betas:
        return Betas.by_group(
            [each.restricted_mean(tau, level) for each in self._profiles], extra_subject=EXTRA_SUBJECT
        )

    @cached_property
    def _profiles(self) -> list[IntervalProfile]:
        return [IntervalProfile(rows) for rows in self.by_group]

    def resolved_at(self, group: int, times: Floats) -> Floats:
        """The group's next time; or just before it, if all that happens then is known to happen exactly then."""
        rows = self.by_group[group]
        following = np.append(rows.times, np.inf)[np.searchsorted(rows.times, times)]
        is_exact = (following > times) & np.isin(following, rows.right[rows.is_exact])
        resolved = np.where(is_exact, np.maximum(left_limits(np.where(is_exact, following, 0)), times), following)
        return np.where(np.isfinite(resolved) & (times > self.start), resolved, times)

    def unresolved_spans(self, group: int) -> tuple[Floats, Floats]:
        """A drop that we place at a right end, or at an entry, may lie anywhere after the group's previous time."""
        rows = self.by_group[group]
        ends = np.append(rows.right[rows.has_event], rows.entry[rows.entry > max(rows.start, 0)])
        ends = np.setdiff1d(ends, rows.right[rows.is_exact])
        return np.append(max(rows.start, 0), rows.times)[np.searchsorted(rows.times, ends)], ends
