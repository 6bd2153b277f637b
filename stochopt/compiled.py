"""How and when kernels are compiled, and where the results are kept. It is imported only along with one."""

import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

from stochopt.deadline import seconds_left
from stochopt.progress import tell

_PACKAGE = Path(__file__).parent
_SECONDS_TO_COMPILE = 6.0  # about
_MOST_SECONDS_TO_COMPILE = 15.0
_CONFIGURATION_LOCK = threading.Lock()
_SECONDS_WITHOUT: dict[Dispatcher, float] = {}  # by kernel, what this process has lost for want of it


def is_worth_compiling(function: Dispatcher, seconds_saved: float) -> bool:
    """Whether a kernel is compiled already, or has now been missed for as long as compiling takes.

    No run then takes more than twice as long as it would with foresight. Compiling cannot be stopped, so it is
    not begun shortly before a time limit.
    """
    if function not in _SECONDS_WITHOUT:
        _SECONDS_WITHOUT[function] = _SECONDS_TO_COMPILE if _is_cached(function) else 0.0
    _SECONDS_WITHOUT[function] += seconds_saved
    # `overloads`, as listing numba's `signatures` takes a tenth as long as a small resample.
    if getattr(function, "overloads", True):
        return True
    has_time = seconds_left() > _MOST_SECONDS_TO_COMPILE or _is_cached(function)
    return has_time and _SECONDS_WITHOUT[function] >= _SECONDS_TO_COMPILE


def _is_cached(function: Dispatcher) -> bool:
    """Whether an earlier run has left the compiled kernel on disk."""
    folder = _cache_folder()
    module = function.__module__.rpartition(".")[2]
    return folder is not None and any(folder.rglob(f"{module}.{function.__name__}-*.nbi"))


@cache
def interpreted(function: Dispatcher) -> FunctionType:
    """The kernel as plain Python, with the kernels that it calls."""
    plain = function.py_func
    called = {name: plain.__globals__.get(name) for name in plain.__code__.co_names}
    called = {name: interpreted(each) for name, each in called.items() if hasattr(each, "py_func")}
    return FunctionType(plain.__code__, plain.__globals__ | called, argdefs=plain.__defaults__)


class _Announcer(event.Listener):
    """Tells the user that a kernel is being compiled: the one that was called, and not those that it calls."""

    depth = 0

    def on_start(self, begun: event.Event) -> None:
        if not self.depth and begun.data["dispatcher"].py_func.__module__.startswith("stochopt."):
            again = "it is kept for later runs" if _cache_folder() else "no folder can be written to keep it in"
            tell(f"Compiling a kernel, which takes 5 to 15 seconds; {again}.")
        self.depth += 1

    def on_end(self, ended: event.Event) -> None:
        self.depth -= 1


event.register("numba:compile", _Announcer())


def kernel(**options: Any) -> Callable[[Callable], Dispatcher]:
    """The decorator numba.njit, cached on disk wherever we may write, and otherwise compiled once in each process."""

    def compile_lazily(function: Callable) -> Dispatcher:
        with _CONFIGURATION_LOCK:  # another thread may be importing another kernel
            folder = _cache_folder()
            if folder is None:
                return numba.njit(**options)(function)
            # numba settles a function's cache as it is decorated, so other packages' functions keep theirs.
            users_folder = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(folder)
            try:
                return numba.njit(cache=True, **options)(function)
            finally:
                numba.config.CACHE_DIR = users_folder

    return compile_lazily


@cache
def _cache_folder() -> Path | None:
    """The first folder for compiled kernels that can be written to, if any, named after the source of them all.

    numba looks only at a function's own file, and would go on running the old code of a kernel in another.
    """
    sources = b"".join(path.read_bytes() for path in sorted(_PACKAGE.rglob("*_kernel.py")))
    name = f"stochopt-{hashlib.sha256(sources).hexdigest()[:16]}"
    users_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    for parent in filter(None, (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", users_cache)):
        folder = Path(parent) / name
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
