"""Every kind of data, by every kind of constraint, by every method.

Rules are found in stochopt.constraints.rules and give their own examples, and methods come from
the catalogue, so a new one needs nothing here. `make combinations` runs them all; `make test-long` runs a sample.
"""

import importlib
import inspect
import itertools
import pkgutil
import re
import zlib

import numpy as np
import pytest
from example_rules import examples_of
from plain_model import PlainModel, Table
from plain_steps import PlainSteps
from solver_names import quietly

import stochopt as so
from problems.generators.competing_cases import competing_data, competing_table
from stochopt.algebra.scales import Scale
from stochopt.constraints import rules
from stochopt.constraints.clauses import resolve
from stochopt.constraints.rules import roles
from stochopt.constraints.rules.base import Rule
from stochopt.constraints.scale_choice import common_scale
from stochopt.data.curve_keys import CauseKey
from stochopt.estimators.catalogue import ESTIMATORS
from stochopt.observations.kinds import KINDS, observe

pytestmark = quietly
ALWAYS = (0, np.inf)
WINDOWS = [(1, 4), (2, np.inf), (0, 4)]
DATA = [
    (kind, late_entry, counts)
    for kind in ("right", "interval", "current", "biased", "exact")
    for late_entry in ([False, True] if kind in ("right", "interval") else [False])
    for counts in (False, True)
]

OF_CAUSES = [{}, {"entry": "entry"}, {"left": "left"}, {"case_weights": "weight", "id": "id"}]


def rule_classes():
    modules = [
        importlib.import_module(each.name) for each in pkgutil.iter_modules(rules.__path__, f"{rules.__name__}.")
    ]
    return [
        each
        for module in modules
        for _, each in inspect.getmembers(module, inspect.isclass)
        if issubclass(each, Rule) and each.__module__ == module.__name__ not in (Rule.__module__, roles.__name__)
    ]


def examples(longer, shorter):
    return [example for each in rule_classes() for example in examples_of(each, longer, shorter)]


def draw(rng, kind, late_entry, counts):
    """Three small groups with ties. The one declared to live longest does not always."""
    group = np.repeat(np.arange(3), rng.integers(2, 7, 3))
    step = rng.choice([0.5, 0.25])
    size = len(group)

    def times(mean):
        return step * np.ceil(rng.exponential(mean, size).clip(0, 8) / step)

    entry = np.full(size, -np.inf)
    if late_entry:
        entry = rng.choice([0, 1, 1.5]) + np.where(rng.random(size) < 0.6, 0, times(0.7))
    origin = np.maximum(entry, 0)
    life, seen = origin + times(rng.uniform(1.5, 4, 3)[group]), origin + times(4)
    counts = rng.integers(1, 5, size) if counts else np.ones(size, dtype=int)
    options = {"counts": counts, **({"entry": entry} if late_entry else {})}
    if kind == "biased":
        power = rng.choice([0.5, 1])
        data = so.SurvivalData.size_biased(life, group, weight=lambda x: x**power, **options)
        return data, Table(life, life, entry, counts, group, power)
    if kind in ("right", "exact"):
        seen = life if kind == "exact" else seen
        left, right = np.minimum(life, seen), np.where(life <= seen, life, np.inf)
        data = so.SurvivalData.right_censored(left, life <= seen, group, **options)
    elif kind == "current":
        left, right = np.where(life <= seen, -np.inf, seen), np.where(life <= seen, seen, np.inf)
        data = so.SurvivalData.current_status(seen, life <= seen, group, **options)
    else:
        first = np.minimum(seen, origin + times(1.5))
        exact = rng.random(size) < 0.2
        left = np.select([exact, life <= first, life <= seen], [life, origin, first], seen)
        right = np.select([exact, life <= first, life <= seen], [life, first, seen], np.inf)
        data = so.SurvivalData.interval_censored(left, right, group, **options)
    return data, Table(left, right, entry, counts, group)


