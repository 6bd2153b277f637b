"""The layout of a fit's plot, measured in the rendered figure."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.text import Text
from solver_names import quietly

import stochopt as so

right = so.SurvivalData.right_censored
pytestmark = quietly


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def chain_of(count, label="{}", scale=60, reverse=False):
    rng, group = np.random.default_rng(0), np.arange(15 * count) % count
    labels = [label.format(f"{each:02d}") for each in range(count)]
    data = right(rng.exponential(scale, len(group)), rng.random(len(group)) < 0.7, np.array(labels)[group])
    return so.fit(data, so.chain(labels[::-1] if reverse else labels) if count > 1 else None, "isotonic", "NEWTON")


def rendered(ax):
    ax.figure.canvas.draw()
    return ax.figure.canvas.get_renderer()


def is_inside(inner, outer):
    return (inner.p0 >= outer.p0 - 1).all() and (inner.p1 <= outer.p1 + 1).all()


@pytest.mark.parametrize("count", [1, 6, 12, 42])
@pytest.mark.parametrize("at_risk", [False, True])
def test_the_axes_keep_their_size_and_the_legend_stays_off_them(count, at_risk):
    ax = chain_of(count, "Tumour {}-50 mm, 10 or more positive nodes").plot(at_risk=at_risk)
    renderer = rendered(ax)
    assert ax.bbox.size / ax.figure.dpi == pytest.approx([5.4, 3.6], rel=0.1)
    assert is_inside(ax.get_tightbbox(renderer), ax.figure.bbox)
    assert count == 1 or not ax.get_legend().get_window_extent().overlaps(ax.bbox)


def test_many_groups_are_coloured_along_their_order():
    lines = [line for line in chain_of(42, reverse=True).plot().lines if line.get_label()[0] != "_"]
    assert [line.get_label() for line in lines] == [f"{each:02d}" for each in reversed(range(42))]
    assert (np.diff([np.dot(to_rgb(line.get_color()), [0.2126, 0.7152, 0.0722]) for line in lines]) > 0).all()


def test_the_table_follows_the_limits_and_the_ticks():
    fit = chain_of(2)
    ax = fit.plot(at_risk=True)
    ax.set_xlim(0, 36)
    ax.set_xticks([0, 12, 36])
    renderer, [table] = rendered(ax), ax.artists
    numbers = [each for each in table.parts(renderer) if isinstance(each, Text) and each.get_ha() == "center"]
    assert [int(each.get_text()) for each in numbers] == fit.at_risk([0, 12, 36]).n_at_risk.tolist()
    assert [each.get_position()[0] for each in numbers[:3]] == pytest.approx(
        ax.bbox.x0 + ax.bbox.width * np.array([0, 1 / 3, 1])
    )
    assert is_inside(table.get_window_extent(), ax.figure.bbox)


@pytest.mark.parametrize("layout", [None, "constrained", "tight", "afterwards"])
def test_in_subplots_nothing_is_cut_off_or_covered_and_the_users_limits_stay(layout):
    figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout=None if layout == "afterwards" else layout)
    axes[0, 0].set(xlim=(0, 50), ylim=(0.4, 1), xlabel="Months")
    for ax in axes.flat:
        chain_of(3).plot(ax, at_risk=True)
    if layout == "afterwards":
        figure.tight_layout()
    boxes = [ax.get_tightbbox(rendered(ax)) for ax in axes.flat]
    assert all(is_inside(box, figure.bbox) and box.count_overlaps(boxes) == 1 for box in boxes)
    assert (axes[0, 0].get_xlim(), axes[0, 0].get_ylim(), axes[0, 0].get_xlabel()) == ((0, 50), (0.4, 1), "Months")


def test_a_second_fit_adds_to_the_first():
    ax = chain_of(2).plot(at_risk=True)
    end = ax.get_xlim()[1]
    chain_of(2, scale=5).plot(ax, at_risk=True)
    rows = ax.artists[0].rows
    assert [row.label for row in rows] == ["00", "01", "00 (fit 2)", "01 (fit 2)"]
    assert len({row.line.get_color() for row in rows}) == 4 and ax.get_xlim()[1] == end
    with pytest.raises(so.DataError, match="cannot join"):
        chain_of(2).plot(ax, scale="log-log")
    ax.clear()
    assert chain_of(1).plot(ax, scale="log-log").get_xscale() == "log"


@pytest.mark.parametrize(
    ("scale", "expected"),
    [("cumulative-incidence", 0.75), ("cumulative-hazard", np.log(4)), ("log-log", np.log(np.log(4)))],
)
def test_the_other_scales(scale, expected):
    ax = so.fit(right([1, 2, 3, 4], [1, 1, 1, 0])).plot(scale=scale, bands=True, at_risk=[1, 2])
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(expected)
    assert expected < ax.get_ylim()[1] < expected + 1
    ax.figure.savefig(io.BytesIO(), format="pdf")


def test_colours_labels_and_marks_can_be_set(larynx):
    ax = so.fit(larynx).plot(colors={2: "red"}, labels=["I", "II"], censor_marks=False, legend=False, at_risk=[0, 5])
    assert [(line.get_label(), line.get_color()) for line in ax.lines] == [("I", "#0072B2"), ("II", "red")]
    assert ax.get_legend() is None and ax.artists[0].counts()[1] == [["33", "18"], ["17", "6"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colors": ["red"]}, "list of 2"),
        ({"colors": {1: "rd"}}, "'rd'"),
        ({"labels": {3: "x"}}, "Group 3"),
        ({"scale": "log"}, "log-log"),
    ],
)
def test_bad_options_are_named(larynx, options, message):
    with pytest.raises(so.StochoptError, match=message):
        so.fit(larynx).plot(**options)


def test_the_numbers_at_risk_with_late_entry_counts_and_weights():
    data = right([2, 3, 3, 5], [1, 0, 1, 0], entry=[1, 1, 2, 3], counts=[1, 2, 1, 4], case_weights=[9, 1, 1, 1])
    table = so.fit(data).at_risk([0, 1, 2, 3, 4, 9])
    assert table.iloc[:, 2:].to_numpy().T.tolist() == [[0, 3, 3, 3, 4, 0], [0, 0, 1, 2, 2, 2], [0, 0, 0, 2, 2, 6]]


def test_shared_axes_hold_the_curves_of_every_panel():
    axes = plt.subplots(1, 2, sharex=True, sharey=True, layout="constrained")[1]
    for ax, data in zip(axes, (right([1, 2, 2, 2], [1, 0, 0, 0]), right([3, 9], [1, 1]))):
        so.fit(data).plot(ax, scale="cumulative-incidence")
    assert axes[0].get_xlim()[1] > 9 and axes[0].get_ylim()[1] > 1


def test_groups_are_listed_in_their_order_and_a_list_that_could_mean_either_is_refused():
    fit = chain_of(3, reverse=True)
    assert [row.label for row in fit.plot(at_risk=True).artists[0].rows] == ["02", "01", "00"]
    with pytest.raises(so.DataError, match="give labels as a dict"):
        fit.plot(labels=["a", "b", "c"])
