"""Least squares against the truth and the unconstrained estimate, and how often fits warn."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import stochopt as so
from problems.generators.laws import Design, Law, Mixture, SteppedHazard
from problems.studies.report import markdown
from stochopt.arrays import Floats
from stochopt.constraints.base import ConstraintLike
from stochopt.errors import silenced
from stochopt.inference.parallel import replicate

TIMES = np.linspace(0.2, 1.3, 12)
REPLICATIONS = 500
_FEWER_REPLICATIONS = 60  # for ten times the rows, and for the NPMLE, whose ratios need no such precision


def _rates(*rates: float) -> list[Law]:
    return [stats.expon(scale=1 / rate) for rate in rates]


def _chain(count: int) -> ConstraintLike:
    return so.chain(*range(count))


_MIXED = [*_rates(0.5), Mixture(tuple(_rates(0.5, 2)), (0.5, 0.5)), *_rates(2)]
MIXTURE = so.custom(lambda m: m.survival[1] == (m.survival[0] + m.survival[2]) / 2)
RATIO_RISES = so.custom(lambda m: cp.diff(m.log_survival[0] - m.log_survival[1]) >= 0)
AVERAGE_RISES = so.custom(lambda m: cp.diff(m.log_survival[0] / m.times) <= 0)
HAZARDS = so.chain(0, 1, order="hazard")
_WEIBULLS = [stats.weibull_min(2, scale=scale) for scale in (1.1, 1, 0.9)]
_CURED = [Mixture(tuple(_rates(1.5)), (share,)) for share in (0.5, 0.55, 0.6)]


@dataclass(frozen=True)
class Case:
    design: Design
    constraints: ConstraintLike
    is_also_larger: bool = False  # it is run with ten times the rows too


CASES = {
    "two equal curves in a chain": Case(Design(_rates(1, 1), [50] * 2), _chain(2), True),
    "a chain of five, hazards 25% apart": Case(Design(_rates(*0.64 * 1.25 ** np.arange(5)), [30] * 5), _chain(5), True),
    "a tree, hazards 10% above the root's": Case(
        Design(_rates(1, *[1.1] * 6), [20, *[100] * 6]), so.tree(0, list(range(1, 7))), True
    ),
    "a mixture": Case(Design(_MIXED, [100] * 3), MIXTURE, True),
    "a hazard-rate order, rates 0.8 and 1": Case(Design(_rates(0.8, 1), [100] * 2), HAZARDS, True),
    "log S / t decreasing": Case(Design(_rates(1), [100]), AVERAGE_RISES, True),
    "a mixture, uncensored": Case(Design(_MIXED, [400] * 3, "exactly"), MIXTURE, True),
    "a custom hazard-rate order, uncensored": Case(Design(_rates(0.5, 1), [2000] * 2, "exactly"), RATIO_RISES, True),
    "log S / t decreasing, uncensored": Case(Design(_rates(1), [4000], "exactly"), AVERAGE_RISES, True),
    "late entry: a chain": Case(Design(_rates(1, 1.1, 1.2), [50] * 3, "late"), _chain(3)),
    "late entry: a mixture": Case(Design(_MIXED, [100] * 3, "late"), MIXTURE, True),
    "intervals: a chain": Case(Design(_rates(1, 1.1, 1.2), [50] * 3, "intervals"), _chain(3), True),
    "intervals: a mixture": Case(Design(_MIXED, [100] * 3, "intervals"), MIXTURE),
    "intervals: a hazard-rate order": Case(Design(_rates(0.8, 1), [100] * 2, "intervals"), HAZARDS),
    "current status: a decreasing hazard": Case(Design(_rates(1), [80], "once"), so.hazard(0).decreasing()),
    "a decreasing hazard": Case(Design(_rates(1), [50]), so.hazard(0).decreasing()),
    "size bias: a chain": Case(Design(_rates(1, 1.1, 1.2), [50] * 3, "size-biased"), _chain(3)),
    "size bias: a mixture": Case(Design(_MIXED, [100] * 3, "size-biased"), MIXTURE, True),
    "Weibull: a chain": Case(Design(_WEIBULLS, [50] * 3), _chain(3)),
    "Weibull: an increasing hazard": Case(Design(_WEIBULLS[:1], [100]), so.hazard(0).increasing()),
    "cure fractions: a chain": Case(Design(_CURED, [50] * 3), _chain(3)),
    "cure fractions: a hazard-rate order": Case(Design(_CURED[::2], [100] * 2), HAZARDS),
    "a hazard that steps up": Case(Design([SteppedHazard(0.2, 1)], [100]), so.hazard(0).increasing()),
    "unequal groups: equal curves": Case(Design(_rates(1, 1), [10, 1000]), _chain(2)),
    "unequal groups: a small one between": Case(Design(_rates(0.8, 1, 1.2), [500, 10, 500]), _chain(3)),
    "unequal groups: a hazard-rate order": Case(Design(_rates(0.8, 1), [1000, 20]), HAZARDS),
    "unequal groups: a mixture": Case(Design(_MIXED, [1000, 20, 100]), MIXTURE),
    "heavy ties: a hazard-rate order": Case(Design(_rates(0.8, 1), [100] * 2, unit=0.1), HAZARDS),
    "five subjects in each of eight groups": Case(Design(_rates(*0.7 * 1.1 ** np.arange(8)), [5] * 8), _chain(8)),
    "a reversed-hazard order": Case(Design(_rates(0.8, 1), [100] * 2), so.chain(0, 1, order="reversed-hazard")),
    "a likelihood-ratio order": Case(Design(_rates(0.8, 1), [100] * 2), so.chain(0, 1, order="likelihood-ratio")),
}


def _quick_fit(data: so.SurvivalData, constraints: ConstraintLike, method: str) -> so.Fit:
    """NEWTON is the quickest on small problems. All solvers give the same curves."""
    try:
        return so.fit(data, constraints, method, "NEWTON")
    except so.SolverError:
        return so.fit(data, constraints, method)


def squared_errors(case: Case, methods: Sequence[str | None], rng: Generator) -> Floats:
    """Each group's mean squared error at the TIMES, by method; None is the unconstrained estimate. NaN if refused."""
    data = case.design.draw(rng)
    truth = np.array([law.sf(TIMES) for law in case.design.laws])
    errors = np.full((len(methods), len(truth)), np.nan)
    for position, method in enumerate(methods):
        try:
            with silenced():
                fit = _quick_fit(data, case.constraints if method else None, method or "npmle")
        except so.ConstraintError:
            if method != "npmle":
                raise
            continue
        estimates = np.array([fit[group](TIMES, extend=True) for group in data.groups])
        errors[position] = ((estimates - truth) ** 2).mean(axis=1)
    return errors


