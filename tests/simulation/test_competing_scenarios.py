"""Simulation studies of cumulative incidences."""

import numpy as np
import pytest
from scipy import stats

import stochopt as so
from stochopt import simulation

CAUSES = {"relapse": (0.4, stats.uniform()), "death": (0.6, stats.expon())}
SCENARIO = simulation.Scenario({"b": CAUSES, "a": CAUSES}, 40, stats.uniform(0, 4))


def test_the_draws_follow_the_truth():
    scenario = simulation.Scenario({"a": CAUSES}, 20_000, stats.uniform(0, 4))
    truth = scenario.incidence([0.5, 2])
    assert truth.to_numpy() == pytest.approx(np.array([[0.2, 0.6 * (1 - np.exp(-0.5))], [0.4, 0.6 * (1 - np.exp(-2))]]))
    fit = so.fit(scenario.draw(0))
    assert abs(fit.incidence([0.5, 2]) - truth).max().max() < 0.012
    assert abs(fit.survival([0.5, 2]) - scenario.survival([0.5, 2])).max().max() < 0.012


def test_the_order_lowers_the_error():
    order = so.chain("b", "a", cause="relapse")
    methods = {"free": so.fit, "ordered": lambda data: so.fit(data, order, "least-squares", "NEWTON")}
    study = simulation.compare_estimators(SCENARIO, methods, [0.5], cause="relapse", n_replications=60, seed=0)
    errors = study.groupby("method").mse.mean()
    assert study.truth.tolist() == pytest.approx([0.2] * 4)
    assert errors["ordered"] < 0.9 * errors["free"]


def test_intervals_must_be_of_the_studys_cause():
    methods = {
        "right": lambda data: so.fit(data).confidence_interval([0.5], cause="relapse"),
        "wrong": lambda data: so.fit(data).confidence_interval([0.5]),
    }
    with pytest.warns(so.StochoptWarning, match="the intervals have cause=None"):
        study = simulation.compare_intervals(SCENARIO, methods, [0.5], cause="relapse", n_replications=40, seed=0)
    assert study.failed.tolist() == [0, 0, 40, 40]
    assert (study.coverage[:2] > 0.85).all()


def test_probabilities_must_add_up():
    with pytest.raises(so.DataError, match="adding up to 1"):
        simulation.Scenario({"a": {**CAUSES, "death": (0.5, stats.expon())}}, 10)
