"""Files whose columns have types of their own: Stata, SPSS, SAS and Parquet."""

from pathlib import Path

import pandas as pd

from stochopt.data.tables.parquet import read_parquet
from stochopt.data.tables.readstat import read_spss_or_sas
from stochopt.data.tables.stata import read_stata
from stochopt.errors import DataError, StochoptError


def read_statistical(path: Path, kind: str, encoding: str | None) -> pd.DataFrame:
    try:
        if kind == "Stata":
            return read_stata(path, encoding)
        return read_parquet(path) if kind == "Parquet" else read_spss_or_sas(path, kind, encoding)
    except (StochoptError, Warning):
        raise
    except Exception as error:  # the readers raise many kinds
        raise DataError(f"{path} is not a readable {kind} file: {error}") from error
