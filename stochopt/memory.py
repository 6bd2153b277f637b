"""Refusing, before it starts, work that would not fit in memory."""

from pathlib import Path

from stochopt.errors import SolverError

_ALWAYS_FITS = 200e6
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    import psutil

    available = float(psutil.virtual_memory().available)
    for name in _CONTAINER_LIMITS:
        try:
            available = min(available, float(Path(name).read_text()))
        except (OSError, ValueError):  # not in a container, or one without a limit
            continue
    return available


def require_memory(needed: float, what: str, advice: str) -> None:
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        raise SolverError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:.1f} GB is available. "
            f"{advice}"
        )
