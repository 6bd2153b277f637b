"""The section of docs/performance.md that times whole scripts with and without compiled kernels on disk."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

import pandas as pd

from problems.studies.report import markdown
from solvers.timing import seconds_text

_ROOT = Path(__file__).parent.parent
_TURNS = 5
_BOOTSTRAP = """
import stochopt as so
from problems.studies.park_studies import three_groups
so.fit(three_groups().draw(0), so.chain(1, 2, 3), {!r}).confidence_interval([0.26, 0.63], method="bootstrap", seed=0)
"""
_COMPILING = "from solvers.timing import compile_at_once\ncompile_at_once()\n"


def first_call() -> str:
    scripts = {
        "the README's example": re.findall(r"```python\n(.*?)```", (_ROOT / "README.md").read_text(), re.DOTALL)[0],
        **{f"a bootstrap of 100 rows, {method}": _BOOTSTRAP.format(method) for method in ("npmle", "pointwise")},
    }
    rows = []
    with tempfile.TemporaryDirectory() as full:
        for title, script in scripts.items():
            _run(_COMPILING + script, full)
            turns = []
            for _ in range(_TURNS):
                with tempfile.TemporaryDirectory() as empty:
                    turns.append((_run(script, empty), _run(script, full)))
            times = (seconds_text(median(each)) for each in zip(*turns))
            rows.append([title, *times, f"{median(first / later for first, later in turns):.2f}"])
    return markdown(pd.DataFrame(rows, columns=["script", "empty cache", "full cache", "ratio"]))


def _run(script: str, cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(_ROOT), "MPLBACKEND": "Agg"}
    began = perf_counter()
    subprocess.run([sys.executable, "-c", script], cwd=cache, env=environment, check=True, capture_output=True)
    return perf_counter() - began
