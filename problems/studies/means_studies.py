"""Intervals for ordered normal means: Tables 4.1 and 4.3 to 4.5 of Park (2011)."""

from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import stochopt as so
from problems.studies.report import beside, markdown
from stochopt.inference.pooled_limits import borrowed_limits, normal_limits

_RATIOS = (1e-9, 1e-3, 0.01, 0.1, 0.2, 0.5, 1, 2, 10)
TABLE_4_1 = {
    0.95: (969, 969, 968, 965, 962, 959, 956, 953, 950),
    0.90: (933, 932, 930, 924, 920, 913, 909, 905, 901),
    0.80: (852, 850, 846, 835, 829, 819, 812, 806, 801),
    0.70: (761, 759, 753, 740, 732, 721, 713, 707, 701),
}


def greatest_coverage(level: float, ratio: float) -> float:
    """Of the smaller mean's interval, over the distance between the two means, by quasi-Monte Carlo."""
    noise = stats.norm.ppf(stats.qmc.Sobol(2, seed=0).random_base2(16)).T
    precisions, coverages = np.array([[1], [1 / ratio]]), []
    for distance in np.linspace(0, 1.5, 61) * np.sqrt(ratio * (1 + ratio)):
        values = noise / np.sqrt(precisions) + np.array([[0], [distance]])
        lower, upper = borrowed_limits(normal_limits(values, precisions, stats.norm.ppf(0.5 + level / 2)), 0, [1], [])
        coverages.append(np.mean((lower <= 0) & (upper >= 0)))
    return float(max(coverages))


def table_4_1() -> str:
    rows = [
        [
            level,
            *(beside(greatest_coverage(level, ratio), value / 1000, 2e-4, 3) for ratio, value in zip(_RATIOS, values)),
        ]
        for level, values in TABLE_4_1.items()
    ]
    return markdown(pd.DataFrame(rows, columns=["level", *(f"{ratio:g}" for ratio in _RATIOS)]))


# means, variances and sizes; the paper lists the smallest mean first
_CASES = {
    "a": ((-0.1, 0, 0.1), (5, 5, 10), (5, 5, 10)),
    "b": ((-1, 0, 1), (5, 5, 10), (5, 5, 10)),
    "c": ((-0.1, 0, 0.1), (5, 5, 5), (5, 5, 50)),
}
_METHODS: dict[str, dict[str, Any]] = {
    "unrestricted": {"order": []},
    "shifted": {"method": "shifted"},
    "bootstrap, no order": {"order": [], "method": "bootstrap"},
    "bootstrap": {"method": "bootstrap"},
    "bootstrap, restricted": {"method": "bootstrap", "resampling": "restricted"},
    "pooled": {},
    "pooled, combined": {"combine": [[0, 1, 2]]},
}
# Coverage and width for each method; a line for each case and then each mean.
_PUBLISHED = {
    "known": """
        94.9 3.92 97.3 3.92 94.8 3.90 92.0 2.99 91.3 3.16 95.3 3.37 95.7 3.16
        95.2 3.92 99.7 3.92 95.1 3.90 96.7 2.68 98.3 2.81 97.2 2.84 97.2 2.84
        94.9 3.92 97.2 3.92 94.7 3.90 91.9 3.00 91.4 3.16 95.1 3.38 95.5 3.16
        95.3 3.92 97.2 3.92 95.2 3.90 95.1 3.37 95.9 3.42 95.9 3.61 95.6 3.67
        94.9 3.92 98.4 3.92 94.5 3.90 95.7 3.03 97.4 3.10 96.4 3.30 96.4 3.30
        94.8 3.92 97.1 3.92 94.8 3.91 95.2 3.38 96.2 3.43 95.6 3.61 95.0 3.67
        95.2 3.92 97.5 3.92 95.0 3.90 91.4 2.57 90.3 2.82 95.3 3.38 96.7 2.67
        94.7 3.92 99.7 3.92 94.7 3.90 96.2 1.87 98.0 2.10 97.5 2.06 97.5 2.06
        95.2 1.24 95.8 1.24 95.0 1.23 94.0 1.17 94.2 1.18 95.2 1.21 95.0 1.19
    """,
    "known ratios": """
        95.0 4.16 97.2 4.16 94.8 4.14 91.8 3.16 91.2 3.33 95.4 3.58 95.7 3.36
        95.3 4.16 99.3 4.16 95.0 4.14 96.1 2.81 97.7 2.94 97.0 3.02 97.0 3.02
        94.7 4.16 97.0 4.16 94.4 4.14 91.8 3.16 91.5 3.33 95.1 3.58 95.3 3.35
        95.1 4.16 96.6 4.16 94.9 4.14 94.9 3.55 95.3 3.61 95.6 3.83 95.3 3.88
        94.7 4.16 98.2 4.16 94.9 4.14 95.9 3.18 97.3 3.25 95.9 3.50 95.9 3.50
        94.9 4.16 96.8 4.16 94.6 4.14 95.0 3.56 96.0 3.61 95.5 3.83 95.1 3.88
        95.3 3.99 97.4 3.99 95.1 3.97 91.2 2.61 90.2 2.86 95.2 3.43 96.6 2.72
        95.0 3.99 99.7 3.99 94.9 3.97 96.3 1.90 98.0 2.12 97.5 2.09 97.5 2.09
        95.2 1.26 95.9 1.26 94.9 1.25 94.2 1.19 94.1 1.20 95.2 1.23 95.2 1.21
    """,
    "separate": """
        95.3 5.28 96.6 5.28 95.3 5.25 91.3 3.89 89.6 4.00 95.0 4.65 94.8 4.32
        95.5 5.17 97.1 5.17 95.5 5.15 94.4 3.16 93.8 3.19 94.7 3.35 94.7 3.35
        94.9 4.40 96.6 4.40 94.7 4.37 90.3 3.38 87.6 3.46 95.4 4.07 94.8 3.85
        94.5 5.21 95.4 5.21 94.6 5.19 94.5 4.27 94.4 4.30 95.1 4.75 95.3 4.76
        94.6 5.22 96.0 5.22 94.5 5.18 94.7 3.55 95.1 3.58 94.8 4.01 94.8 4.01
        94.7 4.41 96.3 4.41 94.5 4.39 94.0 3.73 94.9 3.76 96.1 4.16 96.3 4.17
        95.3 5.24 97.4 5.24 95.1 5.21 90.0 3.31 88.9 3.57 95.8 4.66 96.9 3.74
        94.8 5.21 98.3 5.21 94.5 5.18 95.0 2.14 96.0 2.30 95.8 2.40 95.8 2.40
        95.1 1.26 95.3 1.26 94.9 1.26 93.6 1.21 92.5 1.20 94.9 1.26 94.6 1.25
    """,
}
_REPLICATIONS = 5000


