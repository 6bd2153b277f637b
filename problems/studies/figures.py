"""python -m problems.studies.figures: draw the pictures of the manual."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import stochopt as so
from problems.studies.report import DOCS
from stochopt.plotting.style import COLOURS

_TIMES = np.linspace(0.01, 4, 400)
# The longer-lived law, the shorter-lived, what to draw of each, and what to see there.
_ORDERS: dict[str, tuple[Any, Any, str, str]] = {
    "likelihood-ratio": (
        stats.gamma(3, scale=0.6),
        stats.gamma(2, scale=0.6),
        "density",
        "blue over orange only rises",
    ),
    "hazard": (
        stats.weibull_min(1.5, scale=2.2),
        stats.weibull_min(1.5, scale=1.5),
        "hazard",
        "less risk among those still alive",
    ),
    "reversed-hazard": (
        stats.gamma(3, scale=0.6),
        stats.gamma(2, scale=0.6),
        "1 - S",
        "blue over orange only rises",
    ),
    "usual": (stats.gamma(3, scale=0.55), stats.expon(scale=0.85), "S", "more are alive at every time"),
    "second-order": (stats.gamma(6, scale=0.28), stats.expon(scale=1.5), "S", "may cross; more area up to any time"),
}
_PLACES = {
    "likelihood-ratio": (0, 0.34),
    "hazard": (1, 0.6),
    "reversed-hazard": (1, 0.08),
    "usual": (2, 0.34),
    "second-order": (3, 0.34),
}
_IMPLIES = [
    ("likelihood-ratio", "hazard"),
    ("likelihood-ratio", "reversed-hazard"),
    ("hazard", "usual"),
    ("reversed-hazard", "usual"),
    ("usual", "second-order"),
]


def orders() -> Any:
    figure, axes = plt.figure(figsize=(11, 4.8)), {}
    for name, (longer, shorter, quantity, meaning) in _ORDERS.items():
        column, bottom = _PLACES[name]
        axes[name] = ax = figure.add_axes((0.03 + 0.255 * column, bottom, 0.175, 0.28))
        for law, colour, label in zip((longer, shorter), COLOURS, ("longer-lived", "shorter-lived")):
            density, survival = law.pdf(_TIMES), law.sf(_TIMES)
            values = {"density": density, "hazard": density / survival, "1 - S": 1 - survival, "S": survival}[quantity]
            ax.plot(_TIMES, values, color=colour, label=label, linewidth=2)
        ax.set(xticks=[], yticks=[], xlabel="time", ylabel=quantity, xlim=(0, 4), ylim=(0, None))
        ax.set_title(meaning, fontsize="medium")
        ax.text(0.5, 1.22, name, transform=ax.transAxes, ha="center", fontweight="bold", fontsize="large")
        ax.spines[["top", "right"]].set_visible(False)
    arrow = {"arrowstyle": "-|>", "color": "dimgrey", "linewidth": 1.5}
    for stronger, weaker in _IMPLIES:
        axes[weaker].annotate(
            "", (-0.14, 0.5), (1.03, 0.5), axes[weaker].transAxes, axes[stronger].transAxes, arrowprops=arrow
        )
    figure.legend(handles=axes["usual"].lines, loc="lower right", frameon=False, title="An arrow means: implies")
    return figure


def larynx() -> Any:
    data = so.SurvivalData.right_censored("years", "died", group="stage", data=so.datasets.load("larynx"))
    return so.fit(data, so.chain(1, 2)).plot(at_risk=True).figure


if __name__ == "__main__":
    for draw in (orders, larynx):
        draw().savefig(DOCS / f"{draw.__name__}.png", dpi=110)
