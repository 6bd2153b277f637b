"""Writing measured figures into the marked sections of a page in docs/."""

import argparse
import os
import platform
import re
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[2] / "docs"


class Unavailable(Exception):
    """A section needs something that is not installed. Its old figures stay."""


def markdown(table: pd.DataFrame) -> str:
    lines = [list(table.columns), ["---"] * len(table.columns), *table.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(str(cell) for cell in line) + " |" for line in lines)


def beside(ours: float, published: float, error: float, digits: int) -> str:
    """Our figure and the paper's, starred if they are more than three standard errors and a rounding apart."""
    if published != published:
        return f"{ours:.{digits}f} (not printed)"
    rounding = 0.5 if isinstance(published, int) else 0.5 * 10.0**-digits
    return f"{ours:.{digits}f} ({published:g})" + "\\*" * bool(abs(ours - published) > 3 * error + rounding)


def machine() -> str:
    return f"{os.cpu_count()} {platform.machine()} cores, {platform.system()}, Python {platform.python_version()}"


def run_sections(description: str, sections: Mapping[str, Callable[[], str]]) -> None:
    """Run the sections named on the command line, or all, and put each between its markers."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(sections)} (default: all)")
    chosen = parser.parse_args().sections or list(sections)
    if unknown := set(chosen) - set(sections):
        parser.error(f"unknown sections: {', '.join(sorted(unknown))}")
    for name in chosen:
        marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        [page] = (page for page in DOCS.glob("*.md") if marked.search(page.read_text(encoding="utf-8")))
        try:
            text = sections[name]()
        except Unavailable as reason:
            print(f"{name}: skipped, {reason}")
            continue
        print(f"{name}:\n{text}\n", flush=True)
        before, opening, closing, after = marked.split(page.read_text(encoding="utf-8"))
        page.write_text(f"{before}{opening}{text}\n{closing}{after}", encoding="utf-8")
