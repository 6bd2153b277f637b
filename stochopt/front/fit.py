"""The result of a fit."""

import html
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.backends.report import Report
from stochopt.curves import Curve, Curves, largest_difference
from stochopt.data.labels import find_group, label_index
from stochopt.data.survival_data import SurvivalData
from stochopt.data.times import as_times, snap
from stochopt.errors import ConstraintError, DataError, warn
from stochopt.estimators.base import Fitted
from stochopt.inference.intervals.methods import Intervals
from stochopt.inference.unresolved import note_on_area, note_on_quantiles, note_on_survival
from stochopt.observations.base import Observations
from stochopt.plotting.survival import draw


class UnknownGroup(ConstraintError, KeyError):
    __str__ = ConstraintError.__str__


@dataclass(frozen=True)
class CrossCheck:
    """The algorithm, and its largest absolute differences from the fit."""

    algorithm: str
    survival_difference: float
    log_likelihood_difference: float


class Fit:
    """Survival curves from `fit` or `Problem.solve`, certified unless a function of your own made them.

    ``fit[group]`` is one curve as a function. ``log_likelihood`` is the sum of log(S(L) - S(R))
    without constants or a penalty, and ``report`` says which solver ran and how accurate the answer is.
    A fit never changes, whatever later happens to the constraints that it was made from.

    >>> fit = so.fit(larynx, so.survival(1) >= so.survival(2))
    >>> round(fit.log_likelihood, 5), fit.report.status
    (-79.10379, 'optimal')
    """

    def __init__(self, data: SurvivalData, fitted: Fitted, refit: Callable[[], "Fit"] | None) -> None:
        self.data: SurvivalData = data
        self.method: str = fitted.estimator.method
        self.groups: tuple[Hashable, ...] = data.groups
        self.log_likelihood: float = fitted.estimate.log_likelihood
        self.report: Report = fitted.estimate.report
        self._fitted, self._observations, self._curves = fitted, fitted.observations, fitted.curves
        self._refit = refit

    def __getitem__(self, group: Hashable) -> Curve:
        try:
            return Curve(self._curves, find_group(group, self.groups))
        except ConstraintError as error:
            raise UnknownGroup(str(error)) from None

    def __iter__(self) -> Any:
        return iter(self.groups)

    @cached_property
    def unconstrained(self) -> "Fit":
        """The NPMLE with no constraints: Kaplan-Meier, or Turnbull's estimator.

        >>> so.fit(larynx, so.chain(1, 2)).unconstrained.median().tolist()
        [6.5, 7.0]
        """
        return self if self._refit is None else self._refit()

    def survival(self, times: Any = None, extend: bool = False) -> pd.DataFrame:
        """S(t) = P(T > t), times by groups; by default at every observed time and every drop.

        Past a group's last observation S is NaN, unless it has reached 0. ``extend=True``
        continues it as high as the constraints allow.

        >>> so.fit(larynx, so.chain(1, 2)).survival([3.5, 10]).round(3)
        group      1      2
        time
        3.5    0.794  0.794
        10.0   0.421    NaN
        """
        times = times_of_note(self._curves, self._observations) if times is None else np.ravel(as_times(times))
        table = survival_table(self._curves, times, extend=extend)
        return _noted(table, note_on_survival(self._fitted, snap(times, self._observations.times)))

    def quantile(self, p: float) -> pd.Series:
        """The first time at which S <= 1 - p, by group; inf if there is none in the group's range.

        >>> so.fit(larynx, so.chain(1, 2)).quantile(0.25).tolist()
        [4.0, 3.6]
        """
        if not isinstance(p, Real) or not 0 < float(p) <= 1:
            raise DataError(f"p must be a number above 0 and at most 1; got {p!r}.")
        times = self._curves.quantiles(float(p))
        return _noted(self._by_group(times, "quantile"), note_on_quantiles(self._fitted, times))

    def median(self) -> pd.Series:
        """The first time at which S <= 0.5, by group; inf if there is none.

        >>> so.fit(larynx, so.chain(1, 2)).median().tolist()
        [7.4, 6.2]
        """
        return self.quantile(0.5).rename("median")

    def rmst(self, tau: Any, extend: bool = False) -> pd.Series:
        """The restricted mean, the integral of S from 0 to ``tau``; NaN where S(tau) is unknown.

        >>> so.fit(larynx, so.chain(1, 2)).rmst(8).round(2).tolist()
        [6.09, 5.54]
        """
        limit = _checked_tau(tau)
        return _noted(
            self._by_group(self._curves.areas(limit, extend=extend), "rmst"), note_on_area(self._fitted, limit)
        )

    def confidence_interval(
        self,
        times: Any,
        *,
        method: str = "auto",
        level: float = 0.95,
        resampling: str | None = None,
        n_resamples: int = 999,
        seed: Any = None,
        n_jobs: int = 1,
    ) -> pd.DataFrame:
        """Pointwise intervals for S that use the order, with columns group, time, estimate, lower and upper.

        The default, ``"beta"``, pools each group's small-sample limits (beta-product limits for
        right-censored data, likelihood-ratio limits for intervals) with its neighbours in the order, as
        Park (2011), chapter 4, pools means. ``"pooled"`` does that with normal limits for
        arcsin(sqrt(Kaplan-Meier)). ``"profile"`` inverts the likelihood ratio under the constraints.
        ``"bootstrap"`` (percentiles) and ``"bias-corrected"`` refit resamples, drawn from the data or,
        with ``resampling="restricted"``, from the fit. ``"shifted"`` centres Kaplan-Meier's interval on the
        estimate, and ``"reduced"`` trims that by the order (Park 2011, sections 2.6 and 3.5).

        The table's ``attrs`` hold the ``method`` used, any ``ignored_constraints``, and ``notes``.

        >>> so.fit(larynx, so.chain(1, 2)).confidence_interval([5]).round(3)
           group  time  estimate  lower  upper
        0      1   5.0     0.696  0.506  0.827
        1      2   5.0     0.617  0.343  0.801
        """
        return self._intervals(method, level, resampling, n_resamples, seed, n_jobs).survival(times)

    def median_interval(
        self,
        *,
        method: str = "auto",
        level: float = 0.95,
        resampling: str | None = None,
        n_resamples: int = 999,
        seed: Any = None,
        n_jobs: int = 1,
    ) -> pd.DataFrame:
        """Each median with its limits: the times at which `confidence_interval` holds 0.5.

        >>> so.fit(larynx, so.chain(1, 2)).median_interval()
               estimate  lower  upper
        group
        1           7.4    5.3    inf
        2           6.2    3.6    inf
        """
        return self._intervals(method, level, resampling, n_resamples, seed, n_jobs).median()

    def rmst_interval(
        self,
        tau: Any,
        *,
        method: str = "auto",
        level: float = 0.95,
        resampling: str | None = None,
        n_resamples: int = 999,
        seed: Any = None,
        n_jobs: int = 1,
    ) -> pd.DataFrame:
        """Each restricted mean with its limits, by any method of `confidence_interval` but ``"profile"``.

        >>> so.fit(larynx, so.chain(1, 2)).rmst_interval(8).round(2)
               estimate  lower  upper
        group
        1          6.09   5.03   6.79
        2          5.54   4.08   6.64
        """
        return self._intervals(method, level, resampling, n_resamples, seed, n_jobs).restricted_mean(_checked_tau(tau))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row a group: its size, events, median with confidence limits, last observed time, and S at that time.

        >>> so.fit(larynx, so.chain(1, 2)).summary().round(3)
                n  events  median  median_lower  median_upper  last_time  last_survival
        group
        1      33      15     7.4           5.3           inf       10.7          0.421
        2      17       7     6.2           3.6           inf        9.3          0.370
        """
        return self._with_median_limits(self.median_interval(level=level))

    def _with_median_limits(self, limits: pd.DataFrame) -> pd.DataFrame:
        table = self._counts_and_medians()
        table.insert(3, "median_lower", limits["lower"].to_numpy())
        table.insert(4, "median_upper", limits["upper"].to_numpy())
        return _noted(table, limits.attrs["notes"])

    def _intervals(self, *options: Any) -> Intervals:
        intervals = Intervals(self._fitted, *options)
        for caution in self._observations.interval_cautions():
            warn(caution)
        return intervals

    def _displayed(self) -> tuple[pd.DataFrame, list[str]]:
        """The table and the notes under it. Showing a fit must be instant, which limits for intervals are not."""
        if self._observations.has_standard_errors:
            table = self._with_median_limits(Intervals(self._fitted).median())
        else:
            table = self._counts_and_medians()
        return table, [*table.attrs.get("notes", []), *self._observations.interval_cautions()]

    def _counts_and_medians(self) -> pd.DataFrame:
        last, groups, median = self._curves.last_times, self._observations.by_group, self.median()
        columns = {
            "n": [int(rows.counts.sum()) for rows in groups],
            "events": [int(rows.counts[rows.has_event].sum()) for rows in groups],
            "median": median.to_numpy(),
            "last_time": last,
            "last_survival": self._curves.values(last, extend=True).diagonal(),
        }
        return _noted(pd.DataFrame(columns, index=label_index(self.groups)), median.attrs.get("notes", []))

    def shadow_prices(self) -> pd.DataFrame:
        """Where each constraint binds, with its Lagrange multiplier.

        The multiplier is the gain in log-likelihood per unit by which the constraint is relaxed
        there, on the problem's scale, or for an area in units of time. For an order on log S it is the
        number of subjects that the estimate moves between the groups' risk sets. Of the two halves of an
        equality, the one that holds the curve back has the net price.

        >>> so.fit(larynx, so.chain(1, 2)).shadow_prices().round(2)
             constraint  time  multiplier
        0  S[1] >= S[2]   3.5        1.05
        1  S[1] >= S[2]   6.0        1.40
        """
        if self._fitted.estimate.shadow_prices is None:
            raise ConstraintError(
                f'method="{self.method}" has no shadow prices, as it maximises no likelihood under all the '
                'constraints at once; method="npmle" has.'
            )
        return self._fitted.estimate.shadow_prices.table()

    def cross_check(self) -> CrossCheck:
        """Recompute the fit by the published algorithm that applies, which shares no code with the program.

        The result has ``algorithm``, ``survival_difference`` and ``log_likelihood_difference``.
        Raises `SolverError`, with the reason, if no closed form applies.

        >>> check = so.fit(larynx, so.chain(1, 2)).cross_check()
        >>> check.algorithm, check.survival_difference < 1e-7
        ("Park's Algorithm 2.9", True)
        """
        name, curves = self._fitted.estimator(self._observations, self._fitted.clauses).closed_form()
        ours, theirs = (self._observations.log_likelihood(each) for each in (self._curves, curves))
        # Both are -inf if the constraints rule out an event, and both undefined if a curve is 0 before an entry.
        are_alike = ours == theirs or (np.isnan(ours) and np.isnan(theirs))
        return CrossCheck(name, largest_difference(self._curves, curves), 0.0 if are_alike else abs(ours - theirs))

    def plot(
        self, ax: Any = None, *, at_risk: bool = False, unconstrained: bool = True, bands: bool | float = False
    ) -> Any:
        """Draw the curves and return the matplotlib axes.

        Ticks mark censorings, the unconstrained curves lie faint behind, and shaded boxes span
        drops whose time interval-censored data cannot fix. ``at_risk=True`` adds a table below.
        ``bands=True``, or a confidence level, shades the default pointwise intervals.

        >>> so.fit(larynx, so.chain(1, 2)).plot(at_risk=True).get_ylabel()
        'Survival probability'
        """
        behind = self.unconstrained._curves if unconstrained and self._refit is not None else None
        limits = self._intervals("auto", 0.95 if bands is True else bands).band() if bands else None
        return draw(self._curves, behind, self._observations, ax, at_risk, limits)

    def _by_group(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, index=label_index(self.groups), name=name)

    def _heading(self) -> list[str]:
        clauses, report, start = self._fitted.clauses, self.report, self._observations.start
        names = [clause.name for clause in clauses if not clause.rule.is_penalty]
        shown = "; ".join(names[:8]) + (f"; and {len(names) - 8} more" if len(names) > 8 else "")
        penalised = f"; penalty {report.penalty:.5f}, which leaves {report.objective:.5f}"
        solved = f"Solver: {report.solver}, {report.status} (gap {report.gap:.1e}, violation {report.violation:.1e})"
        verdict = self._fitted.estimate.verdict
        return [
            f"{self._fitted.estimator.title} from {len(self.data)} subjects ({self._observations.name})"
            + (f", given survival past {start:g}" if start > 0 else ""),
            f"Constraints: {shown or 'none'}",
            f"Log-likelihood: {self.log_likelihood:.5f}" + penalised * (len(names) < len(clauses)),
            solved if verdict is None else f"These curves are not certified; {verdict}.",
        ]

    def __repr__(self) -> str:
        table, notes = self._displayed()
        shown = table.to_string(float_format="{:.6g}".format)
        return "\n".join([*self._heading(), "", shown, *(f"Note: {note}" for note in notes)])

    def _repr_html_(self) -> str:
        table, notes = self._displayed()
        heading = "<br>".join(html.escape(line) for line in self._heading())
        shown = table.to_html(float_format="{:.6g}".format, escape=True, border=0)
        shown += "".join(f"<p>Note: {html.escape(note)}</p>" for note in notes)
        # These classes keep notebooks from reading dollar signs in labels as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{heading}</p>{shown}</div>'


def times_of_note(curves: Curves, observations: Observations) -> Floats:
    """Every observed time and every drop."""
    return np.union1d(observations.times, curves.times[1:][(np.diff(curves.at) < 0).any(axis=0)])


def survival_table(curves: Curves, times: Floats, *, extend: bool) -> pd.DataFrame:
    values = curves.values(times, extend=extend)
    return pd.DataFrame(values.T, index=pd.Index(times, name="time"), columns=label_index(curves.groups))


def _noted(result: Any, notes: list[str]) -> Any:
    if notes:
        result.attrs["notes"] = notes
    return result


def _checked_tau(tau: Any) -> float:
    limit = as_times(tau)
    if limit.ndim or not 0 <= limit < np.inf:
        raise DataError(f"tau must be one finite time, 0 or more; got {tau!r}.")
    return float(limit)
