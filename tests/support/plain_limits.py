"""The default limits for right-censored data, one number at a time from their formulas. It imports nothing of ours.

A law is the pair of parameters of a beta distribution. A group has two: one for its lower limit, one for its upper.
"""

import numpy as np
from scipy import stats


def binomial_laws(alive, size):
    """Clopper and Pearson's."""
    return (alive, size - alive + 1), (alive + 1, size - alive)


def beta_product_laws(time, died, t, entry=0.0, count=1.0):
    """Fay, Brittain and Proschan's (2013), by two moments, for a group with some deaths and some survivors by t."""
    time, died, entry, count = np.broadcast_arrays(time, np.asarray(died, dtype=bool), entry, count)

    def deaths(s):
        return count[died & (time == s)].sum()

    def survivors(s):
        return count[(entry < s) & (s <= time)].sum() - deaths(s)

    factors = [(survivors(s) + 1, deaths(s)) for s in set(time[died]) if s <= t]
    fewest = min(survivors(s) for s in {*time, *entry, t} if 0 < s <= t)
    return law_of_product([*factors, (fewest, 1)]), law_of_product(factors)


def law_of_product(factors):
    mean = np.prod([a / (a + b) for a, b in factors])
    mean_square = np.prod([a * (a + 1) / ((a + b) * (a + b + 1)) for a, b in factors])
    return law_with_moments(mean, mean_square - mean**2)


def law_with_moments(mean, variance):
    size = mean * (1 - mean) / variance - 1
    return mean * size, (1 - mean) * size


def beta_limits(*groups, level=0.95):
    """Of one group, or of several pooled. Each must have had at least one death and one survivor.

    The counts add up, but for the subject that each law adds against its limit: only one of those stays, and a
    quarter of it changes sides.
    """
    (low_alive, low_dead), (high_alive, high_dead) = np.sum(groups, axis=0)
    surplus = len(groups) - 1
    lower = stats.beta.ppf((1 - level) / 2, low_alive + 0.25, low_dead - surplus - 0.25)
    upper = stats.beta.ppf((1 + level) / 2, high_alive - surplus - 0.25, high_dead + 0.25)
    return np.array([lower, upper])


def limits_in(table):
    return table[["lower", "upper"]].to_numpy()
