"""The size and power of the test of constraints with ties, steps, custom constraints and every kind of data."""

from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import stochopt as so
from problems.generators.laws import Design, Mixture, SteppedHazard
from problems.studies.report import markdown
from stochopt.inference.parallel import replicate

_ONE = stats.expon()
_LONG, _SHORT = stats.expon(scale=2), stats.expon(scale=0.5)
_MIXED = [_LONG, Mixture((_LONG, _SHORT), (0.5, 0.5)), _SHORT]
_STEP = SteppedHazard(0.2, 1)
_DELAY = SteppedHazard(0, 1, 0.5)
_RISING = stats.weibull_min(1.4)

INCREASING, DECREASING = so.hazard(0).increasing(), so.hazard(0).decreasing()
HAZARDS = so.chain(0, 1, order="hazard")
MIXTURE = so.custom(lambda m: m.survival[1] == (m.survival[0] + m.survival[2]) / 2)
NEAR = so.custom(lambda m: cp.abs(m.survival[0] - m.survival[1]) <= 0.05)
MEANS = so.rmst(0, 1.5) >= so.rmst(1, 1.5)

CHECKS = {
    "size: a decreasing hazard, whole months": (Design([stats.expon(scale=24)], [500], "exactly", unit=1), DECREASING),
    "size: an increasing hazard, whole months": (Design([stats.expon(scale=24)], [500], "exactly", unit=1), INCREASING),
    "size: an increasing hazard that steps": (Design([_STEP], [1000], "exactly"), INCREASING),
    "size: the same, censored": (Design([_STEP], [300]), INCREASING),
    "size: an increasing hazard after a delay": (Design([_DELAY], [300]), INCREASING),
    "size: a decreasing hazard, with a cure": (Design([SteppedHazard(1, 0.0)], [300]), DECREASING),
    "size: a decreasing hazard, few subjects": (Design([_ONE], [30]), DECREASING),
    "size: an increasing hazard, few subjects": (Design([_ONE], [30], "exactly"), INCREASING),
    "size: a convex hazard": (Design([_ONE], [200]), so.hazard(0).convex()),
    "size: an increasing hazard, late entry": (Design([_ONE], [200], "late"), INCREASING),
    "size: an increasing hazard that steps, intervals": (Design([_STEP], [300], "intervals"), INCREASING),
    "size: a decreasing hazard, size bias": (Design([_ONE], [200], "size-biased"), DECREASING),
    "size: a decreasing hazard, case weights": (Design([_ONE], [200], "weighted"), DECREASING),
    "size: a hazard-rate order, both step": (Design([_STEP] * 2, [50, 500]), HAZARDS),
    "size: a hazard-rate order, heavy ties": (Design([_ONE] * 2, [300, 50], unit=0.5), HAZARDS),
    "size: a usual order, size bias": (Design([_ONE] * 2, [100, 100], "size-biased"), so.chain(0, 1)),
    "size: a mixture": (Design(_MIXED, [100] * 3), MIXTURE),
    "size: a mixture, intervals": (Design(_MIXED, [100] * 3, "intervals"), MIXTURE),
    "size: at most 0.05 apart": (Design([_ONE, stats.expon(scale=1 / 1.145)], [2000] * 2), NEAR),
    "size: restricted means, heavy ties": (Design([_ONE] * 2, [30, 200], unit=0.5), MEANS),
    "size: second-order dominance": (Design([_ONE] * 2, [100] * 2), so.chain(0, 1, order="second-order")),
    "size: a likelihood-ratio order": (Design([_ONE] * 2, [100] * 2), so.chain(0, 1, order="likelihood-ratio")),
    "power: a decreasing hazard, Weibull shape 1.4": (Design([_RISING], [100]), DECREASING),
    "power: restricted means, 1.6 times the hazard": (Design([stats.expon(scale=1 / 1.6), _ONE], [100] * 2), MEANS),
    "power: a mixture, shares 0.8 and 0.2": (
        Design([_LONG, Mixture((_LONG, _SHORT), (0.8, 0.2)), _SHORT], [200] * 3),
        MIXTURE,
    ),
}
# The designs in which a test that assumes smoothness fails worst get four times as many.
REPLICATIONS = dict.fromkeys(CHECKS, 500) | {
    "size: a decreasing hazard, whole months": 2000,
    "size: an increasing hazard that steps": 2000,
}


def rejects(name: str, rng: Generator) -> bool:
    design, constraints = CHECKS[name]
    return so.constraint_test(design.draw(rng), constraints, n_resamples=199, seed=rng).pvalue <= 0.05


def table() -> str:
    rows = [
        [name, ", ".join(map(str, design.sizes)), f"{REPLICATIONS[name]:,}", f"{np.mean(_replicates(name)):.3f}"]
        for name, (design, _) in CHECKS.items()
    ]
    return markdown(pd.DataFrame(rows, columns=["setting", "group sizes", "replications", "rejected"]))


def _replicates(name: str) -> list[bool]:
    return replicate(partial(rejects, name), REPLICATIONS[name], 23, -1, "Replications", 25)
