"""How much one group's data say about its curve. Least squares, its diagnostics and the test of constraints ask it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.data.rows import Rows


@dataclass(frozen=True, eq=False)
class Increments:
    """The estimated rise of a group's cumulative hazard up to each of a few nodes from the one before.

    The estimates are about normal. `covariance` gives theirs if the true increments are those passed to it, since a
    variance taken at the estimates themselves is too small wherever few events happened to fall. All three are for the
    first nodes only, as far as the group is followed.
    """

    estimate: Floats
    covariance: Callable[[Floats], Floats]
    per_event: Floats  # about what one event adds to each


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
