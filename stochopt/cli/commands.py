"""What each subcommand does. Each returns the text to print."""

import argparse
from typing import Any

import pandas as pd

from stochopt.cli.inputs import UsageError, load_data
from stochopt.cli.orders import load_constraints
from stochopt.cli.outputs import check_destinations, write_csv, write_plot
from stochopt.front.comparison import compare_solvers, plot_comparison
from stochopt.front.fit import Fit
from stochopt.front.problem import Problem
from stochopt.inference.hypothesis_tests.ordering import ordering_test


def fit(options: argparse.Namespace) -> str:
    check_destinations(options)
    data = load_data(options)
    result = Problem(data, load_constraints(options, data), options.method).solve(options.solver)
    tables = _fit_tables(result, options)

    def draw() -> Any:
        from stochopt.plotting.style import as_text

        ax = result.plot(at_risk=len(data.groups) <= 10, bands=options.bands and options.level)
        ax.set_xlabel(as_text(options.time or "Time"))
        if options.group and ax.get_legend():
            ax.get_legend().set_title(as_text(", ".join(options.group)))
        return ax

    if options.output:
        write_csv(result.survival(), options.output)
    if options.plot:
        write_plot(draw, options.plot)
    return "\n\n".join(["\n".join(result._heading()), *tables])


def _fit_tables(result: Fit, options: argparse.Namespace) -> list[str]:
    settings = {"method": options.interval, "level": options.level, "resampling": options.resampling}
    settings |= {"n_resamples": options.resamples, "seed": options.seed}
    summary, parts = result._counts_and_medians(), []
    # Limits for interval-censored data are slow, so they wait until intervals are asked for.
    if result._observations.has_standard_errors or options.times or options.interval != "auto":
        summary = result._with_median_limits(result.median_interval(**settings))
    if options.times:
        parts.append(("Survival", result.confidence_interval(options.times, **settings).set_index(["group", "time"])))
    if options.rmst is not None:
        parts.append((f"Restricted mean up to {options.rmst:g}", result.rmst_interval(options.rmst, **settings)))
    titled = [
        f"{title}, with {100 * options.level:g}% intervals ({table.attrs['method']}):\n{_with_notes(table)}"
        for title, table in parts
    ]
    return [_with_notes(summary), *titled]


def _with_notes(table: pd.DataFrame) -> str:
    notes = (f"Note: {note}" for note in table.attrs.get("notes", []))
    return "\n".join([table.to_string(float_format="{:.6g}".format), *notes])


def compare(options: argparse.Namespace) -> str:
    check_destinations(options)
    data = load_data(options)
    problem = Problem(data, load_constraints(options, data), options.method)
    table = compare_solvers(problem, options.solver, time_limit=options.time_limit)
    if options.output:
        write_csv(table, options.output)
    if options.plot:
        write_plot(lambda: plot_comparison(table)[0], options.plot)
    formats = {"log_likelihood": "{:.6f}".format, "iterations": "{:.0f}".format}
    shown = table.drop(columns=["subjects", "message"]).to_string(formatters=formats, float_format="{:.2g}".format)
    return "\n".join([shown, *(f"{name}: {message}" for name, message in table.message.items() if message)])


def test(options: argparse.Namespace) -> str:
    if not options.order and not options.componentwise:
        raise UsageError('A test needs --order, as in --order "I >= II".')
    check_destinations(options)
    data = load_data(options)
    shared = ("alternative", "statistic", "weights", "calibration", "window", "time_range", "seed")
    settings = {name: getattr(options, name) for name in shared}
    result = ordering_test(data, load_constraints(options, data), n_resamples=options.resamples, **settings)
    if options.output:
        write_csv(result.local.set_index("time"), options.output)
    if options.plot:
        write_plot(result.plot, options.plot)
    return repr(result)
