"""The plot of a fit."""

from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.curves import Curves
from stochopt.data.times import snap
from stochopt.observations.base import Observations
from stochopt.plotting.style import COLOURS, as_text, new_axes

_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MOST_MARKS = 400


def draw(curves: Curves, behind: Curves | None, observations: Observations, ax: Any, at_risk: bool, bands: Any) -> Any:
    from matplotlib.lines import Line2D

    if ax is None:
        ax = new_axes(4.2 + at_risk * 0.2 * (len(observations.groups) + 1))
    start, end = max(observations.start, 0), curves.last_times.max()
    handles, labels = [], [as_text(label) for label in observations.groups]
    for group in range(len(labels)):
        colour, dashes = COLOURS[group % len(COLOURS)], _DASHES[group // len(COLOURS) % len(_DASHES)]
        if bands is not None:
            times, (lower, upper) = bands
            known = times <= curves.last_times[group]
            limits = (times[known], lower[group, known], upper[group, known])
            ax.fill_between(*limits, step="post", color=colour, alpha=0.15, linewidth=0)
        if behind is not None:
            ax.plot(*behind.outline(group), color=colour, alpha=0.35, linewidth=1, zorder=1)
        handles += ax.plot(*curves.outline(group), color=colour, linestyle=dashes, linewidth=1.8, label=labels[group])
        censored = observations.censoring_times(group)
        censored = censored[np.unique(np.round(censored / (end or 1) * _MOST_MARKS), return_index=True)[1]]
        ax.plot(censored, curves.values(censored, extend=True)[group], "|", color=colour, markersize=7)
        if bands is None:
            _shade_unresolved(ax, curves, group, *observations.unresolved_spans(group), colour)
    if behind is not None:
        handles.append(Line2D([], [], color="grey", alpha=0.5, linewidth=1))
        labels.append("unconstrained")
    if len(handles) > 1:
        ax.legend(
            handles,
            labels,
            frameon=False,
            ncols=1 + len(handles) // 11,
            loc="best" if observations.sizes.sum() < 5000 else 1,
        )
    ax.set(xlabel="Time", ylabel="Survival probability", ylim=(0, 1.02))
    ax.set_xlim(start, end + 0.02 * (end - start) if end > start else start + 1)
    ax.spines[["top", "right"]].set_visible(False)
    if at_risk:
        _at_risk_table(ax, observations)
    return ax


def _shade_unresolved(ax: Any, curves: Curves, group: int, earlier: Floats, ends: Floats, colour: str) -> None:
    if not len(ends):
        return
    top, bottom = curves.before(ends)[group], curves.values(ends, extend=True)[group]
    drops = top - bottom > 1e-7
    ax.bar(
        earlier[drops], (top - bottom)[drops], (ends - earlier)[drops], bottom[drops],
        align="edge", color=colour, alpha=0.18, linewidth=0,
    )  # fmt: skip


def _at_risk_table(ax: Any, observations: Observations) -> None:
    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])
    ax.set_xticks(ticks)
    times = snap(ticks, np.append(observations.start, observations.times)[int(observations.start < 0) :])
    place = {"textcoords": "offset points", "fontsize": "small", "va": "top", "annotation_clip": False}
    ax.annotate("At risk", (0, 0), (-18, -36), "axes fraction", ha="right", fontweight="bold", **place)
    for group, (label, rows) in enumerate(zip(observations.groups, observations.by_group)):
        drop, colour = -49 - 13 * group, COLOURS[group % len(COLOURS)]
        ax.annotate(as_text(label), (0, 0), (-18, drop), "axes fraction", ha="right", color=colour, **place)
        # At the start itself, count those who enter then.
        counts = rows.unweighted().at_risk(np.where(times == observations.start, np.nextafter(times, np.inf), times))
        for tick, count in zip(ticks, counts):
            ax.annotate(f"{count:.0f}", (tick, 0), (0, drop), ("data", "axes fraction"), ha="center", **place)
