"""A covariate's effect in the pilot: the terms of its log relative hazard, and the spline nearest to that hazard."""

from dataclasses import dataclass

import numpy as np

from stochopt.algebra.splines import Basis, Compression, distinct_values
from stochopt.arrays import Floats

# Finer waves than these have next to no prior variance, and the covariate's spline could hardly show them.
_N_WAVES = 8
# Where a covariate has two values, a bend is what rounding leaves of 0. A smaller variance than this is not scaled up.
_LEAST_VARIANCE = 1e-12
# A relative hazard is matched by a spline at this many of the covariate's quantiles.
_N_MATCHED = 200
# In that match, the weight that holds each coefficient near the relative hazard at its centre, beside 1 for all the
# quantiles together; and the least share of that value that it keeps, as it must stay positive.
_STEADYING = 1e-3
_LEAST_SHARE = 0.1
# No relative hazard of the pilot's is further from 1 than this factor, so that solvers keep their accuracy.
LARGEST_RATIO = 1e3


@dataclass(frozen=True, eq=False)
class PilotEffect:
    """One covariate's terms, in sets of the `sizes` given. Each array is points by terms."""

    sizes: list[int]
    at_rows: Floats
    at_centres: Floats  # of the spline's functions
    at_quantiles: Floats
    splines: Floats  # quantiles by the spline's functions

    @classmethod
    def of(cls, basis: Basis, values: Floats, counts: Floats) -> "PilotEffect":
        distinct, position = distinct_values(values)
        shares = np.bincount(position, counts) / counts.sum()
        ranks = np.cumsum(shares) - shares / 2
        sets = _terms(distinct, Compression.of(values, counts)(distinct), ranks, shares)
        # A covariate that the user made flat must not take up the effect of another that goes with it.
        terms = np.hstack(sets) * (basis.size > 1)

        def at(points: Floats) -> Floats:
            return np.column_stack([np.interp(points, distinct, term) for term in terms.T])

        quantiles = np.interp((np.arange(_N_MATCHED) + 0.5) / _N_MATCHED, ranks, distinct)
        sizes = [each.shape[1] for each in sets]
        return cls(sizes, terms[position], at(basis.centres), at(quantiles), basis.values(quantiles).toarray())

    def spline(self, coefficients: Floats) -> Floats:
        """The spline nearest to the relative hazard that the terms give, by least squares of the relative errors."""

        def relative_hazard(terms: Floats) -> Floats:
            return np.exp((terms @ coefficients).clip(-np.log(LARGEST_RATIO), np.log(LARGEST_RATIO)))

        rough = relative_hazard(self.at_centres)
        ratios = self.splines * rough / relative_hazard(self.at_quantiles)[:, None]
        normal = ratios.T @ ratios / len(ratios) + _STEADYING * np.eye(len(rough))
        factors = np.linalg.solve(normal, ratios.mean(axis=0) + _STEADYING)
        return np.asarray(rough * factors.clip(_LEAST_SHARE))


def _terms(values: Floats, compressed: Floats, ranks: Floats, shares: Floats) -> list[Floats]:
    """Four sets of terms at a covariate's distinct values, each with mean 0 and a total variance of 1 over the data.

    They are a line in the value; a line in its compression, for a skewed covariate or one with outliers; smooth bends
    from that line; and a random walk along the ranks, for a threshold. The last two are Fourier series.
    """
    orders = np.arange(1, _N_WAVES + 1)

    def from_0_to_1(scores: Floats) -> Floats:
        return np.asarray((scores - scores[0]) / np.ptp(scores))[:, None]

    def standardised(terms: Floats) -> Floats:
        centred = terms - shares @ terms
        return np.asarray(centred / np.sqrt(max((shares @ centred**2).sum(), _LEAST_VARIANCE)))

    line = standardised(from_0_to_1(compressed))
    bends = np.sin(np.pi * orders * from_0_to_1(compressed)) / orders**2
    bends -= line @ ((shares * line.T) @ bends)
    walk = np.cos(np.pi * orders * from_0_to_1(ranks)) / orders
    return [standardised(from_0_to_1(values)), line, standardised(bends), standardised(walk)]
