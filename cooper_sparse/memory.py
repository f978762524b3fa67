"""How much memory a rank may use."""

import contextlib
import os
from functools import cache
from pathlib import Path

from .parallel import ranks_on_machine


@cache
def available_memory() -> float:
    """Bytes for this rank: its share of the machine's memory or, if that is less, of the batch job's."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")] if hasattr(os, "sysconf") else [float("inf")]
    for file in _control_group_files():
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return min(limits) / ranks_on_machine()


def _control_group_files() -> list[Path]:
    """Where Linux keeps the limits that containers and batch systems set: on this group or on any above it."""
    files = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controller)
            inner = Path(group.lstrip("/"))
            files += [Path("/sys/fs/cgroup", controller, folder, name) for folder in (inner, *inner.parents) if name]
    return files


def format_bytes(count: float) -> str:
    return f"{count / 1e9:.3g} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"
