"""Size bias: a subject with value x is seen with probability w(x) dF(x) / W, for a known weight w.

With mass on the pooled values x_j, the normaliser W = w_1 + sum (w_(j+1) - w_j) S(x_j) is a
posynomial in S when w does not decrease, so -n log W is concave in log S.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.cones import Cones
from stochopt.algebra.knots import Knots
from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Flags, Floats
from stochopt.curves import Curves
from stochopt.data.rows import Rows
from stochopt.data.sample import Sample
from stochopt.data.times import snap
from stochopt.observations.base import Information, LikelihoodTerms, Observations
from stochopt.observations.betas import Betas
from stochopt.observations.effective_size import with_effective_sizes

_ROUNDING = 1e-12


class SizeBiased(Observations):
    has_standard_errors = has_normaliser = True

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        assert sample.size_weights is not None
        self._weights = sample.size_weights

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return sample.size_weights is not None

    def own_weights(self, group: int) -> Floats:
        """The weight of each of a group's rows."""
        return self._weights[group, np.searchsorted(self.times, self.by_group[group].right)]

    def likelihood_terms(self, knots: Knots, constrained: Flags) -> LikelihoodTerms:
        counts, normalisers, support, constant = [], [], [], 0.0
        for group, (rows, size) in enumerate(zip(self.by_group, self.sizes)):
            if constrained[group]:
                normaliser, unit = self._normaliser(group, knots)
                counts.append(rows.counts)
                normalisers.append(normaliser)
                support.append(self._mass_on_observed_values(group, knots))
                constant += float(rows.counts @ np.log(self.own_weights(group) / unit))
            else:  # the maximiser is the empirical distribution with counts d / w, whatever the weights
                masses = rows.counts * self._mass_of_one(group)
                counts.append(size * masses)
                constant += float(rows.counts @ np.log(rows.counts / size) - size * masses @ np.log(masses))
        first, last = self.times[[0, -1]]
        in_words = (
            f"a fit of size-biased data puts its mass on the observed values, so S is 1 before {first:g}, flat between "
            f"values, and 0 from {last:g} on. Use .between to make a constraint begin at {first:g} and end before "
            f"{last:g}, or state it at observed values with .at"
        )
        rows = replace(self.rows, counts=np.concatenate(counts))
        return LikelihoodTerms(rows, tuple(normalisers), constant, tuple(support), in_words)

    def why_not_concave(self, constrained: Flags) -> str | None:
        for group in np.flatnonzero(constrained):
            weights = self._weights[group]
            bad = ~np.isfinite(weights) | (weights <= 0) | (np.diff(weights, prepend=0.0) < -_ROUNDING * weights)
            if bad.any():
                return (
                    "constraints on these size-biased data: the likelihood is concave only if the weights are positive "
                    f"and never decrease over the pooled values, and that of group {self.groups[group]!r} falls to "
                    f"{weights[bad][0]:g} at {self.times[bad][0]:g} (so.ordering_test takes any weights)"
                )
        return None

    def likelihood_in_words(self) -> str:
        return f"{super().likelihood_in_words()} + log(w(R) / E w)"

    def log_likelihood(self, curves: Curves) -> float:
        total = super().log_likelihood(curves)
        for group, masses in enumerate(-np.diff(curves.values(self.times, extend=True), prepend=1.0)):
            mean_weight = masses[masses > 0] @ self._weights[group, masses > 0]
            total += self.by_group[group].counts @ np.log(self.own_weights(group) / mean_weight)
        return float(total)

    def unconstrained(self) -> Curves:
        return self.curves(self.times, self.information(self.times).values)

    def information(self, times: Floats) -> Information:
        """Vardi's estimator with the delta method's variance."""
        times, estimates = snap(times, self.times), []
        for group, rows in enumerate(self.by_group):
            mass, position = self._mass_of_one(group), np.searchsorted(rows.right, times, side="right")
            value, squares_above = (_sums_from(rows.counts * each)[position] for each in (mass, mass**2))
            value, squares = np.where(position == 0, 1.0, value), rows.counts @ mass**2
            variance = (1 - value) ** 2 * squares_above + value**2 * (squares - squares_above)
            estimates.append((value, variance, np.full(len(times), 1 / squares)))
        return with_effective_sizes(estimates, times, self.last_times)

    def restricted_mean_information(self, tau: float) -> Information:
        values, variances = np.empty((2, len(self.groups), 1))
        for group, rows in enumerate(self.by_group):
            mass, capped = self._mass_of_one(group), np.minimum(rows.right, tau)
            values[group] = rows.counts * mass @ capped
            variances[group] = rows.counts @ (mass * (capped - values[group])) ** 2
        return Information(values, variances, self.information(np.array([tau])).sizes)

    def survival_betas(self, times: Floats, level: float) -> Betas:
        parameters = []
        for group, rows in enumerate(self.by_group):
            mass, position = self._mass_of_one(group), np.searchsorted(rows.right, times, side="right")
            above, squares_above = (_sums_from(rows.counts * each)[position] for each in (mass, mass**2))
            moments = np.where(position == 0, 1.0, above), squares_above, squares_above
            parameters.append(_with_extra_subject(*moments, rows.counts @ mass**2, self._extra_masses(group, position)))
        return Betas.by_group(parameters, extra_subject=0.0)

    def restricted_mean_betas(self, tau: float, level: float) -> Betas:
        parameters = []
        for group, rows in enumerate(self.by_group):
            mass, share = self._mass_of_one(group), np.minimum(rows.right / tau, 1)
            mean = 1 - rows.counts * mass @ (1 - share)
            moments = mean, rows.counts * mass**2 @ share, rows.counts * mass**2 @ share**2
            extra = self._extra_masses(group, np.searchsorted(rows.right, [tau], side="right"))
            parameters.append(_with_extra_subject(*moments, rows.counts @ mass**2, extra))
        return Betas.by_group(parameters, extra_subject=0.0)

    def with_rows(self, rows: Rows) -> Sample:
        return replace(self.sample, rows=rows, size_weights=self._weights[:, np.searchsorted(self.times, rows.times)])

    def _mass_of_one(self, group: int) -> Floats:
        """The mass that the unconstrained estimate gives one subject of each row."""
        inverses = 1 / self.own_weights(group)
        return inverses / (self.by_group[group].counts @ inverses)

    def _extra_masses(self, group: int, position: Any) -> Floats:
        """Sides by points: the largest mass of one subject below a point, and above it, with the nearest across it.

        Values below the smallest seen are heavier still. With a weight like x ** r, and a density that
        does not rise towards 0, they are on average at most 1 + r times as heavy. Pooled groups each keep
        their extra subject, as each may have missed such values.
        """
        mass, values = self._mass_of_one(group), self.by_group[group].right
        power = 1.0
        if len(values) > 1 and values[0] > 0:
            power = max(np.log(mass[0] / mass[1]) / np.log(values[1] / values[0]), 0.0)
        below = np.maximum(np.maximum.accumulate(mass)[np.minimum(position, len(mass) - 1)], (1 + power) * mass[0])
        above = np.maximum.accumulate(mass[::-1])[::-1][np.maximum(position - 1, 0)]
        return np.array([below, above])

    def _mass_on_observed_values(self, group: int, knots: Knots) -> Block:
        """S does not drop at any other knot, and is 0 at the last value."""
        variables, observed = knots.variable[group], knots.at(self.times)
        others = np.setdiff1d(np.arange(1, len(knots.times)), observed)
        flat = sparse_rows(knots.n_variables, (variables[others - 1], 1.0), (variables[others], -1.0))
        exhausted = sparse_rows(knots.n_variables, (variables[observed[-1:]], 1.0))
        limits = np.append(-np.inf, np.zeros(len(others)))
        return Block(sparse.vstack([exhausted, flat], format="csr"), limits, np.full(len(limits), np.nan))

    def _normaliser(self, group: int, knots: Knots) -> tuple[Block, float]:
        """The term -n log W, and the unit of W. Its auxiliary variables are log W, then each summand's share of W."""
        rows, rises = self.by_group[group], np.diff(self._weights[group], prepend=0.0)
        rising = np.flatnonzero(rises > _ROUNDING * self._weights[group])
        # W and the shares are measured against their values at the unconstrained estimate, so all are near 1.
        masses = rows.counts * self._mass_of_one(group)
        typical_survival = _sums_from(masses)[np.searchsorted(rows.right, self.times)] + masses[-1]
        unit = rises @ typical_survival
        typical_shares = rises[rising] * typical_survival[rising] / unit

        count, first = len(rising), knots.n_variables
        log_survival = np.append(-1, knots.variable[group, knots.at(self.times)])[rising]  # just before each value
        log_total, shares, width = np.full(count, first), first + 1 + np.arange(count), first + 1 + count
        # For each summand, (log S - log typical S - log W, 1, share) lies in the exponential cone.
        nothing = np.full(count, -1)
        added = np.column_stack([log_survival, nothing, shares]).ravel()
        subtracted = np.column_stack([log_total, nothing, nothing]).ravel()
        offset = np.column_stack([-np.log(typical_survival[rising]), np.ones(count), np.zeros(count)]).ravel()
        cones = Cones(True, 3, sparse_rows(width, (added, -1.0), (subtracted, 1.0)), offset)

        shares_add_up = sparse.csr_array((typical_shares, shares, [0, count]), shape=(1, width))
        # With no limit this row only tells presolve that raising W costs likelihood, so no free direction does.
        total_stays = sparse_rows(width, (log_total[:1], 1.0))
        matrix = sparse.vstack([shares_add_up, total_stays], format="csr")
        gain = np.append(-self.sizes[group], np.zeros(count))
        return Block(matrix, np.array([1.0, np.inf]), np.full(2, np.nan), (cones,), gain=gain), float(unit)


def _with_extra_subject(mean: Any, first: Any, second: Any, squares: Any, extra: Floats) -> tuple[Floats, Floats]:
    """Beta parameters for a weighted mean of values in [0, 1], when each side adds a subject at its own end.

    It is the device of Fay and Feuer (1997) for weighted counts: the added subject is as heavy as any
    seen on that side. `squares`, `first` and `second` sum the squared masses times the values' powers 0, 1 and 2.
    """
    end = np.array([[0.0], [1.0]])
    mean = np.where(mean == end, end, (mean + extra * end) / (1 + extra))
    variance = (second - 2 * mean * first + mean**2 * squares + (extra * (end - mean)) ** 2) / (1 + extra) ** 2
    varies = (mean > 0) & (mean < 1)
    size = np.where(varies, mean * (1 - mean) / np.maximum(variance, 1e-30), 1 / squares + 1)
    return mean * size, (1 - mean) * size


def _sums_from(values: Floats) -> Floats:
    """The sum from each position to the end, and a last 0."""
    return np.append(np.cumsum(values[::-1])[::-1], 0.0)
