import numpy as np
import pytest
from scipy import stats
from solver_names import CONIC, quietly

import stochopt as so
from problems import CATALOGUE
from problems.entry import MissingData


@quietly
@pytest.mark.parametrize("solver", CONIC)
@pytest.mark.parametrize("name", [name for name, entry in CATALOGUE.items() if entry.survival or entry.log_likelihood])
def test_catalogue(name, solver):
    entry = CATALOGUE[name]
    try:
        fit = entry.problem().solve(solver)
    except MissingData as reason:
        pytest.skip(str(reason))
    assert fit.report.solver == solver
    if entry.log_likelihood is not None:
        assert fit.log_likelihood == pytest.approx(entry.log_likelihood, abs=1e-4)
    if entry.unconstrained_log_likelihood is not None:
        free = so.fit(fit.data, solver=solver)
        assert free.log_likelihood == pytest.approx(entry.unconstrained_log_likelihood, abs=1e-4)
    assert {key: fit[key[0]](key[1]) for key in entry.survival} == pytest.approx(entry.survival, abs=entry.tolerance)


@pytest.mark.parametrize("solver", CONIC)
def test_published_summaries(solver):
    assert CATALOGUE["larynx"].problem().solve(solver).median().tolist() == [7.4, 6.2]
    fit = CATALOGUE["pacemaker"].problem().solve(solver)
    assert fit.rmst(97).tolist() == pytest.approx([72.737, 68.609], abs=2e-3)
    assert fit.unconstrained.rmst(97).tolist() == pytest.approx([69.842, 70.837], abs=2e-3)
    assert CATALOGUE["park-2.7"].problem().solve(solver)["all"](7) == pytest.approx(0.36, abs=1e-8)


@pytest.mark.parametrize("solver", CONIC)
@pytest.mark.parametrize("size", [1, 7, 60, 400])
def test_no_constraints_give_kaplan_meier(solver, size):
    rng = np.random.default_rng(size)
    time = rng.exponential(size=size).round(2)
    event = rng.random(size) < 0.7
    expected = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf
    fit = so.fit(so.SurvivalData.right_censored(time, event), solver=solver)
    assert fit["all"](expected.quantiles) == pytest.approx(expected.probabilities, abs=1e-6)
