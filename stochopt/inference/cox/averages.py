"""S, averaged over subjects and over times, with its derivatives.

A prediction is the average over one subject at one time, a standardised curve that over the whole sample, and a
restricted mean that over the times up to its horizon.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from stochopt.arrays import Floats, Integers
from stochopt.data.rows import Rows
from stochopt.data.subjects import counts_at_entry
from stochopt.estimators.cox.baselines import Baselines
from stochopt.estimators.cox.mixtures import LARGEST_LOG_HAZARD, logarithm, mean_survival
from stochopt.estimators.cox.model import CoxModel, by_label
from stochopt.estimators.cox.strata import Strata
from stochopt.inference.cox.errors import Sensitivity
from stochopt.observations.design import SamplingDesign
from stochopt.programs.partial_likelihood import Evaluation

# The shares of one more event that the lower and the upper limit of a cumulative hazard allow for: halfway from the
# exact limits of a Poisson count, which are wide, to Jeffreys's, as for Kaplan-Meier's curve.
_FURTHER_EVENT = (0.25, 0.75)
_ROUNDING = 1e-14  # a cumulative hazard below this is the rounding of a mean of ones


@dataclass(frozen=True, eq=False)
class Subjects:
    """Those over whom S is averaged, with weights that add up to 1."""

    design: Floats
    strata: Integers
    weights: Floats
    # If they are the data's rows, and so a sample themselves: the total of their counts.
    total: float | None = None

    @classmethod
    def one(cls, design: Floats, stratum: int) -> "Subjects":
        return cls(design[None], np.array([stratum]), np.ones(1))

    @classmethod
    def all_in_group(cls, model: CoxModel, rows: Rows, group: int) -> "Subjects":
        design = model.evaluation.likelihood.design
        if term := model.effects.of_groups:
            design = design.copy(order="F")
            design[:, model.effects.place(term)] = term.all_rows()[group]
        strata = model.strata.stratum(np.array(group), model.strata.cell_of_rows)
        counts = counts_at_entry(rows)
        total = float(counts.sum())
        return cls(design, strata, counts / total, total)


@dataclass(frozen=True, eq=False)
class Average:
    """A mean of S, with the `sensitivity` of its logarithm.

    `of_one_event` is how far one more event would lower that logarithm, in the stratum where it counts most;
    `of_one_unit` is the same for all the rows of a subject.
    """

    value: float
    sensitivity: Sensitivity
    of_one_event: float
    of_one_unit: float
    # The mean if every linear predictor were higher by some amount, and how fast its logarithm falls with that.
    shifted: Callable[[float], float]
    steepness: float

    def upper_limit(self, log_hazard: float) -> float:
        """The upper limit of the mean, from the lower limit of log `hazard`.

        A mean of several curves is not linear in the predictors on that scale, and the straight line would understate
        it. So the limit is read as a shift of the predictors, along the same tangent.
        """
        with np.errstate(over="ignore"):
            straight = float(np.exp(-np.exp(log_hazard)))
        if not self.hazard or not self.steepness or not log_hazard < np.log(self.hazard):
            return straight
        return max(straight, min(self.shifted((log_hazard - np.log(self.hazard)) * self.hazard / self.steepness), 1.0))

    @property
    def hazard(self) -> float:
        """The cumulative hazard that would give this S."""
        hazard = -float(np.log(self.value))
        return hazard if hazard > _ROUNDING and self.sensitivity.kernel.any() else 0.0

    def hazard_limits(self, variance: float, level: float) -> Floats:
        """Limits for `hazard`, which would have this `variance` were the coefficients known.

        It is taken for a sum of Poisson counts with weights, and so to have a gamma law (Fay and Feuer 1997).
        """
        hazard = self.hazard
        variance = variance if hazard else 0.0
        tail = (1 - level) / 2
        lower = 0.0
        if variance:
            lower = variance / hazard * special.gammaincinv(hazard**2 / variance + _FURTHER_EVENT[0], tail)
        event = self.of_one_event
        if self.of_one_unit > event:  # rows fail together as they have been seen to, and once more all at once
            seen = hazard**2 / variance if variance else 0.0
            event = float(np.clip((hazard + self.of_one_unit) / (seen + 1), event, self.of_one_unit))
        mean = hazard + _FURTHER_EVENT[1] * event
        variance += _FURTHER_EVENT[1] * event**2
        upper = variance / mean * special.gammaincinv(mean**2 / variance, 1 - tail) if 0 < variance < np.inf else mean
        return np.array([min(lower, hazard), max(upper, hazard)])


@dataclass(frozen=True, eq=False)
class Averages:
    """The averages at an `evaluation`, for the rows of a `design`, and their `strata`."""

    evaluation: Evaluation
    design: SamplingDesign
    strata: Strata

    @property
    def rows(self) -> Rows:
        return self.design.rows

    def at_time(self, subjects: Subjects, time: float) -> Average:
        evaluation = self.evaluation
        is_reached = self._times <= time
        baselines = self._by_stratum(self._strata, evaluation.hazards * is_reached)
        predictors = self.evaluation.shifted(subjects.design)
        hazards = np.exp(np.minimum(predictors + logarithm(baselines)[subjects.strata], LARGEST_LOG_HAZARD))
        survival = np.exp(-hazards)
        risks = np.divide(hazards, baselines[subjects.strata], out=np.exp(predictors), where=hazards > 0)
        in_baselines = self._by_stratum(subjects.strata, subjects.weights * risks * survival)
        kernel = -in_baselines[self._strata] * is_reached

        def shifted(shift: float) -> float:
            return float(subjects.weights @ np.exp(-hazards * np.exp(shift)))

        return self._average(subjects, survival, -hazards * survival, kernel, in_baselines, time, shifted)

    def up_to(self, subjects: Subjects, origin: float, tau: float) -> Average:
        """The mean over the times from the origin to tau. A further event is taken to come halfway."""
        risk_sets = self.evaluation.likelihood.risk_sets
        predictors = self.evaluation.shifted(subjects.design)
        survival, slopes = np.empty((2, len(predictors)))
        by_time = np.zeros(len(risk_sets.times))
        from_halfway = np.zeros(self.strata.count)
        parts = []
        for stratum, members in by_label(subjects.strata):
            values, lengths = self._baselines.pieces(stratum, origin, tau)
            shares = lengths / (tau - origin)
            own, weights = predictors[members], subjects.weights[members]
            survival[members], slopes[members] = mean_survival(own, logarithm(values), shares)
            parts.append((weights, own, logarithm(values), shares))
            # How fast the mean over the subjects falls with the baseline, at each of its values.
            falls = np.append(weights @ np.exp(own), -mean_survival(np.log(values[1:]), own, weights)[1] / values[1:])
            first = risk_sets.span(stratum).start
            by_time[first : first + len(values) - 1] = -np.cumsum((shares * falls)[::-1])[::-1][1:]
            from_halfway[stratum] = falls @ np.diff(np.cumsum(shares).clip(0.5), prepend=0.5)

        def shifted(shift: float) -> float:
            return sum(float(weights @ mean_survival(own + shift, *steps)[0]) for weights, own, *steps in parts)

        kernel = by_time[risk_sets.time_of]
        return self._average(subjects, survival, slopes, kernel, from_halfway, (origin + tau) / 2, shifted)

    def _average(
        self,
        subjects: Subjects,
        survival: Floats,
        slopes: Floats,
        kernel: Floats,
        in_baselines: Floats,
        time: float,
        shifted: Callable[[float], float],
    ) -> Average:
        """The average of the subjects' `survival`, given their `slopes` in the linear predictor.

        It falls by `in_baselines` for each unit by which a stratum's baseline rises at the `time` of a further event.
        """
        value = max(float(subjects.weights @ survival), float(np.finfo(float).tiny))
        by_subject = (subjects.weights > 0) * (survival - value) / subjects.total if subjects.total else 0.0
        sensitivity = Sensitivity((subjects.weights * slopes) @ subjects.design, kernel, by_subject)
        rows = self.rows
        is_at_risk = (rows.entry < time) & (time <= rows.exit)
        matters = (in_baselines > 0) & (time <= self.strata.last_times)

        def total(weights: Floats) -> Floats:
            return self._by_stratum(self.strata.of_rows, weights * self._risks * is_at_risk)[matters]

        at_risk = total(rows.counts)

        def fall(squares: Floats) -> float:
            """By the weight of whoever fails next, over the total risk; with nobody at risk the data set no limit."""
            rises = np.divide(total(squares), at_risk**2, out=np.full(len(at_risk), np.inf), where=at_risk > 0)
            return float((in_baselines[matters] * rises).max(initial=0)) / value

        of_row, of_unit = fall(rows.squared_weights), fall(self.design.squares_by_unit(is_at_risk))
        steepness = -float(subjects.weights @ slopes) / value
        return Average(value, sensitivity * (1 / value), of_row, of_unit, shifted, steepness)

    def against_the_sample(self, subjects: Subjects) -> Floats:
        """The subjects' mean design less that of their strata, which is the slope of a log hazard before any event."""
        weights = self.rows.counts * self._risks * np.isin(self.strata.of_rows, subjects.strata)
        return subjects.weights @ subjects.design - weights @ self.evaluation.likelihood.design / weights.sum()

    def _by_stratum(self, strata: Integers, values: Floats) -> Floats:
        return np.asarray(np.bincount(strata, values, self.strata.count), dtype=float)

    @cached_property
    def _risks(self) -> Floats:
        """Those of all the rows, even of one who is at risk at no event."""
        return np.exp(self.evaluation.shifted(self.evaluation.likelihood.design))

    @cached_property
    def _baselines(self) -> Baselines:
        return Baselines.of(self.evaluation)

    @cached_property
    def _times(self) -> Floats:
        risk_sets = self.evaluation.likelihood.risk_sets
        return risk_sets.times[risk_sets.time_of]

    @cached_property
    def _strata(self) -> Integers:
        risk_sets = self.evaluation.likelihood.risk_sets
        return risk_sets.strata[risk_sets.time_of]
