"""What the factory needs of an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.data.survival_data import SurvivalData
from stochopt.programs.program import Program
from stochopt.results.fit import Estimate


class Estimator(ABC):
    """The constructor raises ConstraintError for data or constraints that the estimator cannot take."""

    title: str

    def __init__(self, data: SurvivalData, clauses: Sequence[Clause]) -> None:
        self.data, self.clauses = data, list(clauses)

    @abstractmethod
    def programs(self) -> list[Program]: ...

    @abstractmethod
    def solve(self, solver: Any) -> Estimate: ...

    @abstractmethod
    def describe(self) -> list[str]:
        """The mathematics, line by line."""

    @property
    def last_times(self) -> Floats:
        return np.array([rows.exit.max() for rows in self.data._by_group])
