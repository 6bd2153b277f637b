"""Keeping the legend off the curves, and making room for it and for the table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stochopt.arrays import Floats
from stochopt.errors import warn

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.backend_bases import RendererBase
    from matplotlib.gridspec import SubplotSpec
    from matplotlib.transforms import Bbox

# In a figure of our own, in inches.
_AXES_SIZE = np.array([5.4, 3.6])
_MARGIN = 0.12
_MOST_IN_A_COLUMN = 16  # entries of the legend
_LEAST_SHARE = 0.35  # the share of their width and height that the user's axes keep


def legend_beside(ax: Axes, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """Put the legend to the right of the axes, in as many columns as it needs."""
    n_columns = -(-len(handles) // _MOST_IN_A_COLUMN)
    size = "small" if len(handles) > 7 else None
    ax.legend(handles, labels, frameon=False, ncols=n_columns, loc="upper left", bbox_to_anchor=(1, 1), fontsize=size)


def size_the_figure(ax: Axes) -> None:
    """Fit the figure to what is around the axes, so that they keep their size however long the labels."""
    before, after = _overhang(ax)
    ax.figure.figure.set_size_inches(_AXES_SIZE + before + after + 2 * _MARGIN, forward=True)


def _overhang(ax: Axes) -> tuple[Floats, Floats]:
    """The inches by which labels, legend and table reach beyond the axes: (left, below) and (right, above)."""
    outer, inner = ax.get_tightbbox(), ax.bbox
    assert outer is not None  # the axes are visible
    return (inner.p0 - outer.p0).clip(0) / ax.figure.dpi, (outer.p1 - inner.p1).clip(0) / ax.figure.dpi


class ShrinkingLocator:
    """A matplotlib axes locator that shrinks the user's axes, to make room for our legend and table.

    A layout engine finds room by itself. Without one, the axes shrink until what we add lies in their original
    place, or in the figure's margins beside it.
    """

    def __init__(self, ax: Axes) -> None:
        self._ax = ax
        self._pads = np.zeros((2, 2))  # in inches, at the lower left and at the upper right

    @classmethod
    def of(cls, ax: Axes) -> ShrinkingLocator:
        """The locator that an earlier plot gave these axes, or a new one."""
        locator = ax.get_axes_locator()
        return locator if isinstance(locator, cls) else cls(ax)

    @property
    def _box(self) -> Bbox:
        return self._ax.get_position(original=True)

    @property
    def _inches(self) -> Floats:
        """The width and height of the figure."""
        return np.divide(self._ax.figure.bbox.size, self._ax.figure.dpi)

    def __call__(self, ax: Artist, renderer: RendererBase) -> Bbox:
        """The box to draw the axes in: their original place, which tight_layout may move, less the pads."""
        box = self._box
        before, after = self._pads / self._inches
        return type(box)([box.p0 + before, np.maximum(box.p1 - after, box.p0 + before + 0.01)])

    def get_subplotspec(self) -> SubplotSpec | None:
        return self._ax.get_subplotspec()

    def make_room(self) -> None:
        """Set the pads and install the locator, or warn if the axes would become too small."""
        ax = self._ax
        engine = ax.figure.figure.get_layout_engine()  # that of the root figure
        if engine is not None and type(engine).__name__ != "PlaceHolderLayoutEngine" and ax.get_subplotspec():
            return
        if ax.get_axes_locator() not in (None, self):  # an inset
            return
        inches = self._inches
        box = self._box
        before, after = _overhang(ax)
        low, high = self._free_space(inches)
        corner, opposite = np.maximum(box.p0, low + before / inches), np.minimum(box.p1, high - after / inches)
        if (opposite - corner < np.multiply(_LEAST_SHARE, box.size)).any():
            warn("The figure is too small for the legend and the table. Enlarge it, or leave out ax=.")
            return
        self._pads = np.array([corner - box.p0, box.p1 - opposite]) * inches
        ax.set_axes_locator(self)

    def _free_space(self, inches: Floats) -> tuple[Floats, Floats]:
        """The lower left and upper right corners of the space around the axes, as shares of the figure.

        `inches` is the figure's size. Neighbouring axes keep the room for their own labels.
        """
        box = self._box
        low = _MARGIN / 2 / inches
        high = 1 - _MARGIN / 2 / inches
        for other in self._ax.figure.axes:
            theirs = other.get_position(original=True)
            whole = other.get_tightbbox()
            if other is self._ax or whole is None or theirs.overlaps(box):
                continue
            whole = whole.transformed(self._ax.figure.transSubfigure.inverted())
            for axis in (0, 1):
                across = 1 - axis
                if theirs.p1[across] > box.p0[across] and theirs.p0[across] < box.p1[across]:
                    if theirs.p1[axis] <= box.p0[axis]:
                        low[axis] = max(low[axis], whole.p1[axis] + _MARGIN / 2 / inches[axis])
                    else:
                        high[axis] = min(high[axis], whole.p0[axis] - _MARGIN / 2 / inches[axis])
        return low, high
