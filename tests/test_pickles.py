"""Fits and problems with a user's functions and cvxpy objects in them, in this process and in others."""

import copy
import pickle
import subprocess
import sys
import threading

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.lin_ops.lin_utils import get_id

import stochopt as so

BOOTSTRAP = {"method": "bootstrap", "n_resamples": 4, "seed": 0}


def own_method():
    return lambda data, constraints: so.fit(data, constraints, solver="NEWTON").survival()


FITS = {
    "constraint": lambda data: so.fit(data, so.custom(lambda m: m.log_survival[1] >= 0.9 * m.log_survival[2])),
    "bound": lambda data: so.fit(data, so.survival(1) <= (lambda t: np.exp(-t / 12))),
    "penalty": lambda data: so.fit(data, penalty=lambda m: cp.sum_squares(m.survival[1] - m.survival[2])),
    "method": lambda data: so.fit(data, so.chain(1, 2), own_method()),
    "callback": lambda data: so.fit(data, so.custom(lambda m, p=cp.CallbackParam(lambda: -0.2): m.at(2, 4) >= p)),  # noqa: B008
}


@pytest.mark.parametrize("kind", FITS)
def test_a_fit_with_a_lambda_pickles_and_can_be_resampled(larynx, kind):
    fit = FITS[kind](larynx)
    assert fit.unconstrained.unconstrained is fit.unconstrained  # a cycle, which the pickle must hold too
    loaded, curve = pickle.loads(pickle.dumps((fit, fit[1])))
    assert loaded.survival([0.3, 4.1]).equals(fit.survival([0.3, 4.1]))
    assert curve(4.1) == fit[1](4.1)
    assert loaded.confidence_interval([4], **BOOTSTRAP).equals(fit.confidence_interval([4], **BOOTSTRAP))


def test_a_pickled_lambda_works_in_another_process(larynx):
    fit = FITS["bound"](larynx)
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer)[1](0.05))"
    done = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(fit), capture_output=True, check=True)
    assert float(done.stdout) == pytest.approx(np.exp(-0.05 / 12))


def test_a_parameter_that_is_pickled_beside_its_problem_still_steers_it(larynx):
    floor = cp.Parameter(value=-1.0)
    problem = so.problem(larynx, so.custom(lambda m: m.at(2, 4) >= floor))
    loaded_problem, loaded_floor = pickle.loads(pickle.dumps((problem, floor)))
    loaded_floor.value = np.log(0.9)
    assert loaded_problem.solve()[2](4) == pytest.approx(0.9)
    assert problem.solve()[2](4) < 0.8


def test_a_copy_needs_nothing_to_be_picklable(larynx):
    lock = threading.Lock()
    fit = so.fit(larynx, so.survival(1) <= (lambda t: np.exp(-t / 12) * (lock is not None)))
    assert copy.copy(fit)[1](0.05) == copy.deepcopy(fit)[1](0.05) == pytest.approx(np.exp(-0.05 / 12))


def within(gap):
    return so.custom(lambda m: [cp.abs(m.log_survival[1] - m.log_survival[2]) <= gap, gap <= 0.1])


def test_a_variable_from_another_process_is_not_taken_for_one_made_here(larynx):
    """Its number may be that of the model's own variables, or of any that cvxpy makes in reducing it."""
    expected = so.fit(larynx, within(cp.Variable()), solver="NEWTON").log_likelihood
    for ahead in range(1, 40):
        foreign = cp.Variable(var_id=get_id() + ahead)
        assert so.fit(larynx, within(foreign), solver="NEWTON").log_likelihood == pytest.approx(expected), ahead


def test_two_variables_with_one_number_are_refused(larynx):
    one = cp.Variable()
    other = cp.Variable(var_id=one.id)
    with pytest.raises(so.ConstraintError, match="two variables that cvxpy would take for one"):
        so.fit(larynx, so.custom(lambda m: [m.at(1, 2) >= one, m.at(2, 2) <= other]))


@pytest.mark.long
@pytest.mark.parametrize(("number", "n_resamples"), [(154, 2), (52, 20)])
def test_workers_give_the_same_limits_with_a_variable_made_outside(number, n_resamples):
    """In a process of its own, so that the workers' numbers start from 1."""
    script = f"""
import cvxpy as cp, stochopt as so
data = so.SurvivalData.right_censored("years", "died", "stage", data=so.datasets.load("larynx"))
while (gap := cp.Variable()).id < {number}:
    pass
fit = so.fit(data, so.custom(lambda m: [cp.abs(m.log_survival[1] - m.log_survival[2]) <= gap, gap <= 0.1]))
options = dict(method="bootstrap", n_resamples={n_resamples}, seed=0)
two, one = (fit.confidence_interval([5], n_jobs=n_jobs, **options)[["lower", "upper"]] for n_jobs in (2, 1))
print(abs(two - one).max(axis=None))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) < 1e-9


def test_a_callback_parameter_is_read_at_each_solve_and_each_fit_keeps_its_value(larynx):
    setting = {"floor": 0.9}
    floor = cp.CallbackParam(lambda: np.log(setting["floor"]))
    problem = so.problem(larynx, so.custom(lambda m: m.at(2, 4) >= floor))
    first = problem.solve()
    setting["floor"] = 0.8
    assert (first[2](4), problem.solve()[2](4)) == pytest.approx((0.9, 0.8))
    fixed = so.fit(larynx, so.custom(lambda m: m.at(2, 4) >= np.log(0.9)))
    limits = [fit.confidence_interval([6], **BOOTSTRAP)[["lower", "upper"]].to_numpy() for fit in (first, fixed)]
    assert limits[0] == pytest.approx(limits[1])


def test_a_callback_that_raises_is_named(larynx):
    floor = cp.CallbackParam(lambda: 1 / 0, name="floor")
    with pytest.raises(so.ConstraintError, match="callback of the parameter floor raised ZeroDivisionError"):
        so.fit(larynx, so.custom(lambda m: m.at(2, 4) >= floor))


def test_a_cvxpy_with_another_layout_gives_a_clear_error(larynx, monkeypatch):
    original = cp.Problem.get_problem_data

    def without_offset(*arguments, **options):
        data, chain, inverses = original(*arguments, **options)
        return data, chain, [*inverses, {}]

    monkeypatch.setattr(cp.Problem, "get_problem_data", without_offset)
    with pytest.raises(so.ConstraintError, match=f"cannot be read with cvxpy {cp.__version__}"):
        so.problem(larynx, so.custom(lambda m: m.at(2, 4) >= -0.2))
