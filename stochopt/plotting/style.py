"""The colours, line styles and axes that all our figures share."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stochopt.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

# Keyword arguments of `Axes.plot`.
LineStyle = dict[str, Any]

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")


def colour_scale() -> Colormap:
    """Viridis, without its palest tenth, which is hard to see on white."""
    import matplotlib

    return matplotlib.colors.ListedColormap(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, 256)))


def line_styles(ranks: Sequence[int], n_earlier_lines: int = 0, n_earlier_fits: int = 0) -> list[LineStyle]:
    """The colour and dashes of each curve, from its rank in the order and what the axes hold already.

    Few curves get colours of their own. Many go along a colour scale by rank, dashed by turns.
    """
    count = len(ranks)
    if count < len(COLOURS):
        places = [n_earlier_lines + rank for rank in ranks]
        return [{"color": COLOURS[i % len(COLOURS)], "linestyle": _DASHES[i // len(COLOURS) % 4]} for i in places]
    scale = colour_scale()
    return [
        {"color": scale(rank / (count - 1)), "linestyle": _DASHES[(rank % 2 + 2 * n_earlier_fits) % 4]}
        for rank in ranks
    ]


def as_text(label: Hashable) -> str:
    """A label that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")


def new_axes(height: float = 4.2) -> Axes:
    """The axes of a new figure, whose `height` is in inches."""
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6.4, height), layout="constrained")[1]


def given_or_new_axes(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new figure; a DataError if something else was given."""
    if ax is not None and not hasattr(ax, "get_axes_locator"):
        raise DataError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return new_axes() if ax is None else ax
