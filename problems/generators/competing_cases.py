"""Small seeded tables of competing risks, with ties, rare causes, weights, intervals and late entry."""

import numpy as np
import pandas as pd

import stochopt as so


def competing_table(seed: int) -> pd.DataFrame:
    """Two to four groups and two or three causes. `left` equals `time` for an exact event; cause 0 is a censoring."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(4, 25, rng.integers(2, 5))
    group = np.repeat(np.arange(len(sizes)), sizes)
    rates = rng.gamma(1.5, 0.4, (len(sizes), rng.integers(2, 4)))
    latent = rng.exponential(1 / rates[group])
    followed = rng.uniform(0, rng.choice([1.5, 4, 1000]), len(group))
    time = np.minimum(latent.min(axis=1), followed)
    cause = np.where(time == followed, 0, 1 + latent.argmin(axis=1))
    cause[:2] = 1, 2
    step = rng.choice([0.001, 0.25])
    time = np.round(np.ceil(time / step) * step, 3)
    return pd.DataFrame(
        {
            "group": group,
            "time": time,
            "cause": cause,
            "left": np.round(time * np.where(rng.random(len(time)) < 0.3, 1, rng.choice([0, 0.5], len(time))), 3),
            "entry": np.round(0.9 * time * rng.random(len(time)) * (rng.random(len(time)) < 0.4), 4),
            "weight": rng.integers(1, 4, len(time)),
            "id": rng.integers(0, len(time) // 2, len(time)),
        }
    )


def competing_data(table: pd.DataFrame, **columns: str) -> so.SurvivalData:
    """The table's data, with whichever further arguments are named."""
    named = {name: table[column] for name, column in columns.items()}
    return so.SurvivalData.competing_risks("time", "cause", "group", censored=0, data=table, **named)