def _limits(variances: str, case: str) -> Any:
    """Replications by methods by groups by limits."""
    (means, spreads, sizes), rng = _CASES[case], np.random.default_rng(43)
    group, known = np.repeat(np.arange(3), sizes), dict(enumerate(spreads))
    settings: Any = {
        "known": {"variance": known},
        "known ratios": {"ratios": known},
        "separate": {"variance": "separate"},
    }
    shared, limits = {"order": [2, 1, 0], "solver": "CLOSED_FORM", "seed": rng, **settings[variances]}, []
    for _ in range(_REPLICATIONS):
        values = rng.normal(np.array(means)[group], np.sqrt(spreads)[group])
        tables = (so.ordered_means(values, group, **shared | options) for options in _METHODS.values())
        limits.append([table.to_numpy()[np.argsort(table.index), 2:] for table in tables])
    return np.array(limits)


def tables_4_3_to_4_5() -> str:
    plan, rows = [(variances, case) for variances in _PUBLISHED for case in _CASES], []
    for (variances, case), limits in zip(plan, Parallel(n_jobs=-1)(delayed(_limits)(*each) for each in plan)):
        published = np.array(_PUBLISHED[variances].split(), dtype=float).reshape(3, 3, -1, 2)[list(_CASES).index(case)]
        truth = np.array(_CASES[case][0])
        measures = 100.0 * ((limits[..., 0] <= truth) & (truth <= limits[..., 1])), limits[..., 1] - limits[..., 0]
        means, errors = np.mean(measures, axis=1), np.std(measures, axis=1) * np.sqrt(2 / _REPLICATIONS)
        for group in range(3):
            cells = [
                "; ".join(
                    beside(means[k, m, group], published[group, m, k], errors[k, m, group], k + 1) for k in (0, 1)
                )
                for m in range(len(_METHODS))
            ]
            rows.append([variances, case, group + 1, *cells])
    return markdown(pd.DataFrame(rows, columns=["variances", "case", "mean", *_METHODS]))
