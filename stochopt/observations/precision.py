"""How much one group's data say about its curve. Least squares, its diagnostics and the test of constraints ask it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.data.rows import Rows

_RIDGE = 1e-9  # with fewer units than increments, or masses that add up to 1, the correlation would be singular


@dataclass(frozen=True, eq=False)
class Increments:
    """The estimated rise of a group's cumulative hazard up to each of a few nodes from the one before.

    They are for the first nodes only, as far as the group is followed. The estimates are about normal, with variances
    in proportion to the true increments. A variance taken at the estimates would be too small wherever few events fell.
    """

    estimate: Floats
    per_event: Floats  # an estimate's variance for each unit of the increment: about what one event adds to it
    correlation: Floats
    # Each independent unit's part in the standardised errors, if that is known; units by increments.
    parts_of_units: Floats | None = field(default=None, kw_only=True)

    @classmethod
    def by_units(cls, estimate: Floats, per_event: Floats, by_unit: Floats, variances: Floats) -> "Increments":
        """From each unit's derivatives, and variances that are no less than the sums of their squares."""
        parts = by_unit / np.sqrt(np.where(variances > 0, variances, 1.0))
        correlation = parts.T @ parts
        np.fill_diagonal(correlation, 1.0 + _RIDGE)
        return cls(estimate, per_event, correlation, parts_of_units=parts)

    def covariance(self, true: Floats) -> Floats:
        errors = np.sqrt(self.per_event * true)
        return self.correlation * np.outer(errors, errors)

    def aim(self, at: Floats) -> Floats:
        """The point whose squared distance, by the covariance `at` some increments, has the deviance's slope there."""
        return self.estimate

    def deviance(self, true: Floats, least: Floats) -> float:
        """The squared distance of the estimates from these increments, whose variances are those of `least` or more.

        With the variances a third of the way to the estimates, it is the likelihood ratio of counts of events to third
        order, and as near to its chi-squared limit. Pearson's statistic takes them at the true increments.
        """
        error = self.estimate - true
        return float(error @ np.linalg.solve(self.covariance(np.maximum(true + error / 3, least)), error))


class Precision(ABC):
    """The precision of one group's unconstrained estimate.

    It is given as a size: the number n of uncensored subjects for whom S (1 - S) / n would be as large a variance.
    """

    def __init__(self, rows: Rows) -> None:
        self.rows = rows

    def by_formula(self, times: Floats) -> Floats | None:
        """The unconstrained estimate of S, or None for data on which it takes an optimisation."""
        return None

    @abstractmethod
    def sizes(self, times: Floats) -> Floats:
        """The size at each time, which is the number of subjects if none is censored."""

    def sizes_under(self, times: Floats, survival: Floats) -> Floats:
        """Sizes by which to judge whether the data could have come from a curve with these values at these times."""
        return self.sizes(times)

    @abstractmethod
    def increments(self, origin: float, nodes: Floats) -> Increments:
        """The increments from the origin to the first of the increasing `nodes`, and from each to the next."""


def size_from_log_variance(survival: Floats, log_variance: Floats) -> Floats:
    """The size at which log S has this variance; inf where S is 0 or 1, since the variance then says nothing."""
    is_inside: Flags = (survival > 0) & (survival < 1) & (log_variance > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(is_inside, (1 - survival) / (survival * log_variance), np.inf)


def shares_reached(origin: float, nodes: Floats, times: Floats) -> Floats:
    """The share of the way from each node's predecessor to it that each time has come; times by nodes.

    A node at the origin stands for an atom there, which is reached at once.
    """
    begins = np.append(origin, nodes[:-1])
    widths = nodes - begins
    elapsed = times[:, None] - begins
    return np.where(widths > 0, np.clip(elapsed / np.where(widths > 0, widths, 1), 0, 1), elapsed >= 0)
