"""The plot of one term of a Cox model."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stochopt.arrays import Floats
from stochopt.plotting.style import COLOURS, as_text, given_or_new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKS = 200  # of the data's values under a curve
_MOST_LEVEL_LETTERS = 50  # in all the labels of a factor; more are turned aslant
_WIDEST_LOG_RATIO = 12.0  # limits beyond this run off the picture, so that the estimates stay readable


@dataclass(frozen=True, eq=False)
class ShownEffect:
    """Log hazard ratios against the `reference` at some `places`: values of a number, or the positions of `levels`."""

    name: Hashable
    reference: str
    places: Floats
    estimates: Floats
    limits: Floats
    unconstrained: Floats | None
    levels: Sequence[Hashable] | None
    observed: Floats  # the number's distinct values in the data


def draw_effect(effect: ShownEffect, ax: Axes | None) -> Axes:
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    ax = given_or_new_axes(ax)
    colour = COLOURS[0]
    places = effect.places
    estimates, lower, upper = np.exp(np.clip([effect.estimates, *effect.limits], -_WIDEST_LOG_RATIO, _WIDEST_LOG_RATIO))
    ax.axhline(1, color="grey", linewidth=0.8, zorder=0)
    if effect.levels is None:
        ax.fill_between(places, lower, upper, color=colour, alpha=0.15, linewidth=0)
        ax.plot(places, estimates, color=colour, linewidth=1.8, label="estimate")
        marks = np.quantile(
            effect.observed, np.linspace(0, 1, min(len(effect.observed), _MOST_MARKS)), method="nearest"
        )
        ax.plot(marks, 0 * marks + 0.02, "|", color="grey", alpha=0.5, transform=ax.get_xaxis_transform())
    else:
        ax.vlines(places, lower, upper, color=colour, linewidth=1.5)
        ax.plot(places, estimates, "o", color=colour, label="estimate")
        labels = [as_text(level) for level in effect.levels]
        is_crowded = sum(map(len, labels)) > _MOST_LEVEL_LETTERS
        ax.set_xticks(places, labels, rotation=45 * is_crowded, ha="right" if is_crowded else "center")
        ax.set_xlim(places[0] - 0.5, places[-1] + 0.5)
    if effect.unconstrained is not None:
        faint = np.exp(effect.unconstrained.clip(-_WIDEST_LOG_RATIO, _WIDEST_LOG_RATIO))
        if effect.levels is None:
            ax.plot(places, faint, color=colour, alpha=0.5, linewidth=1, linestyle="--", label="unconstrained")
        else:
            ax.plot(places + 0.12, faint, "o", color=colour, alpha=0.5, fillstyle="none", label="unconstrained")
        ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    ax.set(yscale="log", xlabel=as_text(effect.name), ylabel=f"Hazard ratio against {as_text(effect.reference)}")
    decades = np.ptp(np.log10(ax.get_ylim()))
    ax.yaxis.set_major_locator(
        LogLocator(subs=(1,) if decades > 3 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7))
    )
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    ax.spines[["top", "right"]].set_visible(False)
    return ax
