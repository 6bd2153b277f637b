"""A cp.Parameter stands for any number in a built-in constraint."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest

import stochopt as so

S, H, R = so.survival, so.hazard, so.rmst
pytestmark = pytest.mark.filterwarnings("ignore::stochopt.StochoptWarning")

# How to write a constraint with a number, the values to sweep, and the method.
SWEEPS = {
    "floor": (lambda x: S(1).at(5) >= x, (0.8, 0.9), "npmle"),
    "floor, time by time": (lambda x: S(2) >= x, (0.4, 0.6), "pointwise"),
    "ceiling in a window": (lambda x: (S(1) <= x).between(3, 6), (0.6, 0.5), "npmle"),
    "equality": (lambda x: S(2).at(4) == x, (0.5, 0.8), "npmle"),
    "expression": (lambda x: S(1).at(5) >= 1 - x**2 / 2, (0.6, 0.4), "smooth"),
    "gap through 0": (lambda x: S(1).at(3.5) >= S(2).at(3.5) + x, (0.2, 0, -0.05), "npmle"),
    "difference": (lambda x: S(2) - S(1) <= x, (0.01, 0.03), "least-squares"),
    "ratio through 1": (lambda x: H(1) <= H(2) * x, (0.5, 1, 2), "npmle"),
    "divisor": (lambda x: H(1) / x <= 2 * H(2), (0.2, 0.4), "smooth"),
    "mean": (lambda x: R(1, 8) <= x, (5, 4), "npmle"),
    "gap in means": (lambda x: R(1, 8) - x >= R(2, 8), (1, 2), "npmle"),
    "factor through 0": (lambda x: R(1, 8) * x + R(2, 8) <= 3, (0.1, 0, -0.1), "npmle"),
}


def state(fit):
    return fit.survival([1, 3.5, 5, 7]).to_numpy().tolist(), fit.log_likelihood


@pytest.mark.parametrize(("write", "values", "method"), SWEEPS.values(), ids=SWEEPS)
def test_a_sweep_gives_the_fits_of_the_typed_numbers(larynx, write, values, method):
    p = cp.Parameter()
    problem, fits = so.problem(larynx, write(p), method), []
    for p.value in values:
        fits.append(problem.solve())
    typed = [so.fit(larynx, write(value), method) for value in values]
    assert [state(fit) for fit in fits] == [state(fit) for fit in typed]
    assert [repr(fit).splitlines()[:2] for fit in fits] == [repr(fit).splitlines()[:2] for fit in typed]
    assert len({str(state(fit)) for fit in fits}) == len(values)


def test_a_bound_by_hand():
    """With S(2.5) held at p, the two deaths before it share 1 - p, and the two after it share p."""
    data = so.SurvivalData.right_censored([1, 2, 3, 4], [1, 1, 1, 1])
    p = cp.Parameter(2)
    problem = so.problem(data, S().at(2.5) >= cp.exp(-p[1]))
    for level in (0.6, 0.9):
        p.value = np.array([7, -np.log(level)])
        assert problem.solve()["all"]([1, 2, 3]) == pytest.approx([(1 + level) / 2, level, level / 2], abs=1e-6)


def test_a_fit_keeps_its_values(larynx):
    p = cp.Parameter(value=0.8)
    fit, typed = (so.fit(larynx, S(1).at(5) >= floor) for floor in (p, 0.8))
    for p.value in (0.95, None):
        for each in (fit, pickle.loads(pickle.dumps(fit))):
            assert "S[1](5) >= 0.8" in repr(each)
            for options in ({}, {"method": "profile"}, {"method": "bootstrap", "n_resamples": 5, "seed": 0}):
                assert each.confidence_interval([4], **options).equals(typed.confidence_interval([4], **options))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda both: pickle.loads(pickle.dumps(both))])
def test_a_copied_problem_follows_the_parameter_copied_with_it(larynx, duplicate):
    p = cp.Parameter(value=0.8)
    problem, twin = duplicate((so.problem(larynx, S(1).at(5) >= 2 * p - p), p))
    twin.value = 0.9
    assert problem.solve()[1](5) == pytest.approx(0.9)


def test_one_parameter_steers_built_in_and_custom_constraints_and_every_export(larynx):
    p = cp.Parameter(value=0.7)
    problem = so.problem(larynx, [S(1).at(5) >= p, so.custom(lambda m: m.at(2, 5) >= cp.log(p))])
    p.value = 0.85
    fit = problem.solve()
    assert fit.survival([5]).to_numpy() == pytest.approx(0.85)
    assert problem.to_cvxpy().solve(solver="CLARABEL") == pytest.approx(fit.log_likelihood, abs=1e-5)
    assert so.compare_solvers(problem, "CLARABEL").log_likelihood.iloc[0] == pytest.approx(fit.log_likelihood)


def test_a_callback_is_read_at_each_solve(larynx):
    levels = [0.8]
    problem = so.problem(larynx, S(1).at(5) >= cp.CallbackParam(lambda: levels[-1]))
    levels.append(0.9)
    assert problem.solve()[1](5) == pytest.approx(0.9)


def test_a_test_reads_the_present_value(larynx):
    p = cp.Parameter(name="p")
    with pytest.raises(so.ConstraintError, match="p of the constraint .* has no value"):
        so.constraint_test(larynx, S(1).at(4) >= p)
    p.value = 0.9
    ours, typed = (so.constraint_test(larynx, S(1).at(4) >= floor, seed=0) for floor in (p, 0.9))
    assert repr(ours) == repr(typed)


def test_what_a_method_takes_is_decided_at_each_value(larynx):
    ratio = cp.Parameter()
    problem = so.problem(larynx, H(1) <= H(2) * ratio, "projection")
    ratio.value = 1
    assert state(problem.solve()) == state(so.fit(larynx, H(1) <= H(2), "projection"))
    ratio.value = 0.5
    with pytest.raises(so.ConstraintError, match=r"cannot take the constraint hazard\[1\] <= 0.5"):
        problem.solve()


def test_a_caution_is_that_of_the_present_value(larynx):
    gap = cp.Parameter(value=-0.1)
    problem = so.problem(larynx, S(1) >= S(2) + gap)
    gap.value = 0.1
    with pytest.warns(so.StochoptWarning, match="drop at once"):
        problem.solve()


@pytest.mark.parametrize(
    ("write", "name", "bad", "words"),
    [
        (lambda p: S(1).at(5) >= p, "S[1](5) >= p", 1.5, "between 0 and 1; got 1.5"),
        (lambda p: S(1).at(5) >= cp.sqrt(p), None, -1, "between 0 and 1; got nan"),
        (lambda p: S(1).at(5) - p >= S(2).at(5), "S[1] >= S[2] + p at 5", 2, "between -1 and 1"),
        (lambda p: H(1) <= H(2) * p, "hazard[1] <= p * hazard[2]", 0, "positive, finite"),
        (lambda p: H(1) <= H(2) / p, None, 0, "positive, finite"),
        (lambda p: R(1, 8) >= R(2, 8) - p, "rmst[1](8) >= rmst[2](8) - p", np.inf, "finite number"),
        (lambda p: R(1, 8) * p <= 3, "p * rmst[1](8) <= 3", 0, "multiplies it by 0"),
    ],
)
def test_a_missing_or_impossible_value_is_refused_at_the_solve(larynx, write, name, bad, words):
    p = cp.Parameter(name="p")
    assert name in (None, repr(write(p)))
    problem = so.problem(larynx, write(p))
    assert "has no value" in repr(problem)
    with pytest.raises(so.ConstraintError, match="parameter p of the constraint .* has no value"):
        problem.solve()
    p.value = bad
    with pytest.raises(so.ConstraintError, match=f"cannot take p = {bad}.*{words}"):
        problem.solve()
    p.value = 0.64
    assert state(problem.solve()) == state(so.fit(larynx, write(cp.Constant(0.64))))


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda p: p <= S(1).at(5), "to the right"),
        (lambda p: p == R(1, 5), "to the right"),
        (lambda p: p + S(1), "to the right"),
        (lambda p: p >= S(1) - S(2), "to the right"),
        (lambda p: p * H(2), r"so.hazard\(b\) \* p"),
        (lambda p: S(1) >= p + cp.Variable(), "holds a cp.Variable"),
        (lambda p: S(1) >= p * np.ones(3), "one real number"),
        (lambda p: H(1) <= p, "Compare a hazard with another"),
        (lambda p: H(1) * p <= (lambda t: np.exp(-t)), "without a factor"),
        (lambda p: S(1).at(p), "To sweep a time"),
        (lambda p: R(1, p), "To sweep a time"),
        (lambda p: so.custom(lambda m: [], times=[1, p]), "To sweep a time"),
    ],
)
def test_a_parameter_that_cannot_be_used_is_refused_at_once(write, words):
    with pytest.raises(so.ConstraintError, match=words):
        write(cp.Parameter(value=0.5))


def test_other_faults_are_found_before_there_is_a_value(larynx):
    with pytest.raises(so.ConstraintError, match=r"S\[1\] >= S\[1\] \+ p compares a group with itself"):
        so.problem(larynx, S(1) >= S(1) + cp.Parameter(name="p"))
