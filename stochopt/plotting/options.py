"""How the user wants a fit drawn."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from stochopt.arguments import one_of
from stochopt.arrays import Floats, Integers, TimesLike
from stochopt.data.labels import find_group
from stochopt.data.times import as_times
from stochopt.errors import DataError

if TYPE_CHECKING:
    from matplotlib.typing import ColorType

_Value = TypeVar("_Value")
# A value for each group: a dict by label, which may leave some out, or a list in the order of the data's groups.
ByGroup: TypeAlias = Mapping[Any, _Value] | Iterable[_Value] | None


@dataclass(frozen=True)
class VerticalScale:
    """A function of S to draw, with the axis's label and limits. A limit of None is left to matplotlib."""

    label: str
    of_survival: Callable[[Floats], Floats]
    limits: tuple[float | None, float | None]
    has_log_time: bool = False


SCALES = {
    "survival": VerticalScale("Survival probability", np.asarray, (0, 1.02)),
    "cumulative-incidence": VerticalScale("Cumulative incidence, 1 \N{MINUS SIGN} S", lambda s: 1 - s, (0, None)),
    "cumulative-hazard": VerticalScale("Cumulative hazard, \N{MINUS SIGN}log S", lambda s: -np.log(s), (0, None)),
    "log-log": VerticalScale("log(\N{MINUS SIGN}log S)", lambda s: np.log(-np.log(s)), (None, None), has_log_time=True),
}


@dataclass(frozen=True, eq=False)
class PlotOptions:
    """The arguments of `Fit.plot`, checked."""

    in_order: Integers  # the groups' positions, longest-lived first
    scale: str  # a key of SCALES
    has_table: bool
    table_times: Floats | None  # None if the at-risk table follows the axis's own ticks
    colours: dict[int, ColorType]  # by the group's position, as far as they are given
    labels: dict[int, str]  # likewise
    censor_marks: bool
    legend: bool
    axis_label: str | None = None  # in place of the scale's own

    @classmethod
    def of(
        cls,
        groups: tuple[Hashable, ...],
        in_order: Integers,
        scale: str,
        at_risk: bool | TimesLike,
        colours: ByGroup[ColorType],
        labels: ByGroup[str],
        censor_marks: bool,
        legend: bool,
    ) -> PlotOptions:
        """Check the user's arguments, and key the colours and labels by the groups' positions."""
        from matplotlib.colors import is_color_like

        one_of("scale", scale, tuple(SCALES))
        times = np.unique(as_times(at_risk)) if np.asarray(at_risk).ndim else None
        if not isinstance(legend, bool):
            raise DataError(f"legend must be True or False; got {legend!r}. To move it, call ax.legend(loc=...).")
        is_valid = at_risk in (None, False, True) if times is None else len(times) and np.isfinite(times).all()
        if not is_valid:
            raise DataError(f"at_risk must be True, or a list of finite times; got {at_risk!r}.")
        given_colours = _by_position("colors", colours, groups, in_order)
        for colour in given_colours.values():
            if not is_color_like(colour):
                raise DataError(f"colors holds {colour!r}, which matplotlib does not know as a colour.")
        given_labels = _by_position("labels", labels, groups, in_order)
        has_table = times is not None or bool(at_risk)
        return cls(in_order, scale, has_table, times, given_colours, given_labels, censor_marks, legend)

    def heights(self, survival: Floats) -> Floats:
        """The values of S on the vertical scale; NaN where that is not finite, so that nothing is drawn there."""
        with np.errstate(divide="ignore", invalid="ignore"):
            heights = SCALES[self.scale].of_survival(survival)
        return np.where(np.isfinite(heights), heights, np.nan)


def _by_position(name: str, given: Any, groups: tuple[Hashable, ...], in_order: Integers) -> dict[int, Any]:
    """The values of the argument `name` by the groups' positions, from a dict, a Series, a list or a single value.

    A list is refused if the constraints reorder the groups, as it could then mean either order.
    """
    if given is None:
        return {}
    if isinstance(given, Mapping) or hasattr(given, "to_dict"):
        return {find_group(group, groups): value for group, value in given.items()}
    values = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if len(values) != len(groups):
        raise DataError(f"{name} must be a dict by group, or a list of {len(groups)}; got {given!r}.")
    if (np.diff(in_order) < 0).any():
        raise DataError(
            f"The constraints order the groups otherwise than the data do, so give {name} as a dict by group."
        )
    return dict(enumerate(values))