def _replicates(task: Callable[[Generator], Floats], count: int) -> Floats:
    return np.array(replicate(task, count, 23, -1, "Replications", 10))


def worst_ratio(errors: Floats, unconstrained: Floats) -> tuple[float, float]:
    """The largest ratio of mean errors among the groups, and its Monte Carlo error; from replications by groups."""
    ratios = errors.mean(axis=0) / unconstrained.mean(axis=0)
    worst = int(ratios.argmax())
    residuals = errors[:, worst] - ratios[worst] * unconstrained[:, worst]
    return float(ratios[worst]), float(residuals.std() / np.sqrt(len(errors)) / unconstrained[:, worst].mean())


def _row(name: str, case: Case) -> list[str]:
    free, nearest = _replicates(partial(squared_errors, case, [None, "least-squares"]), REPLICATIONS).swapaxes(0, 1)
    likeliest = _replicates(partial(squared_errors, case, ["npmle"]), _FEWER_REPLICATIONS)[:, 0]
    ratio, error = worst_ratio(nearest, free)
    # The same seed gives the same samples.
    npmle = "refused" if np.isnan(likeliest).all() else f"{worst_ratio(likeliest, free[: len(likeliest)])[0]:.2f}"
    fall = ""
    if case.is_also_larger:
        larger = replace(case, design=replace(case.design, sizes=[10 * size for size in case.design.sizes]))
        errors = _replicates(partial(squared_errors, larger, ["least-squares"]), _FEWER_REPLICATIONS)[:, 0]
        fall = f"{(nearest.mean(axis=0) / errors.mean(axis=0)).min():.1f}"
    return [name, _sizes(case.design), f"{ratio:.2f} ± {error:.2f}", npmle, fall]


def _sizes(design: Design) -> str:
    return f"{design.sizes[0]:,}" if len(set(design.sizes)) == 1 else "; ".join(map(str, dict.fromkeys(design.sizes)))


def beside_the_unconstrained() -> str:
    columns = ["true constraint", "rows a group", "least squares", "NPMLE", "fall for ten times the rows"]
    return markdown(pd.DataFrame([_row(name, case) for name, case in CASES.items()], columns=columns))


# True usual orders, which are hardest where the curves are equal.
ALARMS = {
    "two equal curves": Case(Design(_rates(1, 1), [50] * 2), _chain(2)),
    "two equal curves, large": Case(Design(_rates(1, 1), [2000] * 2), _chain(2)),
    "twelve equal curves": Case(Design(_rates(*[1] * 12), [8] * 12), _chain(12)),
    "seven equal curves": Case(Design(_rates(*[1] * 7), [30] * 7), _chain(7)),
    "a tree": CASES["a tree, hazards 10% above the root's"],
    "unequal groups": Case(Design(_rates(1, 1, 1), [10, 1000, 10]), _chain(3)),
    "late entry": Case(Design(_rates(1, 1, 1), [50] * 3, "late"), _chain(3)),
    "intervals": Case(Design(_rates(1, 1, 1), [50] * 3, "intervals"), _chain(3)),
    "intervals, large": Case(Design(_rates(1, 1), [1000] * 2, "intervals"), _chain(2)),
    "size bias": Case(Design(_rates(1, 1), [100] * 2, "size-biased"), _chain(2)),
    "case weights": Case(Design(_rates(1, 1), [100] * 2, "weighted"), _chain(2)),
    "heavy ties and a cure": Case(Design(_CURED[:1] * 3, [100] * 3, unit=0.5), _chain(3)),
}
_ALARM_REPLICATIONS = 400
_ALARMED = ("npmle", "least-squares")
_NEW_WARNINGS = (so.ContradictionWarning, so.OvershootWarning, so.NonUniqueWarning)


def alarms(case: Case, rng: Generator) -> Floats:
    """Whether each method's fit says that it may mislead."""
    data = case.design.draw(rng)
    found = []
    for method in _ALARMED:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            _quick_fit(data, case.constraints, method)
        found.append(any(issubclass(each.category, _NEW_WARNINGS) for each in caught))
    return np.array(found, dtype=float)


def false_alarms() -> str:
    rows = []
    for name, case in ALARMS.items():
        rng = np.random.default_rng(23)  # in this process, since workers do not warn
        rates = np.mean([alarms(case, rng) for _ in range(_ALARM_REPLICATIONS)], axis=0)
        rows.append([name, _sizes(case.design), *(f"{100 * rate:.1f}" for rate in rates)])
    return markdown(pd.DataFrame(rows, columns=["true usual order", "rows a group", "NPMLE", "least squares"]))
