"""A panel for each cause."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import stochopt as so
from problems.generators.cohorts import Cohort


@pytest.fixture
def fit():
    table = Cohort([30, 30], [0.5, 0.5]).table(np.random.default_rng(0))
    causes = table.cause.map({0: "censored", 1: "$a_$", 2: "b"})
    yield so.fit(so.SurvivalData.competing_risks("time", causes, "group", data=table), so.chain(0, 1, cause="b"))
    plt.close("all")


def test_each_panel_draws_its_cause(fit):
    axes = fit.plot(bands=True, at_risk=True)
    axes[0].figure.canvas.draw()
    assert [ax.get_legend() is not None for ax in axes] == [False, True]
    for cause, ax in zip(fit.data.causes, axes):
        assert ax.get_ylabel().replace("\\", "").endswith(cause)
        for group in fit.groups:
            [line] = [each for each in ax.lines if each.get_label() == str(group)]
            assert np.nanmax(line.get_ydata()) == pytest.approx(fit.incidence()[cause, group].max())


def test_one_cause_and_given_axes(fit):
    _, axes = plt.subplots(1, 3, figsize=(18, 4), layout="constrained")
    assert fit.plot(axes[0], cause="b") is axes[0]
    assert fit.plot(axes[1:]).tolist() == axes[1:].tolist()
    with pytest.raises(so.DataError, match="There are 2 causes"):
        fit.plot(axes)
    assert fit.plot(scale="survival").get_ylabel().startswith("Survival")
