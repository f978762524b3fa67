"""The system limits a job by ulimit, and by the control groups that containers and batch systems set."""

import math
import os
import re
from functools import cache
from pathlib import Path

_GROUPS, _MEMBERSHIP, _STATUS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup"), Path("/proc/self/status")


@cache
def shared_memory() -> float:
    """Return the bytes that all the ranks on this machine may use together."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else math.inf
    files = (folder / name for folder in _folders("memory") for name in ("memory.max", "memory.limit_in_bytes"))
    return min([physical, *(int(text) for file in files if (text := _text(file)).isdecimal())])


@cache
def processor_quota() -> float:
    """Return how many cores' worth of time all the ranks on this machine may use."""
    quotas = [math.inf]
    for folder in _folders("cpu"):
        words = _text(folder / "cpu.max").split()
        quota, period = words or (_text(folder / "cpu.cfs_quota_us"), _text(folder / "cpu.cfs_period_us"))
        if quota.isdecimal() and period.isdecimal():
            quotas.append(int(quota) / int(period))
    return min(quotas)


def allowed_cores() -> set[int]:
    """Return the cores on which this process may run."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


@cache
def process_memory() -> float:
    """Return the bytes that ``ulimit -v`` and ``-d`` leave. They also count what libraries reserve and never touch."""
    try:
        import resource
    except ImportError:
        return math.inf
    limits = [math.inf]
    for kind, mapped in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            limits.append(limit - max(status_bytes(mapped) - status_bytes("VmRSS"), 0))
    return min(limits)


def status_bytes(name: str) -> int:
    """Read one of Linux's figures for the memory of this process. Elsewhere it is zero."""
    found = re.search(rf"{name}:\s*(\d+) kB", _text(_STATUS))
    return 1024 * int(found[1]) if found else 0


def _folders(controller: str) -> list[Path]:
    """List this process's control group and those above it, in either version of the hierarchy."""
    folders = []
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            inner = Path(group.lstrip("/"))
            folders += [_GROUPS / controllers / folder for folder in (inner, *inner.parents)]
    return folders


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace").strip()
    except OSError:
        return ""
