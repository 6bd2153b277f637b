"""Constraints and penalties on a Cox model, against a plain cvxpy model; and ordered baselines."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_cox import STAGES, cohort, data_of, maximum, standardised
from pytest import approx
from solver_names import CONIC, quietly

import stochopt as so
from stochopt.constraints.partial_orders import ORDERS

pytestmark = quietly
BRESLOW = so.Cox(ties="breslow")
TABLE = cohort(size=70, rounded=True)
DATA = data_of(TABLE)
CHAIN = so.chain(*STAGES)


def steps(b):
    return cp.diff(cp.hstack([0, b[2:]]))


CONSTRAINTS = {
    "chain": (so.chain(1, 3, 2, 4) + so.chain(4, 3), lambda b: [b[3] >= 0, b[2] >= b[3], b[4] >= b[2], b[3] >= b[4]]),
    "hazard ratio": (so.hazard(2) <= 0.5 * so.hazard(3), lambda b: [b[2] <= np.log(0.5) + b[3]]),
    "direction": (so.survival().increasing_in("age"), lambda b: [b[0] <= 0]),
    "direction of the groups": (so.hazard().decreasing_in("stage"), lambda b: [steps(b) <= 0]),
    "bound": (so.coefficient("age") >= 0.09, lambda b: [b[0] >= 0.09]),
    "equality": (so.coefficient("sex", "m") == 0.3, lambda b: [b[1] == 0.3]),
    "combination": (
        2 - so.coefficient("group", 4) / 2 <= 10 * so.coefficient("age"),
        lambda b: [2 - b[4] / 2 <= 10 * b[0]],
    ),
    "custom": (so.custom(lambda m: cp.diff(m.coefficient["stage"]) >= 0.4), lambda b: [steps(b) >= 0.4]),
    "custom level": (
        so.custom(lambda m: m.coefficient["stage", 3] >= m.coefficient["sex"] + 2),
        lambda b: [b[3] >= b[1] + 2],
    ),
    "ball": (so.custom(lambda m: cp.norm2(m.coefficients) <= 0.1), lambda b: [cp.norm2(b) <= 0.1]),
}
PENALTIES = {
    "lasso": (lambda m: 2 * cp.norm1(m.coefficients), lambda b: 2 * cp.norm1(b)),
    "fused": (lambda m: cp.norm1(cp.diff(m.coefficient["stage"])), lambda b: cp.norm1(steps(b))),
    "ridge": (lambda m: 3 * cp.sum_squares(m.coefficients), lambda b: 3 * cp.sum_squares(b)),
}


@pytest.mark.parametrize("solver", ["NEWTON", "CLARABEL"])
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_a_constrained_fit_is_that_of_a_plain_model(name, solver):
    ours, plain = CONSTRAINTS[name]
    fit = so.fit(DATA, ours, BRESLOW, solver)
    coefficients, value = maximum(TABLE, plain)
    assert fit.log_likelihood == approx(value, abs=1e-6)
    assert fit.log_likelihood < fit.unconstrained.log_likelihood - 0.01
    assert fit.coefficients().estimate.tolist() == approx(coefficients, abs=1e-4)
    assert approx(standardised(TABLE, coefficients, [2, 6]), abs=1e-4) == fit.survival([2, 6]).to_numpy().T


@pytest.mark.parametrize("solver", ["NEWTON", *CONIC])
@pytest.mark.parametrize("name", PENALTIES)
def test_a_penalised_fit_is_that_of_a_plain_model(name, solver):
    ours, plain = PENALTIES[name]
    fit = so.fit(DATA, so.coefficient("age") <= 0.01, BRESLOW, solver, penalty=ours)
    coefficients, value = maximum(TABLE, lambda b: [b[0] <= 0.01], plain)
    assert fit.report.objective == approx(value, abs=1e-6)
    assert fit.coefficients().estimate.tolist() == approx(coefficients, abs=1e-4)


def test_all_orders_are_the_same():
    values = [so.fit(DATA, so.chain(4, 3, 2, 1, order=each), "cox").log_likelihood for each in ORDERS]
    assert values == approx([values[0]] * len(ORDERS))
    assert values[0] < so.fit(DATA, None, "cox").log_likelihood - 0.1


def test_a_shadow_price_is_the_gain_for_a_unit_of_the_coefficient_and_a_parameter_is_read_at_each_solve():
    bound = cp.Parameter(value=0.1)
    problem = so.problem(DATA, so.coefficient("age") >= bound, "cox")
    tight = problem.solve()
    bound.value = 0.1 - 1e-6
    gain = (problem.solve().log_likelihood - tight.log_likelihood) / 1e-6
    assert tight.shadow_prices().multiplier.tolist() == [approx(gain, rel=1e-3)]


@pytest.mark.parametrize("shape", ["increasing_in", "decreasing_in", "convex_in", "concave_in"])
@pytest.mark.parametrize("values", ["many", "few", "levels"])
def test_an_effect_has_its_shape_at_every_value(shape, values):
    table = cohort(size=400)
    grid = np.linspace(table.dose.min(), table.dose.max(), 201)
    if values != "many":
        grid = np.array([0.0, 1.0, 3.0, 4.0])
        table["dose"] = grid[np.abs(table.dose.to_numpy()[:, None] - grid).argmin(axis=1)]
    if values == "levels":
        table["dose"] = pd.Categorical(table.dose, ordered=True)
    method = so.Cox(splines=[] if values == "levels" else ["dose"])
    fit = so.fit(data_of(table, ["dose"], None), getattr(so.hazard(), shape)("dose"), method)
    slopes = np.diff(np.log(-np.log(fit.predict({"dose": grid}, [3]).iloc[0]))) / np.diff(grid)
    signed = {
        "increasing_in": slopes,
        "decreasing_in": -slopes,
        "convex_in": np.diff(slopes),
        "concave_in": -np.diff(slopes),
    }
    assert signed[shape].min() > -1e-7
    # The truth is a parabola, so only convexity costs nothing.
    assert (fit.unconstrained.log_likelihood - fit.log_likelihood < 2) == (shape == "convex_in")


def test_a_splines_coefficients_are_its_log_hazard_ratios_against_the_median():
    table = cohort(size=301)
    fit = so.fit(data_of(table, ["dose"], None), so.coefficient("dose", 3.5) == 1.25, so.Cox(splines={"dose": 3}))
    found = fit.coefficients()
    assert found.level.isin(table.dose).all()
    assert (len(found), found.attrs["references"]) == (5, {"dose": table.dose.median()})
    log_hazards = np.log(-np.log(fit.predict({"dose": [table.dose.median(), *found.level, 3.5]}, [3]).iloc[0]))
    assert (log_hazards[1:] - log_hazards[0]).tolist() == approx([*found.estimate, 1.25])


@given(
    unit=st.sampled_from([1e-9, -3.0, 1e12]),
    origin=st.sampled_from([0.0, 2e3, -1e6]),
    spline=st.booleans(),
    strata=st.booleans(),
)
def test_covariates_in_any_unit_and_origin_give_the_same_fit(unit, origin, spline, strata):
    method = so.Cox(splines=["age"] * spline, strata=["group"] * strata)
    table = cohort(size=101)
    other = table.assign(age=unit * (table.age + origin))
    direction = so.hazard().increasing_in("age") if unit > 0 else so.hazard().decreasing_in("age")
    plain = so.fit(data_of(table), [CHAIN, so.hazard().increasing_in("age")], method)
    moved = so.fit(data_of(other), [CHAIN, direction], method)
    assert moved.log_likelihood == approx(plain.log_likelihood, abs=1e-7)
    one, two = plain.confidence_interval([3], at=table[:3]), moved.confidence_interval([3], at=other[:3])
    pd.testing.assert_frame_equal(one, two, atol=1e-6)


def test_counts_are_repeated_rows_and_the_scale_of_weights_means_nothing():
    table = TABLE.assign(n=1 + np.arange(len(TABLE)) % 3)
    counted = so.fit(data_of(table, counts="n", case_weights="weight"), CHAIN, "cox")
    repeated = table.loc[table.index.repeat(table.n)].assign(weight=lambda each: 1e6 * each.weight)
    pd.testing.assert_frame_equal(
        counted.coefficients(), so.fit(data_of(repeated, case_weights="weight"), CHAIN, "cox").coefficients()
    )


def test_the_level_of_a_groups_weights_counts():
    table = TABLE.assign(weight=np.where(TABLE.stage == 1, 3, 1))
    weighted = so.fit(data_of(table, case_weights="weight"), None, BRESLOW)
    assert weighted.coefficients().estimate.tolist() == approx(
        maximum(table.loc[table.index.repeat(table.weight)])[0], abs=1e-4
    )


def test_interpolated_standardised_curves_are_the_exact_ones():
    table = cohort(size=1500)
    fit = so.fit(data_of(table), CHAIN, "cox")
    exact = standardised(table, fit.coefficients().estimate.to_numpy(), [0.01, 1, 5, 15])
    assert approx(exact, abs=1e-8) == fit.survival([0.01, 1, 5, 15]).to_numpy().T


def test_a_huge_risk_in_one_stratum_leaves_no_error_in_the_others():
    table = cohort(size=200)
    outlier = table[:1].assign(age=3000.0, time=1e-6, died=True, centre=1)
    method = so.Cox(strata="centre")
    fits = [so.fit(data_of(each, ["age", "centre"]), None, method) for each in (table, pd.concat([table, outlier]))]
    assert fits[0].coefficients().estimate[0] * 3000 > 50
    pd.testing.assert_frame_equal(*(fit.coefficients() for fit in fits), atol=1e-7)


@pytest.mark.parametrize("entry", ["none", "some", "short stays"])
def test_the_cvxpy_form_grows_in_proportion_to_the_rows(entry):
    def variables_a_row(size):
        table = cohort(size=size)
        begins = {"none": 0 * table.time, "some": table.time * (table.weight - 1) / 2, "short stays": 0.9 * table.time}
        raw = so.problem(data_of(table, entry=begins[entry]), CHAIN, "cox").to_cvxpy()
        return raw.var_dict["log_risk_sets"].size / size

    assert variables_a_row(20_000) < min(1.15 * variables_a_row(2000), 5)


def test_a_fit_survives_pickling():
    fit = so.fit(DATA, CHAIN, "cox", penalty=lambda m: cp.norm1(m.coefficients))
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(fit)).confidence_interval([3]), fit.confidence_interval([3])
    )


# Ordered baselines

APART = so.Cox(strata="group")


def log_survival(fit, age):
    times = np.unique(TABLE.time)
    return np.log(fit.predict({"stage": STAGES, "age": age, "sex": "m"}, times, extend=True).to_numpy())


@pytest.mark.parametrize("solver", ["NEWTON", "CLARABEL"])
@pytest.mark.parametrize("age", [45, 75])
def test_ordered_baselines_hold_at_any_covariates_and_leave_the_coefficients(solver, age):
    usual, by_hazard = (so.fit(DATA, so.chain(*STAGES, order=each), APART, solver) for each in ("usual", "hazard"))
    assert np.diff(log_survival(usual.unconstrained, age), axis=1).max() > 0.05
    assert np.diff(log_survival(usual, age), axis=1).max() < 1e-8
    assert np.diff(np.diff(log_survival(by_hazard, age), axis=0), axis=1).max() < 1e-7
    assert usual.coefficients().estimate.tolist() == approx(usual.unconstrained.coefficients().estimate.tolist())
    assert set(usual.shadow_prices().constraint) <= {str(each) for each in CHAIN}
    assert usual.confidence_interval([3]).attrs["ignored_constraints"] == [str(each) for each in CHAIN]


def test_baselines_that_obey_the_order_are_left_alone_and_others_meet_between():
    table = pd.DataFrame({"time": [1, 2, 3, 4, 1.5, 2.5, 3.5, 4], "died": [1, 1, 1, 0] * 2, "stage": [2] * 4 + [1] * 4})
    data = so.SurvivalData.right_censored("time", "died", "stage", data=table)
    nelson_aalen = np.exp(-np.array([[0, 1 / 4], [1 / 4, 1 / 4 + 1 / 3]]))
    assert so.fit(data, so.chain(1, 2), APART).survival([1, 2]).to_numpy() == approx(nelson_aalen)
    reverse = so.fit(data, so.chain(2, 1), APART).survival([1, 2]).to_numpy()
    assert reverse[:, 0] == approx(reverse[:, 1])
    assert (nelson_aalen[:, 1] + 0.05 < reverse[:, 0]).all() and (reverse[:, 0] < nelson_aalen[:, 0] - 0.05).all()


def test_a_group_without_events_pulls_on_the_baselines_as_one_with_an_event_does():
    def pooled(n_events):
        table = cohort(size=400).query("stage <= 2")
        table["died"] &= (table.stage == 1) | ((table.died & (table.stage == 2)).cumsum() <= n_events)
        return so.fit(data_of(table, ["age"]), so.chain(1, 2), APART).survival([3]).iloc[0, 0]

    assert pooled(0) == approx(pooled(1), abs=0.02)
