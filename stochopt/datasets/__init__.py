"""Small data sets printed in the literature."""

from importlib.resources import files

import pandas as pd

from stochopt.data.labels import listing, suggestion
from stochopt.errors import DataError

__all__ = ["load"]


def load(name: str) -> pd.DataFrame:
    """Load a bundled data set.

    Parameters
    ----------
    name : {"antibiotic", "larynx", "pacemaker"}
        The data set.

        ``"antibiotic"``
            Half-lives in hours of an antibiotic in rats, by dose in mg/kg (Hirotsu 2005, as printed in
            Park 2011, Table 4.6). Columns ``dose``, ``half_life``.
        ``"larynx"``
            Men with cancer of the larynx, stages 1 and 2 (Kardaun 1983, as printed in Park 2011,
            Table 2.3). Columns ``stage``, ``years``, ``died``.
        ``"pacemaker"``
            Survival after a pacemaker implant, collected by M. Alpert (printed in Dykstra 1980).
            Columns ``sex``, ``months``, ``died``. The source counts losses by interval; each is
            placed at the start of its interval.

    Returns
    -------
    pandas.DataFrame
        One row a subject, with the columns above.

    Raises
    ------
    DataError
        If there is no data set of that name.

    References
    ----------
    Dykstra (1980); Park (2011).

    Examples
    --------
    >>> so.datasets.load("larynx").head(2)
       stage  years  died
    0      1    0.6     1
    1      1    1.3     1
    """
    tables = {path.name.removesuffix(".csv"): path for path in files(__name__).iterdir() if path.name.endswith(".csv")}
    if name not in tables:
        names = sorted(tables)
        raise DataError(f"There is no data set {name!r}. There are {listing(names)}{suggestion(name, names)}")
    with tables[name].open("rb") as source:
        return pd.read_csv(source)
