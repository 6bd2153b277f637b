"""The precision of interval-censored data, from a fit whose hazard is constant between a few nodes.

Turnbull's estimate has no standard error of the usual kind, as it converges only at the cube root of n. This sieve has
one, and with about the cube root of n pieces it is as large as Turnbull's own error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.rows import Rows, count_below
from stochopt.deadline import seconds_left
from stochopt.observations.design import design_of
from stochopt.observations.precision import Increments, Precision, shares_reached, size_from_log_variance

_MOST_PIECES = 20  # the Hessian takes their square times the rows
_FEW_VISITS = 12  # so few distinct times are all nodes, and the sieve then assumes nothing
_MOST_STEPS = 200
_TO_BOUNDARY = 0.9  # a step takes no increment further than this share of the way to 0
_SETTLED = 1e-10  # the gain in log-likelihood that a Newton step promises, for each subject
_SHORTEST_STEP = 1e-10


class SievePrecision(Precision):
    def __init__(self, rows: Rows, start: float) -> None:
        super().__init__(rows)
        self._start = start

    def sizes(self, times: Floats) -> Floats:
        """The sieve's, but no more than the subjects known to have failed by then over F, or to be alive over S.

        Near either end Turnbull's estimate rests on ever fewer of those, while the sieve borrows from a whole piece.
        """
        nodes, sizes, cumulative = self._at_nodes
        survival = np.exp(-np.interp(times, np.append(max(self._start, 0.0), nodes), np.append(0.0, cumulative)))
        rows = self.rows
        effect = design_of(rows).effect
        failed = count_below(rows.right, rows.counts, np.nextafter(times, np.inf)) / effect
        alive = (rows.counts.sum() - count_below(rows.left, rows.counts, times)) / effect
        with np.errstate(divide="ignore"):
            most = np.minimum((failed + 1) / (1 - survival), (alive + 1) / survival)
        return np.minimum(np.interp(times, nodes, sizes), most)

    def increments(self, origin: float, nodes: Floats) -> Increments:
        last = self.rows.exit.max()
        nodes = nodes[nodes <= last]
        count = len(nodes)
        likelihood = _PiecewiseLikelihood.of(self.rows, origin, np.union1d(nodes, last))
        estimate = likelihood.maximiser(np.full(len(likelihood.at_risk), 1 / len(likelihood.at_risk)))
        effect = design_of(self.rows).effect
        per_event = effect / likelihood.at_risk[:count]
        return _SieveIncrements(estimate[:count], per_event, np.eye(count), likelihood, estimate, effect)

    @cached_property
    def _at_nodes(self) -> tuple[Floats, Floats, Floats]:
        """The nodes, with the size and the cumulative hazard at each."""
        rows = self.rows
        ends = np.concatenate([rows.left, rows.right])
        is_seen = np.isfinite(ends) & (ends > self._start)
        nodes = np.unique(ends[is_seen])
        kish_size = rows.counts.sum() / design_of(rows).effect
        if len(nodes) > _FEW_VISITS:
            count = min(int(np.ceil(np.cbrt(kish_size))), _MOST_PIECES)
            levels = np.arange(1, count + 1) / count
            subjects = np.tile(rows.subjects, 2)[is_seen]
            nodes = np.unique(np.quantile(ends[is_seen], levels, weights=subjects, method="inverted_cdf"))
        if not len(nodes):
            return np.zeros(1), np.zeros(1), np.zeros(1)
        increments = self.increments(max(self._start, 0.0), nodes)
        variances = increments.covariance(increments.estimate).cumsum(axis=0).cumsum(axis=1).diagonal()
        sizes = size_from_log_variance(np.exp(-np.cumsum(increments.estimate)), variances)
        return nodes, np.minimum(sizes, kish_size), np.cumsum(increments.estimate)


@dataclass(frozen=True, eq=False)
class _SieveIncrements(Increments):
    """Increments that have a likelihood, which says all that the base class approximates.

    It may have one more piece, after the last node, over which it is maximised.
    """

    likelihood: "_PiecewiseLikelihood"
    best: Floats
    effect: float

    def covariance(self, true: Floats) -> Floats:
        whole = self._completed(true)
        # Where no event fell, the likelihood is a straight line. Its slope adds the information that is to be expected.
        expected = np.maximum(-self.likelihood.gradient(whole), 0) / whole
        inverse = np.linalg.inv(self.likelihood.information(whole) + np.diag(expected))
        return np.asarray(self.effect * inverse[: len(true), : len(true)])

    def aim(self, at: Floats) -> Floats:
        gradient = self.likelihood.gradient(self._completed(at))[: len(at)]
        return np.asarray(at + self.covariance(at) @ gradient / self.effect)

    def deviance(self, true: Floats, least: Floats) -> float:
        whole = self._completed(np.maximum(true, np.minimum(least, self.estimate)))
        return 2 * (self.likelihood.value(self.best) - self.likelihood.value(whole)) / self.effect

    def _completed(self, first: Floats) -> Floats:
        whole = np.append(first, self.best[len(first) :])
        return whole if len(whole) == len(first) else self.likelihood.maximiser(whole, len(first))


@dataclass(frozen=True, eq=False)
class _PiecewiseLikelihood:
    """The log-likelihood in the increments of the cumulative hazard over the pieces.

    One further event and one further survivor are spread over the pieces, and keep each increment positive and finite.
    """

    at_risk: Floats  # the subjects known to have lived through each piece, in part or whole
    n_exact: Floats  # the events at known times in each
    spans: Floats  # the share of each piece that lies in an interval with an event; intervals by pieces
    counts: Floats  # of those intervals

    @classmethod
    def of(cls, rows: Rows, origin: float, nodes: Floats) -> "_PiecewiseLikelihood":
        count = len(nodes)
        is_interval = rows.has_event & ~rows.is_exact
        survived = shares_reached(origin, nodes, rows.left)
        spans = shares_reached(origin, nodes, rows.right[is_interval]) - survived[is_interval]
        at_risk = rows.counts @ (survived - shares_reached(origin, nodes, rows.entry))
        n_exact = np.bincount(np.searchsorted(nodes, rows.right[rows.is_exact]), rows.counts[rows.is_exact], count)
        has_width = spans.any(axis=1)  # an event by time 0 is no evidence on later hazards
        counts = rows.counts[is_interval][has_width]
        return cls(at_risk + 1 / count, n_exact + 1 / count, spans[has_width], counts)

    def value(self, increments: Floats) -> float:
        in_intervals = self.counts @ np.log(-np.expm1(-self.spans @ increments))
        return float(in_intervals + self.n_exact @ np.log(increments) - self.at_risk @ increments)

    def information(self, increments: Floats) -> Floats:
        """Minus the Hessian."""
        odds = self._odds_against(increments)
        curvatures = self.counts * odds * (1 + odds)
        return np.asarray((self.spans.T * curvatures) @ self.spans + np.diag(self.n_exact / increments**2))

    def gradient(self, increments: Floats) -> Floats:
        in_intervals = self.spans.T @ (self.counts * self._odds_against(increments))
        return np.asarray(in_intervals + self.n_exact / increments - self.at_risk)

    def maximiser(self, increments: Floats, n_fixed: int = 0) -> Floats:
        """The best values of all but the first few increments, by Newton steps that are halved until they gain."""
        for _ in range(_MOST_STEPS):
            seconds_left()
            gradient = self.gradient(increments)
            step = np.zeros(len(increments))
            step[n_fixed:] = np.linalg.solve(self.information(increments)[n_fixed:, n_fixed:], gradient[n_fixed:])
            if gradient @ step < _SETTLED * (self.counts.sum() + self.n_exact.sum()):
                break
            length = _TO_BOUNDARY / max((-step / increments).max(), _TO_BOUNDARY)
            value = self.value(increments)
            while length > _SHORTEST_STEP and self.value(increments + length * step) < value:
                length /= 2
            increments = increments + length * step
        return increments

    def _odds_against(self, increments: Floats) -> Floats:
        """The odds that a subject who reaches each interval outlives it."""
        hazards = self.spans @ increments
        return np.asarray(np.exp(-hazards) / -np.expm1(-hazards))
