"""What each subcommand does. Each returns the text to print."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from stochopt.cli.inputs import UsageError, covariate_names, load_data
from stochopt.cli.new_rows import PredictFile
from stochopt.cli.orders import load_constraints
from stochopt.cli.outputs import check_destinations, write_csv, write_plot
from stochopt.data.survival_data import sample_of
from stochopt.estimators.smooth.settings import Smooth
from stochopt.front.comparison import compare_solvers, plot_comparison
from stochopt.front.display import heading
from stochopt.front.fit import Fit
from stochopt.front.problem import Problem
from stochopt.inference.constraint_tests.constraint_test import constraint_test
from stochopt.inference.hypothesis_tests.ordering import ordering_test
from stochopt.plotting.style import as_text


def fit(options: argparse.Namespace) -> str:
    check_destinations(options)
    if options.keep and not options.predict:
        raise UsageError("--keep goes with --predict.")
    if covariate_names(options):
        return _fit_with_covariates(options)
    if options.predict:
        raise UsageError("--predict needs a --covariate.")
    data = load_data(options)
    result = Problem(data, load_constraints(options, data), _method(options)).solve(options.solver)
    tables = _fit_tables(result, options)

    def draw() -> Any:
        ax = result.plot(at_risk=len(data.groups) <= 10, bands=options.bands and options.level)
        ax.set_xlabel(as_text(options.time or "Time"))
        if options.group and ax.get_legend():
            ax.get_legend().set_title(as_text(", ".join(options.group)))
        return ax

    if options.output:
        write_csv(result.survival(), options.output)
    if options.plot:
        write_plot(draw, options.plot)
    return "\n\n".join(["\n".join(heading(result._fitted)), *tables])


def _method(options: argparse.Namespace) -> Any:
    is_tuned = options.smoothing is not None or options.knots is not None
    name = options.method or ("smooth" if is_tuned or covariate_names(options) else "npmle")
    if is_tuned and name != "smooth":
        raise UsageError("--smoothing and --knots go with --method smooth.")
    return Smooth(options.knots, options.smoothing) if is_tuned else name


def _fit_with_covariates(options: argparse.Namespace) -> str:
    if not options.predict and (options.times or options.rmst is not None or options.output):
        raise UsageError(
            "With a covariate, --times, --rmst and --output need the rows to give results for: --predict FILE."
        )
    if options.bands:
        raise UsageError("A plot along a covariate has no bands; use --predict with --times.")
    data = load_data(options)
    file = PredictFile.read(options, sample_of(data)) if options.predict else None
    result = Problem(data, load_constraints(options, data), _method(options)).solve(options.solver)
    parts = [_with_notes(result.summary())]
    if file is not None:
        parts += _prediction_tables(result, file, options)
        if options.output:
            curves = result.predict(file.rows, options.times or result._observations.times)
            write_csv(curves.set_axis(file.headings(), axis=1), options.output)

    def draw() -> Any:
        axes = np.ravel(result.plot())
        for ax in axes:
            ax.set_xlabel(as_text(options.time or "Time"))
        return axes[0]

    if options.plot:
        write_plot(draw, options.plot)
    return "\n\n".join(["\n".join(heading(result._fitted)), *parts])


def _prediction_tables(result: Fit, file: PredictFile, options: argparse.Namespace) -> list[str]:
    rows, settings = file.rows, _settings(options)
    medians = pd.concat([rows, result.median(at=rows).rename("median")], axis=1)
    parts = [_with_notes(file.with_kept(medians))]
    if options.times:
        limits = result.confidence_interval(options.times, at=rows, **settings).set_index(["row", "time"])
        limits = limits.rename_axis([rows.index.name, "time"])
        parts.append(_titled("Survival", file.with_kept(limits), options))
    if options.rmst is not None:
        limits = result.rmst_interval(options.rmst, at=rows, **settings)
        parts.append(_titled(f"Restricted mean up to {options.rmst:g}", file.with_kept(limits), options))
    return parts


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    """Of the intervals."""
    settings = {"method": options.interval, "level": options.level, "resampling": options.resampling}
    return settings | {"n_resamples": options.resamples, "seed": options.seed}


def _titled(title: str, table: pd.DataFrame, options: argparse.Namespace) -> str:
    return f"{title}, with {100 * options.level:g}% intervals ({table.attrs['method']}):\n{_with_notes(table)}"


def _fit_tables(result: Fit, options: argparse.Namespace) -> list[str]:
    settings = _settings(options)
    summary, parts = result._counts_and_medians(), []
    # Limits for interval-censored data are slow, so they wait until intervals are asked for.
    if result._has_quick_limits or options.times or options.interval != "auto":
        summary = result._with_median_limits(result.median_interval(**settings))
    if options.times:
        parts.append(("Survival", result.confidence_interval(options.times, **settings).set_index(["group", "time"])))
    if options.rmst is not None:
        parts.append((f"Restricted mean up to {options.rmst:g}", result.rmst_interval(options.rmst, **settings)))
    return [_with_notes(summary), *(_titled(title, table, options) for title, table in parts)]


def _with_notes(table: pd.DataFrame) -> str:
    notes = (f"Note: {note}" for note in table.attrs.get("notes", []))
    return "\n".join([table.to_string(float_format="{:.6g}".format), *notes])


def compare(options: argparse.Namespace) -> str:
    check_destinations(options)
    data = load_data(options)
    problem = Problem(data, load_constraints(options, data), _method(options))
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


def check(options: argparse.Namespace) -> str:
    if not (options.order or options.componentwise or options.decreasing_in or options.increasing_in):
        raise UsageError('There is no order to check. Give one, as in --order "I >= II".')
    check_destinations(options)
    data = load_data(options)
    result = constraint_test(data, load_constraints(options, data), n_resamples=options.resamples, seed=options.seed)
    if options.output:
        write_csv(result.local.set_index("constraint"), options.output)
    if options.plot:
        write_plot(result.plot, options.plot)
    return repr(result)
