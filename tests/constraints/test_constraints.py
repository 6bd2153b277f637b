import math

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, stats
from solver_names import CONIC, quietly

import stochopt as so

S, hazard, right = so.survival, so.hazard, so.SurvivalData.right_censored
GRID = np.linspace(0, 9.3, 400)


def curves(fit):
    return fit.survival(GRID).to_numpy()


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: S(1) >= S(2) >= S(3), "so.chain"),
        (lambda: S(1) > S(2), "strict"),
        (lambda: S(1) >= hazard(2), "like with like"),
        (lambda: S(1) >= S(1), "with itself"),
        (lambda: S(1).at(1) >= S(2).at(2), "different times"),
        (lambda: S(1).at(-1) >= 0.5, "0 or more"),
        (lambda: S() >= 0.5, "name one of 1, 2"),
        (lambda: S("1") >= S(2), r"Group '1' is not in the data.*did you mean 1\?"),
        (lambda: S(1) >= "high", "a function of t"),
        (lambda: S(1) >= stats.expon().cdf, "never increases"),
        (lambda: S(1) <= (lambda t: 100 * np.exp(-t)), "between 0 and 1"),
        (lambda: hazard(1) <= -2 * hazard(2), "positive"),
        (lambda: hazard(1) <= (lambda t: 0.1), "not a hazard function"),
        (lambda: hazard(1) <= stats.expon(), 'method="projection"'),
        (lambda: so.chain(1), "two groups"),
        (lambda: so.chain(1, 2, order="uniform"), "'usual', 'hazard', 'second-order'"),
        (lambda: so.chain(1, 2).between(5, 1), "start before"),
        (lambda: so.umbrella(1, 2, peak=3), "peak 3"),
        (lambda: so.factorial([[1, 2], [3]]), "one length"),
        (lambda: "1 >= 2", "Expected a constraint"),
        (lambda: so.custom(lambda m: cp.exp(m.at(1, 2)) >= 0.5, name="floor"), "'floor' is not convex"),
        (lambda: so.custom(lambda m: None, name="empty"), "'empty' must return cvxpy"),
        (lambda: so.custom(lambda m: 1 / 0, name="broken"), "'broken' raised ZeroDivisionError"),
        (lambda: so.custom(lambda m: m.log_survival[3] <= 0), "Group 3 is not"),
        (lambda: so.Constraint(), "must define build"),
    ],
)
def test_bad_constraints_name_their_cause(larynx, declare, message):
    with pytest.raises(so.ConstraintError, match=message):
        so.fit(larynx, declare())


def test_the_nearest_group_is_suggested():
    with pytest.raises(so.ConstraintError, match=r"did you mean 'Stage II'\?"):
        so.fit(right([1, 2], [1, 1], ["Stage I", "Stage II"]), so.chain("Stage I", "Stage 2"))


def test_helpers_combine_like_lists():
    assert repr(so.chain([1, 2]) + [S(2) >= S(3)]) == repr(so.chain(np.arange(1, 4)))  # noqa: RUF005
    assert repr(np.float64(0.5) * hazard(2) >= hazard(1)) == "hazard[1] <= 0.5 * hazard[2]"
    assert len([*so.factorial(np.arange(6).reshape(2, 3))]) == 7


@quietly
@pytest.mark.parametrize("order", ["usual", "hazard"])
def test_a_cycle_gives_the_pooled_curve(larynx, order):
    table = so.datasets.load("larynx")
    pooled = stats.ecdf(stats.CensoredData.right_censored(table.years, table.died == 0)).sf.evaluate(GRID)
    assert curves(so.fit(larynx, so.chain(1, 2, 1, order=order))) == pytest.approx(np.c_[pooled, pooled], abs=1e-7)


def test_an_unmentioned_group_is_left_alone_and_changes_nothing(larynx):
    table = so.datasets.load("larynx")
    data = right([*table.years, 1.1, 20], [*table.died, 1, 0], [*table.stage, 3, 3])
    fit = so.fit(data, so.chain(1, 2))
    assert curves(fit)[:, :2] == pytest.approx(curves(so.fit(larynx, so.chain(1, 2))), abs=1e-7)
    assert fit[3]([1, 1.1, 20]) == pytest.approx([1, 0.5, 0.5])


def test_a_hazard_order_warns_once():
    with pytest.warns(so.StochoptWarning, match='method="projection"') as caught:
        so.fit(right([1, 2, 3], [1, 1, 1], [1, 2, 3]), so.chain(1, 2, 3, order="hazard"))
    assert len(caught) == 1
    assert caught[0].filename == __file__


@quietly
def test_a_hazard_ratio_solves_its_one_variable_problem():
    data = right([1, 2, 1, 2], [1, 0, 1, 0], list("aabb"), counts=[4, 6, 3, 7])
    best = optimize.minimize_scalar(
        lambda p: -(4 * np.log(1 - p**0.5) + 3 * np.log(p) + 3 * np.log(1 - p) + 7 * np.log(p)),
        bounds=(0.01, 0.99),
        options={"xatol": 1e-10},
    ).x
    assert so.fit(data, hazard("a") <= 0.5 * hazard("b")).survival([1]).iloc[0].tolist() == pytest.approx(
        [best**0.5, best]
    )


