"""Each program, through Clarabel, against its closed form."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import stochopt as so
from problems.generators.paired_cases import PAIRS
from problems.studies.report import markdown


def _pair(name: str) -> list[object]:
    method, _, build = PAIRS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.StochoptWarning)
        fits = (so.fit(*build(np.random.default_rng(seed)), method, "CLARABEL") for seed in range(500))
        checks, refinements = zip(*((fit.cross_check(), fit.report.refinement) for fit in fits))
    algorithm = pd.Series([check.algorithm for check in checks]).mode()[0]
    largest = np.max([check.survival_difference for check in checks])
    return [method, name, algorithm, f"{largest:.0e}", f"{np.max(refinements):.0e}"]


def cross_checks() -> str:
    rows = Parallel(n_jobs=-1)(delayed(_pair)(name) for name in PAIRS)
    columns = ["method", "problems", "closed form", "largest difference in S", "largest refinement"]
    return markdown(pd.DataFrame(rows, columns=columns))
