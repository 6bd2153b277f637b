import math

import numpy as np
import pytest
from scipy import optimize
from solver_names import CONIC

import stochopt as so

biased = so.SurvivalData.size_biased


def test_the_unconstrained_fit_takes_any_positive_weights():
    data = biased([1, 2, 4, 4, 1, 9], list("aaaabb"), weight={"a": lambda x: 1 / x, "b": math.sqrt})
    fit = so.fit(data)
    assert pytest.approx(np.array([[10 / 11, 8 / 11, 0], [0.25] * 3])) == fit.survival([1, 2, 4]).to_numpy().T
    assert fit.log_likelihood == pytest.approx(np.log([1 / 4, 1 / 4, 1 / 2, 1 / 2, 1 / 2, 1 / 2]).sum())
    assert fit.cross_check().survival_difference < 1e-7
    with pytest.raises(so.ConstraintError, match="never decrease.*group 'a'"):
        so.fit(data, so.chain("a", "b"))


@pytest.mark.parametrize("solver", CONIC)
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # the search's own steps, in SciPy 1.15
def test_the_ordered_fit_matches_a_search_over_the_masses(seed, solver):
    rng = np.random.default_rng(seed)
    values, group = rng.integers(1, 7, 12).astype(float), np.arange(12) % 2
    grid, powers = np.unique(values), rng.choice([0, 0.5, 1], 2)
    position, weights = np.searchsorted(grid, values), grid ** powers[:, None]

    def loss(flat):
        masses = flat.reshape(2, -1)
        return -np.log((weights * masses)[group, position] / (weights * masses).sum(axis=1)[group]).sum()

    best = optimize.minimize(
        loss,
        np.full(2 * len(grid), 1 / len(grid)),
        bounds=[(1e-12, 1)] * (2 * len(grid)),
        constraints=[
            {"type": "eq", "fun": lambda flat: flat.reshape(2, -1).sum(axis=1) - 1},
            {"type": "ineq", "fun": lambda flat: np.diff(flat.reshape(2, -1).cumsum(axis=1), axis=0)[0, :-1]},
        ],
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    data = biased(values, group, weight={0: lambda x: x ** powers[0], 1: lambda x: x ** powers[1]})
    fit = so.fit(data, so.chain(0, 1), solver=solver)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert (
        pytest.approx(1 - best.x.reshape(2, -1).cumsum(axis=1), abs=1e-4)
        == fit.survival(grid, extend=True).to_numpy().T
    )


def test_mass_stays_on_the_observed_values():
    fit = so.fit(biased([1, 2, 4], weight=lambda x: x), so.survival().at(3) <= 0.05)
    assert fit["all"]([2, 2.9, 3, 4]) == pytest.approx([0.05, 0.05, 0.05, 0])


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        (lambda x: x, "row 1: a weight must be positive.*it is 0"),
        (math.log, "row 0: a weight must be positive"),
        ({"a": abs}, "no function for group 'b'"),
        ([1, 1], "must be a function"),
    ],
)
def test_bad_weights(weight, message):
    with pytest.raises(so.DataError, match=message):
        biased([1, 0], ["a", "b"], weight=weight)


@pytest.mark.parametrize("method", ["pointwise", "isotonic", "swap", "projection"])
def test_other_methods_do_not_ignore_the_bias(method):
    with pytest.raises(so.ConstraintError, match='size-biased.*method="npmle"'):
        so.fit(biased([1, 2], [0, 1], weight=abs), so.chain(0, 1), method)
