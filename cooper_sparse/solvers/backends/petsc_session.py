"""PETSc is started late, and is lent the user's options for the length of one run."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ...errors import InputError
from ...parallel import Ranks, waiting_for
from ...parallel.subprocesses import outside_parents_job
from .petsc_options import Options, is_option, parse_options

__all__ = ["import_petsc", "is_option", "parse_options", "petsc_options"]

_READ_AT_START = (
    "log_",
    "help",
    "info",
    "malloc",
    "memory_view",
    "citations",
    "on_error",
    "version",
    "options_monitor",
)
"""These act on the whole process, and only if PETSc has not started yet."""
_REPORTS = ("log_view", "options_left", "options_view")
"""PETSc would act on these at exit, when the run's options are gone. So they are carried out as the run ends."""
_turn = threading.RLock()
"""PETSc has one database of options for the whole process, and is not thread-safe. So threads take it in turn."""
_others_may_lack_petsc = False
"""This rank has started PETSc on itself, and has not met the rest of the job since."""


def import_petsc(arguments: tuple[str, ...] = (), alone: bool = False) -> tuple[Any, Any]:
    """Return the modules PETSc and SLEPc. The first call in a process starts them, with ``arguments`` such as -info.

    That takes all ranks of the job, unless they are started on this rank ``alone``.
    """
    try:
        import petsc4py
        import slepc4py  # noqa: F401
    except ImportError:
        raise InputError(
            "the backend petsc needs petsc4py and slepc4py: run 'make test' on Debian, or see docs/petsc.md"
        ) from None
    # Each call of init adds a collective step at exit, so ranks that made different numbers of calls would hang there.
    if is_first := not _has_started():
        with outside_parents_job():
            comm = sys.modules["mpi4py.MPI"].COMM_SELF if alone else None
            # PETSc's signal handler would turn a closed pipe into a crash report.
            petsc4py.init(["cooper-sparse", "-no_signal_handler", *arguments], comm=comm)
    from petsc4py import PETSc
    from slepc4py import SLEPc

    if is_first and alone:
        # The user's own matrices are still to span the job.
        PETSc.Sys.setDefaultComm(sys.modules["mpi4py.MPI"].COMM_WORLD)
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(f"PETSc is built for {np.dtype(PETSc.ScalarType)}; use a real, double-precision build")
    return PETSc, SLEPc


def _has_started() -> bool:
    return "petsc4py.PETSc" in sys.modules


def _start(options: Options, ranks: Ranks) -> Any:
    """Start PETSc on the whole job only if all of it is here and none has started, since the rest may never come.

    A PETSc that was started on one rank still makes its objects on any communicator.
    """
    global _others_may_lack_petsc
    mpi, alone = sys.modules.get("mpi4py.MPI"), False
    if mpi and mpi.COMM_WORLD.size > 1 and (_others_may_lack_petsc or not _has_started()):
        alone = _others_may_lack_petsc = ranks.size < mpi.COMM_WORLD.size
        if not alone:
            with waiting_for(ranks):
                alone = ranks.max(_has_started())
    at_start = [name for name in options if name.startswith(_READ_AT_START) and name not in _REPORTS]
    return import_petsc(tuple(word for name in at_start for word in (f"-{name}", options[name]) if word), alone)[0]


@cache
def _library() -> Any:
    """Load PETSc's C functions, for those that petsc4py 3.18 does not wrap."""
    return ctypes.CDLL(import_petsc()[0].__file__)


def _was_used(name: str) -> bool:
    used = ctypes.c_int(0)
    _library().PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def environment_options() -> Options:
    """Return the options in the variable PETSC_OPTIONS."""
    return parse_options(os.environ.get("PETSC_OPTIONS", ""))


@contextmanager
def petsc_options(text: str, warnings: list[str], ranks: Ranks) -> Iterator[dict[str, str]]:
    """Put the options into PETSc's database for one run on ``ranks``.

    This yields all options in force, those of PETSC_OPTIONS included, and appends to ``warnings`` what no solver read.
    They are taken out again at the end, and until then no other thread can begin such a run.
    """
    inherited, options = environment_options(), parse_options(text)
    with _turn, _lend(_start(options, ranks), inherited, options, warnings) as in_force:
        yield in_force


@contextmanager
def _lend(petsc: Any, inherited: Options, options: Options, warnings: list[str]) -> Iterator[dict[str, str]]:
    database = petsc.Options()
    before = {name.lower(): value for name, value in database.getAll().items()}
    # PETSc reads the environment only as it starts, which may have been before the variable was set.
    options = {name: value for name, value in inherited.items() if name not in before} | options
    in_force = {name: value or "" for name, value in (before | options).items() if name != "no_signal_handler"}
    try:
        for name, value in options.items():
            database.setValue(name, value)
        if "log_view" in options:
            petsc.Log.begin()
        yield in_force
        expected = (*_READ_AT_START, "options_")
        unused = [f"-{name}" for name in in_force if not name.startswith(expected) and not _was_used(name)]
        if unused:
            warnings.append(f"PETSc did not use {', '.join(unused)}: misspelt, or meant for a solver that did not run")
        _report(petsc, options, unused)
    finally:
        for name in {name.lower() for name in database.getAll()} - before.keys():
            database.delValue(name)
        for name in options.keys() & before.keys():
            database.setValue(name, before[name])


def _report(petsc: Any, options: Options, unused: list[str]) -> None:
    if "log_view" in options:
        _library().PetscLogViewFromOptions()
    left = (options.get("options_left", "no") or "yes").lower() not in ("0", "no", "false", "off")
    if not (left or "options_view" in options) or petsc.COMM_WORLD.rank != 0:
        return
    table = [f"-{name} {value or ''}".rstrip() for name, value in petsc.Options().getAll().items()]
    lines = ["#PETSc Option Table entries:", *table, "#End of PETSc Option Table entries"]
    if left:
        lines += [f"Option left: name:{name}" for name in unused] or ["There are no unused options."]
    petsc.Sys.Print("\n".join(lines), comm=petsc.COMM_SELF)
