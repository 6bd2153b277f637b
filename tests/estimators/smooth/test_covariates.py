"""Orders along covariates, and results at new rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import stochopt as so
from stochopt.cli import main
from stochopt.constraints.rules.along_covariate import AlongCovariate

right = so.SurvivalData.right_censored
GRADES = ["low", "medium", "high"]
OLDER_IS_WORSE = so.survival().decreasing_in("age")
NEW = pd.DataFrame({"age": [45.0, 60, 75]}, index=["young", "middle", "old"])


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    size = 600
    table = pd.DataFrame(
        {"age": rng.uniform(40, 80, size), "dose": rng.random(size), "sex": np.resize(["f", "m"], size)}
    )
    table["grade"] = pd.Categorical(np.resize(GRADES, size), GRADES, ordered=True)
    life, seen = rng.exponential(1 / (table.age / 200 - 0.1)), rng.exponential(15, size)
    return table.assign(t=np.minimum(life, seen), e=life <= seen)


@pytest.fixture(scope="module")
def fit(table):
    return so.fit(right("t", "e", covariates="age", data=table), OLDER_IS_WORSE, "smooth")


def test_predictions_are_near_the_truth(fit):
    truth = np.exp(-np.outer([2, 5], NEW.age / 200 - 0.1))
    predicted = fit.predict(NEW, [2, 5])
    assert list(predicted) == list(NEW.index)
    assert predicted.to_numpy() == pytest.approx(truth, abs=0.06)


def test_free_levels_under_heavy_smoothing_in_time_are_pooled_exponential_rates(table):
    data = right("t", "e", covariates="grade", data=table)
    fit = so.fit(data, so.hazard().decreasing_in("grade"), so.Smooth(smoothing={"time": np.inf, "grade": 0}))
    sums = table.groupby("grade", observed=True)[["e", "t"]].sum()
    expected = so.closed_form.isotonic_regression(sums.e / sums.t, sums.t)
    assert len(set(expected)) < 3
    assert fit.hazard([1], at={"grade": GRADES}).to_numpy()[0] == pytest.approx(expected, rel=1e-6)


def test_quantiles_areas_and_hazards_agree_with_the_predictions(fit):
    times = np.linspace(0, 6, 601)
    survival = fit.predict(NEW, times)
    assert fit.rmst(6, at=NEW).to_numpy() == pytest.approx(integrate.simpson(survival, x=times, axis=0))
    assert integrate.simpson(fit.hazard(times, at=NEW), x=times, axis=0) == pytest.approx(
        -np.log(survival.iloc[-1]).to_numpy()
    )
    assert np.diag(fit.predict(NEW, fit.quantile(0.3, at=NEW))) == pytest.approx(0.7)
    assert fit.predict(NEW, [1000]).isna().all(axis=None) and fit.rmst(1000, at=NEW).isna().all()
    assert np.isinf(fit.quantile(1, at=NEW)).all()


@pytest.mark.parametrize("quantity", ["survival", "hazard"])
@pytest.mark.parametrize("direction", ["increasing_in", "decreasing_in"])
def test_an_order_holds_everywhere_beside_groups_and_other_covariates(table, quantity, direction):
    data = right("t", "e", "sex", covariates=["dose", "grade"], data=table)
    constraints = [
        getattr(getattr(so, quantity)(), direction)("dose"),
        so.chain("f", "m"),
        so.survival("m").at(3) >= 0.6,
    ]
    settings = so.Smooth(n_knots={"time": 1, "dose": 1}, smoothing=0.01)
    rows = pd.MultiIndex.from_product(
        [["f", "m"], GRADES, np.linspace(0.01, 0.99, 50)], names=["sex", "grade", "dose"]
    ).to_frame(index=False)
    times = np.append(np.linspace(0, 15, 61), 3)

    def excesses(fit):
        survival = fit.predict(rows, times).to_numpy().reshape(-1, 2, 3, 50)
        values = survival if quantity == "survival" else fit.hazard(times, at=rows).to_numpy().reshape(survival.shape)
        wrong_way = np.diff(values) * (1 if direction == "decreasing_in" else -1)
        return np.array([wrong_way.max(), np.diff(survival, axis=1).max(), (0.6 - survival[-1, 1]).max()])

    assert excesses(so.fit(data, None, settings)).min() > 1e-3
    assert excesses(so.fit(data, constraints, settings)).max() < 1e-8


def test_an_order_in_one_group_leaves_the_other_free(table):
    data = right("t", "e", "sex", covariates="age", data=table)
    fit = so.fit(data, so.survival("f").increasing_in("age"), "smooth")
    women, men = (fit.predict(NEW.assign(sex=sex), [3]).to_numpy()[0] for sex in "fm")
    assert np.ptp(women) < 1e-3 < 0.1 < men[0] - men[2]


def test_predictions_that_break_an_order_are_never_returned(table, monkeypatch):
    monkeypatch.setattr(AlongCovariate, "on_spline", lambda _, m: m.hazard["all"] >= 0)
    with pytest.raises(so.SolverError, match="break the constraint S increasing in age"):
        so.fit(right("t", "e", covariates="age", data=table), so.survival().increasing_in("age"), "smooth")


def test_no_unit_and_no_order_of_rows_matters(table, fit):
    shuffled = table.sample(frac=1, random_state=0)
    data = right(shuffled.t * 365, shuffled.e, covariates={"born": 2e9 - 3e7 * shuffled.age})
    other = so.fit(data, so.survival().increasing_in("born"), "smooth")
    predicted = other.predict(2e9 - 3e7 * NEW.age.to_numpy(), [730]).to_numpy()
    assert predicted == pytest.approx(fit.predict(NEW, [2]).to_numpy(), abs=1e-6)


def test_every_kind_of_censoring_takes_covariates(table):
    seen = np.random.default_rng(1).uniform(0, 10, len(table))
    life = np.random.default_rng(2).exponential(1 / (table.age / 200 - 0.1))
    late = life > seen / 5
    ages = {"age": table.age}
    for data in (
        so.SurvivalData.current_status(seen, life <= seen, covariates=ages),
        so.SurvivalData.interval_censored(np.floor(life / 2) * 2, np.ceil(life / 2) * 2, covariates=ages),
        right(
            life[late],
            np.ones(late.sum()),
            entry=np.where(seen < 3, 0, seen / 5)[late],
            covariates={"age": table.age[late]},
        ),
    ):
        predicted = so.fit(data, OLDER_IS_WORSE, "smooth").predict(NEW, [4]).to_numpy()[0]
        assert predicted == pytest.approx(np.exp(-4 * (NEW.age.to_numpy() / 200 - 0.1)), abs=0.09)


def test_intervals_at_new_rows(fit):
    options = {"at": NEW, "n_resamples": 30, "seed": 0}
    limits = fit.confidence_interval([2, 1000], **options)
    assert limits.row.tolist() == NEW.index.repeat(2).tolist() and limits.query("time > 2").lower.isna().all()
    assert limits.equals(fit.confidence_interval([2, 1000], n_jobs=2, **options))
    for each in (limits.dropna(), fit.median_interval(**options), fit.rmst_interval(5, **options)):
        assert ((each.lower < each.estimate) & (each.estimate < each.upper)).all()
        assert each.lower.is_monotonic_decreasing and each.upper.is_monotonic_decreasing
    with pytest.raises(so.DataError, match='only intervals are method="bootstrap"'):
        fit.confidence_interval([2], at=NEW, method="profile")


def test_rows_outside_the_range_are_counted_and_take_the_nearest_value(table, fit):
    with pytest.warns(so.StochoptWarning, match="2 of the 3 rows are outside .* 'age' from 40"):
        outside = fit.predict({"age": [20, 60, 100]}, [3])
    assert outside.equals(fit.predict([table.age.min(), 60, table.age.max()], [3]))


def test_results_by_group_are_refused_and_the_fit_still_prints(fit):
    for call in (
        fit.survival,
        fit.median,
        lambda: fit["all"],
        lambda: fit.confidence_interval([1]),
        lambda: fit.hazard([1]),
    ):
        with pytest.raises(so.DataError, match="a curve for each subject"):
            call()
    assert "Covariates: age from 40" in repr(fit) and "age" in fit._repr_html_()
    assert list(fit.summary()) == ["n", "events", "last_time"]
    assert fit.unconstrained.report.objective >= fit.report.objective - 1e-8


@pytest.mark.parametrize(
    ("change", "covariates", "words"),
    [
        ({"age": lambda t: t.age.mask(t.index == 3)}, "age", "Covariate 'age', row 3: the covariate is missing"),
        ({"age": 5}, "age", "'age' is constant"),
        ({"age": np.inf}, "age", "cannot be infinite"),
        ({"age": lambda t: t.age.astype(object).mask(t.index == 3, "old")}, "age", "row 3: expected a number"),
        ({}, ["age", "age"], "twice"),
        ({}, np.ones(600), "need names"),
        ({}, {"age": [1, 2]}, "lengths differ"),
    ],
)
def test_bad_covariates_are_named(table, change, covariates, words):
    with pytest.raises(so.DataError, match=words):
        right("t", "e", covariates=covariates, data=table.assign(**change))


@pytest.mark.parametrize("kind", [object, "category"])
def test_labels_without_an_order_are_refused_by_the_smooth_fit(table, kind):
    data = right("t", "e", covariates="sex", data=table.astype({"sex": kind}))
    with pytest.raises(so.ConstraintError, match=r"'sex', whose levels have no order.*group=.*Use method=.cox"):
        so.fit(data, method="smooth")


def test_the_limit_of_three_covariates_is_the_smooth_fits_own(table):
    data = right("t", "e", covariates=["age", "dose", "grade", "t"], data=table)
    with pytest.raises(so.ConstraintError, match="cannot take 4 covariates, but at most 3"):
        so.fit(data, method="smooth")


def test_what_cannot_take_covariates_says_so(table, larynx):
    data = right("t", "e", "sex", covariates=["age", "grade"], data=table)
    for method in ("npmle", "pointwise", lambda data, constraints: None):
        with pytest.raises(so.ConstraintError, match='cannot take covariates. Use method="smooth"'):
            so.fit(data, OLDER_IS_WORSE, method)
    with pytest.raises(so.DataError, match="takes no covariates"):
        so.ordering_test(data, ["f", "m"])
    with pytest.raises(so.ConstraintError, match="one for each subject"):
        so.fit(data, so.custom(lambda m: m.at("f", 1) <= -1), "smooth")
    with pytest.raises(so.ConstraintError, match="did you mean 'age'"):
        so.fit(data, so.survival().decreasing_in("Age"), "smooth")
    with pytest.raises(so.ConstraintError, match=r"Pass covariates=\['age'\]"):
        so.fit(larynx, OLDER_IS_WORSE, "smooth")
    fit = so.fit(data, None, so.Smooth(n_knots={"time": 0, "age": 0}, smoothing=1))
    for row, words in (
        ({"sex": "x"}, "no such group"),
        ({"grade": "worst"}, "one of the levels"),
        ({"age": None}, "missing"),
    ):
        with pytest.raises(so.DataError, match=words):
            fit.predict({"sex": "f", "age": 50, "grade": "low"} | row, [1])
    with pytest.raises(so.DataError, match="Column 'sex' is not in the data"):
        fit.predict(NEW, [1])


def test_plots_run_along_a_covariate_on_a_colour_scale(table):
    data = right("t", "e", "sex", covariates=["age", "grade"], data=table)
    fit = so.fit(data, OLDER_IS_WORSE, so.Smooth(n_knots={"time": 0, "age": 0}, smoothing=1))
    assert [ax.get_title("left") for ax in fit.plot()] == ["sex = f, grade = medium", "sex = m, grade = medium"]
    ax = fit.plot_hazard(along="grade", at={"sex": "m", "age": 50})
    times, drawn = ax.lines[2].get_data()
    assert drawn == pytest.approx(
        fit.hazard(times, at={"sex": "m", "age": 50, "grade": "high"})[0].to_numpy(), nan_ok=True
    )
    assert [label.get_text() for label in ax.figure.axes[-1].get_yticklabels()] == GRADES


def test_a_scenario_draws_covariates_and_a_study_reads_rows():
    scenario = so.simulation.Scenario(
        {"all": lambda x: stats.expon(scale=1 / x)}, 300, covariates={"x": stats.uniform(1, 3)}
    )
    rows = scenario.draw(0).to_frame()
    at = {"x": [1.5, 3.5]}
    assert stats.kstest(rows.time * rows.x, "expon").pvalue > 0.01
    study = so.simulation.compare_estimators(
        scenario, {"ours": lambda data: so.fit(data, method="smooth")}, [0.4], at=at, n_replications=4, seed=0
    )
    assert study.truth.to_numpy() == pytest.approx(np.exp([-0.6, -1.4])) and study.mse.max() < 0.01
    assert so.simulation.plot(study)[1].get_title() == "Row 1"


def test_the_command_predicts_what_python_does(table, tmp_path, capsys):
    table.to_csv(tmp_path / "in.csv", index=False)
    new = NEW.assign(grade="high", sex="m")
    new.rename(columns=str.title).to_csv(tmp_path / "new.csv", index=False)
    given = ["fit", str(tmp_path / "in.csv"), "--time", "t", "--event", "e", "--group", "sex", "--decreasing-in", "Age"]
    given += [
        "--covariate",
        "grade",
        "--levels",
        "grade=low,medium,high",
        "--hazard",
        "--smoothing",
        "1",
        "--knots",
        "1",
    ]
    results = ["--times", "2", "--rmst", "3", "--resamples", "3", "--output", str(tmp_path / "out.csv")]
    assert main([*given, *results, "--predict", str(tmp_path / "new.csv"), "--plot", str(tmp_path / "out.png")]) == 0
    assert "hazard increasing in age" in capsys.readouterr().out
    data = right("t", "e", "sex", covariates=["grade", "age"], data=table)
    expected = so.fit(data, so.hazard().increasing_in("age"), so.Smooth(1, 1)).predict(new, [2])
    written = pd.read_csv(tmp_path / "out.csv", index_col="time")
    assert list(written) == ["line 2", "line 3", "line 4"]
    assert written.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-7)
    assert main([*given, *results]) == 2 and "--predict FILE" in capsys.readouterr().err


def test_a_row_far_from_its_own_group_draws_a_warning(table):
    fit = so.fit(
        right("t", "e", table.age.to_numpy() > 60, covariates="age", data=table), method=so.Smooth(smoothing=1)
    )
    with pytest.warns(so.StochoptWarning, match="1 of the 2 rows lie well outside .* group False"):
        fit.predict({"age": [50, 75], "group": False}, [1])
