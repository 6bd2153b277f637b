"""method= as a user's function."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from solver_names import quietly

import stochopt as so

ORDER = so.chain(1, 2)
right = so.SurvivalData.right_censored


def kaplan_meier(data, constraints):
    """Kaplan-Meier curves from the rows alone, made as a user's own estimator would."""
    curves = {}
    for group, rows in data.to_frame().groupby("group"):
        deaths, leaving = (each.groupby(rows.time).sum() for each in (rows["count"] * rows.event, rows["count"]))
        curves[group] = (1 - deaths / leaving[::-1].cumsum()[::-1]).cumprod()
    return pd.DataFrame(curves).sort_index().ffill().fillna(1.0)


def test_the_fit_is_not_certified_and_reports_its_largest_breach(larynx):
    fit = so.fit(larynx, ORDER, kaplan_meier)
    free = so.fit(larynx)
    curves = free.survival(extend=True)
    assert fit.survival().to_numpy() == pytest.approx(free.survival().to_numpy(), abs=1e-8, nan_ok=True)
    assert fit.log_likelihood == pytest.approx(free.log_likelihood)
    assert fit.report.violation == pytest.approx((curves[2] - curves[1]).max())
    assert (fit.method, fit.report.status, np.isnan(fit.report.gap)) == ("kaplan_meier", "not certified", True)
    assert f"not certified; the largest breach is of S[1] >= S[2] at time 6, by {fit.report.violation:.3g}" in repr(fit)
    assert fit.summary()["median"].tolist() == [6.5, 7.0]
    assert len(fit.plot(at_risk=True, bands=True).get_legend().get_texts()) >= 2
    for refused in (
        fit.shadow_prices,
        fit.cross_check,
        lambda: so.compare_solvers(so.problem(larynx, None, kaplan_meier)),
    ):
        with pytest.raises(so.StochoptError):
            refused()


@quietly
@pytest.mark.parametrize(
    "constraint",
    [
        *(so.chain(2, 1, order=order) for order in ("usual", "hazard", "second-order", "reversed-hazard")),
        so.chain(1, 2, order="reversed-hazard"),
        so.rmst(1, 8) >= so.rmst(2, 8) + 1,
        so.custom(lambda m: cp.abs(m.survival[1] - m.survival[2]) <= 0.05),
    ],
    ids=str,
)
def test_curves_that_obey_a_constraint_are_told_from_those_that_do_not(larynx, constraint):
    obeying = so.fit(larynx, constraint, lambda data, constraints: so.fit(data, constraints).survival())
    assert obeying.report.violation < 1e-7 and "they obey the constraints" in repr(obeying)
    assert so.fit(larynx, constraint, kaplan_meier).report.violation > 0.01


def test_a_breach_is_measured_in_survival(larynx):
    curves = so.fit(larynx).survival(extend=True)
    near = so.custom(lambda m: cp.abs(m.survival[1] - m.survival[2]) <= 0.05)
    expected = (curves[1] - curves[2]).abs().max() - 0.05
    assert so.fit(larynx, near, kaplan_meier).report.violation == pytest.approx(expected, abs=1e-5)
    # Masses (1/2, 0, 1/2) and (0, 1, 0): the first two values pool to a share of 1/3, which moves 1/3.
    data = right([1, 3, 2], np.ones(3), [1, 1, 2])
    assert so.fit(data, so.chain(1, 2, order="likelihood-ratio"), kaplan_meier).report.violation == pytest.approx(1 / 3)
    assert so.fit(data, so.chain(1, 2, order="second-order"), kaplan_meier).report.violation == pytest.approx(1 / 2)
    assert so.fit(data, so.chain(1, 2, order="reversed-hazard"), kaplan_meier).report.violation == pytest.approx(1)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_bootstrap_refits_by_the_function(larynx, n_jobs):
    options = {"method": "bootstrap", "n_resamples": 20, "seed": 1}
    mine = so.fit(larynx, ORDER, lambda data, constraints: so.fit(data, constraints, "isotonic", "NEWTON").survival())
    ours = so.fit(larynx, ORDER, "isotonic").confidence_interval([3.5], **options)
    assert mine.confidence_interval([3.5], n_jobs=n_jobs, **options).to_numpy() == pytest.approx(
        ours.to_numpy(), abs=1e-7
    )


def test_with_no_constraints_the_function_is_still_what_is_resampled(larynx):
    fit = so.fit(larynx, method=lambda data, _: kaplan_meier(data, None) ** 4)
    assert fit.confidence_interval([5], method="bootstrap", n_resamples=20, seed=0).upper[0] < 0.6
    assert fit.unconstrained.log_likelihood == pytest.approx(so.fit(larynx).log_likelihood)


def test_a_function_is_held_to_what_it_was(larynx):
    options = {"method": "bootstrap", "n_resamples": 10, "seed": 0}
    fits = []
    powers = np.array([2.0])
    for power in (2, 3):
        fits.append(so.fit(larynx, None, lambda data, _: kaplan_meier(data, None) ** power))  # noqa: B023
    mutable = so.fit(larynx, None, lambda data, _: kaplan_meier(data, None) ** powers[0])
    assert fits[0].confidence_interval([5], **options).equals(mutable.confidence_interval([5], **options))
    powers[0] = 3
    with pytest.raises(so.ConstraintError, match="no longer gives what it gave"):
        mutable.confidence_interval([5], **options)


def test_it_takes_part_in_a_simulation_study():
    scenario = so.simulation.Scenario({1: stats.expon(), 2: stats.expon()}, sizes=15)
    methods = {"ours": so.fit, "mine": lambda data: so.fit(data, ORDER, kaplan_meier)}
    study = so.simulation.compare_estimators(scenario, methods, [0.5], n_replications=5, seed=0)
    assert study.mse[:2].to_numpy() == pytest.approx(study.mse[2:].to_numpy(), abs=1e-7)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda table: table.assign(**{"x": 1.0}), "also has 'x'"),
        (lambda table: table[[1]], "no curve for group 2"),
        (lambda table: table.mask(table < 0.45, 0.9), "group 1 that rises: it is 0.9 at time 7.4"),
        (lambda table: 100 * table, r"group 1 that leaves \[0, 1\]"),
        (lambda table: table.mask(table < 0.6), "group 1 that is missing before the group's last observation"),
        (lambda table: pd.concat([table, table]), "distinct, finite times"),
        (lambda table: table.to_numpy(), "must return a DataFrame"),
        (lambda table: table.nothing, "raised AttributeError"),
    ],
)
def test_what_is_no_set_of_curves_is_named(larynx, spoil, words):
    with pytest.raises(so.DataError, match=words):
        so.fit(larynx, ORDER, lambda data, _: spoil(kaplan_meier(data, None)))


def test_row_numbers_as_times_and_an_unused_solver_draw_warnings(larynx):
    with pytest.warns(so.StochoptWarning, match="row numbers"):
        so.fit(larynx, None, lambda data, _: kaplan_meier(data, None).reset_index(drop=True))
    with pytest.warns(so.StochoptWarning, match="solver= has no effect"):
        so.fit(larynx, None, kaplan_meier, "SCS")