def test_a_monotone_hazard_pools_discrete_hazards():
    data = right([1, 2, 3, 3], [1, 1, 1, 0], counts=[4, 1, 3, 2])  # hazards 4/10, 1/6, 3/5
    assert so.fit(data, hazard().increasing())["all"]([1, 2, 3]) == pytest.approx(np.cumprod([11 / 16, 11 / 16, 2 / 5]))
    assert so.fit(data, hazard().decreasing())["all"]([1, 2, 3]) == pytest.approx(np.cumprod([0.6, 7 / 11, 7 / 11]))


def test_a_window_binds_inside_only(larynx):
    values = curves(so.fit(larynx, (S(1) >= S(2)).between(5, 7)))
    gap = values[:, 0] - values[:, 1]
    assert gap[(GRID >= 5) & (GRID <= 7)].min() > -1e-8
    assert gap[GRID < 5].min() < -1e-3


def test_a_bound_at_a_time_drops_the_curve_there():
    fit = so.fit(right([1, 5, 5, 5], [1, 0, 0, 0]), S().at(3) <= 0.5)
    assert fit["all"]([1, 2.99, 3]) == pytest.approx([0.5, 0.5, 0.5])
    fit = so.fit(right([5, 5], [0, 0]), S().at(3) <= 0.5)
    assert fit["all"]([2.99, 3]) == pytest.approx([1, 0.5])


def test_known_curves_in_every_form_agree(larynx):
    expected = curves(so.fit(larynx, S(1) <= stats.expon(scale=6)))
    assert (expected[:, 0] <= np.exp(-GRID / 6) + 1e-9).all()
    for known in (lambda t: math.exp(-t / 6), lambda t: np.exp(-t / 6)):
        assert curves(so.fit(larynx, known >= S(1))) == pytest.approx(expected, abs=1e-7)


def test_a_fitted_curve_bounds_only_as_far_as_it_is_known(larynx):
    short = so.fit(right([3.5, 4, 4, 4, 4], [1, 0, 0, 0, 0]))["all"]
    with pytest.warns(so.StochoptWarning, match="zero probability"):
        fit = so.fit(larynx, S(1) >= short)
    assert fit[1](3.4) == 1
    assert fit[1](9) < 0.6


@pytest.mark.parametrize("solver", CONIC)
def test_a_lower_bound_of_one_gives_dykstras_limit(solver):
    data = right([1, 2, 3, 4], [1, 1, 1, 0])
    with pytest.warns(so.StochoptWarning, match="zero probability to 1 .* time 1"):
        fit = so.fit(data, S() >= (lambda t: 1.0 if t < 1.5 else 0.2), solver=solver)
    assert fit.log_likelihood == -np.inf
    assert fit["all"]([1, 2, 3]) == pytest.approx([1, 2 / 3, 1 / 3])
    nearly = so.fit(data, S().at(1.5) >= 1 - 1e-5, solver=solver)
    assert nearly["all"]([1, 2, 3]) == pytest.approx([1, 2 / 3, 1 / 3], abs=1e-4)


def test_an_upper_bound_of_zero_gives_the_limit_too():
    data = right([1, 2, 2, 5], [1, 0, 0, 0])
    with pytest.warns(so.StochoptWarning, match="zero probability"):
        fit = so.fit(data, S().at(3) <= 0)
    assert fit["all"]([1, 3]) == pytest.approx(so.fit(data, S().at(3) <= 1e-9)["all"]([1, 3]), abs=1e-6)


def test_events_ruled_out_by_a_custom_constraint_are_found(larynx):
    with pytest.warns(so.StochoptWarning, match="zero probability to 2 "):
        fit = so.fit(larynx, so.custom(lambda m: m.at(1, 2) >= 0))
    assert fit[1]([2, 2.4]) == pytest.approx([1, 30 / 31])


@pytest.mark.parametrize(
    ("constraints", "culprits"),
    [
        (
            [S(1).at(9) >= 0.1, S(1).at(3) <= 0.4, so.chain(1, 2), S(2).at(4) >= 0.5],
            "S[1](3) <= 0.4; S[1] >= S[2]; S[2](4) >= 0.5",
        ),
        (
            [S(1).at(2) <= 0.5, hazard(1) <= 0.5 * hazard(2), S(2).at(2) >= 0.3, S(2).at(9) <= 0.9],
            "S[1](2) <= 0.5; hazard[1] <= 0.5 * hazard[2]; S[2](2) >= 0.3",
        ),
        (
            [so.chain(1, 2), S(1).at(5) >= 0.9, so.custom(lambda m: cp.exp(m.at(1, 4)) <= 0.5, name="cap")],
            "S[1](5) >= 0.9; cap",
        ),
        (
            [S(1) <= stats.uniform(0, 5), S(1) >= stats.expon()],
            "S[1] <= uniform survival; S[1] >= expon survival",
        ),
    ],
)
def test_contradictions_name_only_the_culprits(larynx, constraints, culprits):
    with pytest.raises(so.InfeasibleError) as caught:
        so.fit(larynx, constraints)
    assert str(caught.value).endswith(f": {culprits}.")


