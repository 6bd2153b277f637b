"""The section of docs/performance.md that times this checkout beside the latest release."""

import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd

from problems.report import Unavailable, machine, markdown
from solvers.timing import seconds_text

RELEASE = "e2c4c30"
_ROOT = Path(__file__).parent.parent
_SECONDS_A_CASE, _FEWEST_TURNS = 6, 5

# Each side runs this in its own tree. It answers an expression for a piece of work with the seconds that took.
_WORKER = """
import functools, sys, time, warnings
import stochopt as so
from problems.park_studies import three_groups
from problems.synthetic import FAMILIES, close_chain

warnings.simplefilter("ignore")

def fit(entry, solver="auto"):
    return lambda: so.fit(entry.data(), entry.constraints, entry.method, solver)

def interval(estimator, method):
    fitted = so.fit(three_groups().draw(0), so.chain(1, 2, 3), estimator)
    return lambda: fitted.confidence_interval([0.26, 0.63], method=method, seed=0)

def test(size):
    return functools.partial(so.ordering_test, close_chain(size).data(), [0, 1], calibration="bootstrap", seed=0)

prepared = functools.cache(lambda expression: eval(expression))
for line in sys.stdin:
    work = prepared(line)
    began = time.perf_counter()
    work()
    print(time.perf_counter() - began, flush=True)
"""

_FAMILY_SIZES = {
    "usual": (100, 4000, 100_000),
    "hazard": (100, 4000, 100_000),
    "late-entry": (4000,),
    "current-status": (4000,),
    "mixed-case": (2000,),
    "factorial": (5000,),
    "lim-four-groups": (400,),
    "lim-two-groups": (1000,),
    "lim-two-groups-hazard": (1000,),
}
_CASES = {
    **{
        f"{name}, {size:,} rows": f"fit(FAMILIES[{name!r}]({size}))"
        for name, sizes in _FAMILY_SIZES.items()
        for size in sizes
    },
    "usual, 100 rows, NEWTON": "fit(close_chain(100), 'NEWTON')",
    "pointwise, 50 rows, Clarabel": "fit(close_chain(50, method='pointwise'), 'CLARABEL')",
    "pointwise, 100 rows": "fit(close_chain(100, method='pointwise'))",
    "pointwise, 16,000 rows": "fit(close_chain(16_000, method='pointwise'))",
    "projection, 1,000 rows": "fit(close_chain(1000, order='hazard', method='projection'))",
    "test, two groups of 1,000": "test(4000)",
    "bootstrap, npmle": "interval('npmle', 'bootstrap')",
    "bootstrap, pointwise": "interval('pointwise', 'bootstrap')",
}


def beside_the_release() -> str:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=_ROOT, capture_output=True)
    if archive.returncode:
        raise Unavailable(f"needs a git clone that has commit {RELEASE}")
    rows = []
    with tempfile.TemporaryDirectory() as released, ExitStack() as stack:
        subprocess.run(["tar", "-x", "-C", released], input=archive.stdout, check=True)
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [
            stack.enter_context(subprocess.Popen([sys.executable, "-c", _WORKER], cwd=tree, **pipes))
            for tree in (released, _ROOT)
        ]
        for title, work in _CASES.items():
            _take_turns(workers, work)  # imports and compilation
            turns = [_take_turns(workers, work)]
            while len(turns) < _FEWEST_TURNS or sum(map(sum, turns)) < _SECONDS_A_CASE:
                turns.append(_take_turns(workers, work))
            before, now = (median(seconds) for seconds in zip(*turns))
            ratio = median(ours / theirs for theirs, ours in turns)
            rows.append([title, seconds_text(before), seconds_text(now), f"{ratio:.2f}"])
    table = pd.DataFrame(rows, columns=["work", "release 0.1", "this version", "ratio"])
    return f"{markdown(table)}\n\nMeasured on {machine()}."


def _take_turns(workers: list[Any], work: str) -> list[float]:
    """One after the other, so that both meet the same state of the machine."""
    seconds = []
    for worker in workers:
        print(work, file=worker.stdin, flush=True)
        seconds.append(float(worker.stdout.readline()))
    return seconds
