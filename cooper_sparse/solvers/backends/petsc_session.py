"""Starting PETSc, and lending it the user's options for the length of one run."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ...errors import InputError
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


def import_petsc(arguments: tuple[str, ...] = ()) -> tuple[Any, Any]:
    """The modules PETSc and SLEPc. Only the first call in a process can pass start-up ``arguments`` such as -info."""
    try:
        import petsc4py
        import slepc4py  # noqa: F401
    except ImportError:
        raise InputError(
            "the backend petsc needs petsc4py and slepc4py: run 'make test' on Debian, or see docs/petsc.md"
        ) from None
    # Each call of init adds a collective step at exit, so ranks that made different numbers of calls would hang there.
    if "petsc4py.PETSc" not in sys.modules:
        # PETSc's signal handler would turn a closed pipe into a crash report.
        petsc4py.init(["cooper-sparse", "-no_signal_handler", *arguments])
    from petsc4py import PETSc
    from slepc4py import SLEPc

    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(f"PETSc is built for {np.dtype(PETSc.ScalarType)}; use a real, double-precision build")
    return PETSc, SLEPc


@cache
def _library() -> Any:
    """PETSc's C functions, for those that petsc4py 3.18 does not wrap."""
    return ctypes.CDLL(import_petsc()[0].__file__)


def _was_used(name: str) -> bool:
    used = ctypes.c_int(0)
    _library().PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


def environment_options() -> Options:
    return parse_options(os.environ.get("PETSC_OPTIONS", ""))


def _started_with(options: Options) -> Any:
    at_start = [name for name in options if name.startswith(_READ_AT_START) and name not in _REPORTS]
    return import_petsc(tuple(word for name in at_start for word in (f"-{name}", options[name]) if word))[0]


@contextmanager
def petsc_options(text: str, warnings: list[str]) -> Iterator[dict[str, str]]:
    """Put the options into PETSc's database, and take them out again, so that they do not reach the next run.

    Yields all options in force, those of PETSC_OPTIONS included. Appends to ``warnings`` what no solver read.
    """
    inherited, options = environment_options(), parse_options(text)
    petsc = _started_with(options)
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
