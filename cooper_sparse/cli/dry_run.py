"""--dry-run prints the forecast for a run or a study, with the memory of this very interpreter in it."""

import argparse
import importlib
from dataclasses import asdict, replace
from typing import Any

from ..answers.by_verb import preload
from ..answers.forecast import Forecast, forecast
from ..io.saving import is_hdf5
from ..parallel import Ranks, threads
from ..parallel.limits import status_bytes
from ..problem import Problem
from ..run.run import begin_run
from ..run.sizing import INTERPRETER_BYTES
from ..solvers.backends.petsc_session import import_petsc
from . import report

_SLACK = 15e6
"""These bytes are for code that is paged in on first use, the buffers of BLAS, and what the allocator holds on to."""
_EACH_THREAD = 3e6
"""Each further thread takes this many bytes for its stack and buffers."""
_FIGURE = 45e6
"""Drawing takes this many bytes besides Matplotlib itself."""


def dry_run(arguments: argparse.Namespace, problem: Problem, ranks: Ranks) -> tuple[dict[str, Any], str]:
    """Return the forecast as plain data, and the same as text."""
    _load_as_the_run_will(arguments, problem, ranks)
    held, reading = (ranks.max(status_bytes(name)) for name in ("VmRSS", "VmHWM"))
    interpreter = held + _SLACK if held else INTERPRETER_BYTES
    interpreter += _EACH_THREAD * (ranks.max(threads()) - 1)
    if arguments.plot:
        interpreter += _FIGURE
    size = _forecast(arguments.verb, problem, ranks)
    if size.memory_per_rank != size.memory_available:
        solving = size.memory_per_rank - INTERPRETER_BYTES + interpreter
        size = replace(size, memory_per_rank=max(solving, reading + _SLACK))
    text = report.estimate_text(size)
    return asdict(size), f"{text}\n{size.remark[0].upper()}{size.remark[1:]}." if size.remark else text


def _forecast(verb: str, problem: Problem, ranks: Ranks) -> Forecast:
    if verb != "study":
        return forecast(verb, problem, ranks)
    from ..studies.family import plan_study
    from ..studies.schedule import study_forecast

    return study_forecast(*plan_study(problem), ranks)


def _load_as_the_run_will(arguments: argparse.Namespace, problem: Problem, ranks: Ranks) -> None:
    """Load the libraries, whose size differs from one installation to the next, and the model's input."""
    # A study may ask for any verb, and a lattice seeks its chemical potential and its symmetry.
    loads_all = arguments.verb in ("study", "tc", "gap") or problem.model.lattice()
    preload("gap" if loads_all else arguments.verb)
    importlib.import_module("scipy.interpolate" if loads_all else "scipy.fft")
    if begin_run(problem, ranks).solver.backend == "petsc" or "petsc" in str(problem.study):
        import_petsc()
    if problem.solver.output and is_hdf5(problem.solver.output):
        importlib.import_module("h5py")
    if problem.solver.checkpoint:
        importlib.import_module("sqlite3")
    if arguments.plot:
        importlib.import_module("matplotlib.figure")
    if arguments.verb != "study":
        problem.model.scales(problem.mesh)
