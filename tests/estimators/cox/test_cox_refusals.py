"""What a Cox fit refuses or warns of, and whether the message names the term."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from plain_cox import STAGES, cohort, data_of
from pytest import approx

import stochopt as so

TABLE = cohort()
DATA = data_of(TABLE)
CHAIN = so.chain(*STAGES)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (5.0, "Covariate 'x' is constant"),
        (2 * TABLE.age - 7, "The term 'x' is collinear with 'age'"),
        (TABLE.age.astype("float32") / 3, "The term 'x' is collinear with 'age'"),
        (TABLE.sex.str.upper() + "x", "Level 'Mx' of 'x' is collinear with level 'm' of 'sex'"),
        (TABLE.stage, "Level 4 of 'stage' is collinear with 'x' and"),
        (TABLE.age.mask(TABLE.index == 7), "Covariate 'x', row 7: the covariate is missing"),
        (TABLE.sex.mask(TABLE.index == 7), "Covariate 'x', row 7: the covariate is missing"),
        (
            TABLE.age.astype(object).mask(TABLE.index == 7, "n/a"),
            r"Covariate 'x', row 7: expected a number \(got 'n/a'",
        ),
        (TABLE.age.map("{:.1f}".format).str.replace(".", ","), "Covariate 'x', row 0: expected a number"),
        (TABLE.sex.mask(TABLE.index == 7, "nan"), "Covariate 'x', row 7: this is a number among labels"),
        (-TABLE.time, "The coefficient of 'x'.* is infinite"),
        (TABLE.time < TABLE.time[TABLE.died].quantile(0.1), "The coefficient of 'x' is infinite"),
        (np.where(TABLE.died | (TABLE.index % 2 == 0), "a", "b"), "Nobody at level 'b' of 'x' had the event"),
        (np.where(TABLE.died | (TABLE.index % 2 == 0), "b", "a"), "Nobody at level 'a' of 'x' had the event"),
    ],
)
@pytest.mark.parametrize("solver", ["NEWTON", "CLARABEL"])
def test_a_term_that_cannot_be_fitted_is_named(column, message, solver):
    with pytest.raises(so.DataError, match=message):
        so.fit(data_of(TABLE.assign(x=column), ["age", "sex", "x"]), CHAIN, "cox", solver)


def test_a_term_that_is_constant_within_the_strata_is_named():
    with pytest.raises(so.DataError, match="'x' is constant within the strata of 'centre'"):
        so.fit(data_of(TABLE.assign(x=TABLE.centre**2), ["x", "centre"]), None, so.Cox(strata="centre"))


def test_an_order_or_a_bound_can_keep_a_level_without_events_finite():
    def without_events_at(stage):
        return data_of(TABLE.assign(died=TABLE.died & (TABLE.stage != stage)))

    with pytest.warns(so.StochoptWarning, match="level 3 of 'stage' had the event. Its hazard ratio is finite only"):
        fit = so.fit(without_events_at(3), CHAIN, "cox")
    assert np.isfinite(fit.coefficients()[["estimate", "lower", "upper"]]).all(axis=None)
    assert fit.plot_effect("stage").get_legend() is None  # there is no unconstrained fit to draw behind
    with pytest.raises(so.DataError, match="Nobody at level 1 of 'stage' had the event"):
        so.fit(without_events_at(1), CHAIN, "cox")
    with pytest.warns(so.StochoptWarning, match="finite only"):
        bounded = so.fit(without_events_at(1), [CHAIN, so.coefficient("stage", 2) <= 2], "cox")
    assert bounded.coefficients().estimate[2] == approx(2)
    assert so.ordering_test(without_events_at(1), CHAIN, method="cox", seed=0).pvalue < 0.01


def test_a_penalty_may_decide_between_collinear_terms_but_there_are_then_no_limits():
    data = data_of(TABLE.assign(twin=TABLE.age), ["age", "twin"], None)
    with pytest.warns(so.StochoptWarning, match="'twin' is collinear with 'age'.* The penalty alone decides"):
        fit = so.fit(data, None, "cox", penalty=lambda m: cp.sum_squares(m.coefficients))
    found = fit.coefficients()
    assert found.estimate[0] == approx(found.estimate[1]) and found.lower.isna().all()
    assert "There are no limits" in repr(fit)
    with pytest.raises(so.DataError, match="There are no limits"):
        fit.confidence_interval([2])
    with pytest.raises(
        so.DataError, match="Neither the data nor the penalty tell apart the effects of 'age' and 'twin'"
    ):
        so.fit(data, None, "cox", penalty=lambda m: cp.norm1(m.coefficients))


def test_new_rows_with_an_unseen_level_or_stratum_are_refused_and_lines_are_extrapolated():
    table = TABLE.assign(sex=pd.Categorical(TABLE.sex, ["f", "other", "m"]))
    fit = so.fit(data_of(table, ["age", "sex", "centre"]), CHAIN, so.Cox(strata="centre"))
    row = {"stage": 1, "age": 60, "sex": "f", "centre": 0}
    for change, message in [
        ({"sex": "x"}, "Column 'sex', row 0: expected one of the levels"),
        ({"sex": "other"}, "No subject has the level 'other' of 'sex'"),
        ({"centre": 0.5}, "No subject is in the stratum with 'centre' = 0.5"),
        ({"stage": 5}, "Column 'stage', row 0: the data have no such group"),
        ({"age": np.nan}, "Column 'age', row 0: the covariate is missing"),
    ]:
        with pytest.raises(so.DataError, match=message):
            fit.predict(row | change, [2])
    with pytest.warns(so.StochoptWarning, match="outside the range.*'age'.*Straight lines are extrapolated"):
        young, old = np.log(fit.predict(row | {"age": [60, 120]}, [2]).iloc[0])
    assert np.log(old / young) == approx(60 * fit.coefficients().estimate[0])


def test_a_standardised_curve_ends_with_a_stratum_unless_that_is_tiny():
    table = TABLE[(TABLE.centre != 0) | (TABLE.time < 1)].assign(died=lambda each: each.died & (each.centre != 0))
    fit = so.fit(data_of(table, ["age", "centre"]), None, so.Cox(strata="centre"))
    assert fit.survival([0.5, 4]).isna().to_numpy().tolist() == [[False] * 4, [True] * 4]
    assert "with the stratum with 'centre' = 0" in fit.survival([4]).attrs["notes"][0]
    assert fit.predict({"stage": 1, "age": 60, "centre": [0, 1]}, [4]).isna().iloc[0].tolist() == [True, False]
    with pytest.warns(so.StochoptWarning, match="inf then means only that it is not reached by that time"):
        assert (fit.summary().last_time == table.time[table.centre == 0].max()).all()

    tiny = pd.concat([table[table.centre != 0], table[table.centre == 0][:1]])
    limits = so.fit(data_of(tiny, ["age", "centre"]), None, so.Cox(strata="centre")).confidence_interval([4])
    assert (limits.lower > 0.01).all()


def test_a_stratum_that_is_entered_late_draws_a_warning():
    table = TABLE.assign(entry=2.0 * (TABLE.centre == 1)).query("time > entry")
    with pytest.warns(so.StochoptWarning, match="Nobody enters the stratum with 'centre' = 1 until time 2"):
        so.fit(data_of(table, ["age", "centre"], None, entry="entry"), None, so.Cox(strata="centre"))


@pytest.mark.parametrize(
    ("constraint", "method", "message"),
    [
        (so.survival(1).at(2) >= 0.5, "cox", "it is not about hazard ratios"),
        (CHAIN.between(1, 3), "cox", "the same at all times"),
        (so.custom(lambda m: m.at(1, 2) <= -1), "cox", "it reads the curves"),
        (so.chain(1, 2, order="second-order"), so.Cox(strata="stage"), "between baselines only usual orders"),
        (CHAIN, so.Cox(strata=["group", "sex"]), "the groups are the only strata"),
        (so.hazard().increasing_in("sex"), "cox", "The levels of 'sex' have no order"),
        (so.hazard().increasing_in("sex"), so.Cox(strata="sex"), "'sex' is among the strata"),
        (so.coefficient("agee") <= 1, "cox", "did you mean 'age'"),
        (so.coefficient("age", 3) <= 1, "cox", "is a number, with one coefficient"),
        (so.coefficient("stage") <= 1, "cox", "name one of its levels 1, 2, 3, 4"),
        (so.coefficient("sex", "f") <= 1, "cox", "'f' is the reference of 'sex'"),
        (so.coefficient("age", 500) <= 1, so.Cox(splines="age"), "is a spline, so name a value from"),
        (None, so.Cox(splines="sex"), "cannot be a spline"),
        (None, so.Cox(strata="centre"), "'centre' is not a covariate"),
        (so.coefficient("age") <= 1, "smooth", 'which is about a Cox model. Use method="cox"'),
        (so.hazard().convex_in("age"), "smooth", 'which is about a Cox model. Use method="cox"'),
        (None, "smooth", "'sex', whose levels have no order.*Use method=.cox."),
    ],
)
def test_what_does_not_suit_the_model_is_refused(constraint, method, message):
    with pytest.raises(so.ConstraintError, match=message):
        so.fit(DATA, constraint, method)


def test_constraints_in_conflict_are_named():
    constraints = [CHAIN, so.coefficient("age") >= 0, so.hazard(3) <= 0.5 * so.hazard(2)]
    with pytest.raises(so.InfeasibleError, match=r"each other: S\[2\] >= S\[3\]; hazard\[3\] <= 0.5 \* hazard\[2\]\.$"):
        so.fit(DATA, constraints, "cox")


def test_data_without_a_partial_likelihood_are_refused_with_the_methods_that_take_them():
    ends = np.floor(TABLE.time), np.where(TABLE.died, np.floor(TABLE.time) + 1, np.inf)
    with pytest.raises(so.ConstraintError, match='no partial likelihood. Use method="smooth".$'):
        so.fit(so.SurvivalData.interval_censored(*ends, covariates=TABLE.age), None, "cox")
    with pytest.raises(so.ConstraintError, match='no partial likelihood. Use method="npmle" or method="least-squares"'):
        so.fit(so.SurvivalData.size_biased(TABLE.time, TABLE.stage, weight=np.sqrt), CHAIN, "cox")


def test_a_shape_of_a_straight_line_and_labels_that_are_nearly_alike_draw_warnings():
    with pytest.warns(so.StochoptWarning, match="has no effect, as the term is a straight line"):
        so.fit(DATA, so.hazard().convex_in("age"), "cox")
    with pytest.warns(so.StochoptWarning, match="'M', 'm' differ only in case or spaces.* levels of 'sex'"):
        data_of(TABLE.assign(sex=TABLE.sex.mask(TABLE.index < 5, "M")))
    with pytest.warns(so.StochoptWarning, match="row 4: this looks like a missing value, but is taken as a level"):
        data_of(TABLE.assign(sex=TABLE.sex.mask(TABLE.index == 4, "NA")))


def test_what_only_other_fits_have_is_refused():
    fit = so.fit(DATA, CHAIN, "cox")
    for attempt in [
        lambda: fit.hazard([1]),
        lambda: fit.plot_hazard(),
        lambda: fit.smoothing,
        lambda: fit.confidence_band(),
        lambda: fit.confidence_interval([1], method="bootstrap"),
        lambda: fit.confidence_interval([1], method="log"),
        lambda: so.fit(data_of(TABLE, [])).coefficients(),
        lambda: so.fit(data_of(TABLE, [])).contrast(1, 2, times=[1], at={"age": 1}),
    ]:
        with pytest.raises(so.StochoptError):
            attempt()
