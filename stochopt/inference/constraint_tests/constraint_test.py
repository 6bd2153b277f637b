"""so.constraint_test and its result (docs/methods.md, "The test of constraints")."""

import html
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stochopt.arguments import fraction, positive_count
from stochopt.arrays import Seed
from stochopt.constraints.base import ConstraintLike
from stochopt.constraints.clauses import resolve
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import ConstraintError, warn
from stochopt.estimators.cox.method import for_one_cause, observe_with_effects
from stochopt.estimators.cox.settings import Cox
from stochopt.inference.constraint_tests.cox_ratio import cox_evidence
from stochopt.inference.constraint_tests.distance import distance_evidence
from stochopt.inference.constraint_tests.local import is_local, local_evidence
from stochopt.inference.constraint_tests.smooth_ratio import is_for_smooth_fits, smooth_evidence
from stochopt.inference.cox.likelihood_ratio import of_which_hazard, settings_of_test
from stochopt.inference.monte_carlo import critical_value, pvalue, studentised
from stochopt.inference.parallel import replicate_in_batches
from stochopt.observations.competing_risks.kinds import without_causes
from stochopt.observations.kinds import observe_for_a_test, observe_sample
from stochopt.plotting.style import COLOURS, as_text, new_axes

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_DRAWN = 7  # constraints in a plot
_MOST_NAMED = 8  # constraints in the printed null hypothesis


