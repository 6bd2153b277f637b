"""The files that the command writes."""

import argparse
import shutil
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import pandas as pd

from stochopt.cli.inputs import UsageError
from stochopt.errors import StochoptError


def check_destinations(options: argparse.Namespace) -> None:
    """Refuse, before any long work, a file that cannot or must not be written."""
    taken = {Path(options.file).resolve(): "the input file"}
    if getattr(options, "predict", None):
        taken[Path(options.predict).resolve()] = "the file of --predict"
    of_ratios = getattr(options, "hazard_ratios", None)
    for option, name in (("--output", options.output), ("--plot", options.plot), ("--hazard-ratios", of_ratios)):
        if name is None:
            continue
        path = Path(name).resolve()
        if path in taken:
            raise UsageError(f"{option} {name} would overwrite {taken[path]}.")
        if not path.parent.is_dir():
            raise UsageError(f"{option} {name}: the folder {path.parent} does not exist.")
        taken[path] = f"the file of {option}"
    if options.plot is not None:
        from matplotlib import rcParams
        from matplotlib.backend_bases import FigureCanvasBase

        formats = sorted(FigureCanvasBase.get_supported_filetypes())
        extension = Path(options.plot).suffix[1:].lower()
        if extension not in formats:
            raise UsageError(f"--plot {options.plot}: the name must end in one of .{', .'.join(formats)}.")
        if extension == "pgf" and not shutil.which(tex := rcParams["pgf.texsystem"]):
            raise UsageError(f"--plot {options.plot} needs TeX, and {tex} is not installed; use .pdf or .svg.")


def write_csv(table: pd.DataFrame, path: str) -> None:
    """Write UTF-8, with a byte-order mark where Excel needs one to read the labels."""
    table = table.rename(columns=_escape_formula).reset_index(allow_duplicates=True).map(_escape_formula)
    text = table.to_csv(index=False, lineterminator="\n", float_format="%.12g")
    Path(path).write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")


def write_plot(draw: Callable[[], Any], path: str) -> None:
    """Call `draw` once matplotlib is set to need no display, and save the figure of the axes that it returns."""
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt
    from matplotlib.backends.backend_pgf import LatexError

    figure = draw().figure
    try:
        figure.savefig(path, dpi=200)
    except (LatexError, RuntimeError, ValueError) as error:  # how matplotlib reports that TeX or an encoder failed
        reason = str(error).partition("\n")[0]
        raise StochoptError(f"--plot {path} could not be written: {reason}") from error
    finally:
        plt.close(figure)


def _escape_formula(value: Hashable) -> Hashable:
    """A cell or heading, with a leading apostrophe if it is text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + value
    return value
