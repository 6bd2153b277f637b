"""Programs written from the manual of release 0.1 (commit e2c4c30), using public names only.

results_0_1.json holds what each returned there. Neither file changes, unless a recorded result is
shown to be wrong. With that release installed, running this file prints the record.
"""

import contextlib
import inspect
import io
import json
import pickle
import re
import tempfile
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import optimize, stats

import stochopt as so
from stochopt.cli import main

S, H, Data = so.survival, so.hazard, so.SurvivalData
TIMES = [0.1, 1, 2.2, 3.5, 5, 6.3, 9, 10]
PROGRAMS = {}


def program(function):
    PROGRAMS[function.__name__] = function
    return function


def run(name):
    """A program's result as lists, dicts, text and numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.StochoptWarning)
        return plain(PROGRAMS[name]())


def plain(value):
    if isinstance(value, so.Fit):
        return plain({"log_likelihood": value.log_likelihood, "survival": value.survival(TIMES)})
    if isinstance(value, pd.DataFrame):
        return {"index": plain(list(value.index))} | {str(name): plain(list(value[name])) for name in value}
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Series):
        return [plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return float(f"{value:.9g}") if isinstance(value, float) else value


def larynx():
    return Data.right_censored("years", "died", group="stage", data=so.datasets.load("larynx"))


def four_groups():
    """Made without random numbers, whose streams may change."""
    row = np.arange(48)
    return Data.right_censored((row * 37 % 53 + 1) / 5, row % 5 > 0, [list("abcd")[i] for i in row % 4])


def visits():
    row = np.arange(30)
    left = row * 7 % 6
    return Data.interval_censored(left, np.where(row % 7 == 0, np.nan, left + row % 4), row % 2)


def lengths():
    row = np.arange(24)
    return Data.size_biased((row * 11 % 17 + 1) / 2, row % 2, weight=lambda x: x)


def raised(call):
    try:
        call()
    except so.StochoptError as error:
        return [name for name in so.__all__ if name.endswith("Error") and isinstance(error, getattr(so, name))]
    return "nothing"


@program
def the_readme():
    fit = so.fit(larynx(), S(1) >= S(2))
    test = so.ordering_test(larynx(), [1, 2])
    ax = fit.plot(at_risk=True, bands=True)
    return [fit, fit.confidence_interval([2, 5]).estimate, test.statistic, test.pvalue, ax.get_ylabel()]


@program
def reading_a_fit():
    fit = so.fit(larynx(), so.chain(1, 2))
    return {
        "attributes": [fit.method, fit.groups, list(fit), len(fit.data), fit.data.groups],
        "report": [fit.report.solver, fit.report.status, fit.report.gap < 1e-5, fit.report.violation < 1e-8],
        "work": [fit.report.seconds > 0, fit.report.iterations > 0, fit.report.refinement < 1e-4],
        "survival": [fit.survival(), fit.survival([12], extend=True)],
        "curve": [fit[2](5), fit[2]([1, 10]), fit[2](10, extend=True), fit[2].last_time, fit[2].group],
        "summaries": [fit.median(), fit.quantile(0.25), fit.rmst(8), fit.rmst(10, extend=True)],
        "summary": fit.summary()[["n", "events", "median", "last_time", "last_survival"]],
        "unconstrained": fit.unconstrained,
        "prices": fit.shadow_prices().round(4),
        "check": [fit.cross_check().algorithm, fit.cross_check().survival_difference < 1e-7],
        "pickled": pickle.loads(pickle.dumps(fit)),
    }


@program
def kinds_of_data():
    outcomes = np.array([(True, 3.0), (False, 5.0), (True, 6.0)], dtype=[("died", bool), ("days", float)])
    samples = [
        Data.right_censored(["3", "5+", "8"]),
        Data.right_censored([3, 5, 8, 9], [2, 1, 2, 2], event_value=2, counts=[2, 1, 3, 1]),
        Data.right_censored([3, 5, 8, 1], [1, 0, 1, 1], entry=[0, 1, 2, 0], start=1.5),
        Data.right_censored(pd.to_timedelta([24, 96], "h"), ["dead", "alive"]),
        Data.interval_censored([None, 2, 3, 4], [3, 5, 3, None]),
        Data.current_status([1, 2, 2], ["no", "yes", "no"], counts=[5, 2, 4]),
        Data.size_biased([1.5, 0.9, 2.2], weight=lambda x: x),
        Data.from_sksurv(outcomes),
        Data.from_scipy({"a": stats.CensoredData([1, 2], right=[3]), "b": stats.CensoredData([5], left=[4])}),
    ]
    ordered = [so.fit(data, so.chain(0, 1)) for data in (visits(), lengths())]
    return [[repr(data), so.fit(data)] for data in samples] + ordered


@program
def the_constraint_language():
    control = so.fit(larynx())[2]
    on_larynx = [
        [so.chain(1, 2), S(1) <= stats.expon(scale=15), S(2).at(5) >= 0.65],
        H(1) <= H(2),
        H(1) <= 0.8 * H(2),
        [H(1) <= H(2), S(1) <= stats.expon(scale=6)],
        (H(1) <= H(2)).between(2, 6),
        (S(1) >= S(2)).between(5),
        S(1) == S(2),
        S(1).at(5) == 0.8,
        S(1) >= (lambda t: np.exp(-t / 20)),
        S(1) <= control,
        H(1).increasing(),
        H(2).decreasing(),
    ]
    on_four = [
        so.chain("a", "b", "c", "d"),
        so.tree("d", "a", "b"),
        so.umbrella("a", "b", "c", peak="b"),
        so.factorial([["a", "b"], ["c", "d"]]),
        [*so.chain("a", "b", order="hazard"), S("c") >= S("d")],
    ]
    fits = [so.fit(larynx(), each) for each in on_larynx] + [so.fit(four_groups(), each) for each in on_four]
    return [fits, [repr(each) for each in on_four]]


class AtLeastPowerOf(so.Constraint):
    """Some of its attributes have names that a later base class might want."""

    def __init__(self, longer, shorter, power):
        self.groups, self.rows, self.knots, self.window = (longer, shorter), power, None, "all"
        self.name, self.times = f"S[{longer}] >= S[{shorter}]^{power}", [4.5]

    def build(self, m):
        assert 4.5 in m.times or len(m.times) == 1
        return m.log_survival[self.groups[0]] >= self.rows * m.log_survival[self.groups[1]]


def capped_mean(m):
    widths = np.diff(np.minimum(np.append(m.times, 8), 8))
    return m.times[0] + widths @ cp.exp(m.log_survival[2]) <= 5


def within_a_factor(m):
    gap = cp.Variable()
    return [cp.abs(m.log_survival[1] - m.log_survival[2]) <= gap, gap <= 0.1]


@program
def custom_constraints():
    subclass = so.fit(larynx(), AtLeastPowerOf(1, 2, 0.8))
    functions = [
        so.custom(capped_mean),
        so.custom(within_a_factor),
        so.custom(lambda m: [m.at(group, 4.77) <= np.log(0.5) for group in m.groups], name="half"),
        so.custom(lambda m: m.log_survival[1] <= -m.times / 9, times=[0.5, 5.05]).between(0, 6),
    ]
    time_by_time = [
        AtLeastPowerOf(1, 2, 0.8),
        so.custom(lambda m: cp.max(m.log_survival[2] - m.log_survival[1]) <= 0),
        so.custom(lambda m: m.log_survival[1] >= -m.times.item() / 20),
    ]
    return [
        subclass,
        subclass.shadow_prices().groupby("constraint").multiplier.sum().round(3).to_dict(),
        [so.fit(larynx(), each) for each in functions],
        [so.fit(larynx(), each, "pointwise", "NEWTON") for each in time_by_time],
    ]


@program
def a_problem_is_solved_as_it_was_made():
    problems = []
    for power in (1, 0.8):
        constraint = so.custom(lambda m: m.log_survival[1] >= power * m.log_survival[2])  # noqa: B023
        problems.append(so.problem(larynx(), constraint))
    return [problem.solve() for problem in problems]


@program
def every_method():
    usual, hazard = so.chain("a", "b", "c", "d"), so.chain("a", "b", "c", "d", order="hazard")
    fits = [so.fit(four_groups(), usual, method, "NEWTON") for method in ("pointwise", "isotonic", "swap")]
    fits += [
        so.fit(four_groups(), hazard, method="projection"),
        so.fit(larynx(), H(1) >= stats.expon(scale=9), "projection"),
        so.fit(larynx(), H(1) <= stats.expon(scale=9), "projection"),
        so.fit(larynx(), [so.chain(1, 2), S(1) <= stats.expon(scale=9)], "pointwise"),
    ]
    return [fits, [fit.cross_check().algorithm for fit in fits], so.fit(visits(), so.chain(0, 1), "pointwise")]


class Unscaled:
    name = "unscaled Clarabel"

    def solve(self, program):
        x = cp.Variable(len(program.start))
        likelihood = program.linear @ x + program.weights @ cp.log(1 - cp.exp(program.differences @ x))
        cp.Problem(cp.Maximize(likelihood), [program.rows @ x <= program.limits]).solve(solver="CLARABEL")
        return so.Solution(x.value)


class Slsqp:
    name = "SLSQP"

    def solve(self, program):
        if program.cones or program.quadratic is not None:
            raise so.SolverError("Linear constraints only.")
        rows = np.vstack([program.rows.toarray(), program.differences.toarray()])
        limits = np.append(program.limits, np.full(len(program.weights), -1e-6))
        result = optimize.minimize(
            lambda x: -program.objective(x) / program.scale.max(),
            program.start,
            jac=lambda x: -program.gradient(x) / program.scale.max(),
            constraints=optimize.LinearConstraint(rows, ub=limits),
            method="SLSQP",
            options={"ftol": 1e-13, "maxiter": 1000},
        )
        return so.Solution(result.x, status=result.message, iterations=result.nit)


@program
def solvers():
    problem = so.problem(larynx(), so.chain(1, 2))
    choices = ["CLARABEL", "scs", so.CvxpySolver("SCS", eps_abs=1e-9), "NEWTON", "CLOSED_FORM", Unscaled(), Slsqp()]
    fits = [problem.solve(solver) for solver in choices]
    [matrices] = problem.programs()
    table = so.compare_solvers(problem, ["NEWTON", Slsqp(), "OSQP"])
    return {
        "fits": [[fit.report.solver, fit] for fit in fits],
        "closed form's prices": fits[4].shadow_prices().round(4),
        "protocol": isinstance(Slsqp(), so.Solver),
        "matrices": [matrices.rows.shape, matrices.curve, matrices.time, matrices.weights.sum(), matrices.constant],
        "cvxpy": round(problem.to_cvxpy().solve(solver="CLARABEL"), 4),
        "several": len(so.problem(larynx(), so.chain(1, 2), "pointwise").to_cvxpy()),
        "comparison": [table[["subjects", "status", "log_likelihood"]], list(table)[:10]],
        "plot": [ax.get_ylabel() for ax in so.plot_comparison(table)],
    }


@program
def intervals():
    """By named methods: the default may come to be a better one."""
    results = []
    for estimator in ("npmle", "pointwise"):
        fit = so.fit(larynx(), so.chain(1, 2), estimator)
        for method in ("pooled", "profile", "shifted", "reduced"):
            results.append(fit.confidence_interval([3.5, 5], method=method, level=0.9).round(5))
        # Uneven counts: where two outcomes are equally likely, the last bit of their shares decides NumPy's draws.
        rows = so.datasets.load("larynx")
        uneven = Data.right_censored("years", "died", "stage", counts=np.arange(len(rows)) % 7 + 1, data=rows)
        resampled = so.fit(uneven, so.chain(1, 2), estimator)
        for method, resampling in (("bootstrap", None), ("bias-corrected", "restricted"), ("shifted", "restricted")):
            table = resampled.confidence_interval([5], method=method, resampling=resampling, n_resamples=60, seed=1)
            results.append([table.round(5), table.attrs["method"], table.attrs["failed_resamples"]])
        results += [fit.median_interval(method="pooled"), fit.rmst_interval(8, method="pooled")]
    return results


@program
def ordering_tests():
    pacemaker = Data.right_censored("months", "died", "sex", data=so.datasets.load("pacemaker"))
    tests = [
        so.ordering_test(pacemaker, ["female", "male"]),
        so.ordering_test(pacemaker, S("male") >= stats.expon(scale=80)),
        so.ordering_test(pacemaker, ["female", "male"], alternative="crossing", window=(0.1, 0.9), alpha=0.1),
        so.ordering_test(larynx(), [1, 2], statistic="integral", weights="dt", time_range=(2, 7), seed=1),
        so.ordering_test([larynx(), larynx()], so.chain(1, 2), alternative="two-sided"),
        so.ordering_test(four_groups(), so.tree("a", "b", "c"), calibration="bootstrap", n_resamples=99, seed=2),
        so.ordering_test(lengths(), [0, 1], seed=3),
    ]
    numbers = ["statistic", "pvalue", "critical_value", "reverse_pvalue", "log_rank_pvalue", "wald_statistic"]
    return [[[getattr(test, name) for name in numbers], test.calibration, test.local.head(3)] for test in tests]


@program
def ordered_means():
    rats, doses = so.datasets.load("antibiotic"), [200, 50, 25, 10, 5]
    options = [{}, {"variance": "separate", "pooling": 3}, {"variance": 0.02, "combine": [[50, 25]]}]
    return [so.ordered_means("half_life", "dose", order=doses, data=rats, **each) for each in options]


@program
def closed_forms():
    forms = so.closed_form
    events, at_risk = forms.risk_table([1, 2, 2.5, 3], [1, 1, 0, 1], grid=[1, 2, 3])
    pair = [[2, 0], [1, 1]], [[4, 2], [4, 2]]
    return [
        forms.kaplan_meier(events, at_risk),
        [function(events, at_risk, [0.7, 0.6, 0.1]) for function in (forms.bounded_below, forms.bounded_above)],
        [function(*pair) for function in (forms.two_sample, forms.feltz_dykstra, forms.dykstra_kochar_robertson)],
        forms.pointwise(*pair),
        forms.turnbull([2, 3, 1], [2, 3, 3], counts=[1, 5, 5]),
        forms.pyramid([[0.8, 0.4], [0.4, 0.4]], sizes=[10, 10]),
        forms.isotonic_regression([3, 1, 2], weights=[1, 1, 3]),
    ]


@program
def simulation_studies():
    scenario = so.simulation.Scenario({"a": stats.expon(scale=1.2), "b": stats.expon()}, 20, stats.uniform(0, 4))
    run, order = {"n_replications": 10, "seed": 1}, so.chain("a", "b")
    estimators = {"pointwise": lambda data: so.fit(data, order, "pointwise", "NEWTON")}
    limits = {"shifted": lambda data: so.fit(data, order).confidence_interval([0.5], method="shifted")}
    tests = {"EL": lambda data, seed: so.ordering_test(data, order, calibration="bootstrap", seed=seed)}
    return [
        so.simulation.compare_estimators(scenario, estimators, [0.3, 0.7], **run),
        so.simulation.compare_intervals(scenario, limits, [0.5], **run),
        so.simulation.compare_tests(scenario, tests, alpha=0.5, **run),
    ]


@program
def errors_keep_their_classes():
    calls = [
        lambda: Data.right_censored([2, -1], [1, 1]),
        lambda: so.fit(larynx(), so.chain(1, 3)),
        lambda: so.problem(larynx(), so.chain(1, 2, order="hazard"), "isotonic"),
        lambda: so.problem(larynx(), so.custom(lambda m: cp.exp(m.at(1, 2)) >= 0.5)),
        lambda: so.problem(larynx(), [S(1).at(1) <= 0.3, S(1).at(2) >= 0.6]),
        lambda: so.fit(larynx(), solver="CLARABLE"),
        lambda: so.fit(larynx(), so.chain(1, 2).between(1, 5)).cross_check(),
        lambda: so.fit(larynx()).confidence_interval([1], level=95),
    ]
    return [raised(call) for call in calls]


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
    return status, printed.getvalue()


@program
def the_command():
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder) / "larynx.csv", Path(folder) / "out.csv"
        so.datasets.load("larynx").to_csv(source, sep=";", decimal=",", index=False)
        shared = [source, "--time", "years", "--event", "died", "--group", "stage", "--order", "1 >= 2"]
        results = [so.read_table(source).head(3), command("fit", source, "--time", "years")[0]]
        for words in (["fit", "--times", 2, 5], ["fit", "--hazard", "--method", "projection"], ["test"]):
            results += [command(words[0], *shared, *words[1:], "--output", output)[0], pd.read_csv(output)]
        results.append(command("compare", *shared, "--solver", "SCS", "--solver", "NEWTON")[0])
    return results


def interface():
    """Each public function's and method's parameters, and each subcommand's flags."""
    callables = {}
    for module in (so, so.closed_form, so.simulation, so.datasets):
        for name in module.__all__:
            value, title = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(value) or name in ("CvxpySolver", "Problem", "Program", "Scenario", "Solution"):
                callables[title] = value
            if inspect.isclass(value) and not issubclass(value, Exception):
                methods = inspect.getmembers(value, lambda each: inspect.isfunction(each) or inspect.ismethod(each))
                callables |= {f"{title}.{key}": each for key, each in methods if not key.startswith("_")}
    parameters = {
        title: [
            [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
            for each in inspect.signature(value).parameters.values()
        ]
        for title, value in callables.items()
    }
    flags = {
        name: sorted(set(re.findall(r"\[(--[\w-]+)", command(name, "--help")[1])))
        for name in ("fit", "test", "compare")
    }
    return {"names": so.__all__, "parameters": parameters, "flags": flags}


if __name__ == "__main__":
    record = {name: run(name) for name in PROGRAMS} | interface()
    print("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items()) + "\n}")