def pytest_generate_tests(metafunc):
    if "case" in metafunc.fixturenames:
        names = [str(example) for example in examples(0, 1)]
        everything = metafunc.config.getoption("all_combinations")
        cases = list(
            itertools.product(DATA, names, ["always", "window"], ["alone", "paired"], range(3 if everything else 1))
        )
        # 11 shares no factor with the 4 settings of each example, so the sample moves through all of them.
        metafunc.parametrize(
            "case", cases if everything else cases[::11], ids=lambda case: re.sub("[(),']", "", str(case))
        )
    if "case_of_causes" in metafunc.fixturenames:
        pairs = [(0, 1), (CauseKey(1, 0), CauseKey(1, 1)), (CauseKey(2, 1), CauseKey(1, 1))]
        cases = [
            pytest.param((columns, example, window), id=f"{'+'.join(columns)} {example} {window}")
            for pair in pairs
            for example in examples(*pair)
            if isinstance(example, Rule) or pair == (0, 1)
            for columns in OF_CAUSES
            for window in [ALWAYS, *WINDOWS[:2]]
        ]
        metafunc.parametrize("case_of_causes", cases if metafunc.config.getoption("all_combinations") else cases[::17])


def constraints_of(rng, name, windowed, paired):
    def with_window(constraint, windowed):
        windowed = windowed and not (isinstance(constraint, Rule) and constraint.advice.why_no_window)
        return constraint, WINDOWS[rng.integers(len(WINDOWS))] if windowed else ALWAYS

    [example] = (each for each in examples(0, 1) if str(each) == name)
    chosen = [with_window(example, windowed)]
    if paired and isinstance(example, Rule):
        others = [each for each in examples(*[(0, 1), (1, 2)][rng.integers(2)]) if isinstance(each, Rule)]
        chosen.append(with_window(others[rng.integers(len(others))], rng.random() < 0.3))
    elif paired:  # one that adds no knots, as those would change what a custom constraint sees
        chosen.append((so.survival(1) >= so.survival(2), ALWAYS))
    return chosen


def assert_the_advice_works(message, data, constraints):
    advice = re.findall(r'method="([\w-]+)" works without (.*?)(?:, and |\.$)', message)
    advice += [(method, "") for method in re.findall(r'method="([\w-]+)"', message.partition(" Use ")[2])]
    assert advice, message
    for method, left_out in advice:
        try:
            so.problem(data, [each for each in constraints if str(each) not in left_out.split("; ")], method)
        except so.InfeasibleError:
            continue


def plain_model(data, table, chosen, constraints):
    """The plain model of the constraints, or None if no scale suits them; and whether NEWTON can take the program."""
    observations = observe(data)
    clauses = resolve(constraints, observations)
    scale = common_scale(observations, clauses)
    if scale is None:  # least squares alone may take it, and then only the constraints are checked
        scale = common_scale(observations, clauses, [Scale.SURVIVAL, Scale.LOG_CDF, Scale.LOG_MASS])
        return scale and PlainSteps(table, chosen, scale), False
    is_at_home = all(scale in clause.traits.linear_scales for clause in clauses)
    is_linear = is_at_home and all(isinstance(each, Rule) for each, _ in chosen) and table.power is None
    # An area gains by a drop at any time, so its maximum is not that of a finer grid.
    if (scale is Scale.LOG_SURVIVAL and is_at_home) or table.power is not None:
        return PlainModel(table, chosen), is_linear
    return PlainSteps(table, chosen, scale), is_linear


