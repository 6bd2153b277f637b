"""Differences and ratios between two groups, of S at given times or of restricted means."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stochopt.arguments import fraction, one_of
from stochopt.arrays import Floats
from stochopt.data.rows import Rows
from stochopt.data.times import snap
from stochopt.errors import ConstraintError, DataError
from stochopt.estimators.base import Fitted
from stochopt.inference.intervals.methods import Intervals
from stochopt.inference.intervals.normal import is_the_free_estimate
from stochopt.inference.unresolved import note_on_area, note_on_survival
from stochopt.observations.betas import BetaLimits, Betas
from stochopt.observations.design import design_of
from stochopt.observations.standard_errors import NormalEstimates

# In each group a restricted mean is near enough to normal with many events by its horizon; or with a few, if it is no
# extreme share of the horizon, as the lifetimes cut off there are then not very skewed.
_MANY_EVENTS, _FEW_EVENTS, _MIDDLING_SHARES = 50, 5, (1 / 3, 0.85)


@dataclass(frozen=True, eq=False)
class Contrast:
    """The work is done on differences, of the values or for a ratio of their logarithms."""

    fitted: Fitted
    own_limits: BetaLimits
    pair: list[int]
    kind: str
    level: float
    method: str
    origin: float = 0.0  # from which the values in a ratio are measured

    @classmethod
    def of(cls, fitted: Fitted, one: Hashable, other: Hashable, kind: str, level: float, method: str) -> "Contrast":
        observations = fitted.observations
        one_of("kind", kind, ("difference", "ratio"))
        one_of("method", method, ("auto", "beta", "normal"))
        if method == "normal" and not observations.standard_errors:
            raise DataError(f'method="normal" needs standard errors, which {observations.name} data lack.')
        pair = observations.curve_keys.positions((one, other))
        if pair[0] == pair[1]:
            raise ConstraintError(f"A contrast needs two groups; got {observations.curve_keys[pair[0]]!r} twice.")
        if not fitted.estimate.has_group_curves:
            raise DataError("A contrast compares groups, and takes no covariates. Build the data without them.")
        if observations.beta_limits is None:
            feature = observations.design.complication or "late entry"
            raise DataError(f"A contrast cannot take {observations.name} data with {feature}.")
        return cls(fitted, observations.beta_limits, pair, kind, fraction("level", level), method)

    def of_survival(self, times: Floats) -> pd.DataFrame:
        observations, curves = self.fitted.observations, self.fitted.curves
        if observations.start > 0 and (times < observations.start).any():
            raise DataError(f"The curves begin at the start, {observations.start:g}; got the time {times.min():g}.")
        inside = np.clip(snap(times, observations.times), max(observations.start, 0), curves.last_times.max())
        information = observations.standard_errors.survival(inside) if observations.standard_errors else None
        if information and self.method == "normal":
            name, free = "normal", self._normal(information)
        else:
            name, free = (
                "beta",
                self._from_own_limits(self.own_limits.survival(inside, self.level), information, 0.0, 1.0),
            )
        allowed = Intervals(self.fitted).allowed.survival(inside)
        allowed[0][:, (times <= observations.start) | (times < 0)] = 1
        allowed[1][:, times < 0] = 1
        by_time = [[clause.least_gap(time) for clause in self.fitted.clauses] for time in inside]
        gaps = np.reshape([self._least_gaps(by_clause) for by_clause in by_time], (len(times), 2)).T
        table = self._table(times, curves.values(times, extend=False), free, allowed, gaps, information)
        is_used = [any(gap is not None for gap in of_one_clause) for of_one_clause in zip(*by_time)]
        return self._described(table, name, is_used, gaps, note_on_survival(self.fitted, times))

    def of_restricted_means(self, tau: float) -> pd.DataFrame:
        observations, start = self.fitted.observations, max(self.fitted.observations.start, 0)
        if tau <= start:
            raise DataError(f"rmst must be a horizon after the start, {start:g}; got {tau:g}.")
        if self.kind == "ratio" and self.origin != start:
            table = replace(self, origin=start).of_restricted_means(tau)
            table.attrs["notes"].append(f"The ratio is of the times lived after the start, {start:g}.")
            return table
        information = observations.standard_errors.restricted_mean(tau) if observations.standard_errors else None
        if information and (
            self.method == "normal" or (self.method == "auto" and self._is_near_normal(information, tau))
        ):
            name, free = "normal", self._normal(information)
        else:
            betas = self.own_limits.restricted_mean(tau, self.level)
            name, free = "beta", self._from_own_limits(betas, information, start, tau - start)
        by_clause = [clause.least_gap_in_area(tau) for clause in self.fitted.clauses]
        estimates, allowed = (
            self.fitted.curves.areas(tau, extend=False)[:, None],
            Intervals(self.fitted).allowed.restricted_mean(tau),
        )
        gaps, is_used = self._least_gaps(by_clause)[:, None], [gap is not None for gap in by_clause]
        table = self._table(np.array([tau]), estimates, free, allowed, gaps, information)
        return self._described(table, name, is_used, gaps, note_on_area(self.fitted, tau))

    def _is_near_normal(self, information: NormalEstimates, tau: float) -> bool:
        observations, start = self.fitted.observations, max(self.fitted.observations.start, 0)
        n_events = np.array([_effective_events(observations.by_group[group], tau) for group in self.pair])
        shares = (information.values[self.pair, 0] - start) / (tau - start)
        is_middling = (_MIDDLING_SHARES[0] <= shares) & (shares <= _MIDDLING_SHARES[1])
        return observations.is_right_censored and bool(
            (n_events >= np.where(is_middling, _FEW_EVENTS, _MANY_EVENTS)).all()
        )

    def _normal(self, information: NormalEstimates) -> Floats:
        """The unconstrained contrast and its limits."""
        multiples = special.ndtri(0.5 + self.level / 2) * np.array([[0], [-1], [1]])
        return np.asarray(self._between(information.values) + multiples * self._standard_error(information))

    def _scaled(self, values: Any) -> Floats:
        return np.asarray(values if self.kind == "difference" else np.log(np.maximum(values - self.origin, 1e-300)))

    def _between(self, values: Floats) -> Floats:
        one, other = self._scaled(values[self.pair])
        return np.asarray(one - other)

    def _standard_error(self, information: NormalEstimates) -> Floats:
        variances, values = information.variances[self.pair], information.values[self.pair]
        return np.sqrt(
            (variances if self.kind == "difference" else variances / np.maximum(values - self.origin, 1e-100) ** 2).sum(
                axis=0
            )
        )

    def _from_own_limits(self, betas: Betas, information: NormalEstimates | None, origin: float, span: float) -> Floats:
        """The unconstrained contrast and its limits. Each group's distance to its own limit adds in squares.

        Where the data leave a range open, each side is measured from its own end of that range.
        """
        limits: Floats = origin + span * np.stack([betas.limits([group], self.level) for group in self.pair], axis=1)
        centres: Floats
        if information is None:
            centres = origin + span * (betas.alive / (betas.alive + betas.dead))[:, self.pair]
        else:
            centres = np.array([information.values[self.pair]] * 2)
        centres, limits = self._scaled(np.clip(centres, *limits)), self._scaled(limits)
        (low, high), (below, above) = centres, np.abs(limits - centres)
        lower = low[0] - high[1] - np.hypot(below[0], above[1])
        upper = high[0] - low[1] + np.hypot(above[0], below[1])
        if self.kind == "ratio":  # a value that may be 0 has no distance to speak of
            is_zero = limits < -600
            lower = np.where(is_zero[0, 0], -np.inf, np.where(high[1] < -600, limits[0, 0] - limits[1, 1], lower))
            upper = np.where(is_zero[0, 1], np.inf, np.where(high[0] < -600, limits[1, 0] - limits[0, 1], upper))
        return np.array([np.clip((low[0] + high[0] - low[1] - high[1]) / 2, lower, upper), lower, upper])

    def _least_gaps(self, by_clause: list[float | None]) -> Floats:
        """By how much, at least, the first group exceeds the second, and the second the first; -inf if not known."""
        gaps = np.full((len(self.fitted.observations.curve_keys),) * 2, -np.inf)
        for clause, gap in zip(self.fitted.clauses, by_clause):
            if gap is not None:
                gaps[clause.groups] = max(gaps[clause.groups], gap)
        for middle in range(len(gaps)):
            gaps = np.maximum(gaps, gaps[:, middle, None] + gaps[middle])
        return np.asarray(gaps[self.pair, self.pair[::-1]])

    def _table(
        self,
        times: Floats,
        values: Floats,
        free: Floats,
        allowed: Floats,
        gaps: Floats,
        information: NormalEstimates | None,
    ) -> pd.DataFrame:
        """Where the data contradict the constraints, the interval moves to their edge, and keeps its reach."""
        floors, ceilings = self._scaled(allowed[:, self.pair])
        gaps = gaps if self.kind == "difference" else np.where(gaps >= 0, 0.0, -np.inf)
        least, most = np.maximum(floors[0] - ceilings[1], gaps[0]), np.minimum(ceilings[0] - floors[1], -gaps[1])
        centre, estimate = free[0], self._between(values)
        limits = np.clip(free[1:] + (np.clip(centre, least, most) - centre), least, most)
        numbers = np.array([estimate, np.minimum(limits[0], estimate), np.maximum(limits[1], estimate)]) + 0.0  # not -0
        if self.kind == "ratio":
            numbers = np.where(
                np.abs(numbers) > 500, np.where(numbers > 0, np.inf, 0.0), np.exp(numbers.clip(-500, 500))
            )
            numbers[0, (values[self.pair] == 0).all(axis=0)] = np.nan
        table = pd.DataFrame({"time": times, "estimate": numbers[0], "lower": numbers[1], "upper": numbers[2]})
        if information and is_the_free_estimate(self.fitted) and self.kind == "difference":
            table["standard_error"] = np.where(np.isnan(estimate), np.nan, self._standard_error(information))
        return table

    def _described(
        self, table: pd.DataFrame, name: str, is_used: list[bool], gaps: Floats, notes: list[str]
    ) -> pd.DataFrame:
        clauses = self.fitted.clauses
        ignored = [
            clause.name for clause, used in zip(clauses, is_used) if not used and not clause.implies.limits_on_survival
        ]
        if table.estimate.isna().any():
            ends = self.fitted.curves.last_times[self.pair]
            notes = [
                *notes,
                f"NaN means 0 / 0, or a time past the follow-up of a group, here {ends[0]:g} and {ends[1]:g}.",
            ]
        if np.isfinite(gaps).any():  # an order leads from one group to the other, as it does not between two leaves
            notes = [
                *notes,
                "The limits assume the order, so they are no evidence for it; so.ordering_test gives that.",
            ]
        if ignored:
            notes = [*notes, f"The limits may hold values that {'; '.join(ignored)} would rule out."]
        table.attrs.update(method=name, kind=self.kind, level=self.level, ignored_constraints=ignored, notes=notes)
        return table


def _effective_events(rows: Rows, tau: float) -> float:
    """The share of a group with an event before tau, times Kish's size, in which the level of its weights cancels."""
    kish_size = rows.counts.sum() / design_of(rows).effect
    share = rows.subjects[rows.right < tau].sum() / rows.subjects.sum()
    return round(float(share * kish_size), 6)  # so that a whole number of events stays whole
