import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stochopt as so
from stochopt import simulation

SCENARIO = simulation.Scenario({"z": stats.expon(scale=2), "a": stats.expon()}, {"z": 20, "a": 10})


def test_kaplan_meier_has_the_binomial_error():
    constant = {"half": lambda data: dict.fromkeys("za", lambda times: 0.5)}
    study = simulation.compare_estimators(
        SCENARIO, {"KM": lambda data: so.fit(data, method="swap"), **constant}, [1], n_replications=600, seed=0
    )
    km, half = study.query("method == 'KM'"), study.query("method == 'half'")
    assert km.truth.tolist() == pytest.approx(np.exp([-0.5, -1]))
    assert (abs(km.mse - km.truth * (1 - km.truth) / [20, 10]) < 3 * km.mse_error).all()
    assert (abs(km.bias) < 3 * km.bias_error).all()
    assert km.bias_error.tolist() == pytest.approx(np.sqrt(km.mse / 600).tolist(), rel=0.02)
    assert half.bias.tolist() == pytest.approx((0.5 - half.truth).tolist())
    assert [ax.get_title() for ax in simulation.plot(study, "bias")] == ["Group z", "Group a"]
    plt.close("all")


def test_coverage_and_width():
    table = pd.DataFrame({"group": ["a", "z"], "time": 1.0, "lower": 0.5, "upper": 0.7})
    study = simulation.compare_intervals(SCENARIO, {"fixed": lambda data: table}, [1], n_replications=5)
    assert study.coverage.tolist() == [1, 0]
    assert study.width.tolist() == pytest.approx([0.2, 0.2])


def test_one_seed_gives_one_study_for_any_number_of_jobs():
    tests = {
        "uniform": lambda data, seed: np.random.default_rng(seed).random(),
        "two": lambda data: {"no": 1.0, "yes": 0.0},
    }
    one, two = (
        simulation.compare_tests(SCENARIO, tests, alpha=[0.2, 0.5], n_replications=400, seed=3, n_jobs=n)
        for n in (1, 2)
    )
    assert (one == two).all(axis=None)
    assert one.method.unique().tolist() == ["uniform", "two: no", "two: yes"]
    assert one.power.tolist() == pytest.approx([0.2, 0.5, 0, 0, 1, 1], abs=0.07)
    assert len(simulation.plot(one)) == 2
    plt.close("all")


def test_failures_are_counted_and_reported():
    with pytest.warns(so.StochoptWarning, match=r"'fussy' failed in \d+ of 40.*ZeroDivisionError"):
        study = simulation.compare_tests(
            SCENARIO, {"fussy": lambda data, seed: 0 / (seed % 2)}, n_replications=40, seed=0
        )
    assert 5 < study.failed[0] < 35
    assert study.power[0] == 1


@pytest.mark.parametrize(
    "arguments", [({}, 5), ({"a": 3}, 5), ({"a": stats.expon()}, 0), ({"a": stats.expon()}, {"b": 1})]
)
def test_bad_scenarios(arguments):
    with pytest.raises(so.DataError):
        simulation.Scenario(*arguments)
