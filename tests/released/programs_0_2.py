"""Programs written from the manual of release 0.2 (commit d281deb), using public names only.

results_0_2.json holds what each returned there. Neither file changes, unless a recorded result is
shown to be wrong. With that release installed, running this file prints the record.
"""

import inspect
import json
import re
import tempfile
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import programs_0_1
from programs_0_1 import command, four_groups, larynx, lengths, raised, visits
from scipy import stats

import stochopt as so

S, H, Data = so.survival, so.hazard, so.SurvivalData
PROGRAMS = {}
# Smooth inherited these from the estimators' base class; the manual never named them.
UNDOCUMENTED = {f"stochopt.Smooth.{name}" for name in ("as_it_was", "objection", "table_refit")}


def program(function):
    PROGRAMS[function.__name__] = function
    return function


def run(name):
    """A program's result as lists, dicts, text and numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.StochoptWarning)
        return plain(PROGRAMS[name]())


def plain(value):
    """A table comes with the list of its columns, so that a new or a moved one shows."""
    if isinstance(value, pd.DataFrame):
        return {"columns": [str(name) for name in value]} | programs_0_1.plain(value)
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return programs_0_1.plain(value)


def patients():
    """Made without random numbers, whose streams may change."""
    row = np.arange(120)
    age, quantile = 40 + row * 17 % 45, (row * 53 % 121 + 0.5) / 121
    return pd.DataFrame(
        {
            "years": np.round(-np.log(quantile) * 250 / age, 3),
            "died": (row % 7 > 0).astype(int),
            "age": age,
            "grade": [("low", "high")[each] for each in row % 2],
            "site": row // 2 % 2,
            "w": 0.5 + row % 5 / 2,
        }
    )


@program
def the_first_page():
    data, order = larynx(), so.chain(1, 2)
    fit = so.fit(data, order, time_limit=600)
    intervals = [fit.confidence_interval([2, 5]), fit.median_interval(), fit.rmst_interval(8)]
    return [fit, fit.summary(), fit.at_risk([0, 2, 4]), intervals, [sorted(each.attrs) for each in intervals]]


@program
def the_columns_of_older_tables():
    problem = so.problem(larynx(), so.chain(1, 2))
    fit, rats = problem.solve(time_limit=600), so.datasets.load("antibiotic")
    tables = [
        fit.shadow_prices(),
        fit.confidence_interval([5], method="bootstrap", n_resamples=20, seed=0),
        fit.rmst_interval(8, method="bootstrap", n_resamples=20, seed=0),
        fit.median_interval(method="bootstrap", n_resamples=20, seed=0),
        so.compare_solvers(problem, ["NEWTON"]),
        so.ordering_test(larynx(), [1, 2]).local,
        so.ordered_means("half_life", "dose", order=[200, 50, 25, 10, 5], data=rats),
    ]
    return [list(table) for table in tables]


@program
def rows_as_they_were_understood():
    table = patients()
    samples = [
        Data.right_censored("years", "died", ["grade", "site"], case_weights="w", covariates="age", data=table),
        Data.right_censored([3, 5, 8], [1, 0, 1], entry=[0, 1, 2], counts=[2, 1, 3]),
        Data.interval_censored([0, 2, 3], [3, 5, None], case_weights=[1, 2, 3], covariates={"x": [1, 2, 4]}),
        Data.current_status([1, 2, 2], [0, 1, 0], case_weights=[5, 2, 4], covariates={"x": [1, 2, 4]}),
        Data.size_biased([1.5, 0.9, 2.2], weight=lambda x: x, case_weights=[1, 2, 3]),
        Data.from_sksurv(np.array([(True, 3.0), (False, 5.0)], dtype="?,f8"), case_weights=[1, 3]),
    ]
    return [data.to_frame().head(4) for data in samples]


@program
def further_orders_and_shapes():
    exact = Data.right_censored((np.arange(30) * 11 % 17 + 1) / 2, np.ones(30), np.arange(30) % 2)
    on_larynx = [
        so.chain(2, 1, order="second-order"),
        so.chain(1, 2, order="reversed-hazard"),
        [so.chain(1, 2), so.rmst(1, 8) >= so.rmst(2, 8) + 1],
        so.rmst(2, 8) <= 5,
        so.chain(S(1).at(5), S(2).at(5)),
        H(1).convex(),
        H(2).concave(),
    ]
    return [[so.fit(larynx(), each) for each in on_larynx], so.fit(exact, so.chain(0, 1, order="likelihood-ratio"))]


@program
def groups_from_several_columns():
    table = patients().assign(grade=lambda rows: pd.Categorical(rows.grade, ["low", "high"], ordered=True))
    cells = Data.right_censored("years", "died", group=["grade", "site"], data=table)
    fits = [so.fit(cells, so.componentwise(cells)), so.fit(cells, so.componentwise(cells, reverse=["site"]))]
    return [fits, fits[0].groups, fits[0][("low", 1)](3)]


@program
def custom_constraints_on_other_scales():
    functions = [
        lambda m: cp.abs(m.survival[1] - m.survival[2]) <= 0.05,
        lambda m: m.log_cdf[1] <= m.log_cdf[2],
        lambda m: m.rmst(1, 8) >= m.rmst(2, 8) + 0.5,
    ]
    return [so.fit(larynx(), so.custom(function)) for function in functions]


@program
def penalties_and_parameters():
    fit = so.fit(larynx(), so.chain(1, 2), penalty=lambda m: 10 * cp.sum_squares(m.survival[1] - m.survival[2]))
    report, power = fit.report, cp.Parameter(nonneg=True)
    problem = so.problem(larynx(), so.custom(lambda m: m.log_survival[1] >= power * m.log_survival[2]))
    sweep = []
    for power.value in (1, 0.8):
        sweep.append(problem.solve())
    return [fit, report.log_likelihood, report.penalty, report.roughness, report.objective, report.fallbacks, sweep]


def halfway(data, constraints):
    ordered = so.fit(data, constraints, solver="NEWTON")
    times = ordered.survival().index
    return (ordered.survival(times) + ordered.unconstrained.survival(times)) / 2


@program
def an_estimator_of_ones_own():
    fit = so.fit(larynx(), so.chain(1, 2), method=halfway)
    return [fit.survival([2, 5]), fit.report.violation, fit.confidence_interval([5])]


@program
def the_program_and_its_variables():
    problem = so.problem(larynx(), so.chain(1, 2))
    raw, entries, [matrices] = problem.to_cvxpy(), problem.variables(), problem.programs()
    at_four = raw.var_dict["log_survival"][entries.query("group == 2 and time <= 4").index[-1]]
    changed = cp.Problem(raw.objective, [*raw.constraints, at_four >= -0.2])
    changed.solve(solver="CLARABEL")
    on_survival = so.problem(larynx(), so.chain(2, 1, order="second-order"))
    return [
        entries.head(4),
        problem.curves(changed).loc[[2, 4]].round(3),
        [matrices.coordinates, on_survival.programs()[0].coordinates, list(on_survival.to_cvxpy().var_dict)],
        matrices.hessian(matrices.start).shape,
        so.CvxpySolver("SCS").takes_any_program,
    ]


@program
def smooth_fits():
    fit = so.fit(larynx(), [so.chain(1, 2, order="hazard"), H(2).increasing()], method="smooth")
    settings = so.Smooth(n_knots=2, smoothing=0, degree=0)
    steps = so.fit(larynx(), so.chain(1, 2, order="hazard"), settings)
    exponential = so.fit(larynx(), so.chain(1, 2), so.Smooth(smoothing=np.inf))
    return [
        [fit.survival([2, 5]).round(3), fit.hazard([1, 5]).round(3), list(fit.smoothing.smoothing), fit.method],
        [steps, exponential, exponential.cross_check().survival_difference < 1e-6],
        [settings.n_knots, settings.smoothing, settings.degree, fit.plot_hazard().get_ylabel()],
    ]


@program
def orders_along_a_covariate():
    data = Data.right_censored("years", "died", "grade", covariates=["age"], data=patients())
    new = pd.DataFrame({"age": [50, 80], "grade": ["low", "high"]})
    orders = [S().decreasing_in("age"), S().increasing_in("age"), H().increasing_in("age"), H().decreasing_in("age")]
    fits = [so.fit(data, order, so.Smooth(n_knots=3, smoothing=1.0)) for order in orders]
    fit, resampling = fits[0], {"at": new, "n_resamples": 20, "seed": 0}
    intervals = [
        fit.confidence_interval([2], **resampling),
        fit.median_interval(**resampling),
        fit.rmst_interval(4, **resampling),
    ]
    return [
        [each.predict(new, [1, 5]).round(3) for each in fits],
        [fit.median(at=new).round(2), fit.quantile(0.25, at=new).round(2), fit.rmst(4, at=new).round(2)],
        [fit.hazard([1], at=new).round(3), [list(each) for each in intervals]],
        [[ax.get_ylabel() for ax in np.ravel(plot(along="age"))] for plot in (fit.plot, fit.plot_hazard)],
    ]


@program
def intervals_by_name():
    free, ordered = so.fit(larynx()), so.fit(visits(), so.chain(0, 1))
    return [
        [free.confidence_interval([3.5, 5], method=method) for method in ("beta", "plain", "log", "log-log")],
        [free.rmst_interval(8, method="plain"), free.median_interval(method="log")],
        [ordered.confidence_interval([2, 4]), so.fit(lengths(), so.chain(0, 1)).confidence_interval([3])],
    ]


@program
def bands_and_contrasts():
    fit = so.fit(larynx(), so.chain(1, 2))
    bands = [fit.confidence_band(1, 8, seed=0), fit.unconstrained.confidence_band(1, 8, method="equal-precision")]
    return [
        [[band.head(4), band.attrs["critical_value"]] for band in bands],
        [fit.contrast(1, 2, times=[2, 5], method=method) for method in ("auto", "beta", "normal")],
        [each.contrast(1, 2, rmst=8, kind="ratio", level=0.9) for each in (fit, fit.unconstrained)],
    ]


@program
def case_weights():
    data = Data.right_censored("years", "died", "site", case_weights="w", data=patients())
    fit = so.fit(data, so.chain(0, 1))
    return [fit, fit.summary(), fit.unconstrained.confidence_interval([3]), fit.contrast(0, 1, times=[3])]


@program
def tests_of_orders_and_constraints():
    checks = [
        so.constraint_test(larynx(), so.chain(2, 1), n_resamples=199, seed=0, alpha=0.1),
        so.constraint_test(four_groups(), so.chain("d", "a", "b"), seed=1, n_jobs=1),
    ]
    smooth = so.constraint_test(larynx(), so.chain(2, 1, order="hazard"), n_resamples=99, seed=0)
    tests = [
        so.ordering_test(larynx(), [1, 2], calibration="permutation", n_resamples=99, seed=0, n_jobs=1),
        so.ordering_test(visits(), [0, 1], n_resamples=99, seed=0),
    ]
    numbers = ["statistic", "pvalue", "critical_value", "constraint", "time"]
    return [
        [[[getattr(check, name) for name in numbers], check.local.head(3)] for check in checks],
        [isinstance(smooth, so.ConstraintTest), smooth.pvalue > 0.05, list(smooth.local), smooth.plot().get_xlabel()],
        [[test.statistic, test.pvalue, test.log_rank_pvalue, test.calibration, list(test.local)] for test in tests],
    ]


@program
def plots():
    fit, labels = so.fit(larynx(), so.chain(1, 2)), {1: "Stage I", 2: "Stage II"}
    scales = ("survival", "cumulative-incidence", "cumulative-hazard", "log-log")
    named = fit.plot(at_risk=[0, 5], bands="simultaneous", colors={1: "red", 2: "blue"}, labels=labels)
    bare = fit.plot(censor_marks=False, legend=False, unconstrained=False)
    return [
        [fit.plot(scale=scale).get_ylabel() for scale in scales],
        [[text.get_text() for text in named.get_legend().get_texts()], named.get_xticks(), bare.get_legend() is None],
    ]


@program
def simulation_with_covariates():
    laws = {"all": lambda x: stats.expon(scale=1 / (1 + x))}
    scenario = so.simulation.Scenario(laws, 60, stats.uniform(0, 4), covariates={"x": stats.uniform()})
    at, run = pd.DataFrame({"x": [0.3, 0.7]}), {"n_replications": 2, "seed": 1}

    def smooth(data):
        return so.fit(data, S().decreasing_in("x"), so.Smooth(n_knots=2, smoothing=1.0))

    limits = {"bootstrap": lambda data: smooth(data).confidence_interval([0.5], at=at, n_resamples=20, seed=0)}
    return [
        scenario.survival([0.5], at=at),
        list(so.simulation.compare_estimators(scenario, {"smooth": smooth}, [0.5], at=at, **run)),
        list(so.simulation.compare_intervals(scenario, limits, [0.5], at=at, **run)),
    ]


@program
def closed_forms_and_errors():
    calls = [
        lambda: so.fit(larynx(), time_limit=-1),
        lambda: so.fit(larynx(), [so.chain(1, 2, order="hazard"), so.chain(1, 2, order="second-order")]),
        lambda: so.fit(larynx(), method=lambda data, constraints: pd.DataFrame({1: [2.0], 2: [1.0]}, index=[1.0])),
    ]
    return [so.closed_form.likelihood_ratio([[1, 3, 1], [2, 1, 2]]), [raised(call) for call in calls]]


@program
def the_command():
    with tempfile.TemporaryDirectory() as folder:
        source, new, output = (Path(folder) / name for name in ("patients.csv", "new.csv", "out.csv"))
        patients().to_csv(source, index=False)
        pd.DataFrame({"id": ["p", "q"], "age": [50, 80]}).to_csv(new, index=False)
        by_site, smooth = ["--group", "site", "--order", "0 >= 1"], ["--smoothing", 1, "--knots", 3]
        crossed = ["--group", "grade", "--group", "site", "--componentwise", "--levels", "grade=low,high"]
        lines = [
            ["fit", *crossed, "--reverse", "site"],
            ["fit", *by_site, "--order-type", "second-order", "--case-weights", "w"],
            ["fit", "--decreasing-in", "age", *smooth, "--predict", new, "--times", 2, "--resamples", 20],
            ["fit", "--increasing-in", "age", "--covariate", "site", *smooth, "--predict", source],
            ["check", *by_site, "--resamples", 99, "--seed", 3],
            ["test", *by_site, "--calibration", "permutation", "--resamples", 99],
        ]
        results = []
        for name, *words in lines:
            status, _ = command(name, source, "--time", "years", "--event", "died", *words, "--output", output)
            results.append([status, pd.read_csv(output).iloc[:3, :6].round(3), pd.read_csv(output).shape[1]])
    return results


def interface():
    """That of release 0.1's programs, with the subcommand `check` and the settings of a smooth fit."""
    found = programs_0_1.interface()
    parameters = {
        title: [each for each in listed if not each[0].startswith("_")]
        for title, listed in found["parameters"].items()
        if title not in UNDOCUMENTED
    }
    parameters["stochopt.Smooth"] = [
        [each.name, each.kind.name, repr(each.default)] for each in inspect.signature(so.Smooth).parameters.values()
    ]
    flags = found["flags"] | {"check": sorted(set(re.findall(r"\[(--[\w-]+)", command("check", "--help")[1])))}
    modules = (so.closed_form, so.simulation, so.datasets)
    names = [*so.__all__, *(f"{module.__name__}.{name}" for module in modules for name in module.__all__)]
    return {"names": names, "parameters": parameters, "flags": flags}


if __name__ == "__main__":
    record = {name: run(name) for name in PROGRAMS} | interface()
    print("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items()) + "\n}")
