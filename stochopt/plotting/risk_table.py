"""The at-risk table. It is laid out whenever it is drawn, so it follows the axis's limits and ticks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform

from stochopt.arrays import Floats
from stochopt.data.at_risk import Headcount

# In multiples of the font's size.
_ROW, _KEY, _GAP = 1.45, 2.0, 0.6


@dataclass(frozen=True, eq=False)
class TableRow:
    line: Line2D  # the curve, whose style the row shows
    label: str
    headcount: Headcount


class AtRiskTable(Artist):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[TableRow] = []
        self.set_clip_on(False)

    def counts(self) -> tuple[Floats, list[list[str]]]:
        """The ticks in view, and each row's numbers there; none before its start."""
        axes: Any = self.axes
        low, high = sorted(axes.get_xlim())
        ticks, margin = np.asarray(axes.get_xticks(), dtype=float), 1e-9 * (high - low)
        ticks = ticks[(ticks >= low - margin) & (ticks <= high + margin)]
        return ticks, [
            [
                f"{count:,}" if tick >= max(row.headcount.start, 0) - margin else ""
                for tick, count in zip(ticks, row.headcount.at_risk(ticks))
            ]
            for row in self.rows
        ]

    def draw(self, renderer: Any) -> None:
        if self.get_visible():
            for part in self.parts(renderer):
                part.draw(renderer)

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        return Bbox.union([part.get_window_extent(renderer) for part in self.parts(renderer)])

    def parts(self, renderer: Any) -> list[Artist]:
        """Texts and keys, in the coordinates of the renderer; without one, in the figure's pixels."""
        axes: Any = self.axes
        font = FontProperties(size="small")
        points = font.get_size_in_points()
        size = points * axes.figure.dpi / 72 if renderer is None else renderer.points_to_pixels(points)
        ticks, counts = self.counts()
        below_axis = axes.xaxis.get_tightbbox(renderer)
        top = min(axes.bbox.y0, below_axis.y0 if below_axis else np.inf) - _GAP * size
        heights = top - _ROW * size * (np.arange(len(self.rows) + 1) + 0.5)
        places = axes.get_xaxis_transform().transform(np.column_stack([ticks, 0 * ticks]))[:, 0]

        def text(x: float, y: float, words: str, align: Any, **style: Any) -> Text:
            return Text(
                x, y, words, ha=align, va="center_baseline", fontproperties=font.copy(), figure=self.figure, **style
            )

        numbers = [
            [text(x, y, count, "center") for x, count in zip(places, row) if count]
            for y, row in zip(heights[1:], counts)
        ]
        edge = (
            min([axes.bbox.x0, *(row[0].get_window_extent(renderer).x0 for row in numbers if row)]) - 1.5 * _GAP * size
        )
        parts: list[Artist] = [text(edge, heights[0], "At risk", "right", fontweight="bold")]
        for y, row, own in zip(heights[1:], self.rows, numbers):
            style: dict[str, Any] = {
                "color": row.line.get_color(),
                "linestyle": row.line.get_linestyle(),
                "linewidth": row.line.get_linewidth(),
            }
            key = Line2D([edge - _KEY * size, edge], [y, y], transform=IdentityTransform(), figure=self.figure, **style)
            parts += [text(edge - (_KEY + _GAP) * size, y, row.label, "right"), key, *own]
        return parts
