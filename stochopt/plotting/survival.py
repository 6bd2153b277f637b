"""Drawing the groups' survival curves, with their limits, censorings and at-risk table."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from stochopt.arrays import Floats
from stochopt.curves import Curves
from stochopt.data.at_risk import SubjectCounts
from stochopt.errors import DataError
from stochopt.observations.base import Observations
from stochopt.plotting.options import SCALES, PlotOptions
from stochopt.plotting.room import ShrinkingLocator, legend_beside, size_the_figure
from stochopt.plotting.style import COLOURS, LineStyle, as_text, given_or_new_axes, line_styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.typing import ColorType

    from stochopt.plotting.risk_table import AtRiskTable

# The values nearest to 0 and 1 whose logarithm and log(-log) are finite, and far outside any picture.
_NEARLY_ZERO = 1e-300
_NEARLY_ONE = 1 - 1e-16
_SMALLEST_DROP = 1e-7  # a smaller drop in S is a solver's error, and gets no shaded box
_MOST_MARKS = 400  # of censorings on a curve; closer ones could not be told apart
_LONGEST_REPEATED_LABEL = 16  # characters; longer ones stand in the table alone, and not in the legend too


@dataclass(eq=False)
class _Panel:
    """What earlier fits have drawn on one set of axes. It is stored on them, so that a later fit can add to it."""

    scale: str
    locator: ShrinkingLocator | None  # None if the figure is ours
    lines: list[Line2D] = field(default_factory=list)
    n_fits: int = 0
    has_faint_curves: bool = False
    table: AtRiskTable | None = None
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)  # as we set them

    @classmethod
    def on(cls, ax: Axes, scale: str, *, is_ours: bool) -> _Panel:
        """The panel that these axes hold, or a new one. `is_ours` says whether we made the figure."""
        panel: _Panel | None = getattr(ax, "_stochopt_panel", None)
        if panel is None or not any(line in ax.lines for line in panel.lines):  # or the axes have been cleared
            panel = vars(ax)["_stochopt_panel"] = cls(scale, None if is_ours else ShrinkingLocator.of(ax))
        if panel.scale != scale:
            raise DataError(f'These axes show scale="{panel.scale}", so a fit on scale="{scale}" cannot join them.')
        return panel


def draw(
    curves: Curves,
    behind: Curves | None,
    bands: tuple[Floats, Floats] | None,
    observations: Observations,
    ax: Axes | None,
    options: PlotOptions,
) -> Axes:
    """Draw the `curves` on `ax`, or in a new figure, over any faint curves `behind` them.

    `bands` is None, or times with the limits that hold from each until the next, sides by groups by times.
    """
    is_ours = ax is None
    ax = given_or_new_axes(ax)
    panel = _Panel.on(ax, options.scale, is_ours=is_ours)
    may_set = {name: _is_ours_to_set(ax, name) for name in "xy"}
    earlier_view = ax.get_xlim() if any(each.has_data() for each in ax.get_shared_x_axes().get_siblings(ax)) else ()
    styles = line_styles(np.argsort(options.in_order).tolist(), len(panel.lines), panel.n_fits)
    earlier_labels = [each.get_label() for each in panel.lines]
    panel.n_fits += 1
    panel.has_faint_curves = panel.has_faint_curves or behind is not None
    for group in options.in_order.tolist():
        label = as_text(options.labels.get(group, _label_in_words(observations.groups[group])))
        style = styles[group] | {"color": options.colours.get(group, styles[group]["color"])}
        style["label"] = f"{label} (fit {panel.n_fits})" if label in earlier_labels else label
        panel.lines.append(_draw_group(ax, curves, behind, bands, observations, group, style, options))
        if options.has_table:
            _add_to_table(
                ax, panel, SubjectCounts(observations.by_group[group], observations.start, observations.times)
            )
    _set_the_axes(ax, panel, observations, options, may_set, earlier_view)
    if options.legend:
        _legend(ax, panel)
    if panel.locator is None:
        size_the_figure(ax)
    else:
        panel.locator.make_room()
    return ax


def _label_in_words(label: Hashable) -> str:
    """A group's label for the legend: ("a", 2.0) becomes "a, 2"."""
    if isinstance(label, tuple):
        return ", ".join(map(_label_in_words, label))
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _draw_group(
    ax: Axes,
    curves: Curves,
    behind: Curves | None,
    bands: tuple[Floats, Floats] | None,
    observations: Observations,
    group: int,
    style: LineStyle,
    options: PlotOptions,
) -> Line2D:
    """Draw one group's shading, faint curve, curve and censoring marks, and return the curve's line."""
    colour = style["color"]
    is_crowded = len(observations.groups) >= len(COLOURS)
    if bands is not None:
        times, (lower, upper) = bands
        known = times <= curves.last_times[group]
        bottom, top = (_heights_or_beyond(each[group, known], options) for each in (lower, upper))
        alpha = 0.06 if is_crowded else 0.15
        with _without_rescaling(ax):
            ax.fill_between(times[known], bottom, top, step="post", color=colour, alpha=alpha, linewidth=0)
        if options.scale == "cumulative-incidence":
            ax.update_datalim([(times[0], 1 - np.nanmin(lower[group, known], initial=1))], updatex=False)
    else:
        _shade_unresolved(ax, curves, group, *observations.resolution.unresolved_spans(group), colour, options)
    if behind is not None:
        times, values = behind.outline(group)
        ax.plot(times, options.heights(values), color=colour, alpha=0.2 if is_crowded else 0.35, linewidth=1, zorder=1)
    times, values = curves.outline(group)
    [line] = ax.plot(times, options.heights(values), linewidth=1.3 if is_crowded else 1.8, **style)
    if options.censor_marks:
        censored = observations.resolution.censoring_times(group)
        censored = censored[censored <= curves.last_times[group]]
        slots = np.round(censored / (curves.last_times.max() or 1) * _MOST_MARKS)
        censored = censored[np.unique(slots, return_index=True)[1]]
        heights = options.heights(curves.values(censored, extend=True)[group])
        ax.plot(censored, heights, "|", color=colour, markersize=4 if is_crowded else 7)
    return line


