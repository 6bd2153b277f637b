"""What presolve must find by itself. A later step would often hide its failure, at the cost of a failed solve."""

import numpy as np
import pytest
from solver_names import quietly

import stochopt as so

S, H, right = so.survival, so.hazard, so.SurvivalData.right_censored
DATA = right([1, 2, 3, 4], [1, 1, 1, 0])


def test_an_event_under_a_bound_of_one_gets_no_log_term():
    [program] = so.problem(DATA, S().at(1.5) >= 1).programs()
    assert program.weights.sum() == 2


def test_a_bound_of_zero_is_seen_by_the_envelope(monkeypatch):
    monkeypatch.setattr("stochopt.programs.presolve.chain._seen_past_a_forced_zero", None)
    [program] = so.problem(DATA, S().at(2.5) <= 0).programs()
    assert program.time.max() < 2


@quietly
@pytest.mark.parametrize("order", [H("a") <= 3 * H("b"), (H("a") <= H("b")).between(3)], ids=str)
def test_bounds_are_carried_only_along_the_usual_order(order):
    data = right([1, 4, 1, 4], [1, 0, 1, 0], list("aabb"))
    fit = so.fit(data, [order, S("a").at(4) <= 0.4, S("b").at(4) >= 0.6])
    assert fit.survival([4]).iloc[0].tolist() == pytest.approx([0.4, 0.6], abs=1e-6)


def test_bounds_that_cross_only_between_knots_conflict():
    ceiling, floor = (lambda t: np.interp(t, [0, 1.2, 2], [1, 0.5, 0.5])), (lambda t: np.where(t < 1.8, 0.55, 0.2))
    with pytest.raises(so.InfeasibleError, match="contradict each other"):
        so.problem(right([1, 2], [1, 1]), [S() <= ceiling, S() >= floor])
