"""Beta-product limits for one right-censored sample (Fay, Brittain and Proschan 2013).

With d events among n at risk, the upper limit treats each factor of Kaplan-Meier as a Beta(n - d + 1, d)
variable. The lower limit adds one more death, where it would do most harm. Without late entry that is
at the time itself, as in the paper; with it, it may be in an early, small risk set. The products are
replaced by beta distributions with the same two moments, which is exact without censoring.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.data.risk_table import RiskTable
from stochopt.data.rows import Rows
from stochopt.observations.betas import LOWER, UPPER, with_fewer_subjects, with_moments

# Counts are rounded up to multiples of this, whose sums are exact, so that a risk set ends at 0 and not near it.
_EXACT_STEP = 2.0**-28


class OwnLaws(ABC):
    """One curve's beta laws. They come as their two parameters, alive and dead, each sides by points."""

    @abstractmethod
    def survival(self, times: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def restricted_mean(self, tau: float) -> tuple[Floats, Floats]:
        """The laws for the area under the curve from the start to tau, as a share of that span."""

    @abstractmethod
    def fewest_at_risk(self, times: Floats) -> Floats:
        """The fewest who would have shown a further death at any moment up to each time."""

    def sizes(self, times: Floats) -> Floats:
        """How many uncensored subjects the upper law at each time is worth, by the counts alone."""
        alive, dead = self.survival(times)
        return np.asarray(alive[UPPER] + dead[UPPER] - 1)


class BetaProduct(OwnLaws):
    """The laws of one group's S.

    A law's squared coefficient of variation, "cv2", is its variance over the square of its mean. For a product of
    independent factors, the means multiply and so do the values of 1 + cv2.
    """

    def __init__(self, rows: Rows, start: float) -> None:
        times = np.unique(np.append(rows.exit, rows.entry))
        table = RiskTable.of([rows], times[times > start])
        self._start = max(start, 0.0)
        self._times = table.times
        self._kaplan_meier = table.kaplan_meier[0]
        self._events, self._at_risk = table.events[0], table.at_risk[0]
        self._survivors = self._at_risk - self._events
        self._fewest_so_far = np.append(np.inf, np.minimum.accumulate(self._survivors))
        self._means, self._cv2 = _running_moments(self._survivors + 1, self._events)

    def fewest_at_risk(self, times: Floats) -> Floats:
        so_far = self._fewest_so_far[np.searchsorted(self._times, times, "right")]
        return np.minimum(so_far, np.append(self._at_risk, 0)[np.searchsorted(self._times, times)])

    def survival(self, times: Floats) -> tuple[Floats, Floats]:
        position = np.searchsorted(self._times, times, "right")
        all_died = np.append(1.0, self._kaplan_meier)[position] == 0
        return with_a_further_death(self._means[position], self._cv2[position], self.fewest_at_risk(times), all_died)

    def restricted_mean(self, tau: float) -> tuple[Floats, Floats]:
        edges = np.minimum(np.concatenate([[self._start], self._times, [tau]]), tau)
        widths = np.diff(edges) / (tau - self._start)  # width j comes before time j
        upper = _area_moments(widths, self._survivors + 1, self._events)

        at_risk = np.append(self._at_risk, 0)
        area_to_come = np.cumsum((widths * np.append(1.0, self._kaplan_meier))[::-1])[::-1]
        worst = int(np.argmax(area_to_come / (at_risk + 1)))
        # The added subject is at risk until that stretch begins, and dies there.
        alive = np.insert(self._survivors + (np.arange(len(self._times)) < worst), worst, at_risk[worst])
        lower = _area_moments(np.insert(widths, worst, 0.0), alive, np.insert(self._events, worst, 1.0))
        means, variances = np.transpose([lower, upper])[:, :, None]
        sizes_if_constant = np.array([[self._at_risk[0]], self.fewest_at_risk(np.array([tau]))]) + 1
        return with_moments(means, variances, sizes_if_constant)


def with_a_further_death(mean: Floats, cv2: Floats, fewest: Floats, all_died: Flags) -> tuple[Floats, Floats]:
    """Both sides' parameters from the upper law's moments. The lower law has one more factor, Beta(fewest, 1)."""
    upper = with_moments(mean, mean**2 * cv2, fewest + 1)
    lower_mean = mean * fewest / (fewest + 1)
    lower_cv2 = cv2 + (1 + cv2) / np.where(fewest > 0, fewest * (fewest + 2), 1)
    lower = with_moments(lower_mean, lower_mean**2 * lower_cv2, np.where(all_died, upper[0] + upper[1], 1))
    return np.array([lower[0], upper[0]]), np.array([lower[1], upper[1]])


class Variances(Protocol):
    """An estimate's variances: robust ones, and Greenwood's, which take weighted counts for independent subjects."""

    def variances(self, times: Floats) -> Floats: ...

    def greenwood(self, times: Floats) -> Floats: ...

    def area_variance(self, tau: float) -> float: ...

    def greenwood_of_area(self, tau: float) -> float: ...


class DeflatedLaws(OwnLaws):
    """The laws for a design that makes a group worth fewer subjects than it counts.

    The counts are divided by the design effect, and by more where the robust variance is larger than that alone would
    make it. Never by less: that a heavy subject has not died is no sign that it could not have. The design's
    `inflation` gives the further divisor from that ratio of variances and the number of events behind it.
    """

    def __init__(
        self,
        laws_of: Callable[[Rows], OwnLaws],
        rows: Rows,
        design_effect: float,
        errors: Variances,
        inflation: Callable[[Floats, Floats], Floats],
    ) -> None:
        counts = np.ceil(rows.counts / design_effect / _EXACT_STEP) * _EXACT_STEP
        self._plain = laws_of(replace(rows, counts=counts, weights=None, unit=None))
        self._design_effect = design_effect
        self._errors = errors
        self._inflation = inflation

    def survival(self, times: Floats) -> tuple[Floats, Floats]:
        errors = self._errors
        return self._deflated(*self._plain.survival(times), errors.greenwood(times), errors.variances(times))

    def restricted_mean(self, tau: float) -> tuple[Floats, Floats]:
        variances = np.array([[self._errors.greenwood_of_area(tau)], [self._errors.area_variance(tau)]])
        return self._deflated(*self._plain.restricted_mean(tau), *variances)

    def fewest_at_risk(self, times: Floats) -> Floats:
        return self._plain.fewest_at_risk(times)

    def sizes(self, times: Floats) -> Floats:
        return self._plain.sizes(times)

    def _deflated(self, alive: Floats, dead: Floats, greenwood: Floats, robust: Floats) -> tuple[Floats, Floats]:
        expected = self._design_effect * greenwood
        ratio = np.maximum(np.divide(robust, expected, out=np.ones(len(robust)), where=expected > 0), 1)
        return with_fewer_subjects(alive, dead, 1 / self._inflation(ratio, np.minimum(alive[LOWER], dead[UPPER])))


def _running_moments(alive: Floats, dead: Floats) -> tuple[Floats, Floats]:
    """The mean and the cv2 of the product of the first 0, 1, 2, ... Beta(alive, dead) factors."""
    means = np.divide(alive, alive + dead, out=np.ones(len(alive)), where=dead > 0)
    cv2 = np.divide(dead, alive * (alive + dead + 1), out=np.zeros(len(alive)), where=alive > 0)
    return np.append(1.0, np.cumprod(means)), np.expm1(np.append(0.0, np.cumsum(np.log1p(cv2))))


def _area_moments(widths: Floats, alive: Floats, dead: Floats) -> tuple[float, float]:
    """The mean and the variance of the area under those running products, whose steps have these widths."""
    means, cv2 = _running_moments(alive, dead)
    area_to_come = np.cumsum((widths * means)[::-1])[::-1]
    return 1 - float(widths @ (1 - means)), float(np.diff(cv2) @ area_to_come[1:] ** 2)
