"""The file of --predict, and how the results name its rows."""

import argparse
from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from stochopt.cli.inputs import column_name, errors_naming, tidy_labels
from stochopt.data.columns import Column
from stochopt.data.labels import folded, plain
from stochopt.data.new_rows import NewRows, group_names
from stochopt.data.sample import Sample
from stochopt.data.tables import read_numbered
from stochopt.data.tables.workbooks.sheets import as_text
from stochopt.errors import silenced


@dataclass(frozen=True, eq=False)
class PredictFile:
    """The rows of the file of --predict, as two tables that are indexed by each row's place in the file."""

    rows: pd.DataFrame  # the groups and the covariates, named as in the data
    kept: pd.DataFrame  # the columns of --keep, as text

    @classmethod
    def read(cls, options: argparse.Namespace, sample: Sample) -> "PredictFile":
        """Read and check the file, so that an error in it comes before the fit."""
        text_columns = _text_columns(options.keep, sample)
        table = read_numbered(options.predict, None, options.encoding, None, options.decimal, text_columns)
        with errors_naming(options.predict):
            file = cls(_checked_rows(table, sample), _kept_columns(table, options.keep))
            if options.output and options.keep:
                file._require_distinct_headings()
        return file

    def with_kept(self, results: pd.DataFrame) -> pd.DataFrame:
        """`results`, whose index begins with the row's place, with the kept columns put after that in the index."""
        levels = [results.index.get_level_values(level) for level in range(results.index.nlevels)]
        kept = [column for name, column in self.kept.loc[levels[0]].items() if name not in results]
        return results.set_axis(pd.MultiIndex.from_arrays([levels[0], *kept, *levels[1:]])) if kept else results

    def headings(self) -> list[str]:
        """The name of each row's column in a table of curves."""
        if self.kept.columns.empty:
            return [f"{self.rows.index.name} {place}" for place in self.rows.index]
        return [", ".join(cells) for cells in self.kept.itertuples(index=False)]

    def _require_distinct_headings(self) -> None:
        """Raise DataError at the first row whose kept values are empty, or repeat an earlier row's."""
        title = " with ".join(f"Column {name!r}" for name in self.kept)
        headings = Column(title, pd.Series(self.headings(), index=self.kept.index))
        reason = "--keep names the columns of --output"
        headings.reject((self.kept == "").all(axis=1).to_numpy(), f"{reason}, and this row has no value")
        headings.reject(headings.values.duplicated().to_numpy(), f"{reason}, and an earlier row has the same value")


def _text_columns(keep: list[str], sample: Sample) -> list[str]:
    """The columns to read as text, lest 1.10 become 1.1: those that are text in the data, and those only kept."""
    levels: dict[Hashable, tuple[Hashable, ...]] = {factor.name: factor.levels for factor in sample.factors}
    levels |= {covariate.name: covariate.levels or () for covariate in sample.covariates}
    labels = [str(name) for name, own in levels.items() if own and all(isinstance(level, str) for level in own)]
    used = {folded(name) for name in levels}
    return labels + [name for name in keep if folded(name) not in used]


def _checked_rows(table: pd.DataFrame, sample: Sample) -> pd.DataFrame:
    """The table's columns of groups and covariates, under the data's names, once their values have been checked."""
    groups = group_names(sample)
    covariates = [covariate.name for covariate in sample.covariates]
    # A column of groups that is not needed, as there is only one group, is still checked if the file has it.
    optional = [factor.name for factor in sample.factors if column_name(str(factor.name), table) in table]
    rows = pd.DataFrame({name: _column(table, str(name)) for name in [*groups, *covariates, *optional]})
    with silenced():  # The predictions give the same warnings.
        NewRows.read(rows, sample)
    return pd.DataFrame(
        {name: tidy_labels(rows[name]) if name in groups else rows[name] for name in groups + covariates}
    )


def _kept_columns(table: pd.DataFrame, keep: list[str]) -> pd.DataFrame:
    """The columns of --keep as text, so that a long number is not rounded when it is printed."""
    columns = {}
    for wanted in keep:
        cells = _column(table, wanted)
        columns[cells.name] = ["" if pd.isna(cell) is True else as_text(plain(cell)) for cell in cells]
    return pd.DataFrame(columns, index=table.index)


def _column(table: pd.DataFrame, wanted: str) -> pd.Series:
    """The column called `wanted`, whatever its case and spaces, or DataError if there is none."""
    return Column.of("--predict", column_name(wanted, table), table).values
