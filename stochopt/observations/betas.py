"""Confidence limits for a quantity between 0 and 1, as quantiles of beta distributions.

For x survivors of n, the exact binomial limits are quantiles of Beta(x, n - x + 1) and Beta(x + 1, n - x):
each side adds one subject that counts against it. Every kind of data gives its limits in this form,
so that the evidence of several groups can be pooled by adding counts.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from stochopt.arrays import Floats
from stochopt.observations.beta_quantiles import beta_quantiles

# The first axis of an array that is "sides by ...".
LOWER, UPPER = 0, 1
# A variance below this is the rounding error of one that is 0: the square of a share's, with room to spare.
_NO_VARIANCE = 1e-24
# A mean from an iterative fit that is below this is 0.
_NO_MEAN = 1e-6
# The search for a size runs over these logarithms, from a seventh of a subject to more than any sample, and halves
# their range until a size has seven digits.
_LOG_SIZES = (-2.0, 25.0)
_BISECTIONS = 30


@dataclass(frozen=True, eq=False)
class BetaLaws:
    """The laws Beta(alive, dead) whose quantiles are confidence limits. Each parameter is sides by curves by points."""

    alive: Floats
    dead: Floats
    extra_subject: float = 1.0  # how much of each side's parameter is the added subject
    discount: float = 0.0  # how much of that subject is given back, where both outcomes have been seen

    @classmethod
    def by_group(cls, parameters: Sequence[tuple[Floats, Floats]], **options: float) -> "BetaLaws":
        """Stack each group's two parameters, which are sides by points."""
        alive, dead = (np.stack(each, axis=1) for each in zip(*parameters))
        return cls(alive, dead, **options)

    def limits(self, members: Sequence[int], level: float, overlap: Floats | None = None) -> Floats:
        """The limits, sides by points, for some groups pooled. Their counts add, and they share one added subject.

        `overlap` bounds the correlations of curves that share subjects, whose pooled counts are then worth fewer.
        """
        own_alive, own_dead = self.alive[:, list(members)], self.dead[:, list(members)]
        alive, dead = own_alive.sum(axis=1), own_dead.sum(axis=1)
        surplus = (len(members) - 1) * self.extra_subject
        dead[LOWER] = np.maximum(dead[LOWER] - surplus, own_dead[LOWER].max(axis=0))
        alive[UPPER] = np.maximum(alive[UPPER] - surplus, own_alive[UPPER].max(axis=0))
        if overlap is not None and len(members) > 1:
            roots = np.sqrt(own_alive + own_dead)
            joint = np.einsum("sap,ab,sbp->sp", roots, overlap[np.ix_(members, members)], roots)
            share = (roots**2).sum(axis=1) / joint
            alive, dead = with_fewer_subjects(alive, dead, share, self.extra_subject)
        rarer_outcome = np.array([np.minimum(alive[LOWER], dead[LOWER] - 1), np.minimum(alive[UPPER] - 1, dead[UPPER])])
        shift = self.discount * rarer_outcome.clip(0, 1) * np.array([[1], [-1]])
        alive, dead = alive + shift, dead - shift
        return np.array([beta_quantiles(*side) for side in zip(alive, dead, _tails(level).ravel().tolist())])


class BetaLimits(ABC):
    """The role of data that give each curve confidence limits of its own, as beta laws."""

    @abstractmethod
    def survival(self, times: Floats, level: float) -> BetaLaws: ...

    @abstractmethod
    def restricted_mean(self, tau: float, level: float) -> BetaLaws:
        """The laws for the area under S from the start to tau, as a share of that span."""

    def cautions(self) -> list[str]:
        """What makes these limits wider than a user would expect, and what to do about it."""
        return []


def with_fewer_subjects(
    alive: Floats, dead: Floats, share: Floats, extra_subject: float = 1.0
) -> tuple[Floats, Floats]:
    """The parameters, sides by points, for a `share` of the sample. Each side's added subject keeps its weight."""
    added = np.array([[0.0], [extra_subject]])
    added_alive, added_dead = np.minimum(alive, added), np.minimum(dead, added[::-1])
    return added_alive + share * (alive - added_alive), added_dead + share * (dead - added_dead)


def with_moments(mean: Floats, variance: Floats, size_if_constant: Floats) -> tuple[Floats, Floats]:
    """The parameters with this mean and variance. Where the mean is 0 or 1 they add up to `size_if_constant`."""
    varies = (variance > _NO_VARIANCE) & (mean > 0) & (mean < 1)
    size = np.where(varies, mean * (1 - mean) / np.where(varies, variance, 1) - 1, size_if_constant)
    return mean * size, (1 - mean) * size


def with_limits(means: Floats, limits: Floats, level: float, extra_subject: float) -> tuple[Floats, Floats]:
    """The parameters whose quantiles are these limits, all sides by points, with these means where they can be.

    A beta whose mean is near 1 has its lower quantile near 1 too, whatever its size. So the count against
    each limit is kept at `extra_subject` or more, and then every limit can be reached.
    """
    # The upper limit of a share is the lower limit of its complement, so one search serves both sides.
    means, limits = (np.array([each[LOWER], 1 - each[UPPER]]) for each in (means, limits))
    is_zero = means < _NO_MEAN
    is_one = limits >= 1
    shares = np.where(is_zero, 0.5, means)

    def parameters(log_size: Floats) -> Floats:
        size = np.exp(log_size)
        return np.array([shares * size, np.maximum((1 - shares) * size, extra_subject)])

    low, high = (np.full(means.shape, end) for end in _LOG_SIZES)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_too_wide = special.betainc(*parameters(middle), limits) > _tails(level)[LOWER]
        low, high = np.where(is_too_wide, middle, low), np.where(is_too_wide, high, middle)
    in_favour, against = parameters(low)
    # A side that is stuck at 0 or 1 says nothing of the size, so it takes the other side's.
    is_stuck = is_zero | is_one
    borrowed = np.where(is_stuck, 1.0, in_favour + against)[::-1]
    in_favour = np.where(is_stuck, borrowed * is_one, in_favour)
    against = np.where(is_stuck, borrowed * ~is_one, against)
    return np.array([in_favour[LOWER], against[UPPER]]), np.array([against[LOWER], in_favour[UPPER]])


def _tails(level: float) -> Floats:
    """The probabilities of the two quantiles, as a column."""
    return np.array([[0.5 - level / 2], [0.5 + level / 2]])
