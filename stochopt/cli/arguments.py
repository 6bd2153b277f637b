"""The command's options."""

import argparse
from collections.abc import Callable
from typing import NoReturn

from stochopt import __version__
from stochopt.cli import commands
from stochopt.cli.fit import fit as run_fit
from stochopt.cli.inputs import UsageError
from stochopt.constraints.partial_orders import ORDERS
from stochopt.estimators.catalogue import ESTIMATORS
from stochopt.estimators.cox.settings import TIES
from stochopt.inference.intervals.methods import METHODS


class _Parser(argparse.ArgumentParser):
    """A parser that raises UsageError where argparse would print its usage and exit."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    """The parser of all subcommands. Its result has in `run` the function that was asked for."""
    # Abbreviations would stop working whenever a new option shared their prefix.
    parser = _Parser(prog="stochopt", description="Survival curves that are known to be ordered.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"stochopt {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Callable[[argparse.Namespace], str], summary: str) -> argparse.ArgumentParser:
        subparser = subparsers.add_parser(run.__name__, help=summary, description=summary, allow_abbrev=False)
        subparser.set_defaults(run=run)
        _add_data_options(subparser)
        return subparser

    fit = command(run_fit, "Estimate ordered survival curves and print their summary.")
    fit.add_argument(
        "--solver", default="auto", help="auto (the default), NEWTON, CLOSED_FORM, CLARABEL, ECOS, SCS, ..."
    )
    fit.add_argument("--times", nargs="+", type=float, metavar="T", help="print S with confidence intervals at these")
    fit.add_argument("--rmst", type=float, metavar="TAU", help="print the restricted mean with its interval")
    fit.add_argument("--interval", default="auto", choices=METHODS, help="the method of the intervals")
    fit.add_argument("--resampling", choices=["standard", "restricted"], help="of a bootstrap interval")
    fit.add_argument("--level", type=float, default=0.95, help="of the intervals (0.95)")
    fit.add_argument("--predict", metavar="FILE", help="a table of covariates, for whose rows results are given")
    _add_repeatable(
        fit, "--keep", help="a column of --predict, such as an ID, to show with the results; repeat for several"
    )
    fit.add_argument("--contrast", nargs=2, metavar=("A", "B"), help="print group A less group B at --times and --rmst")
    fit.add_argument("--ratio", action="store_true", help="make --contrast A over B")
    fit.add_argument("--hazard-ratios", metavar="FILE", help="write a Cox model's table of hazard ratios as CSV")
    fit.add_argument("--effect", metavar="COLUMN", help="make --plot draw this term of a Cox model")
    fit.add_argument("--bands", action="store_true", help="shade the default intervals in the plot")
    fit.add_argument("--output", metavar="FILE", help="write the curves, times by groups, as CSV")
    fit.add_argument("--plot", metavar="FILE", help="write the plot (.png, .pdf, .svg)")

    compare = command(commands.compare, "Run several solvers on one problem and print a row for each.")
    compare.add_argument("--solver", action="append", help="repeat for each; by default all that are installed")
    compare.add_argument("--time-limit", metavar="SECONDS", type=float, help="for each solver")
    compare.add_argument("--output", metavar="FILE", help="write the table as CSV")
    compare.add_argument("--plot", metavar="FILE", help="write a plot of time and accuracy")

    test = command(commands.test, "Test equal survival curves against the order.")
    test.add_argument("--alternative", default="ordered", choices=["ordered", "two-sided", "crossing"])
    test.add_argument("--statistic", default="sup", choices=["sup", "integral"])
    test.add_argument("--weights", default="events", choices=["events", "dF", "dt"], help="of the integral")
    test.add_argument("--calibration", default="auto", choices=["auto", "limit", "bootstrap", "permutation"])
    test.add_argument("--window", nargs=2, type=float, metavar=("X1", "X2"), help="of the limit law (0.2 0.98)")
    test.add_argument("--time-range", nargs=2, type=float, metavar=("FROM", "TO"), help="of the bootstrap")
    test.add_argument("--output", metavar="FILE", help="write the local statistics as CSV")
    test.add_argument("--plot", metavar="FILE", help="write their plot")

    check = command(commands.check, "Test whether the data contradict the order.")
    check.add_argument("--output", metavar="FILE", help="write the evidence against each constraint as CSV")
    check.add_argument("--plot", metavar="FILE", help="write its plot")
    for each in (test, check):
        each.add_argument("--method", choices=["cox"], help="test in a Cox model, adjusted for the covariates")
    for each in (fit, test, check):
        each.add_argument("--resamples", metavar="N", type=int, default=999, help="of a bootstrap (999)")
        each.add_argument("--seed", type=int, default=0, help="of a bootstrap (0)")
    for each in (fit, compare):
        each.add_argument("--method", help=f"one of {', '.join(ESTIMATORS)} (npmle; with a covariate, smooth)")
        each.add_argument("--smoothing", metavar="WEIGHT", type=float, help="of a smooth fit (chosen from the data)")
        each.add_argument("--knots", metavar="N", type=int, help="the knots in time of a smooth fit")
    for each in (fit, compare, test, check):
        _add_covariate_options(each)
        _add_cox_options(each)
    return parser


def _add_covariate_options(parser: argparse.ArgumentParser) -> None:
    _add_repeatable(parser, "--covariate", help="a number, or labels, which --levels can order; repeat for more")
    _add_repeatable(parser, "--decreasing-in", help="survival falls as this covariate rises")
    _add_repeatable(parser, "--increasing-in", help="survival rises as this covariate rises")


def _add_cox_options(parser: argparse.ArgumentParser) -> None:
    options = parser.add_argument_group("Cox models", "Each of these makes the method cox; all but --ties repeat.")
    _add_repeatable(options, "--factor", help="a covariate whose numbers are ordered levels")
    _add_repeatable(options, "--spline", help="a covariate whose effect is a spline")
    _add_repeatable(options, "--convex-in", help="a spline, or a factor, in which the log hazard is convex")
    _add_repeatable(options, "--concave-in", help="one in which it is concave")
    _add_repeatable(options, "--strata", help="a column, which may be --group, with a baseline for each value")
    _add_repeatable(
        options, "--coefficient", metavar="BOUND", help='as in "age <= 0.05", "sex:m == 0.3" or "arm:b >= arm:c"'
    )
    options.add_argument("--ties", choices=TIES, help="the approximation for tied events (efron)")


def _add_repeatable(parser: argparse._ActionsContainer, flag: str, *, help: str, metavar: str = "COLUMN") -> None:
    """Add an option that may be given several times, and whose values are gathered in a list."""
    parser.add_argument(flag, action="append", default=[], metavar=metavar, help=help)


def _add_data_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that every subcommand has: the file, its columns, and the order of the groups."""
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, Excel, Parquet, Stata, SAS or SPSS")
    parser.add_argument("--sheet", help="of a workbook with several tables")
    parser.add_argument("--encoding", help="of a text, Stata, SPSS or SAS file that is not Unicode, such as cp1250")
    parser.add_argument("--delimiter", help="between fields, if detection fails; 'tab' for a tab")
    parser.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, if the file leaves it open"
    )
    parser.add_argument("--time", metavar="COLUMN", help="time of the event or of censoring")
    parser.add_argument(
        "--event", metavar="COLUMN", help="1 for an event, 0 for censoring; not needed with times like 12+"
    )
    parser.add_argument(
        "--event-value",
        action="append",
        metavar="VALUE",
        help="the value of --event that means an event; repeat for several",
    )
    parser.add_argument("--competing-risks", action="store_true", help="--event holds the cause of each event")
    _add_repeatable(
        parser,
        "--censored",
        metavar="VALUE",
        help="of competing risks: the value that means a censoring (0, or a word)",
    )
    parser.add_argument("--cause", help="the competing risk that --order, the results and a Cox model are about")
    _add_repeatable(
        parser, "--cause-order", metavar="ORDER", help='between incidences in each group, as in "relapse <= death"'
    )
    parser.add_argument("--left", metavar="COLUMN", help="interval-censored data: the event is after this time")
    parser.add_argument("--right", metavar="COLUMN", help="and at or before this one (empty or Inf if censored)")
    parser.add_argument(
        "--size-bias", metavar="POWER", type=float, help="--time was sampled in proportion to this power of itself"
    )
    _add_repeatable(parser, "--group", help="each row's group; repeat to cross several columns")
    parser.add_argument("--entry", metavar="COLUMN", help="time of late entry")
    parser.add_argument("--start", metavar="TIME", type=float, help="condition on outliving this time")
    parser.add_argument("--counts", metavar="COLUMN", help="how many subjects each row stands for")
    parser.add_argument("--case-weights", metavar="COLUMN", help="inverse-probability or survey weights")
    parser.add_argument("--id", metavar="COLUMN", help="each row's subject, if a subject may have several rows")
    _add_repeatable(
        parser, "--order", metavar="ORDER", help='longest-lived first: "I >= II >= III"; repeat for a partial order'
    )
    parser.add_argument(
        "--componentwise", action="store_true", help="earlier levels of each --group column outlive later ones"
    )
    _add_repeatable(parser, "--reverse", help="in which later levels live longer instead")
    _add_repeatable(
        parser,
        "--levels",
        metavar="COLUMN=A,B,C",
        help="the order of the levels of a --group or --covariate column, if it is not the sorted one",
    )
    parser.add_argument("--order-type", choices=list(ORDERS), help="of every order (usual)")
    parser.add_argument("--hazard", action="store_true", help="the same as --order-type hazard")
