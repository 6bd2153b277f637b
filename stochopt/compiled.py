"""How kernels are compiled, and where the results are kept. Only `*_kernel` modules import this one."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parent


def kernel(**options: Any) -> Callable[[Any], Any]:
    """numba.njit, cached on disk wherever we may write, and otherwise compiled once in each process."""

    def compile_lazily(function: Any) -> Any:
        folder = _cache_folder()
        if folder is None:
            return numba.njit(**options)(function)
        # numba settles a function's cache as it is decorated, so other packages' functions keep theirs.
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return numba.njit(cache=True, **options)(function)
        finally:
            numba.config.CACHE_DIR = users_folder

    return compile_lazily


@cache
def _cache_folder() -> Path | None:
    """It is named after the source of all the kernels.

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
