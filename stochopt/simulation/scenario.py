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

    ``covariates`` maps names to the distributions that they are drawn from, independently. A lifetime, or a
    censoring, may then be a function that takes their values by name and returns a distribution.
    For other kinds of data, subclass it and override `draw`.

    >>> from scipy import stats
    >>> scenario = so.simulation.Scenario({"a": stats.expon(scale=2), "b": stats.expon()}, 20, stats.uniform(0, 4))
    >>> scenario.draw(seed=0)
    SurvivalData(right-censored, 40 subjects, ... events, groups 'a', 'b')
    """

    lifetimes: Mapping[Hashable, Any]
    sizes: Any
    censoring: Any = None
    covariates: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.lifetimes, Mapping) or not self.lifetimes:
            raise DataError("lifetimes must be a dict from each group to a scipy distribution.")
        for name, given in (("sizes", self.sizes), ("censoring", self.censoring)):
            if isinstance(given, Mapping) and set(given) != set(self.lifetimes):
                raise DataError(f"{name} must name the groups of lifetimes, {list(self.lifetimes)}; got {list(given)}.")
        for group, lifetime in self.lifetimes.items():
            positive_count("A group's size", _of(self.sizes, group))
            for distribution in (lifetime, _of(self.censoring, group) or lifetime):
                if not _is_distribution(distribution) and not (self.covariates and callable(distribution)):
                    raise DataError(f"Group {group!r} needs scipy distributions; got {distribution!r}.")
        covariates = {} if self.covariates is None else self.covariates
        if not isinstance(covariates, Mapping) or not all(map(_is_distribution, covariates.values())):
            raise DataError("covariates must be a dict from each name to a scipy distribution.")

    def draw(self, seed: Any = None) -> SurvivalData:
        """One data set.

        >>> from scipy import stats
        >>> len(so.simulation.Scenario({"a": stats.expon()}, 7).draw(1))
        7
        """
        rng, lives, ends, drawn = generator(seed), [], [], []
        for group, lifetime in self.lifetimes.items():
            size, censoring = _of(self.sizes, group), _of(self.censoring, group)
            drawn.append({name: _sample(each, size, rng) for name, each in (self.covariates or {}).items()})
            lives.append(_sample(_given(lifetime, drawn[-1]), size, rng))
            ends.append(
                np.full(size, np.inf) if censoring is None else _sample(_given(censoring, drawn[-1]), size, rng)
            )
        codes = np.repeat(np.arange(len(lives)), [len(each) for each in lives])
        life, end = np.concatenate(lives), np.concatenate(ends)
        groups = pd.Categorical.from_codes(codes, label_index(list(self.lifetimes)))
        covariates = {name: np.concatenate([each[name] for each in drawn]) for name in drawn[0]}
        return SurvivalData.right_censored(np.minimum(life, end), life <= end, groups, covariates=covariates or None)

    def survival(self, times: Any, *, at: Any = None) -> pd.DataFrame:
        """The true curves, times by groups; with covariates, by the rows of ``at``, which has them and any ``group``.

        >>> from scipy import stats
        >>> so.simulation.Scenario({"a": stats.uniform()}, 7).survival([0.25])["a"].tolist()
        [0.75]
        """
        times = np.ravel(as_times(times))
        if bool(self.covariates) == (at is None):
            raise DataError("Pass at=, a table of the covariates' values, if and only if the scenario has covariates.")
        if self.covariates:
            return self._survival_at(times, pd.DataFrame(at), list(self.covariates))
        values = np.array([KnownCurve.of(lifetime)(times) for lifetime in self.lifetimes.values()]).T
        return pd.DataFrame(values, index=pd.Index(times, name="time"), columns=label_index(list(self.lifetimes)))

    def _survival_at(self, times: Floats, rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
        needed = names + ["group"] * (len(self.lifetimes) > 1)
        if not set(needed) <= set(rows) or not rows.index.is_unique:
            raise DataError(f"at must have the columns {needed}, and a distinct label for each row.")
        groups = rows["group"] if len(self.lifetimes) > 1 else list(self.lifetimes) * len(rows)
        curves = [
            KnownCurve.of(_given(_of(self.lifetimes, group), values))(times)
            for group, values in zip(groups, rows[names].to_dict("records"))
        ]
        return pd.DataFrame(np.transpose(curves), index=pd.Index(times, name="time"), columns=rows.index.rename("row"))


def _is_distribution(source: Any) -> bool:
    return hasattr(source, "rvs") or hasattr(source, "sample")


def _given(source: Any, covariates: Mapping[str, Any]) -> Any:
    return source if _is_distribution(source) else source(**covariates)


def _of(setting: Any, group: Hashable) -> Any:
    return setting[group] if isinstance(setting, Mapping) else setting


def _sample(distribution: Any, size: int, rng: np.random.Generator) -> Floats:
    if hasattr(distribution, "rvs"):
        return distribution.rvs(size=size, random_state=rng)
    has_one_for_each = np.shape(distribution.median()) == (size,)  # from arrays of covariates
    return distribution.sample(() if has_one_for_each else size, rng=rng)
