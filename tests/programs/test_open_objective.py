"""Penalties, solvers that meet a program they cannot know, and changing the cvxpy problem by hand."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from solver_names import ECOS, quietly

import stochopt as so
from problems.studies.other_orders import ORDERS, ordered_case
from solvers.template import Slsqp

right = so.SurvivalData.right_censored


def closeness(m):
    return 20 * cp.sum_squares(m.survival[1] - m.survival[2])


def roughness(m):
    return 5 * cp.sum_squares(cp.diff(m.log_survival[1])) + 0.5 * cp.norm1(m.log_survival[1] - m.log_survival[2]) + 2


@pytest.mark.parametrize("solver", ["CLARABEL", ECOS, "NEWTON"])
@pytest.mark.parametrize("penalty", [closeness, roughness])
def test_a_penalised_fit_matches_a_plain_model(larynx, penalty, solver):
    rows = larynx.to_frame()
    times = np.unique(rows.time)
    x, group, after = cp.Variable((2, len(times) + 1)), rows.group.to_numpy() - 1, np.searchsorted(times, rows.time) + 1
    event, left = rows.event.to_numpy(), after - rows.event.to_numpy()
    m = SimpleNamespace(survival={1: x[0, 1:], 2: x[1, 1:]}, log_survival={1: x[0, 1:], 2: x[1, 1:]})
    if penalty is closeness:
        terms, ends = cp.log(x[group, left] - cp.multiply(event, x[group, after])), [x[:, 0] == 1, x >= 0]
        log_likelihood = rows["count"].to_numpy() @ terms
    else:
        falls, ends = (x[group, after] - x[group, left])[event], [x[:, 0] == 0]
        log_likelihood = rows["count"].to_numpy() @ x[group, left] + rows["count"].to_numpy()[event] @ cp.log(
            1 - cp.exp(falls)
        )
    plain = cp.Problem(cp.Maximize(log_likelihood - penalty(m)), [*ends, cp.diff(x, axis=1) <= 0, x[0] >= x[1]])
    plain.solve(solver="CLARABEL", max_step_fraction=0.9)

    fit = so.fit(larynx, so.chain(1, 2), solver=solver, penalty=penalty)
    expected = (x.value if penalty is closeness else np.exp(x.value))[:, 1:].T
    assert fit.survival(times[times < 9]).to_numpy() == pytest.approx(expected[times < 9], abs=1e-4)
    assert fit.report.objective == pytest.approx(plain.value, abs=1e-5)
    assert fit.log_likelihood == fit.report.log_likelihood == pytest.approx(log_likelihood.value, abs=1e-3)
    assert fit.report.penalty == pytest.approx(penalty(m).value, abs=1e-3)
    assert f"penalty {fit.report.penalty:.5f}" in repr(fit) and "Constraints: S[1] >= S[2]\n" in repr(fit)


def test_a_penalty_keeps_a_curve_from_reaching_zero():
    """One death at 1, and -2 log S(1) as from two who outlive it."""
    fit = so.fit(right([1], [1]), penalty=lambda m: -2 * m.log_survival["all"][0])
    assert (fit["all"](1), fit.log_likelihood) == pytest.approx((2 / 3, np.log(1 / 3)))
    squared = so.fit(right([1], [1]), penalty=lambda m: cp.square(m.at("all", 1)))["all"](1)
    assert squared / (1 - squared) == pytest.approx(-2 * np.log(squared))
    assert so.fit(right([1], [1]), penalty=lambda m: cp.sum(cp.exp(m.log_survival["all"])))["all"](1) == 0


def test_a_weight_can_be_swept_and_each_fit_keeps_its_own(larynx):
    weight = cp.Parameter(nonneg=True)
    problem = so.problem(larynx, penalty=lambda m: weight * closeness(m))
    with pytest.raises(so.ConstraintError, match="of the penalty has no value"):
        problem.solve()
    fits = []
    for weight.value in (0, 1, 1e4):
        fits.append(problem.solve("NEWTON"))
    assert fits[0].log_likelihood == pytest.approx(so.fit(larynx).log_likelihood)
    assert fits[2].survival([5]).to_numpy().ravel() == pytest.approx([fits[2][1](5)] * 2, abs=1e-4)
    assert fits[1].unconstrained.log_likelihood == pytest.approx(fits[0].log_likelihood)
    again = so.fit(larynx, penalty=closeness)
    options = {"method": "bootstrap", "n_resamples": 10, "seed": 0}
    assert fits[1].confidence_interval([5], **options).lower.to_numpy() == pytest.approx(
        again.confidence_interval([5], **options).lower.to_numpy(), abs=1e-6
    )


@pytest.mark.parametrize("method", ["auto", "profile"])
def test_intervals_that_do_not_refit_say_that_they_leave_the_penalty_out(larynx, method):
    penalised, plain = (
        so.fit(larynx, so.chain(1, 2), penalty=penalty).confidence_interval([5], method=method)
        for penalty in (closeness, None)
    )
    assert penalised.attrs["ignored_constraints"] == ["penalty 'closeness'"]
    assert penalised.lower.to_numpy() == pytest.approx(plain.lower.to_numpy())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"penalty": lambda m: -cp.sum_squares(m.survival[1])}, "The penalty is not convex"),
        ({"penalty": lambda m: -cp.sum(cp.exp(m.log_survival[1]))}, "penalty is not convex in log S.*m.survival"),
        ({"penalty": lambda m: cp.square(m.survival[1])}, r"one cvxpy number.*shape \(34,\)"),
        ({"penalty": lambda m: m.survival[1][0] <= 1}, "one cvxpy number"),
        ({"penalty": lambda m: np.nan * cp.sum(m.survival[1])}, "NaN"),
        ({"penalty": lambda m: m.at(1, 50)}, "no lower bound"),
        ({"penalty": 10}, "must be a function"),
        ({"penalty": closeness, "method": "pointwise"}, 'cannot take a penalty.*Use method="npmle"'),
        ({"penalty": closeness, "method": lambda data, constraints: None}, "cannot take a penalty"),
        ({"penalty": closeness, "constraints": so.chain(1, 2, order="hazard")}, "hazard.* together with penalty"),
    ],
)
def test_a_bad_penalty_is_named(larynx, options, words):
    with pytest.raises(so.ConstraintError, match=words):
        so.fit(larynx, **options)


@quietly
@pytest.mark.parametrize(
    "options", [*({"constraints": so.chain(1, 2, order=order)} for order in ORDERS), {"penalty": roughness}]
)
def test_a_solver_gets_a_new_kind_of_program_only_if_it_asks(options):
    class General:
        name, takes_any_program = "general", True

        def solve(self, program):
            return so.CvxpySolver("CLARABEL").solve(program)

    problem = so.problem(right([1, 3, 2, 4], np.ones(4), [1, 1, 2, 2]), **options)
    with pytest.raises(so.SolverError, match="SLSQP does not say that it takes this program, which is"):
        problem.solve(Slsqp())
    assert problem.solve(General()).log_likelihood == pytest.approx(problem.solve().log_likelihood)


@pytest.mark.parametrize("order", ["usual", *ORDERS])
def test_a_program_s_derivatives_are_those_of_its_objective(order):
    case = ordered_case(order, np.random.default_rng(1))
    [program] = so.problem(case.data(), case.constraints()).programs()
    x, step = program.start, 1e-6 * np.random.default_rng(0).normal(size=len(program.start))
    assert program.objective(x + step) - program.objective(x - step) == pytest.approx(
        2 * program.gradient(x) @ step, rel=1e-5
    )
    change = program.gradient(x + step) - program.gradient(x - step)
    assert change == pytest.approx(2 * program.hessian(x) @ step, rel=1e-4, abs=1e-10)


@quietly
@pytest.mark.parametrize(
    ("order", "name"), list(zip(["usual", *ORDERS], ["log_survival", "survival", "log_cdf", "log_mass"]))
)
def test_curves_are_read_back_from_the_cvxpy_problem(order, name):
    data = right([1, 2, 2, 4, 1.5, 3, 3, 5, 0.5], np.ones(9), [("a", 1)] * 4 + [("b", 2)] * 5)
    problem = so.problem(data, so.chain(*data.groups, order=order))
    raw, expected = problem.to_cvxpy(), problem.solve().survival()
    with pytest.raises(so.SolverError, match="no solution to read"):
        problem.curves(raw)
    raw.solve(solver="CLARABEL")
    assert problem.curves(raw).loc[expected.index].to_numpy() == pytest.approx(
        expected.to_numpy(), abs=1e-3, nan_ok=True
    )

    entries = problem.variables()
    [position] = entries.index[(entries.group == ("b", 2)) & (entries.time == 2)]
    curve = expected[("b", 2)]
    values = {"log_survival": np.log(curve[2]), "survival": curve[2], "log_cdf": np.log(1 - curve[2])}
    value = values.get(name) or np.log(curve[1.5] - curve[2])
    assert raw.var_dict[name].value[position] == pytest.approx(value, abs=1e-3)


def test_a_changed_cvxpy_problem_gives_the_curves_of_the_same_constraint(larynx):
    problem = so.problem(larynx, so.chain(1, 2))
    raw, entries = problem.to_cvxpy(), problem.variables()
    at_four = raw.var_dict["log_survival"][entries.query("group == 2 and time <= 4").index[-1]]
    changed = cp.Problem(raw.objective, [*raw.constraints, at_four >= np.log(0.85)])
    changed.solve(solver="CLARABEL")
    expected = so.fit(larynx, [so.chain(1, 2), so.survival(2).at(4) >= 0.85]).survival()
    assert problem.curves(changed).loc[expected.index].to_numpy() == pytest.approx(
        expected.to_numpy(), abs=1e-4, nan_ok=True
    )
    # Between 4.3 and 6 the likelihood does not mind where group 2 drops, and the largest curve would break this.
    at_five = raw.var_dict["log_survival"][entries.query("group == 2 and time <= 5.5").index[-1]]
    lowered = cp.Problem(raw.objective, [*changed.constraints, at_five <= np.log(0.77)])
    assert lowered.solve(solver="CLARABEL") == pytest.approx(changed.value, abs=1e-5)
    assert expected.loc[5.3, 2] > 0.78 and problem.curves(lowered).loc[5.3, 2] <= 0.77 + 1e-6
    with pytest.raises(so.SolverError, match="lacks this problem's variable"):
        so.problem(larynx, so.chain(2, 1)).curves(changed)
    with pytest.raises(so.ConstraintError, match="no one program"):
        so.problem(larynx, so.chain(1, 2), "pointwise").curves(changed)


def test_a_norm_at_zero_is_named_as_the_cause_of_a_failure(larynx):
    with pytest.raises(so.SolverError, match="where a norm.* is about 0"):
        so.fit(
            larynx, so.chain(1, 2), solver="CLARABEL", penalty=lambda m: 100 * cp.norm(m.survival[1] - m.survival[2])
        )
