"""Smooth fits of groups."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.interpolate import BSpline
from solver_names import CONIC, quietly

import stochopt as so
from problems.generators.random_cases import KINDS, random_data
from stochopt.estimators.smooth import constraints as spline_constraints

right = so.SurvivalData.right_censored
FINE = np.linspace(0, 9.3, 5001)
CEILING, FLOOR = stats.weibull_min(1.5, scale=7), stats.lognorm(1, scale=9)


def sample(seed, kind):
    case = random_data(np.random.default_rng(seed), kind, 2, most=60)
    case.right[case.right == 0] = 0.01
    case.left[np.isfinite(case.right) & (case.left == 0) & (kind in ("right", "entry"))] = 0.01
    return case


@quietly
@pytest.mark.parametrize("kind", KINDS)
def test_the_likelihood_is_that_of_the_curves_and_the_hazard_is_their_slope(kind):
    case = sample(2, kind)
    fit = so.fit(case.data(), so.chain(0, 1), "smooth")
    rows = case.data().to_frame()
    total = 0.0
    for row in rows.itertuples():
        curve = fit[row.group]
        chance = curve(row.left) - (curve(row.right) if row.event else 0)
        if row.left == row.right:
            chance = curve(row.time) * fit.hazard([row.time])[row.group].item()
        total += row.count * np.log(chance / curve(row.entry))
    assert fit.log_likelihood == pytest.approx(total, abs=1e-7)
    times = np.linspace(max(rows.entry.min(), 0), fit[0].last_time, 4001)
    assert np.exp(-integrate.cumulative_simpson(fit.hazard(times)[0], x=times, initial=0)) == pytest.approx(
        fit[0](times), abs=1e-6
    )


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # the search here, with SciPy 1.15
def test_an_unpenalised_fit_matches_a_search_over_a_spline_written_here(larynx):
    rows = larynx.to_frame()
    basis = BSpline([0] * 4 + [10.7] * 4, np.eye(4), 3)
    died = rows.event.to_numpy()
    group = rows.group.to_numpy() - 1
    values = basis(rows.time)
    integrals = basis.antiderivative()(rows.time)

    def loss(c):
        own = c.reshape(2, 4)[group]
        return rows["count"] @ ((integrals * own).sum(axis=1) - died * np.log((values * own).sum(axis=1)))

    search = optimize.minimize(
        loss, np.full(8, 0.1), bounds=[(1e-12, None)] * 8, method="SLSQP", options={"ftol": 1e-13}
    )
    fit = so.fit(larynx, method=so.Smooth(n_knots=0, smoothing=0))
    assert fit.log_likelihood == pytest.approx(-search.fun, abs=1e-6)
    expected = np.exp(-basis.antiderivative()([2, 5, 8]) @ search.x.reshape(2, 4).T)
    assert fit.survival([2, 5, 8]).to_numpy() == pytest.approx(expected, abs=1e-4)


def test_heavy_smoothing_tends_to_the_exponential_mle(larynx):
    table = so.datasets.load("larynx").groupby("stage").sum()
    rates = (table.died / table.years).to_numpy()
    for weight, tolerance in ((1e5, 1e-4), (1e12, 1e-8), (np.inf, 1e-8)):
        hazards = so.fit(larynx, so.chain(1, 2), so.Smooth(smoothing=weight)).hazard([0, 4, 9]).to_numpy()
        assert hazards == pytest.approx(np.tile(rates, (3, 1)), abs=tolerance)
    pooled = so.fit(larynx, so.chain(2, 1), so.Smooth(smoothing=np.inf), "CLOSED_FORM")
    assert pooled.survival([5]).to_numpy() == pytest.approx(np.exp(-5 * table.died.sum() / table.years.sum()))


@quietly
@pytest.mark.parametrize("kind", ["right", "entry"])
@pytest.mark.parametrize(
    "constraint", [None, so.chain(0, 1, order="hazard"), so.hazard(0).increasing(), so.hazard(1).decreasing()]
)
def test_piecewise_constant_hazards_are_those_of_pava(kind, constraint):
    check = so.fit(sample(4, kind).data(), constraint, so.Smooth(n_knots=4, smoothing=0, degree=0)).cross_check()
    assert "piecewise-exponential" in check.algorithm
    assert max(check.survival_difference, check.log_likelihood_difference) < 1e-6


def excesses(fit):
    """The values that each constraint keeps from being positive."""
    survival = fit.survival(FINE).to_numpy().T
    hazard = fit.hazard(FINE).to_numpy().T
    inside = (FINE >= 1.3) & (FINE <= 5.2)
    return {
        "usual": survival[0] - survival[1],
        "usual in a window": (survival[0] - survival[1])[inside],
        "hazard ratio": hazard[0] - 0.7 * hazard[1],
        "hazard in a window": (hazard[1] - hazard[0])[inside],
        "ceiling": survival[0] - CEILING.sf(FINE),
        "floor": FLOOR.sf(FINE) - survival[1],
        "point": survival[0, FINE >= 2] - 0.6,
        "decreasing": 100 * np.diff(hazard[0]),
        "convex": -1e4 * np.diff(hazard[0], 2),
        "concave in a window": 1e4 * np.diff(hazard[1, inside], 2),
    }


CONSTRAINTS = {
    "usual": so.chain(2, 1),
    "usual in a window": so.chain(2, 1).between(1.3, 5.2),
    "hazard ratio": so.hazard(1) <= 0.7 * so.hazard(2),
    "hazard in a window": so.chain(2, 1, order="hazard").between(1.3, 5.2),
    "ceiling": so.survival(1) <= CEILING,
    "floor": so.survival(2) >= FLOOR,
    "point": so.survival(1).at(2) <= 0.6,
    "decreasing": so.hazard(1).decreasing(),
    "convex": so.hazard(1).convex(),
    "concave in a window": so.hazard(2).concave().between(1.3, 5.2),
}


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_a_constraint_holds_at_all_times_and_binds(larynx, name):
    settings = so.Smooth(n_knots=6, smoothing=0.003)
    free = so.fit(larynx, None, settings)
    fit = so.fit(larynx, CONSTRAINTS[name], settings)
    assert excesses(free)[name].max() > 1e-4
    assert -1e-3 < excesses(fit)[name].max() < 2e-8
    assert len(fit.shadow_prices())


def test_a_step_function_bounds_on_both_sides_of_its_jumps(larynx):
    steps = so.fit(larynx)[2]
    times = np.concatenate([FINE, larynx.to_frame().query("time < 9").time.to_numpy()[:, None] - [0, 1e-7]], axis=None)
    assert (so.fit(larynx, so.survival(1) <= steps, "smooth")[1](times) - steps(times)).max() == pytest.approx(
        0, abs=1e-7
    )
    floor = (so.survival(1) >= steps).between(3)
    assert (steps(times) - so.fit(larynx, floor, "smooth")[1](times))[times >= 3].max() == pytest.approx(0, abs=1e-7)


def test_curves_that_cross_a_known_curve_between_checks_are_never_returned(larynx, monkeypatch):
    monkeypatch.setattr(spline_constraints.SplineConstraints, "tightened", lambda *_: None)
    with pytest.raises(so.SolverError, match="break the constraint"):
        so.fit(larynx, so.survival(1) <= so.fit(larynx)[2], "smooth")


@pytest.mark.parametrize("solver", CONIC)
def test_every_solver_gives_the_same_curves(larynx, solver):
    problem = so.problem(larynx, [so.chain(2, 1), so.hazard(1).convex()], "smooth")
    fit = problem.solve(solver)
    ours = problem.solve("NEWTON")
    assert fit.report.solver == solver and fit.report.refinement < 1e-5
    assert fit.survival(FINE).to_numpy() == pytest.approx(ours.survival(FINE).to_numpy(), abs=1e-6)


def test_it_is_a_program_like_any_other(larynx):
    problem = so.problem(larynx, so.chain(2, 1), "smooth")
    fit = problem.solve()
    raw = problem.to_cvxpy()
    assert raw.solve(solver="CLARABEL") == pytest.approx(fit.report.objective, abs=1e-5)
    assert problem.curves(raw).to_numpy() == pytest.approx(fit.survival().to_numpy(), abs=1e-4, nan_ok=True)
    assert so.compare_solvers(problem, ["NEWTON", "CLARABEL"]).difference.max() < 1e-5
    assert "spline coefficients, " in repr(problem)
    assert pickle.loads(pickle.dumps(fit)).survival([3]).equals(fit.survival([3]))


def test_custom_constraints_and_penalties_act_on_log_survival(larynx):
    bound = so.fit(larynx, so.survival(1).at(4.05) <= 0.5, "smooth").survival(FINE).to_numpy()
    for function in (lambda m: m.at(1, 4.05) <= np.log(0.5), lambda m: cp.exp(m.at(1, 4.05)) <= 0.5):
        assert so.fit(larynx, so.custom(function), "smooth").survival(FINE).to_numpy() == pytest.approx(bound, abs=1e-6)
    pulled = so.fit(larynx, method="smooth", penalty=lambda m: 50 * cp.square(m.at(1, 5) + 1))
    assert pulled.report.penalty == pytest.approx(50 * (np.log(pulled[1](5)) + 1) ** 2)
    assert pulled[1](5) < so.fit(larynx, method="smooth")[1](5) - 0.1


def test_the_smoothing_is_reported_and_follows_the_data():
    rng = np.random.default_rng(0)
    flat, humped = (
        so.fit(right(life, np.ones(2000)), method="smooth")
        for life in (rng.exponential(1, 2000), rng.lognormal(0, 1, 2000))
    )
    assert flat.smoothing.smoothing["time"] > 10 * humped.smoothing.smoothing["time"]
    times = np.array([0.2, 0.6, 2, 4])
    assert humped.hazard(times)["all"].to_numpy() == pytest.approx(
        stats.lognorm(1).pdf(times) / stats.lognorm(1).sf(times), rel=0.15
    )
    assert "Smoothing, chosen from the data" in repr(humped)
    again = so.fit(humped.data, method=humped.smoothing)
    assert again.survival(times).to_numpy() == pytest.approx(humped.survival(times).to_numpy(), abs=1e-9)
    assert "chosen" not in repr(again)


@quietly
@pytest.mark.parametrize("kind", KINDS)
def test_the_unit_of_time_and_counts_for_repeats_change_nothing(kind):
    case = sample(2, kind)
    times = np.array([1.0, 2, 3])
    fits = [
        so.fit(case.data(unit), so.chain(0, 1, order="hazard"), "smooth").survival(unit * times)
        for unit in (1, 1e-4, 3e7)
    ]
    rows = case.data().to_frame()
    if kind == "right":
        fits.append(
            so.fit(
                right("time", "event", "group", counts="count", data=rows), so.chain(0, 1, order="hazard"), "smooth"
            ).survival(times)
        )
    assert np.ptp([each.to_numpy() for each in fits], axis=0).max() < 1e-6


def test_summaries_intervals_and_plots_work_as_for_other_fits(larynx):
    fit = so.fit(larynx, so.chain(1, 2), "smooth")
    assert fit[1](fit.median()[1]) == pytest.approx(0.5, abs=1e-6)
    assert fit.rmst(9.3)[2] == pytest.approx(integrate.simpson(fit[2](FINE), x=FINE))
    assert fit.survival([10]).isna().iloc[0].tolist() == fit.hazard([10]).isna().iloc[0].tolist() == [False, True]
    assert fit.predict({"stage": [2, 1]}, [5]).to_numpy() == pytest.approx(fit.survival([5]).to_numpy()[:, ::-1])
    limits = fit.confidence_interval([5], method="bootstrap", n_resamples=20, seed=0)
    assert ((limits.lower < limits.estimate) & (limits.estimate < limits.upper)).all()
    assert fit.unconstrained.method == "npmle"
    assert [len(ax.get_legend().get_texts()) for ax in (fit.plot(at_risk=True, bands=True), fit.plot_hazard())] == [
        3,
        2,
    ]
    with pytest.raises(so.ConstraintError, match='Only a fit with method="smooth" has a hazard'):
        so.fit(larynx).hazard([1])


def test_a_group_without_events_has_no_hazard_to_speak_of():
    data = right(np.arange(1, 21), np.arange(20) % 2, np.arange(20) % 2)
    assert so.fit(data, so.chain(0, 1), so.Smooth(smoothing=1))[0](19) == pytest.approx(1, abs=1e-6)
    assert so.fit(data, so.chain(0, 1), "smooth")[0](19) > 0.8


@pytest.mark.parametrize(
    ("data", "constraint", "words"),
    [
        (right([1, 2, 3, 4], [1, 1, 1, 0]), None, 'so few events.*there are 3 at 3.*Use method="npmle"'),
        (right([0, 0, 0, 1, 2, 3], np.ones(6)), None, "atom at time 0.*start=0"),
        (so.SurvivalData.current_status([0, 1, 2, 3, 4, 5], [1, 1, 1, 0, 1, 1]), None, "had occurred by time 0"),
        (so.SurvivalData.current_status([1, 2, 3, 4, 5], np.ones(5)), None, "nobody is known to have lived"),
        (so.SurvivalData.size_biased([1, 2, 3, 4, 5], weight=np.sqrt), None, "size-biased"),
        (None, so.survival(1) <= 0.9, "infinite hazard at the start"),
        (None, so.survival(1) <= stats.weibull_min(0.5, scale=50), "infinite hazard at the start"),
        (None, so.chain(1, 2, order="second-order"), 'not linear in the hazard. Use method="npmle"'),
        (None, so.custom(lambda m: m.rmst(1, 5) <= 4), "area under a step function"),
        (None, so.custom(lambda m: m.survival[1] >= m.survival[2]), "not convex in log S"),
    ],
)
def test_what_no_smooth_curve_suits_is_refused(larynx, data, constraint, words):
    with pytest.raises(so.ConstraintError, match=words):
        so.fit(data or larynx, constraint, "smooth")


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        ([so.chain(1, 2), so.survival(1).at(2) <= 0.5, so.survival(2).at(3) >= 0.7], r"S\[1\] >= S\[2\]; S\[1\]\(2\)"),
        ([so.chain(1, 2), so.survival(1).at(3) >= 1], r"meet S\[1\]\(3\) >= 1, because no smooth curves"),
        (so.survival(1).at(20) <= 0, "reach 0"),
    ],
)
def test_constraints_that_no_spline_meets_are_named(larynx, constraints, words):
    with pytest.raises(so.InfeasibleError, match=words):
        so.fit(larynx, constraints, "smooth")


def test_a_few_events_at_zero_are_fine_and_heavy_ties_draw_a_warning():
    life = np.append(0, np.random.default_rng(0).exponential(2, 200))
    assert so.fit(right(life, np.ones(201)), method="smooth")["all"](2) == pytest.approx(np.exp(-1), abs=0.06)
    with pytest.warns(so.StochoptWarning, match="at time 1. A smooth curve cannot drop at once"):
        so.fit(right(np.ceil(life), np.ones(201)), method="smooth")


@pytest.mark.parametrize(
    "settings", [{"n_knots": -1}, {"n_knots": 2.5}, {"smoothing": np.nan}, {"smoothing": {"age": 1}}, {"degree": 4}]
)
def test_bad_settings_are_refused(larynx, settings):
    with pytest.raises(so.ConstraintError):
        so.fit(larynx, method=so.Smooth(**settings))


@pytest.mark.parametrize("shape", ["convex", "concave"])
def test_the_npmle_takes_curved_hazards(shape):
    """With equal gaps the third differences are plain ones."""
    data = right(np.arange(1, 8), [1] * 6 + [0], counts=[9, 2, 6, 1, 5, 2, 9])
    plain = so.custom(
        lambda m: (1 if shape == "convex" else -1) * cp.diff(cp.hstack([np.zeros(1), m.log_survival["all"]]), 3) <= 0
    )
    fit = so.fit(data, getattr(so.hazard(), shape)())
    assert fit.survival().to_numpy() == pytest.approx(so.fit(data, plain).survival().to_numpy(), abs=1e-6)
    assert fit.log_likelihood < so.fit(data).log_likelihood - 1


def awkward_samples():
    rng = np.random.default_rng(0)
    life = rng.weibull(2, 200)
    group = np.repeat([0, 1], [1000, 60])
    is_cured = rng.random(200) < 0.5
    return {
        "a cure fraction": right(np.where(is_cured, 30, life), ~is_cured),
        "an outlying time": right(np.append(life, 99_999), np.append(np.ones(200), 0)),
        "a late start": right(rng.normal(280, 10, 200), np.ones(200)),
        "a heavy tail": right(rng.pareto(0.5, 1000), np.ones(1000)),
        "an early spike": right(rng.weibull(0.3, 1000), np.ones(1000)),
        "two time scales": right(np.append(rng.exponential(1000, 1000), rng.weibull(3, 60)), np.ones(1060), group),
    }


@pytest.mark.parametrize("name", awkward_samples())
def test_the_knots_follow_awkward_times(name):
    fit = so.fit(awkward_samples()[name], method="smooth")
    times = fit.survival().index.to_numpy() * 0.999
    assert (fit.survival(times) - fit.unconstrained.survival(times)).abs().max(axis=None) < 0.08


def test_a_spline_that_cannot_follow_the_data_says_so():
    with pytest.warns(so.StochoptWarning, match="do not follow the data"):
        so.fit(awkward_samples()["a cure fraction"], so.survival().at(1) >= 0.1, so.Smooth(n_knots=0))


def test_the_bootstrap_of_an_unconstrained_smooth_fit_refits_it():
    fit = so.fit(awkward_samples()["a cure fraction"], method=so.Smooth(smoothing=np.inf))
    [row] = fit.confidence_interval([2], method="bootstrap", n_resamples=20, seed=0).itertuples()
    assert 0.9 < row.lower < row.estimate < row.upper
