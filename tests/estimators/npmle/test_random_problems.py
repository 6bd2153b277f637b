import numpy as np
import pytest
from plain_npmle import plain_fit
from solver_names import needs_ecos, quietly

import stochopt as so
from problems.generators.random_cases import random_case

pytestmark = quietly
GRID = np.arange(0, 15, 0.13)


def curves(fit, unit=1.0, groups=None):
    table = fit.survival(GRID * unit, extend=True)
    return table[list(groups or fit.groups)].to_numpy()


@needs_ecos
@pytest.mark.parametrize("first", range(0, 500, 50))
@pytest.mark.long
def test_solvers_agree_constraints_hold_and_presentation_changes_nothing(first):
    for seed in range(first, first + 50):
        case = random_case(seed)
        rng = np.random.default_rng(seed)
        fit = so.fit(case.data(), case.constraints(), solver="CLARABEL")
        other = so.fit(case.data(), case.constraints(), solver="ECOS")
        assert curves(other) == pytest.approx(curves(fit), abs=1e-4), seed
        assert np.max([fit.report.refinement, other.report.refinement]) < 5e-5, seed
        assert np.max([case.worst_violation(fit), case.worst_violation(other)]) <= 1e-8, seed

        unit = rng.choice([1e-6, 365.25, 1e9])
        names = list(rng.permutation(list("wxyz")))[: len(fit.groups)]
        data = case.data(unit, names, rng.permutation(len(case.left)))
        again = so.fit(data, case.constraints(unit, names), solver="CLARABEL")
        assert curves(again, unit, names) == pytest.approx(curves(fit), abs=1e-6), seed


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("first", range(1000, 1200, 50))
@pytest.mark.long
def test_a_finer_grid_gives_the_same_maximum_and_no_larger_curve(first):
    compared = 0
    for seed in range(first, first + 50):
        case = random_case(seed)
        fit = so.fit(case.data(), case.constraints())
        if fit.log_likelihood == -np.inf:
            continue
        value, grid, survival = plain_fit(case, extra_times=[0.37, 1.91, 3.33])
        assert fit.log_likelihood == pytest.approx(value, abs=1e-4), seed
        if all(rule[0] in ("usual", "above", "below", "floor", "ceiling") for rule in case.rules):
            assert (survival - fit.survival(grid, extend=True).to_numpy().T).max() < 1e-3, seed
        compared += 1
    assert compared > 40


@pytest.mark.parametrize("seed", range(2000, 2060))
def test_extra_knots_change_no_curve(seed):
    case = random_case(seed)
    fit = so.fit(case.data(), case.constraints())
    finer = so.fit(case.data(), [case.constraints(), so.custom(lambda m: [], times=[0.37, 1.91, 3.33])])
    assert finer.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-7)
    if len({rule[0] for rule in case.rules} - {"usual", "above", "below", "floor", "ceiling"}) == 0:
        assert curves(finer) == pytest.approx(curves(fit), abs=1e-6)


@pytest.mark.parametrize("seed", range(3000, 3060))
def test_the_log_likelihood_is_that_of_the_curves_returned(seed):
    case = random_case(seed)
    fit = so.fit(case.data(), case.constraints())
    total = 0.0
    for row, (group, left, right) in enumerate(zip(case.group, case.left, case.right)):
        curve = fit[group]
        entered = 1.0 if case.entry is None else curve(case.entry[row])
        if entered == 0:  # a risk set that died out leaves 0 / 0, which only the limit defines
            assert np.isfinite(fit.log_likelihood)
            return
        before = -1 if case.kind == "current" and np.isfinite(right) else left - 1e-9 * (left == right)
        with np.errstate(divide="ignore"):
            total += np.log((curve(before) - (curve(right) if np.isfinite(right) else 0)) / entered)
    assert fit.log_likelihood == pytest.approx(total, abs=1e-6)
