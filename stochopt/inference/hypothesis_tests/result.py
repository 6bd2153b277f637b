"""The result of an ordering test."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stochopt.errors import DataError
from stochopt.plotting.style import as_text, new_axes

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class OrderingTest:
    """The result of `ordering_test`.

    Attributes
    ----------
    statistic : float
        The largest local statistic, or their weighted sum.
    pvalue : float
        The p-value of the statistic, for the alternative that was asked for.
    conservative_pvalue : float
        For ``alternative="crossing"``, the p-value of the null hypothesis that the curves do not cross, whether they
        are equal or ordered; ``pvalue`` holds only for equal ones. It is NaN for the other alternatives, and for
        more than two groups.
    critical_value : float
        The test rejects at level ``alpha`` above this. It is infinite if the resamples are too few for that level.
    reverse_pvalue : float
        The p-value of the one-sided test the other way round.
    log_rank_pvalue : float
        The one-sided log-rank test's p-value, on Sun's scores for intervals. It is NaN for size-biased data, and in a
        Cox model. For a cause it is Gray's test, one-sided; beyond two groups, for trend.
    gray_statistic, gray_pvalue : float
        For a cause, Gray's chi-squared test against any difference between the groups, as R's cmprsk gives it. They are
        NaN for other tests.
    wald_statistic, wald_pvalue : float
        The same test with local Wald statistics, for size-biased data. They are NaN for other data.
    calibration : str
        The calibration that was used: "limit", "bootstrap" or "permutation".
    local : pandas.DataFrame
        A row for each event ``time``: the local ``statistic``, its ``pvalue`` (not adjusted for the many times) and
        the statistic for the ``reverse`` order. With strata, the first column is the ``stratum``. A Cox model has none.

    Examples
    --------
    >>> so.ordering_test(larynx, [1, 2])
    Empirical-likelihood test of an ordering
    Null hypothesis: group 1 and group 2 have the same survival curve
    Alternative: group 1 outlives group 2
    Statistic (sup, times 1.3 to 7): 1.575; critical value at 0.05: 8.103
    p-value: 0.632 (limit law on [0.2, 0.98])
    One-sided log-rank p-value: 0.433
    """

    statistic: float
    pvalue: float
    conservative_pvalue: float
    critical_value: float
    reverse_pvalue: float
    log_rank_pvalue: float
    wald_statistic: float
    wald_pvalue: float
    calibration: str
    local: pd.DataFrame
    _hypotheses: tuple[str, str]
    _method: str
    _kind: str
    _alpha: float
    _title: str
    gray_statistic: float = np.nan
    gray_pvalue: float = np.nan

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the local statistic against the critical value.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Examples
        --------
        >>> so.ordering_test(larynx, [1, 2]).plot().get_ylabel()
        'Local statistic, -2 log R'
        """
        if self.local.empty:
            raise DataError("A test in a Cox model has no local statistics to draw. fit.plot_effect shows the order.")
        ax = new_axes() if ax is None else ax
        strata = self.local.groupby("stratum", sort=False) if "stratum" in self.local else [("observed", self.local)]
        handles: list[Artist] = []
        labels = []
        for label, rows in strata:
            handles += ax.step(rows.time, rows.statistic, where="post", marker="." if len(rows) < 60 else None)
            labels.append(as_text(label))
        if self._kind != "sup":
            # The integral's critical value is on another scale than the local statistic, so both are drawn.
            handles.append(ax.axhline(self.statistic, color="black", linewidth=1))
            labels.append("integral")
        if np.isfinite(self.critical_value):
            handles.append(ax.axhline(self.critical_value, color="black", linestyle="--", linewidth=1))
            labels.append(f"critical value of the {self._kind.split(',')[0]} at {self._alpha:g}")
        ax.set(
            xlabel="Time", ylabel="Local statistic" + (", -2 log R" if self._title == "Empirical-likelihood" else "")
        )
        ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
        ax.legend(handles, labels, frameon=False, loc="upper right", ncols=2)
        ax.spines[["top", "right"]].set_visible(False)
        return ax

    def __repr__(self) -> str:
        times = self.local.time
        span = f", times {times.min():g} to {times.max():g}" if len(times) else ""
        null, alternative = self._hypotheses
        if "stratum" in self.local:
            null = f"in every stratum, {null}"
            alternative = f"in some stratum, {alternative}"
        lines = [
            f"{self._title} test of an ordering",
            f"Null hypothesis: {null}",
            f"Alternative: {alternative}",
            f"Statistic ({self._kind}{span}): {self.statistic:.4g}; "
            f"critical value at {self._alpha:g}: {self.critical_value:.4g}",
            f"p-value: {self.pvalue:.3g} ({self._method})",
        ]
        if np.isfinite(self.conservative_pvalue):
            lines.append(f"Conservative p-value, for any curves that do not cross: {self.conservative_pvalue:.3g}")
        if np.isfinite(self.gray_statistic):
            lines.append(
                f"Gray's test: statistic {self.gray_statistic:.4g}, p-value {self.gray_pvalue:.3g}; "
                f"one-sided p-value {self.log_rank_pvalue:.3g}"
            )
        elif np.isfinite(self.log_rank_pvalue):
            lines.append(f"One-sided log-rank p-value: {self.log_rank_pvalue:.3g}")
        if np.isfinite(self.wald_statistic):
            lines.append(f"Wald statistic: {self.wald_statistic:.4g}; p-value: {self.wald_pvalue:.3g}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
