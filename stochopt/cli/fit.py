"""The subcommand fit."""

import argparse
from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stochopt.cli.cox import is_cox, term_among
from stochopt.cli.inputs import UsageError, covariate_names, load_data
from stochopt.cli.new_rows import PredictFile
from stochopt.cli.orders import label_among, named_cause
from stochopt.cli.outputs import check_destinations, write_csv, write_plot
from stochopt.cli.problem import load_problem
from stochopt.data.survival_data import sample_of
from stochopt.front.cox import hazard_ratio_table
from stochopt.front.display import heading
from stochopt.front.fit import Fit
from stochopt.front.summary import has_quick_limits, summary_table
from stochopt.plotting.style import as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS_AT_RISK = 10  # with more, the table of numbers at risk would crowd out the plot


def fit(options: argparse.Namespace) -> str:
    """Estimate the curves, write any files, and return the summary with the intervals that were asked for."""
    check_destinations(options)
    if options.keep and not options.predict:
        raise UsageError("--keep goes with --predict.")
    if options.ratio and not options.contrast:
        raise UsageError("--ratio goes with --contrast.")
    if options.contrast and not options.times and options.rmst is None:
        raise UsageError("--contrast needs --times or --rmst.")
    if is_cox(options):
        return _fit_cox(options)
    if covariate_names(options):
        return _fit_with_covariates(options)
    if options.predict:
        raise UsageError("--predict needs a --covariate.")
    data = load_data(options)
    result = load_problem(options, data).solve(options.solver)
    tables = [*_fit_tables(result, options), *_contrast_tables(result, None, options)]
    if options.output:
        write_csv(_incidences(result) if data.causes else result.survival(), options.output)
    if options.plot:
        write_plot(partial(_draw_groups, result, options), options.plot)
    return "\n\n".join(["\n".join(heading(result._fitted)), *tables])


def _incidences(result: Fit) -> pd.DataFrame:
    """The incidences, under headings such as "relapse: II" in one line."""
    table = result.incidence()
    return table.set_axis([f"{cause}: {group}" for cause, group in table.columns], axis=1)


def _draw_groups(result: Fit, options: argparse.Namespace) -> "Axes":
    band_level = options.bands and options.level  # False for no bands
    has_table = len(result.groups) <= _MOST_GROUPS_AT_RISK
    axes = np.ravel(result.plot(at_risk=has_table, bands=band_level, cause=_cause(result, options)))
    for ax in axes:
        ax.set_xlabel(as_text(options.time or "Time"))
        if options.group and (legend := ax.get_legend()):
            legend.set_title(as_text(", ".join(options.group)))
    first: Axes = axes[0]
    return first


def _cause(result: Fit, options: argparse.Namespace) -> Hashable:
    """The cause whose incidence is shown. In a Cox model --cause chooses the hazard instead."""
    return None if result._cox else named_cause(options, result.data.causes)


def _titles(cause: Hashable) -> tuple[str, str]:
    """The names of a curve and of the area under it."""
    return ("Survival", "Restricted mean") if cause is None else (f"Incidence of {cause}", f"Time lost to {cause}")


def _fit_cox(options: argparse.Namespace) -> str:
    """Run `fit` for a Cox model. Its curves are those of the rows of --predict, or else the standardised ones."""
    if options.effect and not options.plot:
        raise UsageError("--effect goes with --plot.")
    data = load_data(options)
    file = PredictFile.read(options, sample_of(data)) if options.predict else None
    result = load_problem(options, data).solve(options.solver)
    assert result._cox is not None
    ratios = hazard_ratio_table(result._cox, options.level)
    parts = [] if ratios.empty else [_with_notes(ratios)]
    if not ratios.empty:
        parts.append(f"Tests of proportional hazards:\n{_with_notes(result.diagnostics().set_index('term'))}")
    if result._fitted.estimate.is_cause_specific:
        of_curves = [
            options.times,
            options.predict,
            options.contrast,
            options.output,
            options.plot and not options.effect,
        ]
        if any(of_curves) or options.rmst is not None:
            raise UsageError(
                "A cause-specific Cox model has no curves. It takes --hazard-ratios, and --plot with --effect."
            )
    elif file is None:
        summary, *others = _fit_tables(result, options)
        parts += [f"Standardised curves:\n{summary}", *others]
    else:
        parts += _prediction_tables(result, file, options)
    parts += _contrast_tables(result, file, options)
    if options.hazard_ratios:
        write_csv(ratios, options.hazard_ratios)
    if options.output:
        write_csv(result.survival() if file is None else _predicted_curves(result, file, options), options.output)
    if options.effect:
        term = term_among(options.effect, sample_of(data))
        write_plot(partial(result.plot_effect, term, level=options.level), options.plot)
    elif options.plot:
        write_plot(partial(_draw_groups, result, options), options.plot)
    return "\n\n".join(["\n".join(heading(result._fitted)), *parts])


