"""A launcher tells its processes of the job through their environment, before MPI is started."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError


@dataclass(frozen=True)
class Launch:
    """This is what the environment says of the job."""

    size: int = 1
    """At least this many processes were started."""
    on_machine: int = 1
    ask_mpi: bool = False
    """There may be more than one process, which only MPI can tell."""


def launch() -> Launch:
    """Read the variables of the innermost launcher, and a batch system's last. COOPER_SPARSE_MPI overrides them all."""
    override = os.environ.get("COOPER_SPARSE_MPI", "").strip()
    if override not in ("", "0", "1"):
        raise InputError(f"COOPER_SPARSE_MPI must be 1 (start MPI) or 0 (run alone), not '{override}'")
    if override == "0":
        return Launch()
    found = _launcher()
    return Launch(on_machine=found.on_machine, ask_mpi=True) if override else found


def _launcher() -> Launch:
    if size := _number("OMPI_COMM_WORLD_SIZE"):
        return _of(size, _number("OMPI_COMM_WORLD_LOCAL_SIZE"))
    if size := _number("MV2_COMM_WORLD_SIZE"):
        return _of(size, _number("MV2_COMM_WORLD_LOCAL_SIZE"))
    if (on_machine := _number("MPI_LOCALNRANKS")) and (size := _number("PMI_SIZE")):
        return _of(size, on_machine)  # Hydra, the launcher of MPICH and Intel MPI.
    if "PALS_RANKID" in os.environ:
        # Cray's PALS need not tell the size of the job.
        on_machine = _number("PALS_LOCAL_SIZE") or _number("PMI_LOCAL_SIZE") or 1
        return Launch(max(on_machine, _number("PALS_RANKID") + 1, _number("PMI_SIZE")), on_machine, ask_mpi=True)
    if _in_slurm_shell():
        return Launch()
    if size := _number("PMI_SIZE") or _number("SLURM_STEP_NUM_TASKS"):
        local_sizes = ("MV2_COMM_WORLD_LOCAL_SIZE", "PMI_LOCAL_SIZE")
        return _of(size, max(map(_number, local_sizes)) or _slurm_tasks_on_machine())
    return Launch(ask_mpi="PMIX_RANK" in os.environ or "PMI_RANK" in os.environ)


def _of(size: int, on_machine: int) -> Launch:
    return Launch(size, min(on_machine or size, size), ask_mpi=size > 1)


def _number(name: str) -> int:
    """Read a variable as a count, which is zero if it is not set."""
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _in_slurm_shell() -> bool:
    """Tell whether this was typed into the shell of ``srun --pty``, which has all the variables of a parallel task.

    The tasks of a further srun inherit the mark of that shell, but not its terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    if not (task := _number("SLURM_TASK_PID")):
        return True
    try:
        Path("/dev/tty").open("rb").close()
    except OSError:
        return False
    return task != os.getpid()


def _slurm_tasks_on_machine() -> int:
    """Read a list such as "4(x2),3", which means four tasks on each of two nodes, and three on the third."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in groups for _ in range(int(nodes or 1))]
    node = _number("SLURM_NODEID")
    return counts[node] if node < len(counts) else 0
