"""Read-only installs, upgrades, joblib's backends and memory limits."""

import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import joblib
import pytest
from scipy import stats

import stochopt as so
from stochopt import memory

# Two kernels, of which one calls the other across files.
CALLED = "from stochopt.compiled import kernel\n@kernel()\ndef answer():\n    return {}\n"
CALLER = """
from stochopt.called_kernel import answer
from stochopt.compiled import kernel
@kernel()
def ask():
    return answer()
"""


@pytest.fixture
def install(tmp_path):
    """Just the modules that kernels need, so that each process starts fast."""
    package = tmp_path / "stochopt"
    package.mkdir()
    for name in ("compiled", "progress", "deadline", "errors"):
        shutil.copy(Path(so.__file__).parent / f"{name}.py", package)
    for name, text in (("__init__", ""), ("called_kernel", CALLED.format(1)), ("caller_kernel", CALLER)):
        (package / f"{name}.py").write_text(text)
    return package


def ask(package, **environment):
    script = "from stochopt.caller_kernel import ask; print(ask(), sum(ask.stats.cache_hits.values()))"
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA")} | environment
    done = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=package.parent, env=environment, capture_output=True, text=True
    )
    answer, n_loaded = done.stdout.split()
    assert [line.split(",")[0] for line in done.stderr.splitlines()] == ["stochopt: Compiling a kernel"] * (
        n_loaded == "0"
    )
    return [answer, n_loaded]


def test_an_upgrade_of_one_kernel_reaches_its_callers(install):
    assert [ask(install), ask(install)] == [["1", "0"], ["1", "1"]]
    (install / "called_kernel.py").write_text(CALLED.format(2))
    assert ask(install) == ["2", "0"]


def test_kernels_run_where_nothing_can_be_written(install):
    """A file in place of each folder stops root too, which permissions would not."""
    blocked = install / "__pycache__"
    blocked.touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(blocked))
    assert ask(install, **nowhere) == ["1", "0"]
    with_home = nowhere | {"XDG_CACHE_HOME": str(install.parent / "cache")}
    assert [ask(install, **with_home), ask(install, **with_home)] == [["1", "0"], ["1", "1"]]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["threading", "multiprocessing", "loky", "sequential"])
def test_every_joblib_backend_gives_one_result_and_leaves_warnings_on(larynx, backend):
    fit = so.fit(larynx, so.custom(lambda m: m.log_survival[1] >= m.log_survival[2]))
    scenario = so.simulation.Scenario({"a": stats.expon()}, 5)

    def noisy(data, seed):
        so.SurvivalData.right_censored([1, 2], [1, 1], entry=[1, 0])
        return seed % 2

    def results(n_jobs):
        table = fit.confidence_interval([3], method="bootstrap", n_resamples=4, seed=0, n_jobs=n_jobs)
        study = so.simulation.compare_tests(scenario, {"": noisy}, n_replications=60, seed=0, n_jobs=n_jobs)
        return [*table.lower, *study.power, *study.failed]

    filters = list(warnings.filters)
    with joblib.parallel_config(backend=backend):
        assert results(2) == pytest.approx(results(1), abs=1e-12)
    assert warnings.filters == filters
    with pytest.raises(so.StochoptWarning):  # the tests turn it into an error
        noisy(None, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v is enforced on Linux only")
def test_the_memory_check_knows_ulimit():
    script = """
import resource, numpy as np, psutil, stochopt as so
data = so.SurvivalData.right_censored(np.arange(8000), np.ones(8000), np.arange(8000) % 80)
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 500_000_000, resource.RLIM_INFINITY))
so.problem(data, so.chain(range(80))).programs()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "SolverError" in done.stderr
    assert "0.5 GB is available" in done.stderr


@pytest.mark.parametrize(
    ("controller", "names"),
    [
        ("", ("memory.max", "memory.current", "inactive_file", "active_file")),
        ("memory", ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file", "total_active_file")),
    ],
)
def test_the_memory_check_knows_the_processs_own_control_group(tmp_path, monkeypatch, controller, names):
    (tmp_path / "own").write_text(f"3:cpu:/elsewhere\n0:{controller}:/jobs/42/step\n")
    for path, limit in (("jobs/42/step", "max"), ("jobs/42", "5000000"), ("jobs/7", "1")):
        folder = tmp_path / controller / path
        folder.mkdir(parents=True, exist_ok=True)
        use = f"anon 200000\nshmem 150000\n{names[2]} 1000000\n{names[3]} 1650000"
        for name, text in ((names[0], limit), (names[1], "3000000"), ("memory.stat", use)):
            (folder / name).write_text(text)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS_ROOT", tmp_path)
    assert memory.available_memory() == 5_000_000 - 200_000 - 150_000  # cached files can be reclaimed
