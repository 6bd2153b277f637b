"""so.constraint_test and its result."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arguments import fraction, positive_count
from stochopt.constraints.clauses import resolve
from stochopt.errors import ConstraintError, warn
from stochopt.inference.constraint_tests.local import is_local, local_evidence
from stochopt.inference.constraint_tests.smooth_ratio import smooth_evidence
from stochopt.inference.parallel import replicate_in_batches
from stochopt.observations.kinds import observe_for_a_test
from stochopt.plotting.style import COLOURS, as_text, new_axes

_MOST_DRAWN = 7


@dataclass(frozen=True, eq=False, repr=False)
class ConstraintTest:
    """The result of `constraint_test`.

    ``constraint`` names the one that the data contradict most, and ``time`` says where; they are None
    and NaN if the data obey all, and the time is NaN for a constraint that has none. ``local`` has the
    evidence against each constraint, time by time.

    >>> so.constraint_test(larynx, so.chain(2, 1), seed=0)
    Test of constraints
    Null hypothesis: S[2] >= S[1]
    Statistic (largest local likelihood ratio): 2.197; critical value at 0.05: 6.429
    p-value: 0.379 (999 multiplier resamples)
    Most contradicted: S[2] >= S[1], at time 0.2
    """

    statistic: float
    pvalue: float
    critical_value: float
    constraint: str | None
    time: float
    local: pd.DataFrame
    _null: str
    _kind: str
    _is_largest_local: bool
    _n_resamples: int
    _alpha: float

    def plot(self, ax: Any = None) -> Any:
        """Draw the evidence over time against the most contradicted constraints, and return the matplotlib axes.

        >>> so.constraint_test(larynx, so.chain(2, 1), seed=0).plot().get_xlabel()
        'Time'
        """
        ax, handles, labels = new_axes() if ax is None else ax, [], []
        for colour, name in zip(COLOURS, _by_evidence(self.local).index[:_MOST_DRAWN]):
            rows = self.local[self.local.constraint == name]
            style = {"drawstyle": "steps-post" if self._is_largest_local else "default", "color": colour}
            handles += ax.plot(rows.time, rows.statistic, marker="." if len(rows) < 60 else None, **style)
            labels.append(as_text(name))
        if self._is_largest_local and np.isfinite(self.critical_value):
            handles.append(ax.axhline(self.critical_value, color="black", linestyle="--", linewidth=1))
            labels.append(f"critical value at {self._alpha:g}")
        quantity = (
            "Local statistic, -2 log R"
            if self._is_largest_local
            else "Evidence, with the constraint's -2 log R at its peak"
        )
        ax.set(xlabel="Time", ylabel=quantity, ylim=(0, (1.1 + 0.1 * len(labels)) * ax.get_ylim()[1]))
        ax.set_xlim(left=min(ax.get_xlim()[0], 0.9 * np.nanmin(np.append(self.local.time, np.inf))))
        ax.set_title(f"Statistic {self.statistic:.3g}, p = {self.pvalue:.2g}", fontsize="medium", loc="left")
        ax.legend(handles, labels, frameon=False, loc="upper right")
        ax.spines[["top", "right"]].set_visible(False)
        return ax

    def __repr__(self) -> str:
        where = f", at time {self.time:.4g}" if np.isfinite(self.time) else ""
        return "\n".join(
            [
                "Test of constraints",
                f"Null hypothesis: {self._null}",
                f"Statistic ({self._kind}): {self.statistic:.4g}; critical value at {self._alpha:g}: "
                f"{self.critical_value:.4g}",
                f"p-value: {self.pvalue:.3g} ({self._n_resamples} multiplier resamples)",
                f"Most contradicted: {self.constraint}{where}"
                if self.constraint
                else "The data obey every constraint.",
            ]
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def constraint_test(
    data: Any, constraints: Any, *, n_resamples: int = 999, seed: Any = None, n_jobs: int = 1, alpha: float = 0.05
) -> ConstraintTest:
    """Do the data contradict the constraints? They are the null hypothesis, so a small p-value speaks against them.

    Usual orders and bounds on right-censored data are tested by the largest local likelihood ratio, and
    everything else by the likelihood ratio of smooth fits. Both are calibrated where the constraints may
    bind. A large p-value does not show that they hold; `ordering_test` looks for evidence of an order.
    ``alpha`` is the level of the critical value.

    >>> test = so.constraint_test(larynx, so.survival(1).at(4) >= 0.95, seed=0)
    >>> test.pvalue < 0.01, test.constraint, test.time
    (True, 'S[1](4) >= 0.95', 4.0)
    """
    size, alpha, observations = (
        positive_count("n_resamples", n_resamples),
        fraction("alpha", alpha),
        observe_for_a_test(data),
    )
    clauses = resolve(constraints, observations)
    if not clauses:
        raise ConstraintError("There is no constraint to test.")
    for caution in dict.fromkeys(caution for clause in clauses for caution in clause.cautions):
        warn(caution)
    evidence = (local_evidence if is_local(observations, clauses) else smooth_evidence)(observations, clauses)
    draws = np.sort(replicate_in_batches(evidence.draw, size, evidence.width, seed, n_jobs))[::-1]
    n_allowed, local = int(alpha * (size + 1) + 1e-9), evidence.local

    worst, time = None, np.nan
    if local.statistic.max() > 0:
        worst = str(_by_evidence(local).index[0])
        own = local[local.constraint == worst]
        time = float(own.time[own.statistic.idxmax()])
    names = [clause.name for clause in clauses]
    return ConstraintTest(
        statistic=evidence.statistic,
        pvalue=float((1 + (draws >= evidence.statistic).sum()) / (1 + size)),
        critical_value=float(draws[n_allowed - 1]) if n_allowed else np.inf,
        constraint=worst,
        time=time,
        local=local,
        _null="; ".join(names[:8]) + (f"; and {len(names) - 8} more" if len(names) > 8 else ""),
        _kind=evidence.in_words,
        _is_largest_local=evidence.is_largest_local,
        _n_resamples=size,
        _alpha=alpha,
    )


def _by_evidence(local: pd.DataFrame) -> pd.Series:
    return local.groupby("constraint", sort=False).statistic.max().sort_values(ascending=False, kind="stable")
