"""The at-risk table. It is laid out whenever it is drawn, so it follows the axis's limits and ticks."""

from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform

from stochopt.arrays import Floats
from stochopt.data.at_risk import SubjectCounts
from stochopt.plotting.style import LineStyle

# In multiples of the font's size.
_ROW_HEIGHT = 1.45
_KEY_LENGTH = 2.0  # of the short line that shows a curve's style
_PADDING = 0.6
# A tick at the very end of the view may miss it by rounding, which is far below this share of its width.
_TICK_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class TableRow:
    line: Line2D  # the curve, whose style the row shows
    label: str
    headcount: SubjectCounts


class AtRiskTable(Artist):
    """A matplotlib artist that writes the numbers at risk below the axes, a column under each tick."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[TableRow] = []
        self.set_clip_on(False)

    def counts(self) -> tuple[Floats, list[list[str]]]:
        """The ticks in view, and each row's numbers there as text, which is empty before the row's start."""
        axes = self.axes
        assert isinstance(axes, Axes)
        low, high = sorted(axes.get_xlim())
        ticks = np.asarray(axes.get_xticks(), dtype=float)
        margin = _TICK_TOLERANCE * (high - low)
        ticks = ticks[(ticks >= low - margin) & (ticks <= high + margin)]
        return ticks, [
            [
                f"{count:,}" if tick >= max(row.headcount.start, 0) - margin else ""
                for tick, count in zip(ticks, row.headcount.at_risk(ticks))
            ]
            for row in self.rows
        ]

    def draw(self, renderer: RendererBase) -> None:
        if self.get_visible():
            for part in self.parts(renderer):
                part.draw(renderer)

    def get_window_extent(self, renderer: RendererBase | None = None) -> Bbox:
        return Bbox.union([part.get_window_extent(renderer) for part in self.parts(renderer)])

    def parts(self, renderer: RendererBase | None) -> list[Artist]:
        """The table's texts and keys, in the coordinates of the renderer; without one, in the figure's pixels."""
        axes = self.axes
        assert isinstance(axes, Axes)
        font = FontProperties(size="small")
        points = font.get_size_in_points()
        size = (
            points * axes.figure.dpi / 72 if renderer is None else float(np.asarray(renderer.points_to_pixels(points)))
        )
        ticks, counts = self.counts()
        below_axis = axes.xaxis.get_tightbbox(renderer)
        top = min(axes.bbox.y0, below_axis.y0 if below_axis else np.inf) - _PADDING * size
        heights = top - _ROW_HEIGHT * size * (np.arange(len(self.rows) + 1) + 0.5)
        columns = axes.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))[:, 0]

        def text(x: float, y: float, words: str, align: str) -> Text:
            return Text(x, y, words, ha=align, va="center_baseline", fontproperties=font.copy(), figure=self.figure)

        numbers = [
            [text(x, y, count, "center") for x, count in zip(columns, row) if count]
            for y, row in zip(heights[1:], counts)
        ]
        leftmost = min([axes.bbox.x0, *(row[0].get_window_extent(renderer).x0 for row in numbers if row)])
        edge = leftmost - 1.5 * _PADDING * size
        title = text(edge, heights[0], "At risk", "right")
        title.set_fontweight("bold")
        parts: list[Artist] = [title]
        for y, row, own in zip(heights[1:], self.rows, numbers):
            style: LineStyle = {
                "color": row.line.get_color(),
                "linestyle": row.line.get_linestyle(),
                "linewidth": row.line.get_linewidth(),
            }
            key = Line2D(
                [edge - _KEY_LENGTH * size, edge], [y, y], transform=IdentityTransform(), figure=self.figure, **style
            )
            parts += [text(edge - (_KEY_LENGTH + _PADDING) * size, y, row.label, "right"), key, *own]
        return parts
