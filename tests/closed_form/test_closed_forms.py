import numpy as np
import pytest
from solver_names import quietly

import stochopt as so
from problems import CATALOGUE
from problems.entry import MissingData
from problems.generators.paired_cases import PAIRS
from problems.known_answers.park_examples import BOUND, EVENTS, TIMES
from stochopt import closed_form


@quietly
@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.long
def test_program_and_closed_form_agree(pair):
    """A sample of the 500 data sets a pair that `python -m problems cross-checks` runs."""
    method, algorithm, build = PAIRS[pair]
    for seed in range(15 if method in ("pointwise", "projection") else 60):
        check = so.fit(*build(np.random.default_rng(seed)), method, "CLARABEL").cross_check()
        assert algorithm in check.algorithm
        assert check.survival_difference < 1e-5, seed
        assert check.log_likelihood_difference < 1e-4, seed


@quietly
@pytest.mark.parametrize("name", [name for name, entry in CATALOGUE.items() if entry.survival and name != "channing"])
def test_known_answers_through_the_closed_form(name):
    entry = CATALOGUE[name]
    try:
        fit = entry.problem().solve("CLOSED_FORM")
    except MissingData as reason:
        pytest.skip(str(reason))
    assert fit.report.solver == "CLOSED_FORM"
    assert fit.report.refinement < 1e-7
    assert {key: fit[key[0]](key[1]) for key in entry.survival} == pytest.approx(entry.survival, abs=entry.tolerance)


def test_parks_table_2_1():
    events, at_risk = closed_form.risk_table(TIMES, EVENTS, np.arange(1, 13))
    assert events.tolist() == [1, 1, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0]
    assert at_risk.tolist() == [10, 9, 7, 5, 4, 3, 2, 2, 2, 1, 1, 0]  # printed with 4 at time 6
    assert closed_form.kaplan_meier(events, at_risk) == pytest.approx([0.9, 0.8, *[0.69] * 6, *[0.34] * 4], abs=5e-3)
    survival, k = closed_form.bounded_above(events, at_risk, BOUND[1:])
    assert survival == pytest.approx([0.86, 0.71, 0.54, 0.54, 0.54, 0.40, 0.36, 0.32, *[0.16] * 4], abs=5e-3)
    increments = [-0.15, -0.18, -0.29, 0, 0, -0.29, -0.11, -0.12, -0.69, 0, 0, 0]
    assert np.diff(np.log(survival), prepend=0) == pytest.approx(increments, abs=5e-3)
    assert k.tolist() == [3, 3, 3, 3, 3, 3, 2, 2, 0, 0, 0, 0]
    dykstra = closed_form.dykstra_bounded_above(events, at_risk, BOUND[1:]).survival
    assert dykstra == pytest.approx([0.804, 0.609, *[0.32] * 6, *[0.16] * 4], abs=5e-4)
    masses = -np.diff(dykstra, prepend=1)[events > 0]
    assert np.log(masses).sum() + np.log(dykstra[[1, 2, 3, 4, 5, 10]]).sum() == pytest.approx(-13.22, abs=5e-3)


def test_dykstras_estimator_misses_the_maximum():
    table = closed_form.risk_table([1, 2, 3, 5], [1, 0, 0, 1], [1, 4, 5])
    for algorithm, expected in ((closed_form.dykstra_bounded_above, 0.0384), (closed_form.bounded_above, 0.05926)):
        first, fourth, fifth = algorithm(*table, [0.8, 0.4, 0.4]).survival
        assert (1 - first) * first**2 * (fourth - fifth) == pytest.approx(expected, abs=1e-5)


def test_dykstras_two_sample_estimator_on_his_pacemaker_data():
    table = so.datasets.load("pacemaker")
    grid = np.unique(table.months)
    events, at_risk = zip(*(closed_form.risk_table(rows.months, rows.died, grid) for _, rows in table.groupby("sex")))
    survival = closed_form.dykstra_two_sample(events, at_risk).survival
    assert survival[:, :-1] @ np.diff(grid) == pytest.approx([72.737, 68.609], abs=2e-3)


@pytest.mark.parametrize(
    ("constraints", "reason"),
    [
        (so.chain(1, 2).between(1, 5), r"S\[1\] >= S\[2\] on"),
        ([so.chain(1, 2), so.survival(1).at(5) >= 0.8], "a mix"),
        (so.hazard(1).increasing(), "increasing"),
    ],
)
def test_it_says_why_no_closed_form_applies(larynx, constraints, reason):
    with pytest.raises(so.SolverError, match=f"No closed form.*{reason}"):
        so.fit(larynx, constraints, solver="CLOSED_FORM")
    with pytest.raises(so.SolverError, match=reason):
        so.fit(larynx, constraints).cross_check()


def test_a_cross_check_notices_a_wrong_algorithm(larynx, monkeypatch):
    original = closed_form.two_sample
    monkeypatch.setattr(closed_form, "two_sample", lambda events, at_risk: original(events, at_risk + 1))
    check = so.fit(larynx, so.chain(1, 2)).cross_check()
    assert check.survival_difference > 0.01
    assert 0.01 < check.log_likelihood_difference < 1
    with pytest.raises(so.SolverError, match="failed the certificate"):
        so.fit(larynx, so.chain(1, 2), solver="CLOSED_FORM")


@pytest.mark.parametrize(
    "call",
    [
        lambda: closed_form.kaplan_meier([3], [2]),
        lambda: closed_form.risk_table([1.5], [1], [1, 2]),
        lambda: closed_form.bounded_above([1, 1], [2, 5], [1, 1]),
        lambda: closed_form.bounded_below([1, 1], [5, 2], [0.2, 0.9]),
        lambda: closed_form.turnbull([2], [1]),
        lambda: closed_form.isotonic_regression([1, 2], pairs=[(0, 2)]),
    ],
)
def test_closed_forms_check_their_arrays(call):
    with pytest.raises(so.DataError):
        call()


def test_a_risk_table_refuses_an_entry_after_the_exit():
    with pytest.raises(so.DataError, match="entry must not be after time"):
        so.closed_form.risk_table([1, 2], [1, 1], [1, 2], entry=[5, 5])
