"""Each rank gets a share of its machine's cores and memory."""

import math
import os
import re
import sys
from collections import Counter
from dataclasses import dataclass

from ..errors import InputError
from .environment import launch
from .limits import allowed_cores, process_memory, processor_quota, shared_memory
from .ranks import Ranks
from .waiting import waiting_for


@dataclass(frozen=True)
class _Survey:
    on_machine: int
    cores: float
    memory: float
    """This is the least of any rank, so that all of them accept or refuse a problem alike."""


_survey: _Survey | None = None


def survey(ranks: Ranks) -> None:
    """Ask MPI who shares this machine. It takes the whole job; until that has met, the launcher's word stands."""
    global _survey
    if _survey or ranks.size == 1:
        return
    mpi = sys.modules["mpi4py.MPI"]
    if ranks.size < mpi.COMM_WORLD.size:
        return
    with waiting_for(ranks):
        machine = ranks.comm.Split_type(mpi.COMM_TYPE_SHARED)
    affinities = machine.allgather(allowed_cores())
    machine.Free()
    users = Counter(core for cores in affinities for core in cores)
    cores = math.fsum(1 / users[core] for core in allowed_cores())
    _survey = _Survey(len(affinities), cores, ranks.min(_own_memory(len(affinities))))


def ranks_on_machine() -> int:
    """Count the ranks of the job that share this machine."""
    return _survey.on_machine if _survey else launch().on_machine


def threads() -> int:
    """Count this rank's threads: OMP_NUM_THREADS if it is set, else its share of the cores that the job may use."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    if asked.isdecimal() and int(asked):
        return int(asked)
    on_machine = ranks_on_machine()
    cores = _survey.cores if _survey else min(len(allowed_cores()), (os.cpu_count() or 1) / on_machine)
    return max(1, math.floor(min(cores, processor_quota() / on_machine) + 1e-9))


def available_memory() -> float:
    """Return this rank's bytes: COOPER_SPARSE_MEMORY if it is set, else its share of what the system allows."""
    return _survey.memory if _survey else _own_memory(ranks_on_machine())


def _own_memory(on_machine: int) -> float:
    if not (text := os.environ.get("COOPER_SPARSE_MEMORY", "").strip()):
        return min(shared_memory() / on_machine, process_memory())
    found = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d\d?)?) *(?:([kmgt])(i?))?b?", text.lower())
    if not found or float(found[1]) == 0:
        raise InputError(f"COOPER_SPARSE_MEMORY must be the memory of one rank, such as 8GB or 512MiB, not '{text}'")
    power = "kmgt".index(found[2]) + 1 if found[2] else 0
    return float(found[1]) * (1024 if found[3] else 1000) ** power
