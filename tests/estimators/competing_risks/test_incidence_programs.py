"""The programs of competing risks, against a plain model and against what must hold of any answer."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_incidences import plain_incidences
from pytest import approx
from scipy import stats
from solver_names import quietly

import stochopt as so
from problems.generators.competing_cases import competing_data, competing_table
from stochopt.backends.certificate import certify
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.newton.reduction.parts import Parts
from stochopt.backends.newton.reduction.rounds import Rounds

pytestmark = quietly


def total(incidences, group):
    return sum(each for (_, own), each in incidences.items() if own == group)


def examples(groups):
    """Each kind of constraint in our language, and for the plain model."""
    pairs = list(pairwise(groups))
    return [
        (so.chain(groups, cause=1), lambda f, t: [f[1, a] <= f[1, b] for a, b in pairs]),
        (so.incidence(1) <= so.incidence(2), lambda f, t: [f[1, g] <= f[2, g] for g in groups]),
        (so.chain(groups), lambda f, t: [total(f, a) <= total(f, b) for a, b in pairs]),
        (
            [so.tree(0, groups[1:], cause=1), so.chain(1, 0, cause=2)],
            lambda f, t: [*(f[1, 0] <= f[1, g] for g in groups[1:]), f[2, 1] <= f[2, 0]],
        ),
        (
            [
                so.chain(0, 1, cause=2).between(0.3, 0.9),
                so.incidence(1, 1).at(0.6) >= 0.45,
                so.survival(0).at(0.9) >= 0.4,
            ],
            lambda f, t: [
                (f[2, 0] - f[2, 1])[(t >= 0.3) & (t <= 0.9)] <= 0,
                f[1, 1][t == 0.6] >= 0.45,
                total(f, 0)[t == 0.9] <= 0.6,
            ],
        ),
        (
            so.custom(lambda m: m.incidence[1, 0] <= 0.7 * m.incidence[1, 1] + 0.2 * (1 - m.survival[1])),
            lambda f, t: [f[1, 0] <= 0.7 * f[1, 1] + 0.2 * total(f, 1)],
        ),
        (
            (so.incidence(2, 0) + 0.1 <= so.incidence(2, 1)).between(0.6),
            lambda f, t: [(f[2, 0] + 0.1 - f[2, 1])[t >= 0.6] <= 0],
        ),
    ]


def agrees_with_the_plain_model(seed):
    """Whether the plain model was solved. If so, its maximum and each observation's probability are ours."""
    table = competing_table(seed)
    table["n"] = table.weight if seed % 2 else 1
    in_intervals = seed % 3 == 0
    constraints, constrain = examples(sorted(set(table.group)))[seed % 7]
    fit = so.fit(competing_data(table, counts="n", **({"left": "left"} if in_intervals else {})), constraints)
    plain = plain_incidences(table, constrain, in_intervals=in_intervals, further_times=[0.3, 0.6, 0.9])
    if plain is None:
        return False
    maximum, times, incidences = plain
    assert fit.log_likelihood == approx(maximum, abs=1e-4)
    theirs = pd.DataFrame(incidences, times).reindex([-1, *times], fill_value=0.0)
    ours = fit.incidence([-1, *times], extend=True)
    for row in table.itertuples():
        opening = row.left if in_intervals and row.left < row.time else row.time - 1e-6
        if row.cause:
            chances = [each[row.cause, row.group].asof([opening, row.time]).diff().iloc[1] for each in (ours, theirs)]
        else:
            chances = [each.xs(row.group, axis=1, level=1).loc[row.time].sum() for each in (ours, theirs)]
        assert chances[0] == approx(chances[1], abs=3e-4)
    return True


@pytest.mark.parametrize("first", [0, *(pytest.param(first, marks=pytest.mark.long) for first in range(21, 315, 21))])
def test_the_npmle_is_that_of_a_plain_model(first):
    assert sum(map(agrees_with_the_plain_model, range(first, first + 21))) >= 17


