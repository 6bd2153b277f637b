"""What each subcommand does. Each returns the text to print."""

import argparse
from typing import Any

from stochopt import estimation
from stochopt.cli.inputs import load_constraints, load_data
from stochopt.cli.outputs import check_destinations, write_csv, write_plot
from stochopt.comparison import compare_solvers, plot_comparison


def fit(options: argparse.Namespace) -> str:
    check_destinations(options)
    data = load_data(options)
    result = estimation.fit(data, load_constraints(options, data.groups), options.method, options.solver)

    def draw() -> Any:
        from stochopt.results.plot import as_text

        ax = result.plot(at_risk=len(data.groups) <= 10)
        ax.set_xlabel(as_text(options.time or "Time"))
        if options.group and ax.get_legend():
            ax.get_legend().set_title(as_text(options.group))
        return ax

    if options.output:
        write_csv(result.survival(), options.output)
    if options.plot:
        write_plot(draw, options.plot)
    return repr(result)


def compare(options: argparse.Namespace) -> str:
    check_destinations(options)
    data = load_data(options)
    problem = estimation.problem(data, load_constraints(options, data.groups), options.method)
    table = compare_solvers(problem, options.solver, time_limit=options.time_limit)
    if options.output:
        write_csv(table, options.output)
    if options.plot:
        write_plot(lambda: plot_comparison(table)[0], options.plot)
    formats = {"log_likelihood": "{:.6f}".format, "iterations": "{:.0f}".format}
    shown = table.drop(columns=["subjects", "message"]).to_string(formatters=formats, float_format="{:.2g}".format)
    return "\n".join([shown, *(f"{name}: {message}" for name, message in table.message.items() if message)])
