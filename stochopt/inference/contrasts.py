"""Differences and ratios between two groups, of S at given times or of restricted means."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from stochopt.arguments import fraction, one_of
from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.data.curve_keys import CauseKey
from stochopt.data.labels import plain
from stochopt.data.rows import Rows
from stochopt.data.times import snap
from stochopt.errors import ConstraintError, DataError
from stochopt.estimators.base import Fitted
from stochopt.inference.contrast_ranges import ContrastRanges, Range
from stochopt.inference.intervals.allowed import Allowed
from stochopt.inference.intervals.normal import is_the_unconstrained_estimate
from stochopt.inference.unresolved import note_on_area, note_on_survival
from stochopt.observations.betas import BetaLaws, BetaLimits
from stochopt.observations.design import MORE_DISCORDANT, design_of
from stochopt.observations.standard_errors import NormalEstimates

# In each group a restricted mean is near enough to normal with many events by its horizon; or with a few, if it is no
# extreme share of the horizon, as the lifetimes cut off there are then not very skewed. See docs/methods.md.
_MANY_EVENTS = 50
_FEW_EVENTS = 15
_MIDDLING_SHARES = (1 / 3, 0.85)
_MANY_SUBJECTS = 30  # by Kish's count of their shares of a variance, which is then known to about a sixth
# A ratio works on logarithms, whose differences must be defined where both values are 0. So 0 stands as this number,
# whose logarithm is about -690; a logarithm below the second is that of 0, and a difference beyond the third infinite.
_STAND_IN_FOR_ZERO = 1e-300
_LOG_OF_ZERO = -600
_INFINITE_LOG_RATIO = 500
_SOLVERS_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class _Possible:
    """The least and the greatest contrast by points, the constraints that may rule out more, and notes that say so."""

    limits: Floats
    ignored: list[str]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class _NormalPair(NormalEstimates):
    """The estimates of all the curves, with the covariance of the two that are compared, by points."""

    covariance: Floats


@dataclass(frozen=True, eq=False)
class Contrast:
    """The first of a `pair` of curves against the second: a difference of their values, or of logarithms for a ratio.

    docs/methods.md has the formulas. An "unconstrained contrast" below is three rows by points: the unconstrained
    estimates' difference, its lower limit and its upper limit.
    """

    fitted: Fitted
    own_limits: BetaLimits
    pair: list[int]
    kind: str
    level: float
    method: str
    origin: float = 0.0  # from which the values in a ratio are measured
    cause: Hashable = None  # with one, the values are its incidences, or the times lost to it

    @classmethod
    def of(
        cls,
        fitted: Fitted,
        one: Hashable,
        other: Hashable,
        kind: str,
        level: float,
        method: str,
        cause: Hashable = None,
    ) -> "Contrast":
        observations = fitted.observations
        one_of("kind", kind, ("difference", "ratio"))
        one_of("method", method, ("auto", "beta", "normal"))
        if method == "normal" and not observations.standard_errors:
            raise DataError(f'method="normal" needs standard errors, which {observations.name} data lack.')
        pair = observations.curve_keys.positions(
            group if cause is None else CauseKey(cause, group) for group in (one, other)
        )
        if pair[0] == pair[1]:
            raise ConstraintError(f"A contrast needs two groups; got {plain(one)!r} twice.")
        if not fitted.estimate.has_group_curves:
            raise DataError('A contrast of smooth fits takes no covariates. Leave them out, or use method="cox".')
        if observations.beta_limits is None:
            feature = observations.design.complication or "late entry"
            why = "" if observations.curve_keys.causes_compete else f" with {feature}"
            raise DataError(f"A contrast cannot take {observations.name} data{why}.")
        return cls(fitted, observations.beta_limits, pair, kind, fraction("level", level), method, cause=cause)

    def of_survival(self, times: Floats) -> pd.DataFrame:
        observations = self.fitted.observations
        curves = self.fitted.curves
        if observations.start > 0 and (times < observations.start).any():
            raise DataError(f"The curves begin at the start, {observations.start:g}; got the time {times.min():g}.")
        inside = np.clip(snap(times, observations.times), observations.origin, curves.last_times.max())
        errors = observations.standard_errors
        normal = self._normal(errors.survival(inside), errors.covariance(self.pair, inside), 1.0) if errors else None
        if normal and self.method == "normal":
            name, unconstrained = "normal", self._by_standard_errors(normal)
        else:
            laws = self.own_limits.survival(inside, self.level)
            name, unconstrained = "beta", self._by_own_limits(laws, normal, origin=0.0, span=1.0)
        allowed = self._allowed.survival(inside)
        allowed[0][:, (times <= observations.start) | (times < 0)] = 1
        allowed[1][:, times < 0] = 1
        declared_gaps = [[clause.least_gap(time) for clause in self.fitted.clauses] for time in inside]
        by_programs = self._ranges.of_survival(np.where(times < 0, -np.inf, inside))
        possible = self._possible(self._shown_range(allowed, 1.0), declared_gaps, by_programs)
        table = self._table(
            times, self._shown(curves.values(times, extend=False), 1.0), unconstrained, possible, normal
        )
        return self._described(table, name, possible, note_on_survival(self.fitted, times, self.cause))

    def of_restricted_means(self, tau: float) -> pd.DataFrame:
        observations = self.fitted.observations
        start = observations.origin
        if tau <= start:
            raise DataError(f"rmst must be a horizon after the start, {start:g}; got {tau:g}.")
        if self.kind == "ratio" and self.origin != start and self.cause is None:
            table = replace(self, origin=start).of_restricted_means(tau)
            table.attrs["notes"].append(f"The ratio is of the times lived after the start, {start:g}.")
            return table
        errors = observations.standard_errors
        normal = None
        is_near_normal = False
        if errors:
            means = errors.restricted_mean(tau)
            by_unit = errors.areas_by_unit(self.pair, tau)
            normal = self._normal(means, np.array([0.0 if by_unit is None else by_unit[0] @ by_unit[1]]), tau)
            is_near_normal = self.method == "auto" and self._is_near_normal(means, tau) and _is_well_shared(by_unit)
        if normal and (self.method == "normal" or is_near_normal):
            name, unconstrained = "normal", self._by_standard_errors(normal)
        else:
            laws = self.own_limits.restricted_mean(tau, self.level)
            origin = start if self.cause is None else 0.0
            name, unconstrained = "beta", self._by_own_limits(laws, normal, origin=origin, span=tau - start)
        estimates = self._shown(self.fitted.curves.areas(tau, extend=False)[:, None], tau)
        allowed = self._shown_range(self._allowed.restricted_mean(tau), tau)
        declared_gaps = [[clause.least_gap_in_area(tau) for clause in self.fitted.clauses]]
        by_programs = self._ranges.of_restricted_means(tau, self.origin)
        possible = self._possible(allowed, declared_gaps, by_programs)
        table = self._table(np.array([tau]), estimates, unconstrained, possible, normal)
        return self._described(table, name, possible, note_on_area(self.fitted, tau, self.cause))

    def _shown(self, values: Floats, whole: float) -> Floats:
        """The values of the curves, or of their areas; for a cause, what those lack of the `whole`."""
        return values if self.cause is None else (whole - values).clip(0)

    def _shown_range(self, limits: Floats, whole: float) -> Floats:
        return np.sort(self._shown(limits, whole), axis=0)

    def _normal(self, estimates: NormalEstimates, covariance: Floats, whole: float) -> _NormalPair:
        values = self._shown(estimates.values, whole)
        return _NormalPair(values, estimates.variances, estimates.sizes, covariance)

    @property
    def _higher_first(self) -> list[int]:
        """The pair in the order in which a higher first curve raises the contrast."""
        return self.pair if self.cause is None else self.pair[::-1]

    @cached_property
    def _allowed(self) -> Allowed:
        return Allowed.of(self.fitted)

    @property
    def _ranges(self) -> ContrastRanges:
        fitted = self.fitted
        # The programs know no ratio of incidences.
        clauses = () if self.cause is not None and self.kind == "ratio" else fitted.clauses
        return ContrastRanges(fitted.observations, clauses, self._higher_first, self.kind, self._allowed.time_by_time)

    def _is_near_normal(self, means: NormalEstimates, tau: float) -> bool:
        """Whether both groups have enough events for normal limits of their restricted means."""
        observations = self.fitted.observations
        start = observations.origin
        cause = observations.curve_keys.cause_of[self.pair[0]]
        n_events = np.array([_effective_events(observations.by_curve[curve], cause, tau) for curve in self.pair])
        shares = (means.values[self.pair, 0] - start) / (tau - start)
        is_middling = (_MIDDLING_SHARES[0] <= shares) & (shares <= _MIDDLING_SHARES[1])
        has_enough = n_events >= np.where(is_middling, _FEW_EVENTS, _MANY_EVENTS)
        return observations.has_risk_sets and bool(has_enough.all())

    def _by_standard_errors(self, normal: _NormalPair) -> Floats:
        """The unconstrained contrast, with limits at plus and minus z standard errors."""
        multiples = special.ndtri(0.5 + self.level / 2) * np.array([[0], [-1], [1]])
        limits = self._difference(normal.values) + multiples * self._standard_error(normal)
        if self.kind == "ratio" and self.cause is not None:  # without events there is no standard error
            limits[1:, (normal.values[self.pair] == 0).any(axis=0)] = [[-np.inf], [np.inf]]
        return np.asarray(limits)

    def _by_own_limits(self, laws: BetaLaws, normal: _NormalPair | None, origin: float, span: float) -> Floats:
        """The unconstrained contrast, in which each curve's distance to its own limit adds in squares.

        The laws are those of (value - origin) / span. Where the data leave a range open, as intervals do, each
        limit is measured from its own end of that range, `low` or `high`.
        """
        if self.cause is not None:
            laws = replace(laws, alive=laws.dead[::-1], dead=laws.alive[::-1])
        limits: Floats = origin + span * np.stack([laws.limits([curve], self.level) for curve in self.pair], axis=1)
        centres: Floats
        if normal is None:
            centres = origin + span * (laws.alive / (laws.alive + laws.dead))[:, self.pair]
        else:
            centres = np.array([normal.values[self.pair]] * 2)
        centres = self._transformed(np.clip(centres, *limits))
        limits = self._transformed(limits)
        low, high = centres
        below, above = np.abs(limits - centres)
        correlation = 0.0 if normal is None else self._cautious_correlation(normal, span)
        lower = low[0] - high[1] - _combined(below[0], above[1], correlation)
        upper = high[0] - low[1] + _combined(above[0], below[1], correlation)
        if self.kind == "ratio":  # a value that may be 0 has no distance to speak of
            may_be_zero, is_zero = limits[0] < _LOG_OF_ZERO, high < _LOG_OF_ZERO
            lower = np.where(may_be_zero[0], -np.inf, np.where(is_zero[1], limits[0, 0] - limits[1, 1], lower))
            upper = np.where(may_be_zero[1], np.inf, np.where(is_zero[0], limits[1, 0] - limits[0, 1], upper))
        centre = (low[0] + high[0] - low[1] - high[1]) / 2
        return np.array([np.clip(centre, lower, upper), lower, upper])

    def _cautious_correlation(self, normal: _NormalPair, span: float) -> Floats:
        """The correlation of paired estimates, as if a few more subjects had differed between the two groups."""
        errors = np.sqrt(normal.variances[self.pair].prod(axis=0))
        of_discordant = MORE_DISCORDANT * span**2 / np.maximum(normal.sizes[self.pair].prod(axis=0), 1)
        covariance = normal.covariance - normal.covariance.clip(0, of_discordant)
        return np.divide(covariance, errors, out=np.zeros(len(errors)), where=errors > 0).clip(-1, 1)

    def _transformed(self, values: Floats) -> Floats:
        """The values on the scale on which the contrast is a difference."""
        return values if self.kind == "difference" else np.log(np.maximum(values - self.origin, _STAND_IN_FOR_ZERO))

    def _difference(self, values: Floats) -> Floats:
        one, other = self._transformed(values[self.pair])
        return np.asarray(one - other)

    def _standard_error(self, normal: _NormalPair) -> Floats:
        """The standard error of `_difference`, for a ratio by the delta method."""
        slopes = np.ones(normal.values[self.pair].shape)
        if self.kind == "ratio":
            values = normal.values[self.pair] - self.origin
            slopes = np.divide(1, values, out=np.zeros(values.shape), where=values > 0)
        variance = (slopes**2 * normal.variances[self.pair]).sum(axis=0) - 2 * slopes.prod(axis=0) * normal.covariance
        return np.sqrt(variance.clip(0))

    def _least_gaps(self, declared_gaps: list[list[float | None]]) -> Floats:
        """By how much, at least, the first curve exceeds the second, and the second the first; -inf if not known.

        The result is those two by points. `declared_gaps` has what each clause says of its own two curves, points by
        clauses, and gaps add up along a path of them (Floyd and Warshall). A ratio can use only their sign.
        """
        keys = self.fitted.observations.curve_keys
        n_curves = len(keys)
        least = np.empty((2, len(declared_gaps)))
        for point, by_clause in enumerate(declared_gaps):
            gaps = np.full((n_curves, n_curves), -np.inf)
            for clause, gap in zip(self.fitted.clauses, by_clause):
                if gap is not None:
                    gaps[clause.groups] = max(gaps[clause.groups], gap)
            gaps = _along_paths(gaps)
            if keys.causes_compete:  # S is 1 less all the incidences, so their gaps add up to one in S
                of_survival = keys.of_cause(None)
                summed = sum(gaps[keys.of_cause(cause), keys.of_cause(cause)] for cause in keys.causes)
                gaps[of_survival, of_survival] = np.maximum(gaps[of_survival, of_survival], summed)
                gaps = _along_paths(gaps)
            least[:, point] = gaps[self._higher_first, self._higher_first[::-1]]
        return least if self.kind == "difference" else np.where(least >= 0, 0.0, -np.inf)

    def _possible(self, allowed: Floats, declared_gaps: list[list[float | None]], by_programs: Range) -> _Possible:
        """The contrasts that obey each curve's `allowed` range, the gaps between the curves, and the programs."""
        gaps = self._least_gaps(declared_gaps)
        floors, ceilings = self._transformed(allowed[:, self.pair])
        least = np.maximum(floors[0] - ceilings[1], gaps[0])
        most = np.minimum(ceilings[0] - floors[1], -gaps[1])
        # A program that only repeats an exact limit would add its rounding to it.
        says_more = np.array([[1], [-1]]) * (by_programs.limits - [least, most]) > _SOLVERS_ROUNDING
        ignored = [
            clause.name
            for clause, own_gaps in zip(self.fitted.clauses, zip(*declared_gaps))
            if not (clause in by_programs.used or clause.traits.is_penalty)
            and (self._may_add_to_others(clause) or not self._is_all_used(clause, own_gaps))
        ]
        notes = []
        if np.isfinite(gaps).any():  # an order leads from one group to the other, as it does not between two leaves
            notes.append("The limits assume the order, so they are no evidence for it; so.ordering_test gives that.")
        elif says_more.any():
            notes.append("The limits assume the constraints, so they are no evidence for them; see so.constraint_test.")
        if ignored:
            notes.append(f"The limits may hold values that {'; '.join(ignored)} would rule out.")
        return _Possible(np.where(says_more, by_programs.limits, [least, most]), ignored, notes)

    def _table(
        self, times: Floats, values: Floats, unconstrained: Floats, possible: _Possible, normal: _NormalPair | None
    ) -> pd.DataFrame:
        """The contrast of the fitted `values`, with limits within the `possible` range.

        Where the data contradict the constraints, the interval moves to their edge, and keeps its reach.
        """
        least, most = possible.limits
        move = np.clip(unconstrained[0], least, most) - unconstrained[0]
        lower, upper = np.clip(unconstrained[1:] + move, least, most)
        estimate = self._difference(values)
        numbers = np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)]) + 0.0  # not -0
        if self.kind == "ratio":
            numbers = np.exp(np.where(np.abs(numbers) > _INFINITE_LOG_RATIO, np.copysign(np.inf, numbers), numbers))
            numbers[0, (values[self.pair] == 0).all(axis=0)] = np.nan
        table = pd.DataFrame({"time": times, "estimate": numbers[0], "lower": numbers[1], "upper": numbers[2]})
        if normal and is_the_unconstrained_estimate(self.fitted) and self.kind == "difference":
            table["standard_error"] = np.where(np.isnan(estimate), np.nan, self._standard_error(normal))
        return table

    def _described(self, table: pd.DataFrame, name: str, possible: _Possible, notes: list[str]) -> pd.DataFrame:
        """The table, with its method and the notes on how to read it in its `attrs`."""
        if table.estimate.isna().any():
            ends = self.fitted.curves.last_times[self.pair]
            notes.append(f"NaN means 0 / 0, or a time past the follow-up of a group, here {ends[0]:g} and {ends[1]:g}.")
        table.attrs.update(method=name, kind=self.kind, level=self.level)
        if self.cause is not None:
            table.attrs["cause"] = self.cause
        table.attrs.update(ignored_constraints=possible.ignored, notes=[*notes, *possible.notes])
        return table

    def _is_all_used(self, clause: Clause, gaps: Sequence[float | None]) -> bool:
        """Whether the limits take in all that the clause says of its own curves, given its gap at each point."""
        bounds_a_hazard_ratio = clause.implies.hazard_order and not clause.implies.is_complete
        has_a_gap = any(gap is not None and (self.kind == "difference" or gap == 0) for gap in gaps)
        return clause.implies.limits_on_survival or (has_a_gap and not bounds_a_hazard_ratio)

    def _may_add_to_others(self, clause: Clause) -> bool:
        """Whether it is about another cause, or S, among statements on several. Together they may say more."""
        cause_of = self.fitted.observations.curve_keys.cause_of
        n_causes = len({cause_of[curve] for each in self.fitted.clauses for curve in each.groups})
        return n_causes > 1 and bool((cause_of[list(clause.groups)] != cause_of[self.pair[0]]).any())


def _is_well_shared(by_unit: Floats | None) -> bool:
    """Whether many subjects make up the variance of a difference. Few do if there are few ids, or few pairs differ."""
    if by_unit is None:
        return True
    squares = (by_unit[0] - by_unit[1]) ** 2
    return bool(squares.sum() ** 2 > _MANY_SUBJECTS * squares @ squares)


def _along_paths(gaps: Floats) -> Floats:
    for middle in range(len(gaps)):
        gaps = np.maximum(gaps, gaps[:, middle, None] + gaps[middle])
    return gaps


def _combined(one: Floats, other: Floats, correlation: Floats | float) -> Floats:
    """The distance to a limit of a difference, from those of its two terms."""
    return np.asarray(np.sqrt(np.maximum(one**2 + other**2 - 2 * correlation * one * other, 0)))


def _effective_events(rows: Rows, cause: int, tau: float) -> float:
    """The share of a group with an event before tau, times Kish's size. A `cause` of 0 stands for any."""
    kish_size = rows.counts.sum() / design_of(rows).effect
    share = rows.subjects[(rows.right < tau) & ((rows.cause == cause) | (cause == 0))].sum() / rows.subjects.sum()
    return round(float(share * kish_size), 6)  # so that a whole number of events stays whole
