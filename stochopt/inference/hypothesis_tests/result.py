"""The result of an ordering test."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stochopt.plotting.style import as_text, new_axes


@dataclass(frozen=True, eq=False, repr=False)
class OrderingTest:
    """The result of `ordering_test`.

    ``local`` has a row an event time: the local ``statistic``, its ``pvalue`` (not adjusted for the
    many times) and the statistic for the ``reverse`` order. ``reverse_pvalue`` is that of the
    one-sided test the other way round. ``log_rank_pvalue`` is one-sided, for censored data, on Sun's scores
    for intervals; ``wald_statistic`` and ``wald_pvalue`` are for size-biased data. Those that do not apply are NaN.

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

    def plot(self, ax: Any = None) -> Any:
        """Draw the local statistic against the critical value, and return the matplotlib axes.

        >>> so.ordering_test(larynx, [1, 2]).plot().get_ylabel()
        'Local statistic, -2 log R'
        """
        ax = new_axes() if ax is None else ax
        strata = self.local.groupby("stratum", sort=False) if "stratum" in self.local else [("observed", self.local)]
        handles, labels = [], []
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
        ax.set(xlabel="Time", ylabel="Local statistic" + (", -2 log R" if self._title != "Score" else ""))
        ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
        ax.legend(handles, labels, frameon=False, loc="upper right", ncols=2)
        ax.spines[["top", "right"]].set_visible(False)
        return ax

    def __repr__(self) -> str:
        times, strata = self.local.time, "stratum" in self.local
        lines = [
            f"{self._title} test of an ordering",
            f"Null hypothesis: {'in every stratum, ' * strata}{self._hypotheses[0]}",
            f"Alternative: {'in some stratum, ' * strata}{self._hypotheses[1]}",
            f"Statistic ({self._kind}, times {times.min():g} to {times.max():g}): {self.statistic:.4g}; "
            f"critical value at {self._alpha:g}: {self.critical_value:.4g}",
            f"p-value: {self.pvalue:.3g} ({self._method})",
        ]
        if np.isfinite(self.log_rank_pvalue):
            lines.append(f"One-sided log-rank p-value: {self.log_rank_pvalue:.3g}")
        if np.isfinite(self.wald_statistic):
            lines.append(f"Wald statistic: {self.wald_statistic:.4g}; p-value: {self.wald_pvalue:.3g}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
