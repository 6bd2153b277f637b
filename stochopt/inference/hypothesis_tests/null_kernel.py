"""The local statistic of a Gaussian null process: what isotonic regression gains over equality, compiled."""

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.compiled import kernel
from stochopt.estimators.pointwise.partition_kernel import gaining_set

_ROUNDING = 1e-12  # a split must gain more than this share of the block's absolute residuals


@kernel()
def chain_gain(process: Floats, weights: Floats) -> Floats:
    """The sum over a chain of weight * (isotonic fit - mean)^2, resamples by times, by pooling adjacent violators.

    `process` is resamples by groups by times, and `weights` is groups by times. The fit falls along the groups.
    """
    resamples, count, length = process.shape
    gain = np.empty((resamples, length))
    sums = np.empty(count)  # each block's weighted sum
    totals = np.empty(count)  # and its weight
    for resample in range(resamples):
        for time in range(length):
            blocks = 0
            whole_sum = whole_total = 0.0
            for group in range(count):
                total = weights[group, time]
                value = total * process[resample, group, time]
                whole_sum += value
                whole_total += total
                while blocks and sums[blocks - 1] * total < value * totals[blocks - 1]:
                    blocks -= 1
                    value += sums[blocks]
                    total += totals[blocks]
                sums[blocks], totals[blocks] = value, total
                blocks += 1
            result = 0.0
            for block in range(blocks if blocks > 1 else 0):
                result += totals[block] * (sums[block] / totals[block] - whole_sum / whole_total) ** 2
            gain[resample, time] = result
    return gain


@kernel()
def order_gain(process: Floats, weights: Floats, outlives: Flags, members: Integers) -> Floats:
    """The statistic of `chain_gain` for the connected groups `members` of any order, by recursive partitioning.

    A block is split at the upper set whose weighted residuals have the largest sum, which adds the sum of squares
    between its two parts. The blocks still to be split are the stretches of `order` from `starts` to `stops`.
    """
    resamples, _, length = process.shape
    gain = np.zeros((resamples, length))
    pulls = np.empty(len(members))  # the weighted residuals from a block's mean
    order = members.copy()
    starts, stops = np.empty(len(members), np.int64), np.empty(len(members), np.int64)
    for resample in range(resamples):
        for time in range(length):
            pending = 1
            starts[0], stops[0] = 0, len(members)
            while pending:
                pending -= 1
                start, stop = starts[pending], stops[pending]
                block = order[start:stop]
                value = total = scale = 0.0
                for group in block:
                    value += weights[group, time] * process[resample, group, time]
                    total += weights[group, time]
                for position, group in enumerate(block):
                    pulls[position] = weights[group, time] * (process[resample, group, time] - value / total)
                    scale += abs(pulls[position])
                rising, pull = gaining_set(pulls[: len(block)], outlives, block, True, _ROUNDING * scale)
                cut = start
                part = 0.0  # the weight of the upper set
                for position in range(len(block)):
                    if rising[position]:
                        part += weights[block[position], time]
                        order[cut], order[start + position] = order[start + position], order[cut]
                        cut += 1
                if start < cut < stop:
                    gain[resample, time] += pull**2 * total / (part * (total - part))
                    for low, high in ((start, cut), (cut, stop)):
                        if high - low > 1:
                            starts[pending], stops[pending] = low, high
                            pending += 1
    return gain
