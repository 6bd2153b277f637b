"""The table of numbers at risk."""

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.data.at_risk import SubjectCounts
from stochopt.data.labels import label_index
from stochopt.observations.base import Observations


def at_risk_table(observations: Observations, times: Floats) -> pd.DataFrame:
    """A row for each group and time: the subjects at risk just before it, and those who have left by it."""
    counts = [SubjectCounts(rows, observations.start, observations.times) for rows in observations.by_group]
    return pd.DataFrame(
        {
            "group": label_index(observations.groups).repeat(len(times)),
            "time": np.tile(times, len(counts)),
            "n_at_risk": np.concatenate([each.at_risk(times) for each in counts]),
            "n_events": np.concatenate([each.exits_by(times, with_event=True) for each in counts]),
            "n_censored": np.concatenate([each.exits_by(times, with_event=False) for each in counts]),
        }
    )