def _predicted_curves(result: Fit, file: PredictFile, options: argparse.Namespace) -> pd.DataFrame:
    return result.predict(file.rows, options.times or result._observations.times).set_axis(file.headings(), axis=1)


def _contrast_tables(result: Fit, file: PredictFile | None, options: argparse.Namespace) -> list[str]:
    """The two groups of --contrast compared at --times and by --rmst, for the rows of --predict if there are any."""
    if not options.contrast:
        return []
    one, other = (label_among(text, result.groups) for text in options.contrast)
    kind = "ratio" if options.ratio else "difference"
    cause = _cause(result, options)
    of_curve, of_area = _titles(cause)
    contrast = partial(
        result.contrast, one, other, kind=kind, level=options.level, at=None if file is None else file.rows, cause=cause
    )
    tables = {of_curve: contrast(times=options.times)} if options.times else {}
    if options.rmst is not None:
        tables[of_area] = contrast(rmst=options.rmst)
    compared = f"{one} {'over' if options.ratio else 'less'} {other}"
    return [
        _titled(f"{title}, {compared}", table.set_index("time") if file is None else _by_row(table, file), options)
        for title, table in tables.items()
    ]


def _by_row(table: pd.DataFrame, file: PredictFile) -> pd.DataFrame:
    """A table with the columns row and time, indexed by those and by the columns of --keep."""
    return file.with_kept(table.set_index(["row", "time"]).rename_axis([file.rows.index.name, "time"]))


def _fit_with_covariates(options: argparse.Namespace) -> str:
    """Run `fit` for data with covariates, whose results are given at the rows of --predict."""
    if not options.predict and (options.times or options.rmst is not None or options.output):
        raise UsageError(
            "With a covariate, --times, --rmst and --output need the rows to give results for: --predict FILE."
        )
    if options.contrast:
        raise UsageError("With a covariate, --contrast needs --method cox.")
    if options.bands:
        raise UsageError("A plot along a covariate has no bands; use --predict with --times.")
    data = load_data(options)
    file = PredictFile.read(options, sample_of(data)) if options.predict else None
    result = load_problem(options, data).solve(options.solver)
    parts = [_with_notes(result.summary())]
    if file is not None:
        parts += _prediction_tables(result, file, options)
        if options.output:
            write_csv(_predicted_curves(result, file, options), options.output)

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
        limits = result.confidence_interval(options.times, at=rows, **settings)
        parts.append(_titled("Survival", _by_row(limits, file), options))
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
    """The summary by group, then any intervals for S and the incidences, and for their areas, as text."""
    settings = _interval_settings(options)
    # Limits for interval-censored data are slow, so they wait until intervals are asked for.
    wants_limits = has_quick_limits(result._fitted) or result._cox or options.times or options.interval != "auto"
    parts = [_with_notes(summary_table(result._fitted, result.median_interval(**settings) if wants_limits else None))]
    named = _cause(result, options)
    for cause in [None, *(() if result._cox else result.data.causes)] if named is None else [named]:
        of_curve, of_area = _titles(cause)
        if options.times:
            limits = result.confidence_interval(options.times, cause=cause, **settings).set_index(["group", "time"])
            parts.append(_titled(of_curve, limits, options))
        if options.rmst is not None:
            limits = result.rmst_interval(options.rmst, cause=cause, **settings)
            parts.append(_titled(f"{of_area} up to {options.rmst:g}", limits, options))
    return parts


def _with_notes(table: pd.DataFrame) -> str:
    """A table as text, followed by the notes that the library attached to it."""
    notes = (f"Note: {note}" for note in table.attrs.get("notes", []))
    return "\n".join([table.to_string(float_format="{:.6g}".format), *notes])
