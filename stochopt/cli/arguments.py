"""The command's options."""

import argparse
from typing import Any, NoReturn

from stochopt import __version__
from stochopt.cli import commands
from stochopt.cli.inputs import UsageError
from stochopt.constraints.partial_orders import ORDERS
from stochopt.estimators.catalogue import ESTIMATORS
from stochopt.inference.intervals.methods import METHODS

__all__ = ["UsageError", "build_parser"]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def build_parser() -> argparse.ArgumentParser:
    # Abbreviations would stop working whenever a new option shared their prefix.
    parser = _Parser(prog="stochopt", description="Survival curves that are known to be ordered.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"stochopt {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        subparser = subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        subparser.set_defaults(run=getattr(commands, name))
        _add_data_options(subparser)
        return subparser

    fit = command("fit", "Estimate ordered survival curves and print their summary.")
    fit.add_argument(
        "--solver", default="auto", help="auto (the default), NEWTON, CLOSED_FORM, CLARABEL, ECOS, SCS, ..."
    )
    fit.add_argument("--times", nargs="+", type=float, metavar="T", help="print S with confidence intervals at these")
    fit.add_argument("--rmst", type=float, metavar="TAU", help="print the restricted mean with its interval")
    fit.add_argument("--interval", default="auto", choices=METHODS, help="the method of the intervals")
    fit.add_argument("--resampling", choices=["standard", "restricted"], help="of a bootstrap interval")
    fit.add_argument("--level", type=float, default=0.95, help="of the intervals (0.95)")
    fit.add_argument("--predict", metavar="FILE", help="a table of covariates, for whose rows results are given")
    fit.add_argument(
        "--keep",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a column of --predict, such as an ID, to show with the results; repeat for several",
    )
    fit.add_argument("--bands", action="store_true", help="shade the default intervals in the plot")
    fit.add_argument("--output", metavar="FILE", help="write the curves, times by groups, as CSV")
    fit.add_argument("--plot", metavar="FILE", help="write the plot (.png, .pdf, .svg)")

    compare = command("compare", "Run several solvers on one problem and print a row for each.")
    compare.add_argument("--solver", action="append", help="repeat for each; by default all that are installed")
    compare.add_argument("--time-limit", metavar="SECONDS", type=float, help="for each solver")
    compare.add_argument("--output", metavar="FILE", help="write the table as CSV")
    compare.add_argument("--plot", metavar="FILE", help="write a plot of time and accuracy")

    test = command("test", "Test equal survival curves against the order.")
    test.add_argument("--alternative", default="ordered", choices=["ordered", "two-sided", "crossing"])
    test.add_argument("--statistic", default="sup", choices=["sup", "integral"])
    test.add_argument("--weights", default="events", choices=["events", "dF", "dt"], help="of the integral")
    test.add_argument("--calibration", default="auto", choices=["auto", "limit", "bootstrap", "permutation"])
    test.add_argument("--window", nargs=2, type=float, metavar=("X1", "X2"), help="of the limit law (0.2 0.98)")
    test.add_argument("--time-range", nargs=2, type=float, metavar=("FROM", "TO"), help="of the bootstrap")
    test.add_argument("--output", metavar="FILE", help="write the local statistics as CSV")
    test.add_argument("--plot", metavar="FILE", help="write their plot")

    check = command("check", "Test whether the data contradict the order.")
    check.add_argument("--output", metavar="FILE", help="write the evidence against each constraint as CSV")
    check.add_argument("--plot", metavar="FILE", help="write its plot")
    _add_covariate_options(check)
    for each in (fit, test, check):
        each.add_argument("--resamples", metavar="N", type=int, default=999, help="of a bootstrap (999)")
        each.add_argument("--seed", type=int, default=0, help="of a bootstrap (0)")
    for each in (fit, compare):
        each.add_argument("--method", help=f"one of {', '.join(ESTIMATORS)} (npmle; with a covariate, smooth)")
        each.add_argument("--smoothing", metavar="WEIGHT", type=float, help="of a smooth fit (chosen from the data)")
        each.add_argument("--knots", metavar="N", type=int, help="the knots in time of a smooth fit")
        _add_covariate_options(each)
    test.set_defaults(covariate=[], decreasing_in=[], increasing_in=[])
    return parser


def _add_covariate_options(parser: argparse.ArgumentParser) -> None:
    repeated: dict[str, Any] = {"action": "append", "default": [], "metavar": "COLUMN"}
    parser.add_argument("--covariate", help="a number, or ordered by --levels; repeat for up to three", **repeated)
    for name, verb in (("decreasing", "falls"), ("increasing", "rises")):
        parser.add_argument(f"--{name}-in", help=f"survival {verb} as this covariate rises", **repeated)


def _add_data_options(parser: argparse.ArgumentParser) -> None:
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
    parser.add_argument("--left", metavar="COLUMN", help="interval-censored data: the event is after this time")
    parser.add_argument("--right", metavar="COLUMN", help="and at or before this one (empty or Inf if censored)")
    parser.add_argument(
        "--size-bias", metavar="POWER", type=float, help="--time was sampled in proportion to this power of itself"
    )
    parser.add_argument(
        "--group",
        action="append",
        default=[],
        metavar="COLUMN",
        help="each row's group; repeat to cross several columns",
    )
    parser.add_argument("--entry", metavar="COLUMN", help="time of late entry")
    parser.add_argument("--start", metavar="TIME", type=float, help="condition on outliving this time")
    parser.add_argument("--counts", metavar="COLUMN", help="how many subjects each row stands for")
    parser.add_argument("--case-weights", metavar="COLUMN", help="inverse-probability or survey weights")
    parser.add_argument(
        "--order",
        action="append",
        default=[],
        help='longest-lived first: "I >= II >= III"; repeat for a partial order',
    )
    parser.add_argument(
        "--componentwise", action="store_true", help="earlier levels of each --group column outlive later ones"
    )
    parser.add_argument(
        "--reverse", action="append", default=[], metavar="COLUMN", help="in which later levels live longer instead"
    )
    parser.add_argument(
        "--levels",
        action="append",
        default=[],
        metavar="COLUMN=A,B,C",
        help="the order of the levels of a --group or --covariate column, if it is not the sorted one",
    )
    parser.add_argument("--order-type", choices=list(ORDERS), help="of every order (usual)")
    parser.add_argument("--hazard", action="store_true", help="the same as --order-type hazard")
