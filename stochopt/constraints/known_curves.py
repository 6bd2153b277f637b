"""Known survival curves, as bounds."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.constraints.bindings import Bindings
from stochopt.constraints.life_table import LifeTable
from stochopt.constraints.parameters import Setting, current_setting, is_same_setting, require_values, set_to
from stochopt.constraints.reachable import reachable_parameters
from stochopt.data.times import just_before
from stochopt.errors import ChangedFunctionError, ConstraintError

# How far a user's function may leave [0, 1], rise, or differ from its earlier answer: far above the error of
# floating-point arithmetic, and far below what the check of a fit allows.
ROUNDING = 1e-9
# A fall just before a time is a jump if it is well above rounding.
_LEAST_JUMP = 10 * ROUNDING
# A curve that is 0 at the start is divided by this instead, so that it stays 0 and does not become NaN.
_LEAST_DIVISOR = 1e-300
# Enough to notice that a function has changed, and cheap enough to do at every resample.
_MOST_RECHECKED_TIMES = 200


@dataclass(frozen=True, eq=False)
class KnownCurve:
    """A function of t, a frozen scipy distribution, a life table or a fitted curve, checked as it is evaluated."""

    name: str
    function: Callable[..., Any]  # of an array of times, or of one time
    ends: float = np.inf  # a fitted curve or a life table is unknown after this time
    record: tuple[Floats, Floats] | None = None  # increasing times, and the values there when the problem was made
    bindings: Bindings = field(default_factory=Bindings)
    setting: Setting = field(default_factory=dict)  # the cp.Parameters that the function may read, as they were then
    is_incidence: bool = False  # the function gives F, and the curve is 1 - F

    @classmethod
    def of(cls, source: Any) -> "KnownCurve":
        """The curve that a user compared with, which is recognised by its attributes."""
        if isinstance(source, pd.Series):
            table = LifeTable.of(source, ROUNDING)
            return cls(
                "interpolated life table" + ("" if source.name is None else f" {source.name}"), table, table.ends
            )
        if hasattr(source, "last_time"):
            return cls(f"fitted S[{source.group}]", source, source.last_time)
        for method in ("sf", "ccdf"):
            if hasattr(source, method):
                name = getattr(getattr(source, "dist", None), "name", type(source).__name__)
                survival = getattr(source, method)
                return cls(f"{name} survival", getattr(survival, "evaluate", survival))
        if hasattr(source, "evaluate"):
            return cls("known curve", source.evaluate)
        if callable(source):
            name = getattr(source, "__name__", "<lambda>")
            return cls("known curve" if name == "<lambda>" else name, source)
        raise ConstraintError(
            "A curve is compared with another group's, a probability, a function of t, a frozen scipy "
            f"distribution, a life table as a Series or a fitted curve; got {type(source).__name__}."
        )

    @classmethod
    def of_incidence(cls, source: Any) -> "KnownCurve":
        """The curve 1 - F for what a user compared an incidence with: a function, a Series or a distribution."""
        if isinstance(source, pd.Series):
            values = pd.to_numeric(source, errors="coerce").sort_index()
            if not (values.between(-ROUNDING, 1 + ROUNDING).all() and (values.diff().iloc[1:] >= -ROUNDING).all()):
                raise ConstraintError(
                    "A Series that bounds an incidence has times as its index, and probabilities that never fall."
                )
            return replace(cls.of(1 - values), name="interpolated table")
        if hasattr(source, "last_time"):
            raise ConstraintError("A fitted survival curve is no incidence. Pass a column of fit.incidence(times).")
        curve = cls.of(source)
        if hasattr(source, "sf") or hasattr(source, "ccdf"):
            return replace(curve, name=curve.name.replace(" survival", " distribution"))
        return replace(curve, is_incidence=True)

    def recorded(self, times: Floats) -> "KnownCurve":
        """The curve as it is now. It keeps its values at `times`, and gives others only while those still hold."""
        if np.isfinite(self.ends) or not len(times):  # a fitted curve or a life table cannot change
            return self
        setting = current_setting(reachable_parameters(self.function))
        return replace(self, bindings=Bindings.of(self.function), setting=setting)._with_record(times)

    def with_current_parameters(self) -> "KnownCurve":
        """This curve, or if a cp.Parameter that it may read has a new value, one that is recorded again."""
        setting = current_setting(self.setting)
        if self.record is None or is_same_setting(setting, self.setting):
            return self
        later = replace(self._unchanged(self.record), setting=setting)._with_record(self.record[0])
        return replace(later, function=self.function)

    def _with_record(self, times: Floats) -> "KnownCurve":
        try:
            return replace(self, record=(times, self._call(times)))
        except ConstraintError:
            require_values(self.setting, f"The bound {self.name!r}")  # the likelier cause
            raise

    def __call__(self, times: Floats, *, upper: bool = True) -> Floats:
        """The curve at `times`. Past a fitted curve's end, only what monotonicity implies for the bound."""
        if not len(times):
            return times
        values = self._evaluate(np.minimum(times, self.ends))
        kind, fault = ("cumulative incidence", "falls") if self.is_incidence else ("survival function", "increases")
        shown = 1 - values if self.is_incidence else values
        bad = ~((values >= -ROUNDING) & (values <= 1 + ROUNDING))
        if bad.any():
            raise ConstraintError(
                f"The bound {self.name!r} must be a {kind}, between 0 and 1; "
                f"it is {shown[bad][0]:g} at time {times[bad][0]:g}."
            )
        order = np.argsort(times, kind="stable")
        rises = np.flatnonzero(np.diff(values[order]) > ROUNDING)
        if len(rises):
            early = order[rises[0]]
            late = order[rises[0] + 1]
            raise ConstraintError(
                f"The bound {self.name!r} must be a {kind}, which never {fault}; it is "
                f"{shown[early]:g} at time {times[early]:g} and {shown[late]:g} at {times[late]:g}."
            )
        values = np.clip(values, 0.0, 1.0)
        return values if upper else np.where((times > self.ends), 0.0, values)

    def before(self, times: Floats, *, upper: bool = True) -> Floats:
        """Left limits at `times`."""
        at = self(times, upper=upper)
        earlier = self(just_before(times), upper=upper)
        return np.where(times == 0, 1.0, np.where(earlier - at > _LEAST_JUMP, earlier, at))

    def given_survival_past(self, start: float, times: Floats, *, upper: bool = True) -> Floats:
        """The curve conditional on outliving `start`, as the estimates are."""
        at_start = self(np.array([start]))[0] if start >= 0 else 1.0
        return np.minimum(self(times, upper=upper) / max(at_start, _LEAST_DIVISOR), 1)

    def _evaluate(self, times: Floats) -> Floats:
        """The recorded values, or at other times the function's, once it has repeated some of the record."""
        if self.record is None:
            return self._call(times)
        known_times, known_values = self.record
        position = np.minimum(np.searchsorted(known_times, times), len(known_times) - 1)
        if (known_times[position] == times).all():
            return known_values[position]
        return self._unchanged(self.record)._call(times)

    def _unchanged(self, record: tuple[Floats, Floats]) -> "KnownCurve":
        """The curve, or else its function with its old variables, whichever repeats some of the record."""
        times, values = record
        some = np.linspace(0, len(times) - 1, min(len(times), _MOST_RECHECKED_TIMES)).astype(int)
        for curve in (self, replace(self, function=self.bindings.applied_to(self.function))):
            with suppress(ConstraintError):
                if np.allclose(curve._call(times[some]), values[some], rtol=ROUNDING, atol=0, equal_nan=True):
                    return curve
        raise ChangedFunctionError.naming(f"The bound {self.name!r}", "t")

    def _call(self, times: Floats) -> Floats:
        """The function's values, with the parameters that it may read as they were when it was recorded."""
        with set_to(self.setting) if self.setting else nullcontext():
            values = self._call_as_it_is(times)
        return 1 - values if self.is_incidence else values

    def _call_as_it_is(self, times: Floats) -> Floats:
        """The function's values, unchecked: from one call on all the times, or failing that a call for each."""
        try:
            values = np.array(self.function(times.copy()), dtype=float)
            if values.shape == times.shape:
                return values
        except Exception:  # written for one time at once, as with math.exp or an if statement
            pass
        try:
            return np.array([float(self.function(float(time))) for time in times])
        except Exception as error:
            raise ConstraintError(f"The bound {self.name!r} could not be evaluated: {error}") from error
