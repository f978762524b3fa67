"""A process joins the MPI job that it was launched in, if there is one."""

import os
import sys
from functools import cache

from ..errors import InputError
from .environment import launch
from .machine import survey
from .ranks import ALONE, Ranks
from .subprocesses import is_child_of_rank


def world() -> Ranks:
    """Return all processes of the job. The first time, all of them must call this."""
    launched, override = launch(), os.environ.get("COOPER_SPARSE_MPI", "").strip()
    if override == "0" or not (launched.ask_mpi or "mpi4py.MPI" in sys.modules):
        return ALONE
    if not override and is_child_of_rank():
        _explain_running_alone()
        return ALONE
    try:
        from mpi4py import MPI
    except ImportError:
        if launched.size == 1 and not override:
            return ALONE
        raise InputError(
            "several ranks need mpi4py, petsc4py and slepc4py; see docs/petsc.md, "
            "or set COOPER_SPARSE_MPI=0 to run alone"
        ) from None
    if MPI.COMM_WORLD.size == 1 < launched.size:
        raise InputError(
            f"the launcher started {launched.size} processes, but each is rank 0 of 1: use the mpiexec of "
            f"{MPI.get_vendor()[0]}, which mpi4py was built with, or set COOPER_SPARSE_MPI=0 to run alone"
        )
    ranks = Ranks(MPI.COMM_WORLD) if MPI.COMM_WORLD.size > 1 else ALONE
    survey(ranks)
    return ranks


@cache
def _explain_running_alone() -> None:
    note = "cooper-sparse: an MPI rank started this process, so it runs alone; COOPER_SPARSE_MPI=0 silences this note"
    print(note, file=sys.stderr, flush=True)
