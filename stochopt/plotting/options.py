"""How the user wants a fit drawn."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochopt.arguments import one_of
from stochopt.arrays import Floats, Integers
from stochopt.data.labels import find_group
from stochopt.data.times import as_times
from stochopt.errors import DataError


@dataclass(frozen=True)
class VerticalScale:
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
    scale: str
    has_table: bool
    table_times: Floats | None
    colours: dict[int, Any]  # by the group's position, as far as they are given
    labels: dict[int, Any]
    censor_marks: bool
    legend: bool

    @classmethod
    def of(
        cls,
        groups: tuple[Hashable, ...],
        in_order: Integers,
        scale: str,
        at_risk: Any,
        colours: Any,
        labels: Any,
        censor_marks: bool,
        legend: bool,
    ) -> "PlotOptions":
        from matplotlib.colors import is_color_like

        one_of("scale", scale, tuple(SCALES))
        times = np.unique(as_times(at_risk)) if np.ndim(at_risk) else None
        if not isinstance(legend, bool):
            raise DataError(f"legend must be True or False; got {legend!r}. To move it, call ax.legend(loc=...).")
        if (at_risk not in (None, False, True)) if times is None else not (len(times) and np.isfinite(times).all()):
            raise DataError(f"at_risk must be True, or a list of finite times; got {at_risk!r}.")
        by_position = _by_position("colors", colours, groups, in_order)
        for colour in by_position.values():
            if not is_color_like(colour):
                raise DataError(f"colors holds {colour!r}, which matplotlib does not know as a colour.")
        has_table = times is not None or bool(at_risk)
        return cls(
            scale, has_table, times, by_position, _by_position("labels", labels, groups, in_order), censor_marks, legend
        )

    def heights(self, survival: Floats) -> Floats:
        """NaN where the scale has no finite value, so that nothing is drawn there."""
        with np.errstate(divide="ignore", invalid="ignore"):
            heights = SCALES[self.scale].of_survival(survival)
        return np.where(np.isfinite(heights), heights, np.nan)


def _by_position(name: str, given: Any, groups: tuple[Hashable, ...], in_order: Integers) -> dict[int, Any]:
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
