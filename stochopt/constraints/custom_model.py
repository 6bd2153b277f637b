"""The model `m` that a user's constraint or penalty sees."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from stochopt.algebra.effects import Effects
from stochopt.arrays import Floats, TimeLike, TimesLike
from stochopt.constraints.linear_model import ByCurve
from stochopt.constraints.readings import Quantity
from stochopt.constraints.window import horizon, named_times
from stochopt.data.curve_keys import CauseKey, CurveKeys
from stochopt.errors import ConstraintError

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, eq=False)
class ModelVariable:
    """A cvxpy variable that stands for one group's `quantity` at `times`."""

    variable: cp.Variable
    quantity: Quantity
    group: int
    times: Floats
    is_asked: bool  # the user named the times, which are not `m.times`


@dataclass(frozen=True, eq=False)
class ByTerm:
    """The object ``m.coefficient``."""

    effects: Effects
    coefficients: cp.Expression

    def __getitem__(self, key: Hashable) -> cp.Expression:
        effects = self.effects
        if isinstance(key, tuple) and len(key) > 1 and all(term.name != key for term in effects):
            return effects.row(key[0], key[1] if len(key) == 2 else key[1:]) @ self.coefficients
        term = effects.find(key)
        return effects.placed(term, np.ones(1) if len(term.levels) == 1 else term.all_rows()) @ self.coefficients


@dataclass(frozen=True, eq=False)
class ByCause:
    """The object ``m.incidence``."""

    keys: CurveKeys
    survival: Callable[[int], cp.Expression]  # of the curve at a position

    def __getitem__(self, key: Hashable) -> cp.Expression:
        cause, group = key, None
        if isinstance(key, tuple) and len(key) > 1 and key not in self.keys.causes:
            cause, group = key[0], key[1] if len(key) == 2 else key[1:]
        return 1 - self.survival(self.keys.position(CauseKey(cause, group)))


class Model:
    """The survival curves as cvxpy expressions: the argument ``m`` of a custom constraint or a penalty.

    Each expression is a cvxpy variable of its own here. They are tied together once the scale has been chosen.

    Attributes
    ----------
    times : ndarray
        The increasing times at which the constraint applies: within its window, every observed time and those
        that constraints name. The pointwise estimator gives one time at once.
    groups, causes : tuple
        The labels of the groups, and of any competing causes.
    log_survival, survival, log_cdf : mapping of label to cvxpy.Expression
        For each group, the vector of log S, of S and of log(1 - S) at ``times``.
    incidence : mapping of (cause, group) to cvxpy.Expression
        The vector of a cause's cumulative incidence at ``times``. A single sample needs only the cause.

    Examples
    --------
    >>> ordered = so.custom(lambda m: m.log_survival[1] >= m.log_survival[2])
    >>> round(so.fit(larynx, ordered)[2](5), 3)
    0.617
    """

    def __init__(self, times: Floats, keys: CurveKeys, effects: Effects | None = None) -> None:
        self.times = times.copy()
        self.groups = keys.groups
        self.causes = keys.causes
        self._keys = keys
        of_groups = CurveKeys(keys.groups)
        self.incidence = ByCause(keys, partial(self._curve, Quantity.SURVIVAL))
        self.log_survival = ByCurve(of_groups, partial(self._curve, Quantity.LOG_SURVIVAL))
        self.survival = ByCurve(of_groups, partial(self._curve, Quantity.SURVIVAL))
        self.log_cdf = ByCurve(of_groups, partial(self._curve, Quantity.LOG_CDF))
        self._times = times
        self._curves: dict[tuple[Quantity, int], cp.Expression] = {}
        self._variables: list[ModelVariable] = []
        self._effects = effects
        self._coefficients: cp.Variable | None = None  # once they have been asked for

    @property
    def coefficients(self) -> cp.Expression:
        """All the coefficients of a Cox model, in the covariates' own units.

        Returns
        -------
        cvxpy.Expression
            A vector, in the order of the rows of `Fit.coefficients`.

        Examples
        --------
        >>> import cvxpy as cp
        >>> lasso = so.fit(larynx, method="cox", penalty=lambda m: 2 * cp.norm1(m.coefficients))
        >>> lasso.coefficients().estimate.tolist()
        [0.0]
        """
        import cvxpy as cp

        if not self._terms.size:
            raise ConstraintError("This Cox model has no coefficients.")
        if self._coefficients is None:
            self._coefficients = cp.Variable(self._terms.size, name="coefficients")
        return self._coefficients

    @property
    def coefficient(self) -> ByTerm:
        """The coefficients of a Cox model, by ``[term]`` or ``[term, level]``.

        Returns
        -------
        mapping to cvxpy.Expression
            A scalar for one level, or for a term with one coefficient. For any other factor or spline it is a vector
            over the levels in their order, with the reference's 0 among them, so that ``cp.diff`` gives every step.

        Examples
        --------
        >>> twice = so.custom(lambda m: m.coefficient["stage", 2] >= np.log(2))
        >>> so.fit(larynx, twice, "cox").coefficients().hazard_ratio.round(6).tolist()
        [2.0]
        """
        return ByTerm(self._terms, self.coefficients)

    @property
    def _terms(self) -> Effects:
        if self._effects is None:
            raise ConstraintError('m.coefficient and m.coefficients are those of a Cox model: pass method="cox".')
        return self._effects

    def at(self, group: Hashable, time: TimesLike) -> cp.Expression:
        """The logarithm of a group's S at one time, or at each of several.

        Parameters
        ----------
        group : hashable
            The group's label; None for a single sample.
        time : float, timedelta or sequence of them
            The times, which need not be among ``m.times``. A duration counts in days.

        Returns
        -------
        cvxpy.Expression
            A scalar for one time, and a vector for several.

        Examples
        --------
        >>> floor = so.custom(lambda m: m.at(1, 5) >= np.log(0.8))
        >>> round(so.fit(larynx, floor)[1](5), 3)
        0.8
        """
        times = np.array(named_times(time))
        values = self._variable(Quantity.LOG_SURVIVAL, self._keys.position(group), times, asked=True)
        return values if np.asarray(time).ndim else values[0]

    def rmst(self, group: Hashable, tau: TimeLike) -> cp.Expression:
        """A group's restricted mean: the area under its S from 0 to ``tau``.

        Parameters
        ----------
        group : hashable
            The group's label; None for a single sample.
        tau : float or timedelta
            The horizon, above 0.

        Returns
        -------
        cvxpy.Expression
            A scalar in the unit of the times, which is linear in ``m.survival``.

        Examples
        --------
        >>> cap = so.custom(lambda m: m.rmst(1, 8) <= 5)
        >>> so.fit(larynx, cap).rmst(8).round(2).tolist()[0]
        5.0
        """
        end = horizon(tau)
        average = self._variable(Quantity.MEAN_SURVIVAL, self._keys.position(group), np.array([end]), asked=True)
        return end * average[0]

    def _curve(self, quantity: Quantity, group: int) -> cp.Expression:
        """A group's quantity at `times`. Asking twice gives the same variable."""
        if (quantity, group) not in self._curves:
            self._curves[quantity, group] = self._variable(quantity, group, self._times, asked=False)
        return self._curves[quantity, group]

    def _variable(self, quantity: Quantity, group: int, times: Floats, asked: bool) -> cp.Expression:
        """A new variable, noted with what it stands for."""
        import cvxpy as cp

        if not len(times):
            return cp.Constant(np.empty(0))
        variable = cp.Variable(len(times), name=f"{quantity.name.lower()}[{self._keys[group]}]")
        self._variables.append(ModelVariable(variable, quantity, group, times, asked))
        return variable
