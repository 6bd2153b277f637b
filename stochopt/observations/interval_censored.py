"""Events that are known only to lie in intervals, in any mix with exact and censored times."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from stochopt.arrays import Floats
from stochopt.curves import left_limits
from stochopt.data.rows import Rows
from stochopt.data.sample import Sample
from stochopt.observations.base import Observations
from stochopt.observations.betas import BetaLaws, BetaLimits
from stochopt.observations.interval_profile import EXTRA_SUBJECT, IntervalProfile
from stochopt.observations.resolution import Resolution


class IntervalCensored(Observations):
    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return True

    @cached_property
    def beta_limits(self) -> BetaLimits | None:
        """Likelihood-ratio limits, unless the likelihood is weighted, or late entry keeps it from being concave."""
        return None if self.design.complication or self.rows.has_late_entry else LikelihoodRatioLimits(self.by_group)

    @property
    def resolution(self) -> Resolution:
        return BetweenInspections(self.by_group)


class LikelihoodRatioLimits(BetaLimits):
    def __init__(self, by_group: Sequence[Rows]) -> None:
        self._profiles = [IntervalProfile(rows) for rows in by_group]

    def survival(self, times: Floats, level: float) -> BetaLaws:
        return BetaLaws.by_group([each.survival(times, level) for each in self._profiles], extra_subject=EXTRA_SUBJECT)

    def restricted_mean(self, tau: float, level: float) -> BetaLaws:
        parameters = [each.restricted_mean(tau, level) for each in self._profiles]
        return BetaLaws.by_group(parameters, extra_subject=EXTRA_SUBJECT)


class BetweenInspections(Resolution):
    """The resolution of intervals: a curve may drop anywhere between two of its group's times."""

    def resolved_at(self, group: int, times: Floats) -> Floats:
        """The group's next time; or just before it, if all that happens then is known to happen exactly then."""
        rows = self.by_group[group]
        start = min(each.start for each in self.by_group)
        following = np.append(rows.times, np.inf)[np.searchsorted(rows.times, times)]
        is_exact = (following > times) & np.isin(following, rows.right[rows.is_exact])
        resolved = np.where(is_exact, np.maximum(left_limits(np.where(is_exact, following, 0)), times), following)
        return np.where(np.isfinite(resolved) & (times > start), resolved, times)

    def unresolved_spans(self, group: int) -> tuple[Floats, Floats]:
        """A drop that we place at a right end, or at an entry, may lie anywhere after the group's previous time."""
        rows = self.by_group[group]
        ends = np.append(rows.right[rows.has_event], rows.entry[rows.entry > max(rows.start, 0)])
        ends = np.setdiff1d(ends, rows.right[rows.is_exact])
        return np.append(max(rows.start, 0), rows.times)[np.searchsorted(rows.times, ends)], ends