@pytest.mark.long
def test_a_combination_is_refused_with_advice_or_is_right(case):
    kind, name, windowed, paired, _ = case
    rng = np.random.default_rng(zlib.crc32(str(case).encode()))
    data, table = draw(rng, *kind)
    chosen = constraints_of(rng, name, windowed == "window", paired == "paired")
    constraints = [each.between(*window) for each, window in chosen]
    plain, is_linear = plain_model(data, table, chosen, constraints)
    solver = ["auto", "NEWTON" if is_linear else "auto"]

    for method, estimator in ESTIMATORS.items():
        try:
            fit = so.fit(data, constraints, method, solver[rng.integers(2)])
        except so.ConstraintError as refusal:
            assert_the_advice_works(str(refusal), data, constraints)
            continue
        except so.DataError as refusal:
            assert method == "cox" and re.search("is infinite|is constant|is collinear", str(refusal))
            continue
        except so.InfeasibleError as conflict:
            assert method == "cox" or "no smooth curves" in str(conflict) or has_no_finite_maximum(plain, data), method
            continue
        models = [plain]
        # On S it follows a bound between the knots, which PlainSteps cannot; but not if areas are constrained.
        if method == "least-squares" and not any(
            each.traits.is_about_areas for each in resolve(constraints, observe(data))
        ):
            models = [plain_model(data, table, [one], [its])[0] for one, its in zip(chosen, constraints)]
        for model in models:
            survival = fit.survival(np.maximum(model.grid, -1), extend=True).to_numpy().T
            assert model.distance_to_feasible(survival) < 1e-6, method
        if estimator.estimates.maximises_likelihood:
            assert_is_the_maximum(fit, survival, plain)


@pytest.mark.long
def test_with_competing_risks_it_is_refused_or_holds_and_adds_up(case_of_causes):
    """Each fit checks its own constraints. The plain model's maximum is in competing_risks/."""
    columns, example, window = case_of_causes
    table = competing_table(zlib.crc32(str(case_of_causes).encode()))
    table[["time", "left", "entry"]] *= 3
    data = competing_data(table, **columns)
    fits = {}
    for method in ESTIMATORS:
        try:
            fits[method] = so.fit(data, example if window == ALWAYS else example.between(*window), method)
        except so.ConstraintError as refusal:
            assert (
                re.search("competing.risks|takes no window|of one cause's hazard|at no time", str(refusal))
                or method == "cox"
            )
        except so.InfeasibleError as conflict:
            assert "drop only at" in str(conflict) or "is 1 until then" in str(conflict)
    fits.pop("cox", None)
    assert set(fits) <= {"npmle", "least-squares"}
    times = np.linspace(0, 1.1 * table.time.max(), 300)
    for fit in fits.values():
        incidences = fit.incidence(times, extend=True)
        assert (np.diff(incidences, axis=0, prepend=0) >= -1e-9).all()
        totals = incidences.T.groupby("group").sum().T + fit.survival(times, extend=True)
        assert totals.to_numpy() == pytest.approx(1, abs=1e-7)
        assert "npmle" not in fits or fit.log_likelihood <= fits["npmle"].log_likelihood + 1e-5


def has_no_finite_maximum(plain, data):
    """A solver's tolerance lends an impossible observation a tiny probability."""
    return plain.maximum(depth=500)[0] < so.fit(data).log_likelihood - 10


def assert_is_the_maximum(fit, survival, plain):
    if fit.log_likelihood == -np.inf:
        assert has_no_finite_maximum(plain, fit.data)
        return
    value, curves = plain.maximum()
    assert fit.log_likelihood == pytest.approx(value, abs=1e-4)
    # Maximisers can differ, but not in any event's chance of falling in its interval once that is reached.
    table = plain.table
    event = np.isfinite(table.right)
    group = table.group[event]
    left = plain.at(table.left[event])
    right = plain.at(table.right[event])
    left = left - (table.left == table.right)[event]
    reached = survival[group, left] > 1e-6
    ours, theirs = (each[group, right][reached] / each[group, left][reached] for each in (survival, curves))
    assert ours == pytest.approx(theirs, abs=2e-3)


def test_every_kind_of_observation_is_drawn():
    drawn = {type(observe(draw(np.random.default_rng(0), *kind)[0])) for kind in DATA}
    drawn |= {type(observe(competing_data(competing_table(0), **columns))) for columns in OF_CAUSES}
    assert drawn == set(KINDS)


def test_the_plain_model_notices_curves_that_break_a_constraint():
    data, table = draw(np.random.default_rng(0), "right", False, False)
    plain = PlainModel(table, [(so.survival(0).at(2) <= 0.01, ALWAYS)])
    assert plain.distance_to_feasible(so.fit(data).survival(np.maximum(plain.grid, -1), extend=True).to_numpy().T) > 0.1
