"""The likelihood of size-biased data.

With mass on the pooled values x_j, the normaliser W = w_1 + sum (w_(j+1) - w_j) S(x_j) is a
posynomial in S when w does not decrease, so -n log W is concave in log S.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.cones import Cones
from stochopt.algebra.knots import Knots
from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Flags
from stochopt.curves import Curves
from stochopt.observations.likelihood import Likelihood, LikelihoodTerms
from stochopt.observations.size_biased.values import WeightedValues, sums_from

# Weights that differ by less than this share are equal but for rounding.
_ROUNDING = 1e-12


class SizeBiasedLikelihood(Likelihood):
    has_normaliser = True

    def __init__(self, data: WeightedValues) -> None:
        super().__init__(data.rows, data.by_group)
        self.data = data

    def terms(self, knots: Knots, constrained: Flags) -> LikelihoodTerms:
        counts, normalisers, support = [], [], []
        constant = 0.0
        for group, (rows, size) in enumerate(zip(self.data.by_group, self.data.sizes)):
            if constrained[group]:
                normaliser, unit = self._normaliser(group, knots)
                counts.append(rows.counts)
                normalisers.append(normaliser)
                support.append(self._mass_on_observed_values(group, knots))
                constant += float(rows.counts @ np.log(self.data.own_weights(group) / unit))
            else:  # the maximiser is the empirical distribution with counts d / w, whatever the weights
                masses = rows.counts * self.data.mass_of_one(group)
                counts.append(size * masses)
                constant += float(rows.counts @ np.log(rows.counts / size) - size * masses @ np.log(masses))
        first, last = self.data.times[[0, -1]]
        in_words = (
            f"a fit of size-biased data puts its mass on the observed values, so S is 1 before {first:g}, flat between "
            f"values, and 0 from {last:g} on. Use .between to make a constraint begin at {first:g} and end before "
            f"{last:g}, or state it at observed values with .at"
        )
        rows = replace(self.rows, counts=np.concatenate(counts))
        return LikelihoodTerms(rows, tuple(normalisers), constant, tuple(support), in_words)

    def why_not_concave(self, constrained: Flags) -> str | None:
        for group in np.flatnonzero(constrained):
            weights = self.data.weights[group]
            bad = ~np.isfinite(weights) | (weights <= 0) | (np.diff(weights, prepend=0.0) < -_ROUNDING * weights)
            if bad.any():
                return (
                    "constraints on these size-biased data: the likelihood is concave only if the weights are positive "
                    "and never decrease over the pooled values, "
                    f"and that of group {self.data.groups[group]!r} falls to "
                    f"{weights[bad][0]:g} at {self.data.times[bad][0]:g} (so.ordering_test takes any weights)"
                )
        return None

    def in_words(self) -> str:
        return f"{super().in_words()} + log(w(R) / E w)"

    def value(self, curves: Curves) -> float:
        total = super().value(curves)
        for group, masses in enumerate(-np.diff(curves.values(self.data.times, extend=True), prepend=1.0)):
            mean_weight = masses[masses > 0] @ self.data.weights[group, masses > 0]
            total += self.data.by_group[group].counts @ np.log(self.data.own_weights(group) / mean_weight)
        return float(total)

    def _mass_on_observed_values(self, group: int, knots: Knots) -> Block:
        """The rows by which S drops at no knot but the observed values, and is 0 at the last of those."""
        variables = knots.variable[group]
        observed = knots.at(self.data.times)
        others = np.setdiff1d(np.arange(1, len(knots.times)), observed)
        flat = sparse_rows(knots.n_variables, (variables[others - 1], 1.0), (variables[others], -1.0))
        exhausted = sparse_rows(knots.n_variables, (variables[observed[-1:]], 1.0))
        limits = np.append(-np.inf, np.zeros(len(others)))
        return Block(sparse.vstack([exhausted, flat], format="csr"), limits, np.full(len(limits), np.nan))

    def _normaliser(self, group: int, knots: Knots) -> tuple[Block, float]:
        """The term -n log W, and the unit of W. Its auxiliary variables are log W, then each summand's share of W."""
        rows = self.data.by_group[group]
        rises = np.diff(self.data.weights[group], prepend=0.0)
        rising = np.flatnonzero(rises > _ROUNDING * self.data.weights[group])
        # W and the shares are measured against their values at the unconstrained estimate, so all are near 1.
        masses = rows.counts * self.data.mass_of_one(group)
        typical_survival = sums_from(masses)[np.searchsorted(rows.right, self.data.times)] + masses[-1]
        unit = rises @ typical_survival
        typical_shares = rises[rising] * typical_survival[rising] / unit

        count = len(rising)
        first = knots.n_variables
        log_survival = np.append(-1, knots.variable[group, knots.at(self.data.times)])[rising]  # just before each value
        log_total = np.full(count, first)
        shares = first + 1 + np.arange(count)
        width = first + 1 + count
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
        gain = np.append(-self.data.sizes[group], np.zeros(count))
        return Block(matrix, np.array([1.0, np.inf]), np.full(2, np.nan), (cones,), gain=gain), float(unit)
