"""Which baseline hazard each subject has."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stochopt.algebra.effects import Effects
from stochopt.arrays import Floats, Integers
from stochopt.data.covariates import find_covariate
from stochopt.data.sample import Sample
from stochopt.errors import DataError


@dataclass(frozen=True, eq=False)
class Strata:
    """A cell is a combination of the covariates in `columns`. A stratum is a cell, or if `by_group` a group in one."""

    sample: Sample
    columns: list[int]
    by_group: bool

    @classmethod
    def of(cls, effects: Effects, sample: Sample) -> "Strata":
        names = effects.strata[1:] if effects.has_group_strata else effects.strata
        return cls(sample, [find_covariate(name, sample.covariates) for name in names], effects.has_group_strata)

    @cached_property
    def n_cells(self) -> int:
        return len(self._cells) if self.columns else 1

    @property
    def count(self) -> int:
        """The number of strata, with those of groups that lack a cell."""
        return self.n_cells * (len(self.sample.groups) if self.by_group else 1)

    @cached_property
    def cell_of_rows(self) -> Integers:
        return self._cell_of(self.sample.rows.covariates)

    @cached_property
    def of_rows(self) -> Integers:
        return self.stratum(self.sample.rows.group, self.cell_of_rows)

    @cached_property
    def last_times(self) -> Floats:
        """The last observation in each stratum; -inf if it has none."""
        last = np.full(self.count, -np.inf)
        np.maximum.at(last, self.of_rows, self.sample.rows.exit)
        return last

    @cached_property
    def first_entries(self) -> Floats:
        """The earliest entry into each stratum; inf if it has none."""
        first = np.full(self.count, np.inf)
        np.minimum.at(first, self.of_rows, self.sample.rows.entry)
        return first

    def stratum(self, group: Integers, cell: Integers) -> Integers:
        return group * self.by_group * self.n_cells + cell

    def of_new_rows(self, group: Integers, covariates: Floats) -> Integers:
        """The stratum of each new row; a DataError if the data have no subject in one."""
        cell = self._cell_of(covariates)
        strata = self.stratum(group, cell)
        if (is_unseen := (cell < 0) | (self.last_times[strata] == -np.inf)).any():
            row = int(is_unseen.argmax())
            words = self._in_words(int(group[row]), covariates[row, self.columns])
            raise DataError(f"No subject is in {words}, so it has no baseline hazard.")
        return strata

    def in_words(self, stratum: int) -> str:
        group, cell = divmod(stratum, self.n_cells)
        return self._in_words(group, np.array(self._cells[cell]) if self.columns else np.empty(0))

    def _in_words(self, group: int, values: Floats) -> str:
        parts = [f"group {self.sample.groups[group]!r}"] if self.by_group else []
        for column, value in zip(self.columns, values):
            covariate = self.sample.covariates[column]
            parts.append(f"{covariate.name!r} = {covariate.shown(value)}")
        return f"the stratum with {' and '.join(parts)}"

    @cached_property
    def _cells(self) -> pd.MultiIndex:
        return self._combinations(self.sample.rows.covariates).unique().sort_values()

    def _cell_of(self, covariates: Floats) -> Integers:
        if not self.columns:
            return np.zeros(len(covariates), dtype=np.intp)
        return np.asarray(self._cells.get_indexer(self._combinations(covariates)))

    def _combinations(self, covariates: Floats) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([covariates[:, column] for column in self.columns])
