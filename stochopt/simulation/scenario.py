"""How simulated data arise."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol, TypeAlias, TypeGuard, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stochopt.arguments import generator, positive_count
from stochopt.arrays import Floats, Seed, TimesLike
from stochopt.constraints.known_curves import KnownCurve
from stochopt.data.curve_keys import CurveKeys
from stochopt.data.labels import find_group, label_index
from stochopt.data.survival_data import SurvivalData
from stochopt.data.times import as_times
from stochopt.errors import DataError


class FrozenDistribution(Protocol):
    """A scipy distribution of the classic kind, such as ``stats.expon(scale=2)``."""

    def rvs(self, *, size: int, random_state: np.random.Generator) -> Floats: ...


class RandomVariable(Protocol):
    """A scipy distribution of the newer kind, such as ``stats.Normal(mu=2)``."""

    def median(self) -> Floats: ...
    def sample(self, shape: int | tuple[()], *, rng: np.random.Generator) -> Floats: ...


Distribution = FrozenDistribution | RandomVariable
Law = Distribution | Callable[..., Distribution]  # a function takes the covariates by name
CovariateRows: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike]
Setting = TypeVar("Setting")
_CENSORED = "censored"


@dataclass(frozen=True, eq=False)
class Scenario:
    """The laws from which right-censored data sets are drawn, with one kind of event or with competing risks.

    For other kinds of data, subclass it and override `draw`.

    Parameters
    ----------
    lifetimes : dict
        From each group to the scipy distribution of its lifetimes. With covariates, a function that takes their
        values by name and returns a distribution may stand in its place. For competing risks each group has a dict,
        from each cause to a pair: the probability of ever having that event, and the distribution of its time if so.
        The probabilities add up to 1, and there are no covariates.
    sizes : int or dict
        The number of subjects in every group, or a dict of them by group.
    censoring : distribution, callable or dict, optional
        The law of the censoring times, given as a lifetime's is, or a dict of them by group. By default nobody
        is censored.
    covariates : dict, optional
        From each covariate's name to the distribution that it is drawn from, independently of the others.

    Raises
    ------
    DataError
        If a law is not a distribution, a size is not a positive whole number, or the dicts name different groups.

    Examples
    --------
    >>> from scipy import stats
    >>> scenario = so.simulation.Scenario({"a": stats.expon(scale=2), "b": stats.expon()}, 20, stats.uniform(0, 4))
    >>> scenario.draw(seed=0)
    SurvivalData(right-censored, 40 subjects, ... events, groups 'a', 'b')
    """

    # A subclass's own `draw` may rely on one family of laws, or on one size for all, so these two are left open.
    lifetimes: Mapping[Hashable, Any]
    sizes: Any
    censoring: Law | Mapping[Hashable, Law | None] | None = None
    covariates: Mapping[str, Distribution] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.lifetimes, Mapping) or not self.lifetimes:
            raise DataError("lifetimes must be a dict from each group to a scipy distribution.")
        for name, given in (("sizes", self.sizes), ("censoring", self.censoring)):
            if isinstance(given, Mapping) and set(given) != set(self.lifetimes):
                raise DataError(f"{name} must name the groups of lifetimes, {list(self.lifetimes)}; got {list(given)}.")
        for group, lifetime in self.lifetimes.items():
            positive_count("A group's size", _for_group(self.sizes, group))
            of_events = [law for _, law in self._mixture(group)] if self._causes else [lifetime]
            for law in (*of_events, _for_group(self.censoring, group) or of_events[0]):
                if not _is_distribution(law) and not (self.covariates and callable(law)):
                    raise DataError(f"Group {group!r} needs scipy distributions; got {law!r}.")
        covariates = {} if self.covariates is None else self.covariates
        if not isinstance(covariates, Mapping) or not all(map(_is_distribution, covariates.values())):
            raise DataError("covariates must be a dict from each name to a scipy distribution.")

    @property
    def _causes(self) -> list[Hashable]:
        return list(next((each for each in self.lifetimes.values() if isinstance(each, Mapping)), ()))

    def _mixture(self, group: Hashable) -> list[tuple[float, Distribution]]:
        """A group's probability and distribution of each cause, checked."""
        given = self.lifetimes[group]
        if self.covariates or not isinstance(given, Mapping) or set(given) != set(self._causes):
            raise DataError(f"With competing risks each group has the causes {self._causes}, and no covariates.")
        pairs = [given[cause] for cause in self._causes]
        are_pairs = all(
            isinstance(each, tuple | list) and len(each) == 2 and isinstance(each[0], Real) for each in pairs
        )
        if not are_pairs or min(share for share, _ in pairs) < 0 or not np.isclose(sum(share for share, _ in pairs), 1):
            raise DataError(f"Group {group!r} needs a pair (probability, distribution) a cause, adding up to 1.")
        return pairs

    def draw(self, seed: Seed = None) -> SurvivalData:
        """Draw one data set.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The source of random numbers. By default each call gives other data.

        Returns
        -------
        SurvivalData
            Right-censored data or competing risks, with the groups in the order of ``lifetimes``.

        Examples
        --------
        >>> from scipy import stats
        >>> len(so.simulation.Scenario({"a": stats.expon()}, 7).draw(1))
        7
        """
        rng = generator(seed)
        lives, ends, causes, covariates_by_group = [], [], [], []
        for group, lifetime in self.lifetimes.items():
            size = _for_group(self.sizes, group)
            censoring = _for_group(self.censoring, group)
            values = {name: _sample(law, size, rng) for name, law in (self.covariates or {}).items()}
            covariates_by_group.append(values)
            if self._causes:
                shares, laws = zip(*self._mixture(group))
                causes.append(rng.choice(len(laws), size, p=np.divide(shares, sum(shares))))
                lives.append(np.array([_sample(law, size, rng) for law in laws])[causes[-1], np.arange(size)])
            else:
                lives.append(_sample(_given(lifetime, values), size, rng))
            ends.append(np.full(size, np.inf) if censoring is None else _sample(_given(censoring, values), size, rng))
        codes = np.repeat(np.arange(len(lives)), [len(each) for each in lives])
        groups = pd.Categorical.from_codes(codes, label_index(list(self.lifetimes)))
        life, end = np.concatenate(lives), np.concatenate(ends)
        if self._causes:
            labels = label_index([*self._causes, _CENSORED])
            status = pd.Categorical.from_codes(np.where(life <= end, np.concatenate(causes), len(labels) - 1), labels)
            return SurvivalData.competing_risks(np.minimum(life, end), status, groups, censored=_CENSORED)
        covariates = {name: np.concatenate([each[name] for each in covariates_by_group]) for name in values}
        return SurvivalData.right_censored(np.minimum(life, end), life <= end, groups, covariates=covariates or None)

    def survival(self, times: TimesLike, *, at: CovariateRows | None = None) -> pd.DataFrame:
        """Compute the true survival curves.

        Parameters
        ----------
        times : float or array_like
            The times at which to give S.
        at : pandas.DataFrame or dict, optional
            Rows of the covariates' values, with a column ``group`` if there are several groups. It is required
            with covariates, and not allowed without.

        Returns
        -------
        pandas.DataFrame
            S, with a row for each time and a column for each group, or for each row of ``at``.

        Examples
        --------
        >>> from scipy import stats
        >>> so.simulation.Scenario({"a": stats.uniform()}, 7).survival([0.25])["a"].tolist()
        [0.75]
        """
        times = np.ravel(as_times(times))
        if bool(self.covariates) == (at is None):
            raise DataError("Pass at=, a table of the covariates' values, if and only if the scenario has covariates.")
        if self.covariates:
            return self._survival_at(times, pd.DataFrame(at), list(self.covariates))
        if self._causes:
            left = 1 - self.incidence(times).to_numpy().reshape(len(times), len(self._causes), -1).sum(axis=1)
            return pd.DataFrame(left, index=pd.Index(times, name="time"), columns=label_index(list(self.lifetimes)))
        values = np.array([KnownCurve.of(lifetime)(times) for lifetime in self.lifetimes.values()]).T
        return pd.DataFrame(values, index=pd.Index(times, name="time"), columns=label_index(list(self.lifetimes)))

    def incidence(self, times: TimesLike) -> pd.DataFrame:
        """Compute the true cumulative incidences of competing risks.

        Parameters
        ----------
        times : float or array_like
            The times at which to give F.

        Returns
        -------
        pandas.DataFrame
            F, with a row for each time and a column for each pair (cause, group).

        Examples
        --------
        >>> from scipy import stats
        >>> causes = {"relapse": (0.4, stats.uniform()), "death": (0.6, stats.expon())}
        >>> so.simulation.Scenario({"a": causes}, 7).incidence([0.5])["relapse", "a"].tolist()
        [0.2]
        """
        if not self._causes:
            raise DataError("This scenario has no competing risks. Give each group a dict of causes in lifetimes.")
        times = np.ravel(as_times(times))
        by_cause = zip(*map(self._mixture, self.lifetimes))
        values = [share * (1 - KnownCurve.of(law)(times)) for pairs in by_cause for share, law in pairs]
        columns = CurveKeys(tuple(self.lifetimes), tuple(self._causes)).index_of_incidences()
        return pd.DataFrame(np.transpose(values), index=pd.Index(times, name="time"), columns=columns)

    def _survival_at(self, times: Floats, rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
        """The true curves, times by `rows`, for the covariates called `names`."""
        has_groups = len(self.lifetimes) > 1
        needed = [*names, "group"] if has_groups else names
        if not set(needed) <= set(rows) or not rows.index.is_unique:
            raise DataError(f"at must have the columns {needed}, and a distinct label for each row.")
        named = rows["group"] if has_groups else list(self.lifetimes) * len(rows)
        labels = list(self.lifetimes)
        groups = [labels[find_group(group, labels)] for group in named]
        curves = [
            KnownCurve.of(_given(self.lifetimes[group], values))(times)
            for group, values in zip(groups, rows[names].to_dict("records"))
        ]
        return pd.DataFrame(np.transpose(curves), index=pd.Index(times, name="time"), columns=rows.index.rename("row"))


def _is_distribution(law: Law) -> TypeGuard[Distribution]:
    return hasattr(law, "rvs") or hasattr(law, "sample")


def _given(law: Law, covariates: Mapping[str, ArrayLike]) -> Distribution:
    """The conditional distribution at the covariates' values."""
    return law(**covariates) if callable(law) and not _is_distribution(law) else law


def _for_group(setting: Setting | Mapping[Hashable, Setting], group: Hashable) -> Setting:
    """A group's value of a setting that is either one for all groups or a dict by group."""
    return setting[group] if isinstance(setting, Mapping) else setting


def _sample(distribution: Distribution, size: int, rng: np.random.Generator) -> Floats:
    """Draw `size` values from either kind of scipy distribution, whose parameters may be arrays of that size."""
    if hasattr(distribution, "rvs"):
        return distribution.rvs(size=size, random_state=rng)
    is_vector = np.shape(distribution.median()) == (size,)
    return distribution.sample(() if is_vector else size, rng=rng)
