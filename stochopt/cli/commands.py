"""What each subcommand does. Each returns the text to print."""

import argparse
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stochopt.cli.inputs import UsageError, covariate_names, has_order, load_data
from stochopt.cli.new_rows import PredictFile
from stochopt.cli.orders import load_constraints
from stochopt.cli.outputs import check_destinations, write_csv, write_plot
from stochopt.data.survival_data import SurvivalData, sample_of
from stochopt.estimators.smooth.settings import Smooth
from stochopt.front.comparison import compare_solvers, plot_comparison
from stochopt.front.display import heading
from stochopt.front.fit import Fit
from stochopt.front.problem import Problem
from stochopt.front.summary import has_quick_limits, summary_table
from stochopt.inference.constraint_tests.constraint_test import constraint_test
from stochopt.inference.hypothesis_tests.ordering import ordering_test
from stochopt.plotting.style import as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS_AT_RISK = 10  # with more, the table of numbers at risk would crowd out the plot


def fit(options: argparse.Namespace) -> str:
    """Estimate the curves, write any files, and return the summary with the intervals that were asked for."""
    check_destinations(options)
    if options.keep and not options.predict:
        raise UsageError("--keep goes with --predict.")
    if covariate_names(options):
        return _fit_with_covariates(options)
    if options.predict:
        raise UsageError("--predict needs a --covariate.")
    data = load_data(options)
    result = _problem(options, data).solve(options.solver)
    tables = _fit_tables(result, options)

    def draw() -> "Axes":
        band_level = options.bands and options.level  # False for no bands
        ax = result.plot(at_risk=len(data.groups) <= _MOST_GROUPS_AT_RISK, bands=band_level)
        ax.set_xlabel(as_text(options.time or "Time"))
        if options.group and ax.get_legend():
            ax.get_legend().set_title(as_text(", ".join(options.group)))
        return ax

    if options.output:
        write_csv(result.survival(), options.output)
    if options.plot:
        write_plot(draw, options.plot)
    return "\n\n".join(["\n".join(heading(result._fitted)), *tables])


def _problem(options: argparse.Namespace, data: SurvivalData) -> Problem:
    """The problem that the options state. A covariate, --smoothing or --knots makes the default method "smooth"."""
    constraints = load_constraints(options, data)
    is_tuned = options.smoothing is not None or options.knots is not None
    name = options.method or ("smooth" if is_tuned or covariate_names(options) else "npmle")
    if is_tuned and name != "smooth":
        raise UsageError("--smoothing and --knots go with --method smooth.")
    return Problem(data, constraints, Smooth(options.knots, options.smoothing) if is_tuned else name)


def _fit_with_covariates(options: argparse.Namespace) -> str:
    """Run `fit` for data with covariates, whose results are given at the rows of --predict."""
    if not options.predict and (options.times or options.rmst is not None or options.output):
        raise UsageError(
            "With a covariate, --times, --rmst and --output need the rows to give results for: --predict FILE."
        )
    if options.bands:
        raise UsageError("A plot along a covariate has no bands; use --predict with --times.")
    data = load_data(options)
    file = PredictFile.read(options, sample_of(data)) if options.predict else None
    result = _problem(options, data).solve(options.solver)
    parts = [_with_notes(result.summary())]
    if file is not None:
        parts += _prediction_tables(result, file, options)
        if options.output:
            curves = result.predict(file.rows, options.times or result._observations.times)
            write_csv(curves.set_axis(file.headings(), axis=1), options.output)

    def draw() -> "Axes":
        axes = np.ravel(result.plot())
        for ax in axes:
            ax.set_xlabel(as_text(options.time or "Time"))
        return axes[0]

    if options.plot:
        write_plot(draw, options.plot)
    return "\n\n".join(["\n".join(heading(result._fitted)), *parts])


def _prediction_tables(result: Fit, file: PredictFile, options: argparse.Namespace) -> list[str]:
    """The medians at the rows of --predict, then any intervals for S and for the restricted mean, as text."""
    rows = file.rows
    settings = _interval_settings(options)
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


def _interval_settings(options: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments that all of a fit's interval methods take."""
    return {
        "method": options.interval,
        "level": options.level,
        "resampling": options.resampling,
        "n_resamples": options.resamples,
        "seed": options.seed,
    }


def _titled(title: str, table: pd.DataFrame, options: argparse.Namespace) -> str:
    """A table of intervals as text, under a line that gives their level and method."""
    return f"{title}, with {100 * options.level:g}% intervals ({table.attrs['method']}):\n{_with_notes(table)}"


def _fit_tables(result: Fit, options: argparse.Namespace) -> list[str]:
    """The summary by group, then any intervals for S and for the restricted mean, as text."""
    settings = _interval_settings(options)
    # Limits for interval-censored data are slow, so they wait until intervals are asked for.
    wants_limits = has_quick_limits(result._fitted) or options.times or options.interval != "auto"
    parts = [_with_notes(summary_table(result._fitted, result.median_interval(**settings) if wants_limits else None))]
    if options.times:
        limits = result.confidence_interval(options.times, **settings).set_index(["group", "time"])
        parts.append(_titled("Survival", limits, options))
    if options.rmst is not None:
        limits = result.rmst_interval(options.rmst, **settings)
        parts.append(_titled(f"Restricted mean up to {options.rmst:g}", limits, options))
    return parts


def _with_notes(table: pd.DataFrame) -> str:
    """A table as text, followed by the notes that the library attached to it."""
    notes = (f"Note: {note}" for note in table.attrs.get("notes", []))
    return "\n".join([table.to_string(float_format="{:.6g}".format), *notes])


def compare(options: argparse.Namespace) -> str:
    """Run several solvers on one problem, and return a row for each, followed by their messages."""
    check_destinations(options)
    problem = _problem(options, load_data(options))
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
    """Test whether the data contradict the order, by `constraint_test`."""
    if not has_order(options):
        raise UsageError('There is no order to check. Give one, as in --order "I >= II".')
    check_destinations(options)
    data = load_data(options)
    result = constraint_test(data, load_constraints(options, data), n_resamples=options.resamples, seed=options.seed)
    if options.output:
        write_csv(result.local.set_index("constraint"), options.output)
    if options.plot:
        write_plot(result.plot, options.plot)
    return repr(result)