def test_custom_constraints_reproduce_the_built_in_ones(larynx):
    class Outlives(so.Constraint):
        def build(self, m):
            return cp.max(m.log_survival[2] - m.log_survival[1]) <= 0

    expected = so.fit(larynx, so.chain(1, 2))
    for constraint in (Outlives(), so.custom(lambda m: [m.log_survival[1] >= m.log_survival[2]])):
        fit = so.fit(larynx, constraint)
        assert curves(fit) == pytest.approx(curves(expected), abs=1e-7)
        assert fit.shadow_prices().multiplier.sum() == pytest.approx(expected.shadow_prices().multiplier.sum())


@pytest.mark.parametrize("solver", CONIC)
@pytest.mark.parametrize(
    "function",
    [
        lambda m: m.at(1, 4.77) <= np.log(0.3),
        lambda m: cp.exp(m.at(1, 4.77)) <= 0.3,
        lambda m: cp.square(m.at(1, 4.77) + 3) <= (np.log(0.3) + 3) ** 2,
    ],
)
def test_one_bound_through_every_kind_of_cone(larynx, function, solver):
    expected = curves(so.fit(larynx, [so.chain(1, 2), S(1).at(4.77) <= 0.3]))
    assert curves(so.fit(larynx, [so.chain(1, 2), so.custom(function)], solver=solver)) == pytest.approx(
        expected, abs=1e-6
    )


def cap_on_mean(group, tau, most):
    def cap(m):
        widths = np.diff(np.minimum(np.append(m.times, tau), tau))
        return m.times[0] + widths @ cp.exp(m.log_survival[group]) <= most

    return so.custom(cap)


@pytest.mark.parametrize("solver", CONIC)
def test_a_cap_on_the_mean_gives_owens_empirical_likelihood(solver):
    values = np.array([1.0, 2, 4, 7, 11])
    tilt = optimize.brentq(lambda k: ((values - 4) / (1 + k * (values - 4))).sum(), -0.14, 0.33)
    masses = 1 / (5 * (1 + tilt * (values - 4)))
    fit = so.fit(right(values, [1] * 5), cap_on_mean(None, 20, 4), solver=solver)
    assert fit["all"](values) == pytest.approx(1 - np.cumsum(masses), abs=1e-7)
    assert fit.shadow_prices().multiplier.tolist() == pytest.approx([5 * tilt])


@pytest.mark.parametrize("tau", [8, 12])
def test_a_slack_cap_changes_nothing_and_a_tight_one_is_met(larynx, tau):
    slack = so.fit(larynx, [so.chain(1, 2), cap_on_mean(1, tau, 11)])
    assert curves(slack) == pytest.approx(curves(so.fit(larynx, so.chain(1, 2))), abs=1e-7)
    assert so.fit(larynx, [so.chain(1, 2), cap_on_mean(1, tau, 5)]).rmst(tau, extend=True)[1] == pytest.approx(5)


def test_a_shadow_price_is_the_slope_of_the_maximum(larynx):
    low, fit, high = (so.fit(larynx, S(1).at(5) >= 0.8 * np.exp(shift)) for shift in (-1e-4, 0, 1e-4))
    [price] = fit.shadow_prices().itertuples()
    assert (price.constraint, price.time) == ("S[1](5) >= 0.8", 5)
    assert price.multiplier == pytest.approx((low.log_likelihood - high.log_likelihood) / 2e-4, rel=1e-3)
    assert so.fit(larynx, S(1).at(5) >= 0.1).shadow_prices().empty


def test_a_monotone_hazard_has_its_atom_at_zero_whatever_the_other_constraints():
    data = so.SurvivalData.current_status([1, 1, 2, 2], [1, 0, 1, 0])
    for constraints in (hazard().increasing(), [hazard().increasing(), S() <= 1]):
        assert so.fit(data, constraints)["all"]([0, 1, 2]) == pytest.approx([0.5] * 3, abs=1e-6)


def test_a_time_limit_stops_a_pointwise_fit_between_calls_of_a_custom_constraint():
    times = np.arange(1.0, 3001.0)
    data = right(times, np.ones(len(times)), np.arange(len(times)) % 2)
    calls = []

    def ordered(m):
        calls.append(len(m.times))
        return m.log_survival[0] >= m.log_survival[1]

    with pytest.raises(so.SolverError, match="time_limit=0.3"):
        so.fit(data, so.custom(ordered), "pointwise", time_limit=0.3)
    assert len(calls) < len(times) / 5
