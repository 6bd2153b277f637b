"""Beta-product limits for one right-censored sample (Fay, Brittain and Proschan 2013).

With d events among n at risk, the upper limit treats each factor of Kaplan-Meier as a Beta(n - d + 1, d)
variable. The lower limit adds one more death, where it would do most harm. Without late entry that is
at the time itself, as in the paper; with it, it may be in an early, small risk set. The products are
replaced by beta distributions with the same two moments, which is exact without censoring.
"""

from dataclasses import replace

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.risk_table import RiskTable
from stochopt.data.rows import Rows
from stochopt.observations.betas import UPPER, with_moments
from stochopt.observations.influence import Influence

# Counts are rounded up to multiples of this, whose sums are exact, so that a risk set ends at 0 and not near it.
_EXACT_STEP = 2.0**-28


class BetaProduct:
    """One group's beta laws. Each method returns the two parameters, alive and dead, as sides by points.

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
        """The fewest who would have shown a further death at any moment up to each time."""
        so_far = self._fewest_so_far[np.searchsorted(self._times, times, "right")]
        return np.minimum(so_far, np.append(self._at_risk, 0)[np.searchsorted(self._times, times)])

    def survival(self, times: Floats) -> tuple[Floats, Floats]:
        position = np.searchsorted(self._times, times, "right")
        fewest = self.fewest_at_risk(times)
        mean, cv2 = self._means[position], self._cv2[position]
        upper = with_moments(mean, mean**2 * cv2, fewest + 1)
        # The further death is one more factor, Beta(fewest, 1).
        lower_mean = mean * fewest / (fewest + 1)
        lower_cv2 = cv2 + (1 + cv2) / np.where(fewest > 0, fewest * (fewest + 2), 1)
        all_died = np.append(1.0, self._kaplan_meier)[position] == 0
        lower = with_moments(lower_mean, lower_mean**2 * lower_cv2, np.where(all_died, upper[0] + upper[1], 1))
        return np.array([lower[0], upper[0]]), np.array([lower[1], upper[1]])

    def sizes(self, times: Floats) -> Floats:
        """How many uncensored subjects the upper law at each time is worth, by the counts alone."""
        alive, dead = BetaProduct.survival(self, times)
        return np.asarray(alive[UPPER] + dead[UPPER] - 1)

    def restricted_mean(self, tau: float) -> tuple[Floats, Floats]:
        """The laws for the area under S from the start to tau, as a share of that span."""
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


class WeightedBetaProduct(BetaProduct):
    """The beta product for case weights, which make a group worth fewer subjects than it counts.

    The counts are divided by Kish's design effect, and by more where the robust variance is larger than that alone
    would make it. Never by less: that a heavy subject has not died is no sign that it could not have.
    """

    def __init__(self, rows: Rows, start: float, design_effect: float, influence: Influence) -> None:
        counts = np.ceil(rows.counts / design_effect / _EXACT_STEP) * _EXACT_STEP
        super().__init__(replace(rows, counts=counts, weights=None), start)
        self._design_effect = design_effect
        self._influence = influence

    def survival(self, times: Floats) -> tuple[Floats, Floats]:
        influence = self._influence
        return self._deflated(*super().survival(times), influence.greenwood(times), influence.variances(times))

    def restricted_mean(self, tau: float) -> tuple[Floats, Floats]:
        variances = np.array([[self._influence.greenwood_of_area(tau)], [self._influence.area_variance(tau)]])
        return self._deflated(*super().restricted_mean(tau), *variances)

    def _deflated(self, alive: Floats, dead: Floats, greenwood: Floats, robust: Floats) -> tuple[Floats, Floats]:
        """The parameters for a smaller sample, in which the subject that each side adds keeps its weight."""
        share = np.divide(self._design_effect * greenwood, robust, out=np.ones(len(robust)), where=robust > 0)
        share = np.minimum(share, 1)
        added_alive, added_dead = np.minimum(alive, [[0], [1]]), np.minimum(dead, [[1], [0]])
        return added_alive + share * (alive - added_alive), added_dead + share * (dead - added_dead)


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