@given(st.integers(0, 10**6), st.integers(0, 6), st.sampled_from(["npmle", "least-squares"]), st.booleans())
def test_incidences_rise_and_add_up(seed, example, method, is_late):
    table = competing_table(seed)
    data = competing_data(table, case_weights="weight", **({"entry": "entry"} if is_late and method != "npmle" else {}))
    fit = so.fit(data, examples(list(data.groups))[example][0], method, "NEWTON")
    incidences = fit.incidence(extend=True)
    totals = incidences.T.groupby("group").sum().T
    assert (np.diff(incidences, axis=0, prepend=0) >= 0).all()
    assert (totals <= 1 + 1e-12).all(axis=None)
    assert fit.survival(incidences.index, extend=True).to_numpy() == approx(1 - totals.to_numpy(), abs=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_without_constraints_every_way_gives_aalen_johansen(seed):
    columns = [{}, {"entry": "entry"}, {"case_weights": "weight"}][seed % 3]
    data = competing_data(competing_table(seed), **columns)
    closed = so.fit(data, solver="CLOSED_FORM")
    for method, solver in [("npmle", "auto"), ("npmle", "CLARABEL"), ("least-squares", "auto")]:
        fit = so.fit(data, None, method, solver)
        pd.testing.assert_frame_equal(
            fit.incidence(data.to_frame().time), closed.incidence(data.to_frame().time), atol=1e-7
        )
    assert so.fit(data).cross_check().algorithm == "Aalen-Johansen"


@pytest.mark.parametrize("method", ["npmle", "least-squares"])
@pytest.mark.parametrize("constraints", [None, so.chain("b", "a", cause="x"), so.chain("a", "b")], ids=repr)
def test_a_group_without_events_of_a_cause_is_fitted_at_zero(method, constraints):
    data = so.SurvivalData.competing_risks([1, 2, 3, 4, 2.5, 3.5, 5], ["x", "y", "x", 0, "y", "y", 0], list("aaaabbb"))
    fit = so.fit(data, constraints, method)
    assert fit.incidence([1, 3, 5])["x", "b"].tolist() == [0, 0, 0]
    assert fit.time_lost(4)["x", "b"] == 0
    [row] = fit.confidence_interval(3, cause="x").query("group == 'b'").itertuples()
    assert row.lower == 0 < row.upper


@pytest.mark.parametrize("method", ["npmle", "least-squares"])
def test_known_curves_hold_between_the_knots_and_the_causes_still_add_up(method):
    data = competing_data(competing_table(4))
    floor = lambda t: 0.5 * (1 - np.exp(-t))  # noqa: E731
    table = pd.Series([0.1, 0.3, 0.35], [0.5, 1, 3])
    constraints = [so.incidence(1, 0) >= floor, so.survival(1) <= stats.expon(scale=0.4), so.incidence(2, 0) <= table]
    fit = so.fit(data, constraints, method)
    times = np.linspace(0, data.to_frame().time.max(), 997)
    incidences, survival = fit.incidence(times, extend=True), fit.survival(times, extend=True)
    assert (incidences[1, 0] >= floor(times) - 1e-7).all()
    assert (survival[1] <= np.exp(-times / 0.4) + 1e-7).all()
    assert (fit.incidence(table.index, extend=True)[2, 0] <= table + 1e-7).all()
    assert (incidences.T.groupby("group").sum().T + survival).to_numpy() == approx(1, abs=1e-8)
    assert (np.diff(incidences, axis=0) >= -1e-9).all()


@pytest.mark.parametrize("method", ["npmle", "least-squares"])
def test_areas_penalties_and_cones(method):
    data = competing_data(competing_table(4))
    lost = so.fit(
        data, so.chain(0, 1, cause=1, order="second-order") + so.chain(1, 0, cause=1, order="second-order"), method
    )
    assert lost.time_lost(0.5)[1, 0] == approx(lost.time_lost(0.5)[1, 1], abs=1e-7)
    assert so.fit(data, so.rmst(0, 0.5) <= 0.3, method).rmst(0.5)[0] == approx(0.3, abs=1e-7)
    drawn = so.fit(data, None, method, penalty=lambda m: 1e5 * cp.sum_squares(m.incidence[1, 0] - m.incidence[1, 1]))
    assert np.ptp(drawn.incidence(0.5)[1][[0, 1]].to_numpy()) < 1e-3
    assert so.fit(data, so.custom(lambda m: m.at(0, 0.5) >= np.log(0.9)), method)[0](0.5) == approx(0.9, abs=1e-6)


def test_a_parameter_moves_a_bound_in_every_group():
    level = cp.Parameter()
    problem = so.problem(competing_data(competing_table(4)), so.incidence(1).at(0.5) == level)
    for level.value in (0.1, 0.4):
        assert problem.solve().incidence(0.5, extend=True)[1].to_numpy() == approx(level.value, abs=1e-7)


def test_a_solution_in_cvxpy_is_read_back():
    problem = so.problem(competing_data(competing_table(4)), so.chain(0, 1, cause=1))
    raw = problem.to_cvxpy()
    assert raw.solve(solver="CLARABEL") == approx(problem.solve().log_likelihood, abs=1e-4)
    pd.testing.assert_frame_equal(problem.curves(raw).loc[:0.5], problem.solve().incidence().loc[:0.5], atol=1e-3)
    assert problem.variables().columns.tolist() == ["cause", "group", "time", "is_left_limit"]


def test_the_shadow_price_is_the_gain_for_each_unit_of_incidence():
    data = competing_data(competing_table(4))
    tight, looser = (so.fit(data, so.incidence(1, 0).at(1) <= limit) for limit in (0.05, 0.0501))
    gain = (looser.log_likelihood - tight.log_likelihood) / 1e-4
    assert tight.shadow_prices().multiplier.sum() == approx(gain, rel=0.01)


def large_data(seed, step):
    rng = np.random.default_rng(seed)
    group = rng.choice(3, 5000, p=[0.6, 0.35, 0.05])
    latent = np.column_stack(
        [rng.uniform(0, 3, 5000), rng.exponential(2 / (1 + step) ** group), rng.weibull(3, 5000) * 2]
    )
    return so.SurvivalData.competing_risks(latent.min(axis=1), latent.argmin(axis=1), group)


@pytest.mark.parametrize(("example", "step"), [(0, 0), (0, -0.3), (1, 0), (2, 0), (3, 0.1), (4, 0), (5, 0), (6, 0)])
def test_the_reduction_solves_the_whole_program(example, step):
    [program] = so.problem(large_data(example, step), examples([0, 1, 2])[example][0]).programs()
    condensed = Rounds(Parts.of(program)).run()
    assert certify(program, condensed.x, condensed.multipliers).passed
    assert program.objective(condensed.x) == approx(program.objective(interior_point(program).x), abs=1e-4)


@pytest.mark.parametrize(
    ("columns", "constraints", "method", "message"),
    [
        ({}, so.chain(0, 1, cause=7), "npmle", "Cause 7 is not in the data. The causes are 1, 2"),
        ({}, so.chain(0, 9, cause=1), "npmle", "Group 9 is not in the data"),
        ({}, so.chain(0, 1, cause=1, order="hazard"), "npmle", "together with competing risks"),
        ({}, so.hazard(0).increasing(), "least-squares", "together with competing risks"),
        ({}, None, "pointwise", 'cannot take competing risks. Use method="npmle" or method="least-squares"'),
        ({}, None, "smooth", "cannot take competing risks"),
        ({}, so.incidence(1) <= so.incidence(1), "npmle", "compares a curve with itself"),
        (
            {},
            so.incidence(1, 0) <= (lambda t: np.exp(-t)),
            "npmle",
            "must be a cumulative incidence, which never falls",
        ),
        ({"entry": "entry"}, so.chain(0, 1, cause=1), "npmle", 'late entry.*Use method="least-squares"'),
        ({"entry": "entry", "left": "left"}, None, "least-squares", "concave on no scale. Nor can any other"),
    ],
)
def test_refusals(columns, constraints, method, message):
    with pytest.raises(so.ConstraintError, match=message):
        so.fit(competing_data(competing_table(4), **columns), constraints, method)


@pytest.mark.parametrize("method", ["npmle", "least-squares"])
def test_incidences_that_would_add_up_to_more_than_one_are_a_conflict(method):
    constraints = [so.incidence(1, 0).at(1) >= 0.6, so.chain(0, 1, cause=1), so.incidence(2, 1).at(2) >= 0.5]
    with pytest.raises(
        so.InfeasibleError, match=r"F\[1, 0\]\(1\) >= 0.6; F\[1, 0\] <= F\[1, 1\]; F\[2, 1\]\(2\) >= 0.5"
    ):
        so.fit(competing_data(competing_table(4)), constraints, method)


def test_data_without_causes_refuse_incidences(larynx):
    with pytest.raises(so.ConstraintError, match="have no causes"):
        so.fit(larynx, so.chain(1, 2, cause=1))
    with pytest.raises(so.DataError, match="have no causes"):
        so.fit(larynx).incidence(1)
    with pytest.raises(so.ConstraintError, match="have no causes"):
        so.fit(larynx).confidence_interval(1, cause=1)


def test_the_language_prints_incidences():
    one, other = so.incidence("x", "a"), so.incidence("x", "b")
    assert repr(one >= other) == "F[x, b] <= F[x, a]"
    assert repr(other.at(2) - one.at(2) <= 0.25) == "F[x, b] - 0.25 <= F[x, a] at 2"
    assert repr(one <= stats.expon()) == "F[x, a] <= expon distribution"
    assert repr(so.umbrella("a", "b", "c", peak="b", cause=1)) == "[F[1, b] <= F[1, a], F[1, b] <= F[1, c]]"
    assert repr(so.factorial([["a"], ["b"]], cause=1)) == repr(so.chain(so.incidence(1, "a"), so.incidence(1, "b")))
    with pytest.raises(so.ConstraintError, match=r"between 0 and 1; got 1\.2"):
        one <= 1.2  # noqa: B015
    with pytest.raises(so.ConstraintError, match=r"m\.incidence in so\.custom"):
        0.9 * one
