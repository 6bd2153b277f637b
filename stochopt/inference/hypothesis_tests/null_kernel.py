"""The local statistic of a Gaussian null process: what isotonic regression gains over equality, compiled."""

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.compiled import kernel
from stochopt.estimators.pointwise.partition_kernel import gaining_set


@kernel()
def chain_gain(process: Floats, weights: Floats) -> Floats:
    """Pool adjacent violators for each resample and time; `process` is resamples by groups by times."""
    resamples, count, length = process.shape
    gain, sums, totals = np.empty((resamples, length)), np.empty(count), np.empty(count)
    for resample in range(resamples):
        for time in range(length):
            blocks, whole_sum, whole_total = 0, 0.0, 0.0
            for group in range(count):
                total = weights[group, time]
                value = total * process[resample, group, time]
                whole_sum, whole_total = whole_sum + value, whole_total + total
                while blocks and sums[blocks - 1] * total < value * totals[blocks - 1]:
                    blocks -= 1
                    value, total = value + sums[blocks], total + totals[blocks]
                sums[blocks], totals[blocks] = value, total
                blocks += 1
            result = 0.0
            for block in range(blocks if blocks > 1 else 0):
                result += totals[block] * (sums[block] / totals[block] - whole_sum / whole_total) ** 2
            gain[resample, time] = result
    return gain


@kernel()
def order_gain(process: Floats, weights: Floats, outlives: Flags, members: Integers) -> Floats:
    """The same by recursive partitioning, for the connected groups `members` of any order."""
    resamples, _, length = process.shape
    gain, pulls = np.zeros((resamples, length)), np.empty(len(members))
    order, starts, stops = members.copy(), np.empty(len(members), np.int64), np.empty(len(members), np.int64)
    for resample in range(resamples):
        for time in range(length):
            pending, starts[0], stops[0] = 1, 0, len(members)
            while pending:
                pending -= 1
                start, stop = starts[pending], stops[pending]
                block, value, total, scale = order[start:stop], 0.0, 0.0, 0.0
                for group in block:
                    value += weights[group, time] * process[resample, group, time]
                    total += weights[group, time]
                for position, group in enumerate(block):
                    pulls[position] = weights[group, time] * (process[resample, group, time] - value / total)
                    scale += abs(pulls[position])
                rising, pull = gaining_set(pulls[: len(block)], outlives, block, True, 1e-12 * scale)
                cut, part = start, 0.0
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
