import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import stochopt as so
from problems import CATALOGUE

right = so.SurvivalData.right_censored


def test_curves_are_unknown_past_the_data_unless_zero():
    fit = so.fit(right([1, 4, 1, 2], [1, 0, 1, 1], list("aabb")), so.chain("a", "b"))
    assert fit.survival([-1, 0.5, 4, 5]).to_numpy() == pytest.approx(
        np.array([[1, 1], [1, 1], [0.5, 0], [np.nan, 0]]), nan_ok=True, abs=1e-7
    )
    assert fit["b"](2) == 0
    assert fit["a"](np.inf, extend=True) == pytest.approx(0.5)
    assert fit.rmst(5).tolist() == pytest.approx([np.nan, 1.5], nan_ok=True)
    assert fit.median().tolist() == [1, 1]
    assert fit.quantile(0.9).tolist() == [np.inf, 2]


def test_extending_a_short_group_keeps_the_order():
    fit = so.fit(right([5, 6, 1], [1, 0, 0], list("aab")), so.chain("a", "b"))
    assert np.isnan(fit["b"](5))
    assert fit.survival([4, 5], extend=True)["b"].tolist() == pytest.approx([1, 0.5])


def test_mass_sits_at_the_right_end_of_an_interval():
    fit = so.fit(so.SurvivalData.interval_censored([0, 0], [1, 2], ["a", "b"]))
    assert fit.survival([0.9, 1, 1.9, 2]).to_numpy().T.tolist() == [[1, 0, 0, 0], [1, 1, 1, 0]]


def test_summaries_of_a_curve_that_follows_its_bound():
    fit = so.fit(right([3], [0]), so.survival() <= stats.expon())
    assert fit.median()["all"] == pytest.approx(np.log(2), abs=1e-6)
    assert fit.rmst(2)["all"] == pytest.approx(1 - np.exp(-2), abs=1e-8)
    stepped = CATALOGUE["park-2.7"].problem().solve()
    assert stepped.rmst(11)["all"] == pytest.approx(stepped["all"](np.arange(11)).sum(), abs=1e-7)
    assert stepped.median()["all"] == pytest.approx(6)


def test_bad_questions(larynx):
    fit = so.fit(larynx)
    for ask in (
        lambda: fit.quantile(50),
        lambda: fit.rmst(-1),
        lambda: fit.survival([np.nan]),
        lambda: fit[3],
    ):
        with pytest.raises(so.StochoptError):
            ask()


def test_a_fit_survives_pickling(larynx):
    fit = so.fit(larynx, [so.chain(1, 2), so.survival(1) <= stats.expon(scale=9)])
    assert (pickle.loads(pickle.dumps(fit)).survival(extend=True) == fit.survival(extend=True)).all(axis=None)


def test_labels_stay_text():
    labels = ["<b>x</b>", r"_$\bad{$"]
    problem = so.problem(right([1, 2, 3, 4], [1, 1, 0, 1], labels * 2), so.chain(*labels))
    fit = problem.solve()
    assert "<b>" not in fit._repr_html_() + problem._repr_html_()
    assert "&lt;b&gt;x" in fit._repr_html_()
    ax = fit.plot(at_risk=True)
    ax.figure.savefig(io.BytesIO())
    assert [text.get_text().replace(r"\$", "$") for text in ax.get_legend().get_texts()][:2] == labels
    plt.close("all")


def test_the_plot_draws_the_fit(larynx):
    fit, (_, ax) = so.fit(larynx, so.chain(1, 2)), plt.subplots()
    assert fit.plot(ax, at_risk=True) is ax
    times, values = next(line for line in ax.lines if line.get_label() == "2").get_data()
    assert values[1::2] == pytest.approx(fit[2](times[1::2]))
    assert times.max() == 9.3
    assert [row[0] for row in ax.artists[0].counts()[1]] == ["33", "17"]
    assert sum(line.get_alpha() is not None for line in ax.lines) == 2
    assert len(so.fit(so.SurvivalData.interval_censored([1, 4], [3, 6])).plot().patches) == 2
    plt.close("all")
