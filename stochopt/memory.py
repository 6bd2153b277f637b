"""Refusing, before it starts, work that would not fit in memory."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from stochopt.errors import SolverError

_ALWAYS_FITS = 200e6  # bytes; smaller work is spared the cost of asking the system
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS_ROOT = Path("/sys/fs/cgroup")
# In versions 2 and 1: the controller's name, and the names of the limit, the use, and the parts of it that are
# cached files. The kernel gives those up when it needs the room, however recently they were read.
_GROUP_FILES = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
}


def available_memory() -> float:
    """The bytes that this process may still take, by the tightest of the machine's limits and its own."""
    import psutil

    return max(min([float(psutil.virtual_memory().available), *_left_by_ulimit(), *_left_by_control_groups()]), 0)


def _left_by_ulimit() -> Iterator[float]:
    """The bytes left under each of the process's resource limits."""
    import psutil

    with suppress(ImportError):  # Windows has no such limits
        import resource

        used = psutil.Process().memory_info()
        for kind, in_use in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", 0))):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                yield limit - in_use


def _left_by_control_groups() -> Iterator[float]:
    """The bytes left in the process's control group and each above it, which a container or a scheduler may limit."""
    try:
        memberships = [line.split(":", 2)[1:] for line in _OWN_GROUPS.read_text().splitlines()]
    except OSError:  # not Linux
        return
    for controller, path in memberships:
        if controller in _GROUP_FILES:
            limit, usage, reclaimable = _GROUP_FILES[controller]
            own = Path(path.lstrip("/"))
            for folder in (_GROUPS_ROOT / controller / each for each in (own, *own.parents)):
                with suppress(OSError, ValueError):  # hidden from a container, or without a limit
                    details = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                    cached = sum(float(details.get(name, 0)) for name in reclaimable)
                    in_use = float((folder / usage).read_text()) - cached
                    yield float((folder / limit).read_text()) - in_use


def require_memory(needed: float, what: str, advice: str) -> None:
    """Raise `SolverError`, ending with the advice, unless the bytes needed for `what` are available."""
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        raise SolverError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:.1f} GB is available. "
            f"{advice}"
        )
