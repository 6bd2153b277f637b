"""Local likelihood ratios for size-biased data (Chang 2014, chapter 3).

F(t) = c says that (1[x <= t] - c) / w(x) has mean 0 in the biased sample. For each c that is
Owen's empirical likelihood, a convex program; two samples minimise the sum over their common c.
See docs/methods.md, "Other kinds of data".
"""

import numpy as np

from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice
from stochopt.backends.driver import solve_certified
from stochopt.errors import ConstraintError
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis
from stochopt.inference.hypothesis_tests.local_statistics import (
    LEAST_STATISTIC,
    LocalStatistics,
    TimeScope,
    within_range,
)
from stochopt.inference.hypothesis_tests.mean_zero import mean_zero_program
from stochopt.observations.size_biased.kind import SizeBiased
from stochopt.progress import progress

_WORK_BETWEEN_RETURNS = 2_000_000  # to Python, where Ctrl-C is noticed
_SAME_VALUE = 1e-9  # two estimates of F(t) this near leave nothing to search between
_GRID_POINTS = 7  # in the coarse search for the common F(t), where each takes a program a group
_SEARCH_TOLERANCE = 1e-6  # in the common F(t); the deviance is flat there, and errs by about its square


class BiasedLocal(LocalStatistics):
    """The local likelihood ratios, and Wald statistics, of one or two size-biased samples.

    For each group, `_inverses` holds 1 / w(x) scaled to mean 1, and `_below` the number of rows with x <= t.
    Under equality, `_common` is the estimate of F(t), and `_factors` is W / n, with W the estimated mean of w(X).
    """

    def __init__(
        self, observations: SizeBiased, hypothesis: Hypothesis, scope: TimeScope, solver: SolverChoice
    ) -> None:
        if len(hypothesis.groups) > 2:
            raise ConstraintError(
                f"Tests for size-biased data take one or two groups; got {len(hypothesis.groups)}. "
                "For strata, pass a list or dict of data sets."
            )
        self.hypothesis = hypothesis
        groups = [observations.by_group[group] for group in hypothesis.groups]
        self._counts = [rows.counts for rows in groups]
        inverses = [1 / observations.own_weights(group) for group in hypothesis.groups]
        self._inverses = [
            inverse * counts.sum() / (counts @ inverse) for inverse, counts in zip(inverses, self._counts)
        ]
        times = np.unique(np.concatenate([rows.right for rows in groups]))
        usable = (times >= max(rows.right[0] for rows in groups)) & (times < min(rows.right[-1] for rows in groups))
        known = None if hypothesis.known is None else 1 - hypothesis.known(times, upper=False)
        if known is not None:
            usable &= (known > 0) & (known < 1)
        chosen = within_range(times, usable, scope.time_range, "at which the samples overlap")

        sizes = np.array([counts.sum() for counts in self._counts])
        below = [np.searchsorted(rows.right, times, "right") for rows in groups]
        seen = np.array([np.append(0, np.cumsum(counts))[cut] for counts, cut in zip(self._counts, below)])
        masses = np.array(
            [np.append(0, np.cumsum(c * u))[cut] for c, u, cut in zip(self._counts, self._inverses, below)]
        )
        self.event_shares, self.pooled_masses = (
            np.diff(x.sum(axis=0), prepend=0)[chosen] / sizes.sum() for x in (seen, masses)
        )
        self.times = times[chosen]
        self._below = np.array(below)[:, chosen]
        unconstrained = masses[:, chosen] / sizes[:, None]
        # Each column holds the two values of F(t) between which the common one lies.
        ends = unconstrained if known is None else np.array([known[chosen]] * 2)
        if solver.prefers_structured():
            deviance, self._common, self._factors = self._by_multipliers(np.ascontiguousarray(ends))
        else:
            deviance, self._common, self._factors = self._by_programs(ends, solver)
        longer = unconstrained[0] < ends[1] if hypothesis.outlives_known else unconstrained[0] > ends[1]
        deviance = np.where(deviance > LEAST_STATISTIC, deviance, 0.0)
        self.forward, self.reverse = deviance * longer, deviance * ~longer

        self.variances = self._variances()
        observed = self._process([counts[None, :] for counts in self._counts])[0]
        if known is None:
            contrast = observed[0] - observed[1]
        else:
            contrast = observed[0] if hypothesis.outlives_known else -observed[0]
        self.wald = contrast / np.sqrt(self.variances.sum(axis=0))

    def _variances(self) -> Floats:
        """The variance of each group's estimate under equality: (W / n)^2 sum ((1[x <= t] - F(t)) / w(x))^2."""
        sums = []
        for counts, inverse, cut in zip(self._counts, self._inverses, self._below):
            squares = np.cumsum(counts * inverse**2)
            up_to_t = squares[cut - 1]
            sums.append((1 - self._common) ** 2 * up_to_t + self._common**2 * (squares[-1] - up_to_t))
        return self._factors**2 * np.array(sums)

    @property
    def n_multipliers(self) -> int:
        return sum(len(counts) for counts in self._counts)

    def null_process(self, multipliers: Floats) -> Floats:
        parts = np.split(multipliers, np.cumsum([len(counts) for counts in self._counts])[:-1], axis=1)
        return self._process([part * np.sqrt(counts) for part, counts in zip(parts, self._counts)])

    def _process(self, weights: list[Floats]) -> Floats:
        """W / n times the weighted sum of (F(t) - 1[x <= t]) / w(x), with W and F(t) estimated under equality."""
        sums = [np.cumsum(weight * inverse, axis=1) for weight, inverse in zip(weights, self._inverses)]
        centred = [self._common * total[:, -1:] - total[:, cut - 1] for total, cut in zip(sums, self._below)]
        return np.stack(centred, axis=1) * self._factors

    def _by_multipliers(self, ends: Floats) -> tuple[Floats, Floats, Floats]:
        """The deviance, `_common` and `_factors` at each time, from the Lagrange multipliers."""
        from stochopt.inference.hypothesis_tests.biased_kernel import profile_times

        counts = np.concatenate(self._counts)
        inverses = np.concatenate(self._inverses)
        offsets = np.cumsum([0, *(len(each) for each in self._counts)])
        deviance = np.empty(len(self.times))
        common = np.empty(len(self.times))
        factors = np.empty(self._below.shape)
        below = np.ascontiguousarray(self._below)
        starts = range(0, len(self.times), _WORK_BETWEEN_RETURNS // len(counts) + 1)
        for first in progress(starts, "Times", len(starts)):
            stop = min(first + starts.step, len(self.times))
            profile_times(counts, inverses, offsets, below, ends, first, stop, deviance, common, factors)
        return deviance, common, factors

    def _by_programs(self, ends: Floats, solver: SolverChoice) -> tuple[Floats, Floats, Floats]:
        """The deviance, `_common` and `_factors` at each time, from a convex program for each trial value of F(t)."""
        from scipy.optimize import minimize_scalar

        def solve(common: float, point: int) -> tuple[float, list[float]]:
            deviance = 0.0
            factors = []
            for counts, inverse, cut in zip(self._counts, self._inverses, self._below[:, point]):
                program = mean_zero_program(counts, ((np.arange(len(counts)) < cut) - common) * inverse)
                answer = solve_certified(program, solver.candidates(program)).x
                deviance -= 2 * program.objective(answer)
                factors.append(1 / (counts * answer[len(counts) :] @ inverse))
            return deviance, factors

        results = []
        for point in progress(range(len(self.times)), "Times", len(self.times)):
            common, high = sorted(ends[:, point])
            if high - common > _SAME_VALUE:
                # The profile need not have a single minimum, so a coarse look comes first.
                grid = np.linspace(common, high, _GRID_POINTS)
                best = int(np.argmin([solve(value, point)[0] for value in grid]))
                bounds = grid[max(best - 1, 0)], grid[min(best + 1, _GRID_POINTS - 1)]
                search = minimize_scalar(
                    lambda c, at: solve(c, at)[0], bounds=bounds, args=(point,), options={"xatol": _SEARCH_TOLERANCE}
                )
                common = search.x
            results.append((common, *solve(common, point)))
        commons, deviances, factors = (np.array(column) for column in zip(*results))
        return deviances, commons, factors.T
