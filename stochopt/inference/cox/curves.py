"""The curves of a Cox fit that limits are asked for: those of new rows, or the standardised ones of the groups."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stochopt.arrays import Floats, Integers
from stochopt.data.new_rows import NewRows
from stochopt.estimators.base import Fitted
from stochopt.estimators.cox.model import CoxModel
from stochopt.inference.cox.averages import Subjects
from stochopt.inference.predictions import Predictions
from stochopt.inference.unresolved import notes_on_early_end


@dataclass(frozen=True, eq=False)
class AskedCurves(ABC):
    """Some curves of a fit. Estimates are curves by times, or one a curve, and NaN where the data do not reach."""

    fitted: Fitted
    model: CoxModel

    @property
    @abstractmethod
    def index(self) -> pd.Index: ...

    @property
    @abstractmethod
    def heading(self) -> str:
        """The name of the column that tells the curves apart."""

    @property
    @abstractmethod
    def last_times(self) -> Floats: ...

    @property
    def notes(self) -> list[str]:
        return []

    @abstractmethod
    def subjects(self, position: int) -> Subjects: ...

    @abstractmethod
    def survival(self, times: Floats) -> Floats: ...

    @abstractmethod
    def areas(self, tau: float) -> Floats: ...

    @abstractmethod
    def medians(self) -> Floats: ...


class OfGroups(AskedCurves):
    heading = "group"

    @property
    def index(self) -> pd.Index:
        return self.fitted.observations.curve_keys.index()

    @property
    def last_times(self) -> Floats:
        return self.fitted.curves.last_times

    @property
    def notes(self) -> list[str]:
        return notes_on_early_end(self.fitted)

    def subjects(self, position: int) -> Subjects:
        return Subjects.all_in_group(self.model, self.fitted.observations.rows, position)

    def survival(self, times: Floats) -> Floats:
        return self.fitted.curves.values(times, extend=False)

    def areas(self, tau: float) -> Floats:
        return self.fitted.curves.areas(tau, extend=False)

    def medians(self) -> Floats:
        return self.fitted.curves.quantiles(0.5)


@dataclass(frozen=True, eq=False)
class OfRows(AskedCurves):
    rows: NewRows

    heading = "row"

    @property
    def index(self) -> pd.Index:
        return self.rows.index

    @property
    def last_times(self) -> Floats:
        return self.model.last_times(self.fitted.observations, self.rows.group, self.rows.covariates)

    def subjects(self, position: int) -> Subjects:
        return Subjects.one(self._design[position], int(self._strata[position]))

    def survival(self, times: Floats) -> Floats:
        return np.asarray(self._predictions.survival(times).to_numpy().T)

    def areas(self, tau: float) -> Floats:
        return np.asarray(self._predictions.rmst(tau, extend=False))

    def medians(self) -> Floats:
        return np.asarray(self._predictions.quantile(0.5))

    @cached_property
    def _predictions(self) -> Predictions:
        return Predictions(self.fitted, self.rows)

    @cached_property
    def _design(self) -> Floats:
        return self.model.effects.design(self.rows.group, self.rows.covariates)

    @cached_property
    def _strata(self) -> Integers:
        return self.model.strata.of_new_rows(self.rows.group, self.rows.covariates)
