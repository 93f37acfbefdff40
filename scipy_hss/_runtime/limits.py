"""The cores and the memory that this process may use."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the process's control groups and their ancestors, of version 1 or 2."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                for folder in group, *group.parents:
                    yield _CGROUPS / controllers / folder


def _numbers(folder: Path, *names: str) -> list[float]:
    """Return the numbers in some files; none if a file is absent or sets no limit."""
    try:
        words = " ".join((folder / name).read_text() for name in names).split()
        return [float(word) for word in words] if words[0] != "-1" else []
    except (OSError, ValueError, IndexError):
        return []


@cache
def _core_quota() -> float:
    quotas = [
        _numbers(folder, "cpu.max")
        or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        for folder in _cgroup_folders("cpu")
    ]
    return min((quota[0] / quota[1] for quota in quotas if quota), default=math.inf)


def usable_cores() -> int:
    """Count the cores that the process's affinity and its container allow."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return math.ceil(min(cores, _core_quota()))


def _physical_memory() -> float:
    if sys.platform == "win32":
        # MEMORYSTATUSEX: its own length and the load, then the total.
        status = (ctypes.c_uint64 * 8)(64)
        known = ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status))
        return status[1] if known else math.inf
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (ValueError, OSError):
        return math.inf
    return memory if memory > 0 else math.inf


@cache
def _memory_quota() -> float:
    quotas = [
        quota
        for folder in _cgroup_folders("memory")
        for name in ("memory.max", "memory.limit_in_bytes")
        for quota in _numbers(folder, name)
    ]
    return min(quotas, default=math.inf)


def _address_space() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource  # Windows has no such module.

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def usable_memory() -> float:
    """Return the bytes that the machine, the container and `ulimit` all allow."""
    return min(_physical_memory(), _memory_quota(), _address_space())


def check_memory(nbytes: float, what: str, advice: str) -> None:
    """Refuse an allocation past the machine's, the container's or `ulimit`'s memory."""
    if nbytes > (memory := usable_memory()):
        raise ValueError(
            f"{what} would take {nbytes / 1e9:.3g} GB, and this process may use "
            f"{memory / 1e9:.3g} GB. {advice}"
        )
