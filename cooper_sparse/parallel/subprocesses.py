"""A process that an MPI rank has started inherits the launcher's variables, but cannot join the job a second time."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID")
_LAUNCHER_PREFIXES = ("OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte", "OMPI_MCA_pmix", "PMIX_", "PMI_")


@cache
def is_child_of_rank() -> bool:
    """Tell whether an ancestor that was launched as this very rank has loaded MPI. Only Linux shows that.

    A wrapper script between the launcher and this process has not, and so leaves the rank to this process.
    """
    marks = {f"{name}={os.environ[name]}".encode() for name in _RANK_VARIABLES if name in os.environ}
    if not marks or "mpi4py.MPI" in sys.modules:
        return False
    ancestor = Path("/proc", str(os.getppid()))
    try:
        while marks <= set((ancestor / "environ").read_bytes().split(b"\0")):
            if re.search(rb"/libmpi(ch|_\w+)?\.so", (ancestor / "maps").read_bytes()):
                return True
            ancestor = Path("/proc", (ancestor / "stat").read_bytes().rpartition(b")")[2].split()[1].decode())
    except OSError:
        pass
    return False


@contextmanager
def outside_parents_job() -> Iterator[None]:
    """An MPI that starts inside runs alone if this is the child of a rank, since the launcher is hidden from it."""
    names = [name for name in os.environ if name.startswith(_LAUNCHER_PREFIXES)] if is_child_of_rank() else []
    hidden = {name: os.environ.pop(name) for name in names}
    try:
        yield
    finally:
        os.environ.update(hidden)
