"""Which values of a column are causes, and which censorings."""

import numpy as np
import pandas as pd
import pytest

import stochopt as so


def read(causes, **options):
    table = {"t": np.arange(len(causes)) + 1.0, "status": causes}
    return so.SurvivalData.competing_risks("t", "status", data=table, **options)


@pytest.mark.parametrize(
    ("values", "options", "causes"),
    [
        ([0, 2, 1, 1], {}, (1, 2)),
        ([3, 2, 1, 1], {"censored": 3}, (1, 2)),
        (["Censored", "relapse", "death"], {}, ("death", "relapse")),
        (["lost", "well", "relapse", "death"], {"censored": ["lost", "well"]}, ("death", "relapse")),
        (["relapse", "death"], {"censored": 0}, ("death", "relapse")),
        (pd.Categorical(["alive", "b"], ["alive", "b", "a"]), {}, ("b", "a")),
    ],
)
def test_causes(values, options, causes):
    assert read(values, **options).causes == causes


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([0, 1, None, 2], {}, r"'status'.*the cause is missing"),
        (["censored", "censord", "a", "b"], {}, r"row 1.*mistyped 'censored'.*'censord'"),
        (["censored", "a", "b"], {"censored": "cenosred"}, "did you mean 'censored'"),
        (["well", "relapse", "death"], {}, "Say which means a censoring"),
        ([0, 0], {}, "only censorings"),
        (list(range(40)), {}, "too many to be causes"),
    ],
)
def test_refusals(values, options, message):
    with pytest.raises(so.DataError, match=f"(?s){message}"):
        read(values, **options)


@pytest.mark.parametrize(
    ("value", "message"),
    [("lost to follow-up", "like a censoring"), ("NED", "like a censoring"), ("unknown", "of its own")],
)
def test_doubtful_causes_warn(value, message):
    with pytest.warns(so.StochoptWarning, match=message):
        assert value in read(["censored", "death", value]).causes


def test_an_unknown_cause_is_named_wherever_it_is_asked_for():
    data = so.SurvivalData.competing_risks([1, 2, 3, 4], ["relapse", "death"] * 2, list("aabb"), censored=0)
    fit = so.fit(data)
    for ask in (
        lambda: so.fit(data, so.chain("a", "b", cause="relaps")),
        lambda: fit.confidence_interval(1, cause="relaps"),
        lambda: fit.contrast("a", "b", times=[1], cause="relaps"),
        lambda: fit.confidence_band(cause="relaps"),
        lambda: fit.plot(cause="relaps"),
        lambda: so.ordering_test(data, ["a", "b"], cause="relaps"),
        lambda: so.fit(data, method=so.Cox(cause="relaps")),
    ):
        with pytest.raises((so.DataError, so.ConstraintError), match=r"'relaps'.*'relapse'"):
            ask()


@pytest.mark.parametrize(
    ("values", "message"), [([1, 2, 3], "every row counts as an event"), ([0, 1, 99], "of its own")]
)
def test_doubtful_codes_warn(values, message):
    with pytest.warns(so.StochoptWarning, match=message):
        read(values)


def test_current_status_includes_time_zero():
    counts = [30, 10, 60, 40, 15, 45]
    data = so.SurvivalData.competing_risks([0, 0, 0, 1, 1, 1], [1, 2, 0] * 2, left=0, counts=counts)
    assert so.fit(data).incidence([0, 1]).to_numpy() == pytest.approx(np.array([[0.3, 0.1], [0.4, 0.15]]), abs=1e-7)
