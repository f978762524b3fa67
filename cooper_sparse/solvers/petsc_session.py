"""Starting PETSc, and lending it the user's options for the length of one run."""

import ctypes
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from ..errors import InputError

_READ_AT_EXIT = ("log_", "options_", "help", "info", "malloc", "memory_view", "citations", "on_error", "version")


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


def is_option(word: str) -> bool:
    """Whether ``word`` names a PETSc option, as -eps_tol does and the value -1e-3 does not."""
    return len(word) > 2 and word[0] == "-" and word[1].isalpha()


def parse_options(text: str) -> dict[str, str | None]:
    """ "-eps_monitor -eps_type gd" as {"eps_monitor": None, "eps_type": "gd"}."""
    options: dict[str, str | None] = {}
    name = None
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"petsc_options: {error}") from None
    for word in words:
        if is_option(word):
            options[name := word[1:]] = None
        elif name is None:
            raise InputError(f"petsc_options: '{word}' follows no option; options start with one hyphen")
        else:
            options[name], name = word, None
    return options


@cache
def _library() -> Any:
    """PETSc's C functions, for the two that petsc4py 3.18 does not wrap."""
    return ctypes.CDLL(import_petsc()[0].__file__)


def _was_used(name: str) -> bool:
    used = ctypes.c_int(0)
    _library().PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


@contextmanager
def petsc_options(text: str, warnings: list[str]) -> Iterator[dict[str, str]]:
    """Put the options into PETSc's database, and take them out again, so that they do not reach the next run.

    Yields all options in force, those of PETSC_OPTIONS included. Appends to ``warnings`` what no solver read.
    """
    options = parse_options(text)
    at_start = {name: value for name, value in options.items() if name.startswith(_READ_AT_EXIT) and name != "log_view"}
    petsc, _ = import_petsc(tuple(word for name, value in at_start.items() for word in (f"-{name}", value) if word))
    database = petsc.Options()
    before = database.getAll()
    for name, value in options.items():
        database.setValue(name, value)
    if "log_view" in options:
        petsc.Log.begin()
    in_force = {name: value or "" for name, value in database.getAll().items() if name != "no_signal_handler"}
    try:
        yield in_force
        if "log_view" in options:
            _library().PetscLogViewFromOptions()
        unused = [f"-{name}" for name in in_force if not name.startswith(_READ_AT_EXIT) and not _was_used(name)]
        if unused:
            warnings.append(f"PETSc did not use {', '.join(unused)}: misspelt, or meant for a solver that did not run")
    finally:
        for name in database.getAll().keys() - before.keys():
            database.delValue(name)
        for name in options.keys() & before.keys():
            database.setValue(name, before[name])
