"""Keeping the legend off the curves, and making room for it and for the table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stochopt.errors import warn

# Of a figure of our own, in inches.
_AXES = np.array([5.4, 3.6])
_MARGIN = 0.12
_MOST_IN_A_COLUMN = 16
_LEAST_SHARE = 0.35  # of its size, that the user's axes keep


def legend_beside(ax: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    n_columns = -(-len(handles) // _MOST_IN_A_COLUMN)
    size = "small" if len(handles) > 7 else None
    ax.legend(handles, labels, frameon=False, ncols=n_columns, loc="upper left", bbox_to_anchor=(1, 1), fontsize=size)


def size_the_figure(ax: Any) -> None:
    """To what is around the axes, so that they keep their size however long the labels."""
    before, after = _overhang(ax)
    ax.figure.set_size_inches(_AXES + before + after + 2 * _MARGIN, forward=True)


def _overhang(ax: Any) -> tuple[Any, Any]:
    """In inches, to the left and below; and to the right and above."""
    outer, inner = ax.get_tightbbox(), ax.bbox
    return (inner.p0 - outer.p0).clip(0) / ax.figure.dpi, (outer.p1 - inner.p1).clip(0) / ax.figure.dpi


class OwnPlace:
    """The place of the user's axes with their labels. A layout engine finds room by itself; without one, the axes
    shrink until what we add lies in that place, or in the figure's margins beside it.
    """

    def __init__(self, ax: Any) -> None:
        self._ax, self._pads = ax, np.zeros((2, 2))  # in inches, at the lower left and at the upper right

    @classmethod
    def of(cls, ax: Any) -> "OwnPlace":
        locator = ax.get_axes_locator()
        return locator if isinstance(locator, cls) else cls(ax)

    @property
    def _box(self) -> Any:
        return self._ax.get_position(original=True)

    def __call__(self, ax: Any, renderer: Any) -> Any:
        """As matplotlib's axes locator, which leaves the place itself to tight_layout and its like."""
        box, (before, after) = self._box, self._pads / (ax.figure.bbox.size / ax.figure.dpi)
        return type(box)([box.p0 + before, np.maximum(box.p1 - after, box.p0 + before + 0.01)])

    def get_subplotspec(self) -> Any:
        return self._ax.get_subplotspec()

    def make_room(self) -> None:
        ax, figure = self._ax, self._ax.figure
        engine = ax.get_figure(root=True).get_layout_engine()
        if engine is not None and type(engine).__name__ != "PlaceHolderLayoutEngine" and ax.get_subplotspec():
            return
        if ax.get_axes_locator() not in (None, self):  # an inset
            return
        inches, box = figure.bbox.size / figure.dpi, self._box
        (before, after), (low, high) = _overhang(ax), self._free_space(inches)
        corner, opposite = np.maximum(box.p0, low + before / inches), np.minimum(box.p1, high - after / inches)
        if (opposite - corner < _LEAST_SHARE * box.size).any():
            warn("The figure is too small for the legend and the table. Enlarge it, or leave out ax=.")
            return
        self._pads = np.array([corner - box.p0, box.p1 - opposite]) * inches
        ax.set_axes_locator(self)

    def _free_space(self, inches: Any) -> tuple[Any, Any]:
        """The corners, as shares of the figure. Neighbours keep the room for their own labels."""
        box, low, high = self._box, _MARGIN / 2 / inches, 1 - _MARGIN / 2 / inches
        for other in self._ax.figure.axes:
            theirs = other.get_position(original=True)
            whole = other.get_tightbbox()
            if other is self._ax or whole is None or theirs.overlaps(box):
                continue
            whole = whole.transformed(self._ax.figure.transSubfigure.inverted())
            for axis in (0, 1):
                if theirs.p1[1 - axis] > box.p0[1 - axis] and theirs.p0[1 - axis] < box.p1[1 - axis]:
                    if theirs.p1[axis] <= box.p0[axis]:
                        low[axis] = max(low[axis], whole.p1[axis] + _MARGIN / 2 / inches[axis])
                    else:
                        high[axis] = min(high[axis], whole.p0[axis] - _MARGIN / 2 / inches[axis])
        return low, high
