"""A function that reads a cp.Parameter's `.value` follows a sweep, though its answers hold no parameter."""

import pickle
from dataclasses import dataclass
from functools import partial
from types import ModuleType, SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import stochopt as so

S = so.survival
pytestmark = pytest.mark.filterwarnings("ignore::stochopt.ContradictionWarning")


def floor_at(m, time):
    return m.at(2, time) >= np.log(0.9)


@dataclass(slots=True)
class Holder:
    q: cp.Parameter

    @property
    def time(self):
        return self.q.value

    def __call__(self, m):
        return floor_at(m, self.time)


class Floor(so.Constraint):
    def __init__(self, q):
        self.settings = {"times": [q]}

    def build(self, m):
        return floor_at(m, self.settings["times"][0].value)


def by_a_global(q):
    notebook = {"q": q, "floor_at": floor_at}
    exec("def time(): return q.value\ndef floor(m): return floor_at(m, time())", notebook)
    return so.custom(notebook["floor"])


def by_an_attribute(holder, q):
    holder.q = q
    return so.custom(lambda m: floor_at(m, holder.q.value))


WAYS = {
    "closure": lambda q: so.custom(lambda m: floor_at(m, q.value)),
    "default": lambda q: so.custom(lambda m, half=q / 2: floor_at(m, 2 * half.value)),
    "partial": lambda q: so.custom(partial(lambda m, p: floor_at(m, p.value), p=q)),
    "global in a helper": by_a_global,
    "module": partial(by_an_attribute, ModuleType("settings")),
    "namespace": partial(by_an_attribute, SimpleNamespace()),
    "callable object": lambda q: so.custom(Holder(q)),
    "subclass": Floor,
}


@pytest.mark.parametrize("write", WAYS.values(), ids=WAYS)
def test_a_time_can_be_swept(larynx, write):
    q = cp.Parameter(name="q")
    problem = so.problem(larynx, write(q))
    with pytest.raises(so.ConstraintError, match="parameter q of .* has no value"):
        problem.solve()
    for q.value in (2.1, 4, 6.5):
        expected = so.fit(larynx, S(2).at(q.value) >= 0.9)
        assert problem.solve().log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-6)


def test_an_earlier_fit_keeps_its_time(larynx):
    q = cp.Parameter(value=2.0)
    problem = so.problem(larynx, so.custom(lambda m: floor_at(m, q.value)))
    q.value = 4
    fit = problem.solve()
    q.value = 6
    problem.solve()
    options = {"method": "bootstrap", "n_resamples": 5, "seed": 0}
    expected = so.fit(larynx, so.custom(lambda m: floor_at(m, 4))).confidence_interval([5], **options)
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert each.confidence_interval([5], **options).equals(expected)
    assert q.value == 6


def test_a_horizon_is_cautioned_at_its_present_value(larynx):
    q = cp.Parameter(value=8.0)
    problem = so.problem(larynx, so.custom(lambda m: m.rmst(2, q.value) >= 5))
    problem.solve()
    q.value = 12
    with pytest.warns(so.StochoptWarning, match="The horizon 12"):
        problem.solve()


def test_a_penalty_follows_a_value(larynx):
    def penalty(weight):
        return lambda m: weight() * cp.sum_squares(m.survival[1] - m.survival[2])

    q = cp.Parameter(value=1.0)
    problem = so.problem(larynx, penalty=penalty(lambda: float(q.value)))
    q.value = 50
    assert problem.solve().log_likelihood == pytest.approx(so.fit(larynx, penalty=penalty(lambda: 50)).log_likelihood)


@pytest.mark.parametrize(
    ("write", "method"),
    [(lambda known: S(1) <= known, "npmle"), (lambda known: so.hazard(1) >= known, "projection")],
)
def test_a_known_curve_follows_a_value_and_each_fit_keeps_its_own(larynx, write, method):
    mean = cp.Parameter(name="mean")

    def known(t):
        return np.exp(-t / mean.value)

    with pytest.raises(so.ConstraintError, match="parameter mean of the bound .* has no value"):
        so.fit(larynx, write(known), method)
    mean.value = 20
    problem, fits = so.problem(larynx, write(known), method), []
    for mean.value in (9, 6):
        fits.append(problem.solve())
    # Before the first death the curve is the bound.
    assert [fit[1](0.1) for fit in fits] == pytest.approx(np.exp(-0.1 / np.array([9, 6])))


def test_a_sweep_does_not_let_in_a_loops_variable(larynx):
    q, problems = cp.Parameter(value=3.0), []
    for level in (0.9, 0.5):
        floor = so.custom(lambda m: m.at(2, q.value) >= np.log(level))  # noqa: B023
        ceiling = S(1) <= (lambda t: np.exp(-t * level / q.value))  # noqa: B023
        problems.append(so.problem(larynx, [floor, ceiling]))
    q.value = 6
    fit = problems[0].solve()
    assert (fit[2](6), fit[1](0.1)) == pytest.approx((0.9, np.exp(-0.1 * 0.9 / 6)))


def test_a_parameter_that_is_never_read_needs_no_value(larynx):
    settings = {"time": 4, "other": cp.Parameter()}
    assert so.fit(larynx, so.custom(lambda m: floor_at(m, settings["time"])))[2](4) == pytest.approx(0.9)


def test_the_value_of_a_callback_cannot_be_swept_and_says_so(larynx):
    times = [2]
    q = cp.CallbackParam(lambda: times[-1])
    problem = so.problem(larynx, so.custom(lambda m: floor_at(m, q.value)))
    times.append(4)
    with pytest.raises(so.ConstraintError, match="no longer gives what it gave"):
        problem.solve()
