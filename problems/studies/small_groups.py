"""How biased the estimators are when an order has many small groups: the study behind their warnings."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

import stochopt as so
from problems.studies.report import markdown
from stochopt.arrays import Floats
from stochopt.inference.parallel import replicate

_REPLICATIONS = 50


def _bias(method: str, n_groups: int, size: int, rng: Generator) -> Floats:
    """The error of S at the true median, averaged over the better half of the chain and over the worse."""
    life, seen = rng.exponential(1, n_groups * size), rng.exponential(1.5, n_groups * size)
    data = so.SurvivalData.right_censored(np.minimum(life, seen), life <= seen, np.arange(len(life)) % n_groups)
    fit = so.fit(
        data, so.chain(range(n_groups), order="hazard" if method == "projection" else "usual"), method, "NEWTON"
    )
    errors = fit.survival([np.log(2)], extend=True).to_numpy()[0] - 0.5
    return np.array([errors[: n_groups // 2].mean(), errors[n_groups // 2 :].mean()])


def biases() -> str:
    plan = [("npmle", count, size) for count in (4, 8, 16) for size in (2, 5, 10, 20, 50, 100)]
    plan += [("pointwise", count, size) for count in (8, 32) for size in (1, 2, 5, 10, 20)]
    plan += [(method, 8, size) for method in ("isotonic", "least-squares", "projection") for size in (1, 2, 5, 10, 20)]
    plan += [("swap", 8, size) for size in (2, 5, 10, 20, 50, 100)]
    rows = []
    for method, count, size in plan:
        better, worse = np.mean(replicate(partial(_bias, method, count, size), _REPLICATIONS, 5, -1, "", 10), axis=0)
        rows.append([method, count, size, f"{better:+.2f}, {worse:+.2f}"])
    table = pd.DataFrame(rows, columns=["method", "groups", "size", "bias"])
    wide = table.pivot(index=["method", "groups"], columns="size", values="bias").fillna("")
    return markdown(wide.rename(columns="{} a group".format).reset_index())
