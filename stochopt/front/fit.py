"""The result of a fit: its summaries, checks and plots."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stochopt.constraints.order_graph import order_pairs, outlives
from stochopt.curves import largest_difference
from stochopt.data.labels import label_index
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import ConstraintError, DataError
from stochopt.estimators.base import Fitted
from stochopt.front.display import as_html, as_plain_text
from stochopt.front.fit_estimates import noted
from stochopt.front.fit_limits import FitLimits
from stochopt.front.smooth_plots import plot_along, plot_hazards
from stochopt.inference.bands import band
from stochopt.inference.intervals.methods import Intervals
from stochopt.plotting.options import PlotOptions
from stochopt.plotting.survival import draw


@dataclass(frozen=True)
class CrossCheck:
    """The algorithm, and its largest absolute differences from the fit."""

    algorithm: str
    survival_difference: float
    log_likelihood_difference: float


class Fit(FitLimits):
    """Survival curves from `fit` or `Problem.solve`, certified unless a function of your own made them.

    ``fit[group]`` is one curve as a function. ``log_likelihood`` is the sum of log(S(L) - S(R))
    without constants or a penalty, and ``report`` says which solver ran and how accurate the answer is.
    A fit never changes, whatever later happens to the constraints that it was made from.

    >>> fit = so.fit(larynx, so.survival(1) >= so.survival(2))
    >>> round(fit.log_likelihood, 5), fit.report.status
    (-79.10379, 'optimal')
    """

    def __init__(self, data: SurvivalData, fitted: Fitted, refit: Callable[[], "Fit"] | None) -> None:
        super().__init__(data, fitted)
        self._refit = refit

    @cached_property
    def unconstrained(self) -> "Fit":
        """The NPMLE with no constraints: Kaplan-Meier, or Turnbull's estimator. With covariates, the smooth fit.

        >>> so.fit(larynx, so.chain(1, 2)).unconstrained.median().tolist()
        [6.5, 7.0]
        """
        return self if self._refit is None else self._refit()

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row a group: its size, events, median with confidence limits, last observed time, and S at that time.

        >>> so.fit(larynx, so.chain(1, 2)).summary().round(3)
                n  events  median  median_lower  median_upper  last_time  last_survival
        group
        1      33      15     7.4           5.3           inf       10.7          0.421
        2      17       7     6.2           3.6           inf        9.3          0.370
        """
        if not self._has_default_limits:
            return self._counts_and_medians()
        return self._with_median_limits(self.median_interval(level=level))

    def _with_median_limits(self, limits: pd.DataFrame) -> pd.DataFrame:
        table = self._counts_and_medians()
        table.insert(3, "median_lower", limits["lower"].to_numpy())
        table.insert(4, "median_upper", limits["upper"].to_numpy())
        return noted(table, limits.attrs["notes"])

    @property
    def _has_default_limits(self) -> bool:
        """Without beta limits the default is the profile likelihood, which needs a simple random sample."""
        observations = self._observations
        has_a_method = observations.beta_limits is not None or not observations.design.complication
        return self._fitted.estimate.has_group_curves and has_a_method

    @property
    def _has_quick_limits(self) -> bool:
        return self._observations.standard_errors is not None and self._has_default_limits

    def _displayed(self) -> tuple[pd.DataFrame, list[str]]:
        """The table and the notes under it. Showing a fit must be instant, which limits for intervals are not."""
        if not self._fitted.estimate.has_group_curves:
            return self._counts_and_medians(), []
        if self._has_quick_limits:
            table = self._with_median_limits(Intervals(self._fitted).median())
        else:
            table = self._counts_and_medians()
        return table, [*table.attrs.get("notes", []), *self._interval_cautions()]

    def _counts_and_medians(self) -> pd.DataFrame:
        last, groups = self._observations.last_times, self._observations.by_group
        columns = {
            "n": [int(rows.subjects.sum()) for rows in groups],
            "events": [int(rows.subjects[rows.has_event].sum()) for rows in groups],
            "last_time": last,
        }
        table = pd.DataFrame(columns, index=label_index(self.groups))
        if not self._fitted.estimate.has_group_curves:
            return table
        median = self.median()
        table.insert(2, "median", median.to_numpy())
        table["last_survival"] = self._curves.values(last, extend=True).diagonal()
        return noted(table, median.attrs.get("notes", []))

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
        estimator = self._fitted.method.estimator(self._observations, self._fitted.clauses)
        name, curves = estimator.closed_form()
        ours, theirs = (estimator.log_likelihood(each) for each in (self._curves, curves))
        # Both are -inf if the constraints rule out an event, and both undefined if a curve is 0 before an entry.
        are_alike = ours == theirs or (np.isnan(ours) and np.isnan(theirs))
        return CrossCheck(name, largest_difference(self._curves, curves), 0.0 if are_alike else abs(ours - theirs))

    def plot(
        self,
        ax: Any = None,
        *,
        at_risk: Any = False,
        unconstrained: bool = True,
        bands: bool | float | str = False,
        along: Any = None,
        at: Any = None,
        scale: str = "survival",
        colors: Any = None,
        labels: Any = None,
        censor_marks: bool = True,
        legend: bool = True,
    ) -> Any:
        """Draw the curves and return the matplotlib axes.

        Ticks mark censorings, the unconstrained curves lie faint behind, and shaded boxes span
        drops whose time interval-censored data cannot fix. ``at_risk=True`` adds a table below, which
        follows the axis's ticks; a list of times sets those too.
        ``bands=True``, or a confidence level, shades the default pointwise intervals, and
        ``bands="simultaneous"`` the `confidence_band`.

        ``scale`` is ``"survival"``, ``"cumulative-incidence"`` (1 - S), ``"cumulative-hazard"`` or ``"log-log"``.
        ``colors`` and ``labels`` are dicts by group, or lists. A second fit on the same ``ax`` adds to the first.

        With covariates, the curves run ``along`` one (by default the first) on a colour scale, in a panel
        for each group. The dict ``at`` picks a group, or fixes the others elsewhere than at their medians.

        >>> so.fit(larynx, so.chain(1, 2)).plot(at_risk=True).get_ylabel()
        'Survival probability'
        """
        order = outlives(order_pairs(self._fitted.clauses), len(self.groups))
        in_order = np.argsort(order.sum(axis=0), kind="stable")
        options = PlotOptions.of(self.groups, in_order, scale, at_risk, colors, labels, censor_marks, legend)
        if self._runs_along(along, at):
            if scale != "survival" or options.colours or options.labels:
                raise DataError(
                    "A plot along a covariate takes no scale=, colors= or labels=; draw fit.predict instead."
                )
            if options.has_table or bands:
                raise DataError(
                    "A plot along a covariate has no at-risk table or bands; use fit.confidence_interval(at=)."
                )
            return plot_along(self._fitted, ax, along, at, hazards=False)
        behind = self.unconstrained._curves if unconstrained and self._refit is not None else None
        limits = None
        if isinstance(bands, str):
            if bands != "simultaneous":
                raise DataError(f'bands must be True, a confidence level or "simultaneous"; got {bands!r}.')
            self._warn_of_wide_limits()
            whole = band(self._fitted, None, None, "auto", 0.95, 999, seed=0, n_jobs=1)
            limits = whole.times, whole.limits
        elif bands:
            limits = self._intervals("auto", 0.95 if bands is True else bands).band()
        return draw(self._curves, behind, limits, self._observations, in_order, ax, options)

    def plot_hazard(self, ax: Any = None, *, along: Any = None, at: Any = None) -> Any:
        """Draw the hazards of a smooth fit. The arguments are those of `plot`.

        >>> so.fit(larynx, so.hazard(1).increasing(), "smooth").plot_hazard().get_ylabel()
        'Hazard'
        """
        self._require_predictor("a hazard")
        if self._runs_along(along, at):
            return plot_along(self._fitted, ax, along, at, hazards=True)
        return plot_hazards(self._fitted, ax)

    def _runs_along(self, along: Any, at: Any) -> bool:
        has_group_curves = self._fitted.estimate.has_group_curves
        if has_group_curves and (along is not None or at is not None):
            raise DataError("along= and at= are for data with covariates.")
        return not has_group_curves

    def __repr__(self) -> str:
        return as_plain_text(self._fitted, *self._displayed())

    def _repr_html_(self) -> str:
        return as_html(self._fitted, *self._displayed())
