"""The reduction against the whole program, over kinds of data and of linear constraints."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from solver_names import quietly

import stochopt as so
from problems.generators import awkward_designs, synthetic
from stochopt.backends.newton import solver
from stochopt.backends.newton.reduction import choice, squares

SIZE = 1200
CHAIN = so.chain(range(4))
CONSTRAINTS = {
    "chain": CHAIN,
    "reversed": so.chain(3, 2, 1, 0),
    "two by two": so.factorial([[0, 1], [2, 3]]),
    "two over one": [so.chain(0, 2), so.chain(1, 2)],
    "life table": [CHAIN, so.survival(0) <= pd.Series(np.exp(-np.arange(1, 20) / 2), np.arange(1, 20) / 2)],
    "floor": [so.survival(3) >= stats.expon(), so.survival(1).at(1) >= 0.45],
    "window": [so.chain(3, 0).between(0.5, 1.5), so.chain(1, 2)],
    "custom": [so.chain(2, 3), so.custom(lambda m: m.log_survival[0] >= 0.9 * m.log_survival[1])],
    "second order": so.chain(3, 1, 2, 0, order="second-order"),
    "means": [CHAIN, so.rmst(0, 2) >= so.rmst(1, 2) + 0.1],
}
KINDS = ["right", "late", "all late", "ties", "unequal", "weights", "intervals", "some exact", "current status"]


def data_of(kind, seed):
    if kind in ("intervals", "some exact"):
        return synthetic.mixed_case(SIZE // 2, seed, 4, 0.2 * (kind == "some exact")).data()
    if kind in ("late", "current status"):
        return (synthetic.late_entry if kind == "late" else synthetic.current_status)(SIZE, seed).data()
    if kind == "all late":
        return awkward_designs.staggered_entry(SIZE, seed).data()
    rng = np.random.default_rng(seed)
    group = rng.choice(4, SIZE, p=[0.6, 0.02, 0.3, 0.08] if kind == "unequal" else None)
    life, end = rng.weibull(1.5, SIZE), rng.uniform(0, 3 + group, SIZE)
    time = np.minimum(life, end)
    weights = rng.lognormal(0, 0.7, SIZE) if kind == "weights" else None
    time = np.ceil(100 * time) / 100 if kind == "ties" else time
    return so.SurvivalData.right_censored(time, life <= end, group, case_weights=weights)


def by_reduction_and_whole(data, constraints, method, monkeypatch):
    """Both fits, and whether the reduction's own answer was accepted."""
    monkeypatch.setattr("stochopt.estimators.npmle.estimator.shortcut_for", lambda *_: None)
    for name in ("_MOST_STEPS", "_MOST_STEPS_IF_BANDED"):
        monkeypatch.setattr(choice, name, np.inf)
    monkeypatch.setattr(choice, "_FEWEST_BANDED_VARIABLES", 0)
    monkeypatch.setattr(choice, "_FEWEST_VARIABLES", 0)
    problem = so.problem(data, constraints, method)
    is_reduced = solver.NewtonSolver().solve_and_judge(problem.programs()[0])[1] is not None
    reduced = problem.solve("NEWTON")
    monkeypatch.setattr(choice, "_FEWEST_VARIABLES", np.inf)
    return reduced, so.fit(data, constraints, method, "NEWTON"), is_reduced


def assert_alike(one, other):
    times = other.survival().index
    curves = [each.survival(times, extend=True).to_numpy() for each in (one, other)]
    assert curves[0] == pytest.approx(curves[1], abs=2e-6)


def cases():
    """Late entry is not concave on the scale of S. The quick tests take a quarter, which has every kind and rule."""
    for (row, kind), (column, name) in product(enumerate(KINDS), enumerate(CONSTRAINTS)):
        if "late" not in kind or name not in ("second order", "means"):
            yield pytest.param(kind, name, marks=[pytest.mark.long] if (row + column) % 4 else [])


@quietly
@pytest.mark.parametrize(("kind", "name"), list(cases()))
def test_the_npmle(kind, name, monkeypatch):
    reduced, whole, is_reduced = by_reduction_and_whole(data_of(kind, 0), CONSTRAINTS[name], "npmle", monkeypatch)
    assert is_reduced
    assert_alike(reduced, whole)
    assert reduced.log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-5)


@quietly
@pytest.mark.parametrize("kind", ["right", "late", "unequal", "intervals"])
@pytest.mark.parametrize("name", ["chain", "life table", "window", "custom"])
def test_least_squares(kind, name, monkeypatch):
    monkeypatch.setattr(squares, "_VARIABLES_A_BLOCK", 20)
    monkeypatch.setattr(squares, "_MOST_WORK", np.inf)
    data = data_of(kind, 1)
    reduced, whole, is_reduced = by_reduction_and_whole(data, CONSTRAINTS[name], "least-squares", monkeypatch)
    assert is_reduced
    assert_alike(reduced, whole)


def test_an_answer_that_fails_the_certificate_gives_way_to_the_whole_program(larynx, monkeypatch):
    monkeypatch.setattr(solver, "by_reduction", lambda program: so.Solution(program.start, 0 * program.limits))
    assert so.fit(larynx, so.chain(1, 2), solver="NEWTON").log_likelihood == pytest.approx(-79.10379, abs=1e-5)


def test_a_conflict_is_still_named(monkeypatch):
    monkeypatch.setattr(choice, "_FEWEST_VARIABLES", 0)
    with pytest.raises(so.InfeasibleError):
        so.fit(data_of("ties", 0), [CHAIN, so.rmst(1, 2) >= so.rmst(0, 2) + 0.1], solver="NEWTON")
