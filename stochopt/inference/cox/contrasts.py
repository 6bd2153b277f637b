"""Differences and ratios between two groups in a Cox fit: standardised, or for given subjects."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arguments import fraction, one_of
from stochopt.arrays import Floats
from stochopt.constraints.order_graph import outlives
from stochopt.data.argument_types import ColumnsLike
from stochopt.data.times import snap
from stochopt.errors import ConstraintError, DataError
from stochopt.estimators.cox.mixtures import logarithm
from stochopt.inference.cox.averages import Average, Subjects
from stochopt.inference.cox.curves import AskedCurves, OfGroups, OfRows
from stochopt.inference.cox.inference import CoxInference
from stochopt.inference.cox.ordered_limits import around


@dataclass(frozen=True, eq=False)
class CoxContrast:
    """The first of a `pair` of groups against the second.

    `sides` has, for each of the two, its curves and the position among them of each curve that is compared.
    """

    inference: CoxInference
    pair: list[int]
    sides: list[tuple[AskedCurves, list[int]]]
    kind: str
    level: float

    @classmethod
    def of(
        cls,
        inference: CoxInference,
        groups: tuple[Hashable, Hashable],
        at: ColumnsLike | Mapping[Any, Hashable] | None,
        kind: str,
        level: float,
        method: str,
    ) -> "CoxContrast":
        fitted, model = inference.fitted, inference.model
        one_of("kind", kind, ("difference", "ratio"))
        one_of("method", method, ("auto",))
        keys = fitted.observations.curve_keys
        pair = keys.positions(groups)
        if pair[0] == pair[1]:
            raise ConstraintError(f"A contrast needs two groups; got {keys[pair[0]]!r} twice.")
        sides: list[tuple[AskedCurves, list[int]]] = [(OfGroups(fitted, model), [group]) for group in pair]
        if at is not None:
            rows = model.new_rows(at, fitted.observations.sample, in_group=pair[0])
            in_each = (replace(rows, group=np.full(len(rows.group), group)) for group in pair)
            sides = [(OfRows(fitted, model, each), list(range(len(rows.group)))) for each in in_each]
        return cls(inference, pair, sides, kind, fraction("level", level))

    def of_survival(self, times: Floats) -> pd.DataFrame:
        observations = self.inference.fitted.observations
        if observations.start > 0 and (times < observations.start).any():
            raise DataError(f"The curves begin at the start, {observations.start:g}; got the time {times.min():g}.")
        estimates = np.array([curves.survival(times)[positions] for curves, positions in self.sides])
        return self._table(times, estimates, self.inference.averages.at_time, 1.0, [])

    def of_restricted_means(self, tau: float) -> pd.DataFrame:
        origin = self.inference.fitted.observations.origin
        if tau <= origin:
            raise DataError(f"rmst must be a horizon after the start, {origin:g}; got {tau:g}.")
        areas = np.array([curves.areas(tau)[positions, None] for curves, positions in self.sides])
        is_conditional = self.kind == "ratio" and origin > 0
        notes = [f"The ratio is of the times lived after the start, {origin:g}."] if is_conditional else []

        def average(subjects: Subjects, end: float) -> Average:
            return self.inference.averages.up_to(subjects, origin, end)

        return self._table(
            np.array([tau]), (areas - origin) / (tau - origin), average, tau - origin, notes, over_time=True
        )

    def _table(
        self,
        times: Floats,
        estimates: Floats,
        average: Callable[[Subjects, float], Average],
        unit: float,
        notes: list[str],
        *,
        over_time: bool = False,
    ) -> pd.DataFrame:
        """The contrasts of means of S, whose `estimates` are sides by curves by times. Differences are in `unit`."""
        observations = self.inference.fitted.observations
        one, other = estimates.clip(np.finfo(float).tiny)
        contrasts = np.log(one) - np.log(other) if self.kind == "ratio" else one - other
        results = np.array([contrasts, contrasts, contrasts, 0 * contrasts])
        for curve, own in enumerate(contrasts):
            subjects = [curves.subjects(positions[curve]) for curves, positions in self.sides]
            for place, time in enumerate(snap(times, observations.times).tolist()):
                if not np.isnan(own[place]) and time > observations.start and time >= 0:
                    *limits, error = self._limits(subjects, [average(each, time) for each in subjects], own[place])
                    least, greatest = self._allowed(0.0 if over_time else time, time)
                    results[1:3, curve, place] = np.clip(limits, min(least, own[place]), max(greatest, own[place]))
                    results[3, curve, place] = error
        with np.errstate(over="ignore", invalid="ignore"):
            if self.kind == "ratio":
                results[:3] = np.exp(results[:3])
                results[3] *= results[0]
            else:
                results *= unit
        curves = self.sides[0][0]
        names = ["estimate", "lower", "upper", *([] if self.inference.fitted.clauses else ["standard_error"])]
        table = pd.DataFrame({"time": np.tile(times, len(contrasts))} | dict(zip(names, results.reshape(4, -1) + 0.0)))
        if curves.heading == "row":
            table.insert(0, "row", curves.index.to_flat_index().repeat(len(times)))
        table.attrs.update(self.inference.attrs("combined", self.level, *notes, *curves.notes))
        return table

    def _limits(self, subjects: list[Subjects], averages: list[Average], estimate: float) -> Floats:
        """The limits and the standard error of a difference in S, or for a ratio in log S.

        The two sides' own limits, which can be far from symmetric, are combined by their correlation (Zou and Donner's
        idea). Pooled ones would need another correlation.
        """
        inference = self.inference
        is_ratio = self.kind == "ratio"
        centres, reaches, errors = [], [], []
        slopes = [1.0 if is_ratio else average.value for average in averages]
        for own, average, slope in zip(subjects, averages, slopes):
            estimand, error = inference.log_hazard(own, average, self.level)
            lower, upper = inference.limits.without_pooling(estimand, self.level)
            with np.errstate(over="ignore"):
                log_survival = -np.exp([upper, estimand.value if average.hazard else -np.inf, lower])
            log_survival[2] = max(log_survival[2], logarithm(np.array(average.upper_limit(lower))))
            values = log_survival if is_ratio else np.exp(log_survival)
            centres.append(values[1])
            reaches.append(np.diff(values))
            errors.append(slope * error.cautious_error)
        one, other = (average.sensitivity * slope for average, slope in zip(averages, slopes))
        of_contrast = inference.limits.errors.of(one - other)
        product = errors[0] * errors[1]
        twice_covariance = errors[0] ** 2 + errors[1] ** 2 - of_contrast.cautious_error**2
        correlation = np.clip(twice_covariance / (2 * product), -1, 1) if product else 0.0
        # The contrast is lowest where the first side is at its lower limit and the second at its upper.
        first, second = reaches[0], reaches[1][::-1]
        with np.errstate(invalid="ignore", over="ignore"):
            reach = np.array([-1, 1]) * np.nan_to_num(
                np.sqrt((first - second) ** 2 + 2 * (1 - correlation) * first * second), nan=np.inf
            )
        return np.append(around(estimate, centres[0] - centres[1] + reach, reach), of_contrast.standard_error)

    def _allowed(self, first: float, last: float) -> tuple[float, float]:
        """The range of the contrast over these times: of one sign if the constraints order the two groups."""
        reach = np.inf if self.kind == "ratio" else 1.0
        lives_longer, lives_shorter = self._order_of_hazards or self._order_of_baselines(first, last)
        return 0.0 if lives_longer else -reach, 0.0 if lives_shorter else reach

    @cached_property
    def _order_of_hazards(self) -> tuple[bool, bool] | None:
        effects = self.inference.model.effects
        if (term := effects.of_groups) is None:
            return None
        one, other = term.all_rows()[self.pair]
        least, greatest = self.inference.limits.allowed(effects.placed(term, one - other))
        return greatest <= 0, least >= 0

    def _order_of_baselines(self, first: float, last: float) -> tuple[bool, bool]:
        fitted = self.inference.fitted
        pairs = [
            (clause.groups[0], clause.groups[1])
            for clause in fitted.clauses
            if clause.implies.usual_order and clause.window.low <= first and last <= clause.window.high
        ]
        order = outlives(pairs, len(fitted.observations.groups))
        return bool(order[self.pair[0], self.pair[1]]), bool(order[self.pair[1], self.pair[0]])
