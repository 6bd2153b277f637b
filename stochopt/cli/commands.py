"""The subcommands that compare solvers and test. Each returns the text to print."""

import argparse

from stochopt.cli.cox import is_cox
from stochopt.cli.inputs import UsageError, has_order, load_data
from stochopt.cli.outputs import check_destinations, write_csv, write_plot
from stochopt.cli.problem import all_constraints, load_problem, model_of_test
from stochopt.front.comparison import compare_solvers, plot_comparison
from stochopt.inference.constraint_tests.constraint_test import constraint_test
from stochopt.inference.hypothesis_tests.ordering import ordering_test


def compare(options: argparse.Namespace) -> str:
    """Run several solvers on one problem, and return a row for each, followed by their messages."""
    check_destinations(options)
    problem = load_problem(options, load_data(options))
    table = compare_solvers(problem, options.solver, time_limit=options.time_limit)
    if options.output:
        write_csv(table, options.output)
    if options.plot:
        write_plot(lambda: plot_comparison(table)[0], options.plot)
    formats = {"log_likelihood": "{:.6f}".format, "iterations": "{:.0f}".format}
    shown = table.drop(columns=["subjects", "message"]).to_string(formatters=formats, float_format="{:.2g}".format)
    return "\n".join([shown, *(f"{name}: {message}" for name, message in table.message.items() if message)])


def test(options: argparse.Namespace) -> str:
    """Test equal curves against the order, by `ordering_test`."""
    if not has_order(options):
        raise UsageError('A test needs --order, as in --order "I >= II".')
    if is_cox(options) and (options.output or options.plot):
        raise UsageError("A test in a Cox model has no local statistics for --output or --plot.")
    check_destinations(options)
    data = load_data(options)
    shared = ("alternative", "statistic", "weights", "calibration", "window", "time_range", "seed")
    settings = {name: getattr(options, name) for name in shared}
    model = model_of_test(options, data)
    result = ordering_test(
        data, all_constraints(options, data), method=model, n_resamples=options.resamples, **settings
    )
    if options.output:
        write_csv(result.local.set_index("time"), options.output)
    if options.plot:
        write_plot(result.plot, options.plot)
    return repr(result)


def check(options: argparse.Namespace) -> str:
    """Test whether the data contradict the order, by `constraint_test`."""
    if not has_order(options):
        raise UsageError('There is no order to check. Give one, as in --order "I >= II".')
    check_destinations(options)
    data = load_data(options)
    model = model_of_test(options, data)
    result = constraint_test(
        data, all_constraints(options, data), method=model, n_resamples=options.resamples, seed=options.seed
    )
    if options.output:
        write_csv(result.local.set_index("constraint"), options.output)
    if options.plot:
        write_plot(result.plot, options.plot)
    return repr(result)
