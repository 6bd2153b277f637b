"""The plot of a fit."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.curves import Curves
from stochopt.data.at_risk import Headcount
from stochopt.errors import DataError
from stochopt.observations.base import Observations
from stochopt.plotting.options import SCALES, PlotOptions
from stochopt.plotting.room import OwnPlace, legend_beside, size_the_figure
from stochopt.plotting.style import COLOURS, as_text, line_styles, new_axes

_MOST_MARKS = 400
_LONGEST_REPEATED_LABEL = 16  # characters; longer ones stand in the table alone, and not in the legend too


@dataclass(eq=False)
class _Panel:
    """What earlier fits have drawn on the same axes, which keep it."""

    scale: str
    place: OwnPlace | None  # None if the figure is ours
    lines: list[Any] = field(default_factory=list)
    n_fits: int = 0
    has_faint_curves: bool = False
    table: Any = None
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)  # as we set them

    @classmethod
    def on(cls, ax: Any, scale: str, *, is_ours: bool) -> "_Panel":
        panel: _Panel | None = getattr(ax, "_stochopt_panel", None)
        if panel is None or not any(line in ax.lines for line in panel.lines):  # or the axes have been cleared
            panel = ax._stochopt_panel = cls(scale, None if is_ours else OwnPlace.of(ax))
        if panel.scale != scale:
            raise DataError(f'These axes show scale="{panel.scale}", so a fit on scale="{scale}" cannot join them.')
        return panel


def draw(
    curves: Curves,
    behind: Curves | None,
    bands: Any,
    observations: Observations,
    in_order: Integers,
    ax: Any,
    options: PlotOptions,
) -> Any:
    """`bands` is None, or times with the limits there. `in_order` has the groups, longest-lived first."""
    if ax is not None and not hasattr(ax, "get_axes_locator"):
        raise DataError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    is_ours, ax = ax is None, new_axes() if ax is None else ax
    panel = _Panel.on(ax, options.scale, is_ours=is_ours)
    is_open = {name: _is_ours_to_set(ax, name) for name in "xy"}
    earlier_view = ax.get_xlim() if any(each.has_data() for each in ax.get_shared_x_axes().get_siblings(ax)) else ()
    styles, taken = (
        line_styles(np.argsort(in_order).tolist(), len(panel.lines), panel.n_fits),
        [each.get_label() for each in panel.lines],
    )
    panel.n_fits, panel.has_faint_curves = panel.n_fits + 1, panel.has_faint_curves or behind is not None
    for group in in_order.tolist():
        label = as_text(options.labels.get(group, _plain(observations.groups[group])))
        style = styles[group] | {"color": options.colours.get(group, styles[group]["color"])}
        style["label"] = f"{label} (fit {panel.n_fits})" if label in taken else label
        panel.lines.append(_draw_group(ax, curves, behind, bands, observations, group, style, options))
        if options.has_table:
            _add_to_table(ax, panel, Headcount(observations.by_group[group], observations.start, observations.times))
    _set_the_axes(ax, panel, observations, options, is_open, earlier_view)
    if options.legend:
        _legend(ax, panel)
    if panel.place is None:
        size_the_figure(ax)
    else:
        panel.place.make_room()
    return ax


def _plain(label: Any) -> str:
    if isinstance(label, tuple):
        return ", ".join(map(_plain, label))
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _draw_group(
    ax: Any,
    curves: Curves,
    behind: Curves | None,
    bands: Any,
    observations: Observations,
    group: int,
    style: dict[str, Any],
    options: PlotOptions,
) -> Any:
    colour, is_crowded = style["color"], len(observations.groups) >= len(COLOURS)
    if bands is not None:
        times, (lower, upper) = bands
        known = times <= curves.last_times[group]
        limits = (_heights_or_beyond(each[group, known], options) for each in (lower, upper))
        _without_rescaling(
            ax,
            ax.fill_between,
            times[known],
            *limits,
            step="post",
            color=colour,
            alpha=0.06 if is_crowded else 0.15,
            linewidth=0,
        )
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
        censored = censored[
            np.unique(np.round(censored / (curves.last_times.max() or 1) * _MOST_MARKS), return_index=True)[1]
        ]
        heights = options.heights(curves.values(censored, extend=True)[group])
        ax.plot(censored, heights, "|", color=colour, markersize=4 if is_crowded else 7)
    return line


def _heights_or_beyond(survival: Floats, options: PlotOptions) -> Floats:
    """A limit of 0 or 1 may be infinite on the scale. Its shading then runs out of the picture."""
    return options.heights(np.clip(survival, 1e-300, 1 - 1e-16))


def _without_rescaling(ax: Any, shade: Any, *arguments: Any, **style: Any) -> None:
    """The vertical range is that of the curves."""
    limits, was_ignored = ax.dataLim.frozen(), ax.ignore_existing_data_limits
    shade(*arguments, **style)
    ax.dataLim.set(limits)
    ax.ignore_existing_data_limits = was_ignored


def _shade_unresolved(
    ax: Any, curves: Curves, group: int, earlier: Floats, ends: Floats, colour: Any, options: PlotOptions
) -> None:
    if not len(ends):
        return
    before, after = curves.before(ends)[group], curves.values(ends, extend=True)[group]
    drops = before - after > 1e-7
    top, bottom = (_heights_or_beyond(each[drops], options) for each in (before, after))
    box = (earlier[drops], top - bottom, (ends - earlier)[drops], bottom)
    _without_rescaling(ax, ax.bar, *box, align="edge", color=colour, alpha=0.18, linewidth=0)


def _add_to_table(ax: Any, panel: _Panel, headcount: Headcount) -> None:
    from stochopt.plotting.risk_table import AtRiskTable, TableRow

    if panel.table is None:
        panel.table = ax.add_artist(AtRiskTable())
    panel.table.rows.append(TableRow(panel.lines[-1], panel.lines[-1].get_label(), headcount))


def _is_ours_to_set(ax: Any, name: str) -> bool:
    """Limits that the user has set stay. Ours may have come from a panel that shares the axis."""
    siblings = getattr(ax, f"get_shared_{name}_axes")().get_siblings(ax)
    ours = [each._stochopt_panel.limits.get(name) for each in siblings if hasattr(each, "_stochopt_panel")]
    return bool(getattr(ax, f"get_autoscale{name}_on")() or getattr(ax, f"get_{name}lim")() in ours)


def _set_the_axes(
    ax: Any,
    panel: _Panel,
    observations: Observations,
    options: PlotOptions,
    is_open: dict[str, bool],
    earlier_view: tuple[float, ...],
) -> None:
    scale, view = SCALES[options.scale], ax.get_xlim()
    start, end = max(observations.start, 0), observations.last_times.max()
    if scale.has_log_time:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        first = observations.rows.right[observations.rows.right > 0].min(initial=end or 1)
        start, earlier_view = 0.9 * first, tuple(each for each in earlier_view if each > 0)
    if options.table_times is not None:
        ax.set_xticks(options.table_times)
    if is_open["x"]:
        asked: Any = [] if options.table_times is None else options.table_times[options.table_times > 0]
        ends = [start, end + 0.02 * (end - start) if end > start else start + 1, *earlier_view, *asked]
        panel.limits["x"] = view = min(ends), max(ends)
    ax.set_xlim(view)
    if is_open["y"]:
        ax.use_sticky_edges = False
        ax.autoscale(axis="y")
        panel.limits["y"] = ax.set_ylim(*scale.limits)
    ax.set(xlabel=ax.get_xlabel() or "Time", ylabel=ax.get_ylabel() or scale.label)
    ax.spines[["top", "right"]].set_visible(False)


def _legend(ax: Any, panel: _Panel) -> None:
    from matplotlib.lines import Line2D

    handles, in_table = list(panel.lines), [row.line for row in panel.table.rows] if panel.table else []
    if len(handles) >= len(COLOURS) or any(len(line.get_label()) > _LONGEST_REPEATED_LABEL for line in handles):
        handles = [line for line in handles if line not in in_table]
    if panel.has_faint_curves:
        handles.append(Line2D([], [], color="grey", alpha=0.5, linewidth=1, label="unconstrained"))
    if handles and len(panel.lines) + panel.has_faint_curves > 1:
        legend_beside(ax, handles, [line.get_label() for line in handles])
    elif panel.n_fits > 1 and ax.get_legend():
        ax.get_legend().remove()
