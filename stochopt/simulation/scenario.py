"""How simulated data arise."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arguments import generator, positive_count
from stochopt.arrays import Floats
from stochopt.constraints.known_curves import KnownCurve
from stochopt.data.labels import label_index
from stochopt.data.survival_data import SurvivalData
from stochopt.data.times import as_times
from stochopt.errors import DataError


@dataclass(frozen=True, eq=False)
class Scenario:
    """``lifetimes`` maps each group to a scipy distribution. ``sizes`` and ``censoring`` are one for all, or dicts.

    For other kinds of data, subclass it and override `draw`.

    >>> from scipy import stats
    >>> scenario = so.simulation.Scenario({"a": stats.expon(scale=2), "b": stats.expon()}, 20, stats.uniform(0, 4))
    >>> scenario.draw(seed=0)
    SurvivalData(right-censored, 40 subjects, ... events, groups 'a', 'b')
    """

    lifetimes: Mapping[Hashable, Any]
    sizes: Any
    censoring: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.lifetimes, Mapping) or not self.lifetimes:
            raise DataError("lifetimes must be a dict from each group to a scipy distribution.")
        for name, given in (("sizes", self.sizes), ("censoring", self.censoring)):
            if isinstance(given, Mapping) and set(given) != set(self.lifetimes):
                raise DataError(f"{name} must name the groups of lifetimes, {list(self.lifetimes)}; got {list(given)}.")
        for group, lifetime in self.lifetimes.items():
            positive_count("A group's size", _of(self.sizes, group))
            for distribution in (lifetime, _of(self.censoring, group) or lifetime):
                if not hasattr(distribution, "rvs") and not hasattr(distribution, "sample"):
                    raise DataError(f"Group {group!r} needs scipy distributions; got {distribution!r}.")

    def draw(self, seed: Any = None) -> SurvivalData:
        """One data set.

        >>> from scipy import stats
        >>> len(so.simulation.Scenario({"a": stats.expon()}, 7).draw(1))
        7
        """
        rng, lives, ends = generator(seed), [], []
        for group, lifetime in self.lifetimes.items():
            size, censoring = _of(self.sizes, group), _of(self.censoring, group)
            lives.append(_sample(lifetime, size, rng))
            ends.append(np.full(size, np.inf) if censoring is None else _sample(censoring, size, rng))
        codes = np.repeat(np.arange(len(lives)), [len(each) for each in lives])
        life, end = np.concatenate(lives), np.concatenate(ends)
        groups = pd.Categorical.from_codes(codes, label_index(list(self.lifetimes)))
        return SurvivalData.right_censored(np.minimum(life, end), life <= end, groups)

    def survival(self, times: Any) -> pd.DataFrame:
        """The true curves, times by groups.

        >>> from scipy import stats
        >>> so.simulation.Scenario({"a": stats.uniform()}, 7).survival([0.25])["a"].tolist()
        [0.75]
        """
        times = np.ravel(as_times(times))
        values = np.array([KnownCurve.of(lifetime)(times) for lifetime in self.lifetimes.values()]).T
        return pd.DataFrame(values, index=pd.Index(times, name="time"), columns=label_index(list(self.lifetimes)))


def _of(setting: Any, group: Hashable) -> Any:
    return setting[group] if isinstance(setting, Mapping) else setting


def _sample(distribution: Any, size: int, rng: np.random.Generator) -> Floats:
    return (
        distribution.rvs(size=size, random_state=rng)
        if hasattr(distribution, "rvs")
        else distribution.sample(size, rng=rng)
    )