@dataclass(frozen=True, eq=False, repr=False)
class ConstraintTest:
    """The result of `constraint_test`.

    Attributes
    ----------
    statistic : float
        A likelihood ratio as -2 log R, or a squared distance in standard errors, which is on the same scale.
    pvalue : float
        (1 + r) / (1 + n_resamples), where r of the resamples reach the statistic.
    critical_value : float
        The test rejects at level ``alpha`` above this. It is infinite if the resamples are too few for that level.
    constraint : str or None
        The constraint that the data contradict most, or None if they obey all.
    time : float
        Where they contradict it most. It is NaN if they obey all, and for a constraint that has no time.
    local : pandas.DataFrame
        The evidence against each constraint, time by time, in the columns ``constraint``, ``time`` and ``statistic``.

    Examples
    --------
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

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the evidence over time against the most contradicted constraints, or bars if it has no times.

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
        >>> so.constraint_test(larynx, so.chain(2, 1), seed=0).plot().get_xlabel()
        'Time'
        """
        ax = new_axes() if ax is None else ax
        ax.set_title(f"Statistic {self.statistic:.3g}, p = {self.pvalue:.2g}", fontsize="medium", loc="left")
        ax.spines[["top", "right"]].set_visible(False)
        if self.local.time.isna().all():
            strongest = _by_evidence(self.local)[:_MOST_DRAWN][::-1]
            ax.barh(range(len(strongest)), strongest, color=COLOURS[0], tick_label=list(map(as_text, strongest.index)))
            ax.set_xlabel("Statistic of each constraint alone")
            return ax
        handles: list[Artist] = []
        labels = []
        drawstyle = "steps-post" if self._is_largest_local else "default"
        for colour, name in zip(COLOURS, _by_evidence(self.local).index[:_MOST_DRAWN]):
            rows = self.local[self.local.constraint == name]
            marker = "." if len(rows) < 60 else None
            handles += ax.plot(rows.time, rows.statistic, marker=marker, drawstyle=drawstyle, color=colour)
            labels.append(as_text(name))
        if self._is_largest_local and np.isfinite(self.critical_value):
            handles.append(ax.axhline(self.critical_value, color="black", linestyle="--", linewidth=1))
            labels.append(f"critical value at {self._alpha:g}")
        quantity = (
            "Local statistic, -2 log R"
            if self._is_largest_local
            else "Evidence, with the constraint's statistic at its peak"
        )
        ax.set(xlabel="Time", ylabel=quantity, ylim=(0, (1.1 + 0.1 * len(labels)) * ax.get_ylim()[1]))
        ax.set_xlim(left=min(ax.get_xlim()[0], 0.9 * np.nanmin(np.append(self.local.time, np.inf))))
        ax.legend(handles, labels, frameon=False, loc="upper right")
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
    data: SurvivalData,
    constraints: ConstraintLike,
    *,
    method: str | Cox | None = None,
    n_resamples: int = 999,
    seed: Seed = None,
    n_jobs: int = 1,
    alpha: float = 0.05,
) -> ConstraintTest:
    """Do the data contradict the constraints? They are the null hypothesis, so a small p-value speaks against them.

    Usual orders and bounds on right-censored data are tested by the largest local likelihood ratio; hazard-rate
    orders, and constraints with covariates, by the likelihood ratio of smooth fits; and everything else by the
    distance from the estimated hazards, or incidences, to the nearest that obey it. All are calibrated where the
    constraints may bind. A large p-value does not show that they hold; `ordering_test` looks for evidence of an
    order.

    Parameters
    ----------
    data : SurvivalData
        The observations.
    constraints : constraint or list of constraints
        The null hypothesis, written as for `fit`.
    method : "cox" or Cox, optional
        A Cox model, in which the constraints are tested by its partial likelihood ratio, adjusted for its other terms.
    n_resamples : int, default 999
        The number of multiplier resamples.
    seed : int or numpy.random.Generator, optional
        Makes the resamples repeatable, whatever ``n_jobs`` is.
    n_jobs : int, default 1
        The number of workers that share the resamples, or -1 for all cores.
    alpha : float, default 0.05
        The level of the critical value.

    Returns
    -------
    ConstraintTest
        The statistic, its p-value, and the evidence against each constraint over time.

    Raises
    ------
    ConstraintError
        If there is no constraint, or if the data have covariates and smooth fits cannot take a constraint.
    DataError
        If the constraints apply only at times at which the data say nothing of their groups.

    References
    ----------
    The choice of the constraints that may bind follows Andrews and Soares. The formulas are in the manual's
    page of methods, under "The test of constraints".

    Examples
    --------
    >>> test = so.constraint_test(larynx, so.survival(1).at(4) >= 0.95, seed=0)
    >>> test.pvalue < 0.01, test.constraint, test.time
    (True, 'S[1](4) >= 0.95', 4.0)
    """
    size = positive_count("n_resamples", n_resamples)
    alpha = fraction("alpha", alpha)
    if isinstance(constraints, Iterator):  # it is read more than once
        constraints = list(constraints)
    cox = None if method is None else for_one_cause(settings_of_test(method), constraints)
    observations = observe_with_effects(cox, data) if cox else observe_for_a_test(data)
    clauses = resolve(constraints, observations)
    if not clauses:
        raise ConstraintError("There is no constraint to test.")
    keys = observations.curve_keys
    if keys.causes_compete and all(
        clause.groups and not keys.cause_of[list(clause.groups)].any() for clause in clauses
    ):
        observations = observe_sample(without_causes(observations.sample))
    cautions = [caution for clause in clauses for caution in clause.cautions]
    for caution in dict.fromkeys([*cautions, *observations.design.cautions(observations.groups)]):
        warn(caution)
    if cox:
        evidence = cox_evidence(cox, observations, clauses)
    elif names := [clause.name for clause in clauses if clause.traits.is_about_coefficients]:
        raise ConstraintError(f'The constraint {names[0]} is about a Cox model, so pass method="cox".')
    elif keys.causes_compete and observations.sample.covariates:
        raise ConstraintError(
            "With covariates, competing risks are tested in a Cox model: pass method=so.Cox(cause=...)."
        )
    elif observations.curve_keys.causes_compete:
        evidence = distance_evidence(observations, clauses)
    elif is_local(observations, clauses):
        evidence = local_evidence(observations, clauses)
    elif is_for_smooth_fits(observations, clauses):
        evidence = smooth_evidence(observations, clauses)
    else:
        evidence = distance_evidence(observations, clauses)
    draw = partial(studentised, evidence.draw, observations.design.degrees_of_freedom)
    draws = replicate_in_batches(draw, size, evidence.width, seed, n_jobs)

    local = evidence.local
    worst = None
    time = np.nan
    if local.statistic.max() > 0:
        worst = str(_by_evidence(local).index[0])
        own = local[local.constraint == worst]
        time = float(own.time[own.statistic.idxmax()])
    names = [clause.name for clause in clauses]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"and {len(names) - _MOST_NAMED} more"]
    return ConstraintTest(
        statistic=evidence.statistic,
        pvalue=pvalue(draws, evidence.statistic),
        critical_value=critical_value(draws, alpha),
        constraint=worst,
        time=time,
        local=local,
        _null="; ".join(names) + of_which_hazard(observations.sample),
        _kind=evidence.in_words,
        _is_largest_local=evidence.is_largest_local,
        _n_resamples=size,
        _alpha=alpha,
    )


def _by_evidence(local: pd.DataFrame) -> pd.Series:
    """Each constraint's largest local statistic, by name, the largest first."""
    return local.groupby("constraint", sort=False).statistic.max().sort_values(ascending=False, kind="stable")