def _heights_or_beyond(survival: Floats, options: PlotOptions) -> Floats:
    """The values of S on the vertical scale. Where 0 or 1 is infinite there, a finite height far out of the picture."""
    return options.heights(np.clip(survival, _NEARLY_ZERO, _NEARLY_ONE))


@contextmanager
def _without_rescaling(ax: Axes) -> Iterator[None]:
    """A context in which drawing leaves the axes' range alone, so that the curves set it and their shading does not."""
    limits = ax.dataLim.frozen()
    was_ignored = ax.ignore_existing_data_limits
    yield
    ax.dataLim.set(limits)
    ax.ignore_existing_data_limits = was_ignored


def _shade_unresolved(
    ax: Axes, curves: Curves, group: int, earlier: Floats, ends: Floats, colour: ColorType, options: PlotOptions
) -> None:
    """Shade a box for each drop that the data place only somewhere between `earlier` and `ends`."""
    if not len(ends):
        return
    before = curves.before(ends)[group]
    after = curves.values(ends, extend=True)[group]
    drops = before - after > _SMALLEST_DROP
    top, bottom = (_heights_or_beyond(each[drops], options) for each in (before, after))
    widths = (ends - earlier)[drops]
    with _without_rescaling(ax):
        ax.bar(earlier[drops], top - bottom, widths, bottom, align="edge", color=colour, alpha=0.18, linewidth=0)


def _add_to_table(ax: Axes, panel: _Panel, headcount: SubjectCounts) -> None:
    """Give the latest curve a row in the at-risk table, which is made if there is none."""
    from stochopt.plotting.risk_table import AtRiskTable, TableRow

    if panel.table is None:
        panel.table = AtRiskTable()
        ax.add_artist(panel.table)
    panel.table.rows.append(TableRow(panel.lines[-1], str(panel.lines[-1].get_label()), headcount))


def _is_ours_to_set(ax: Axes, name: str) -> bool:
    """Whether we may set the limits of the axis `name`, "x" or "y".

    Limits that the user has set stay. Ours may have come from a panel that shares the axis.
    """
    siblings = getattr(ax, f"get_shared_{name}_axes")().get_siblings(ax)
    ours = [each._stochopt_panel.limits.get(name) for each in siblings if hasattr(each, "_stochopt_panel")]
    return bool(getattr(ax, f"get_autoscale{name}_on")() or getattr(ax, f"get_{name}lim")() in ours)


def _set_the_axes(
    ax: Axes,
    panel: _Panel,
    observations: Observations,
    options: PlotOptions,
    may_set: dict[str, bool],
    earlier_view: tuple[float, ...],
) -> None:
    """Set the scales, ticks, labels and, where we `may_set` them, limits that also cover the `earlier_view` of time."""
    scale = SCALES[options.scale]
    view = ax.get_xlim()
    start = observations.origin
    end = observations.last_times.max()
    if scale.has_log_time:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        first = observations.rows.right[observations.rows.right > 0].min(initial=end or 1)
        start = 0.9 * first
        earlier_view = tuple(each for each in earlier_view if each > 0)
    if options.table_times is not None:
        ax.set_xticks(options.table_times)
    if may_set["x"]:
        asked = np.empty(0) if options.table_times is None else options.table_times[options.table_times > 0]
        ends = [start, end + 0.02 * (end - start) if end > start else start + 1, *earlier_view, *asked]
        panel.limits["x"] = view = min(ends), max(ends)
    ax.set_xlim(view)
    if may_set["y"]:
        ax.use_sticky_edges = False
        ax.autoscale(axis="y")
        panel.limits["y"] = ax.set_ylim(*scale.limits)
    ax.set(xlabel=ax.get_xlabel() or "Time", ylabel=ax.get_ylabel() or options.axis_label or scale.label)
    ax.spines[["top", "right"]].set_visible(False)


def _legend(ax: Axes, panel: _Panel) -> None:
    """Draw the legend, if there is more than one line. Many or long labels that the table shows are left out of it."""
    from matplotlib.lines import Line2D

    handles = list(panel.lines)
    in_table = [row.line for row in panel.table.rows] if panel.table else []
    if len(handles) >= len(COLOURS) or any(len(str(line.get_label())) > _LONGEST_REPEATED_LABEL for line in handles):
        handles = [line for line in handles if line not in in_table]
    if panel.has_faint_curves:
        handles.append(Line2D([], [], color="grey", alpha=0.5, linewidth=1, label="unconstrained"))
    if handles and len(panel.lines) + panel.has_faint_curves > 1:
        legend_beside(ax, handles, [str(line.get_label()) for line in handles])
    elif panel.n_fits > 1 and (legend := ax.get_legend()):
        legend.remove()
