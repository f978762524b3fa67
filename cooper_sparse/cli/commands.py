"""Each verb returns plain data for --json, and the same as text."""

import argparse
import os
from pathlib import Path
from typing import Any, NamedTuple

from ..api import answer_and_save
from ..errors import InputError
from ..files import PathLike, UnsavedError
from ..io.saving import is_hdf5, load_result, save_output, save_result
from ..memory import available_memory, format_bytes
from ..parallel import ALONE, Ranks, on_first_rank, threads
from ..problem import Problem
from ..results.records import Record, StudyResult
from ..solvers.backends.petsc_session import import_petsc
from ..versions import versions
from . import report
from .inputs import read_problem


class Answer(NamedTuple):
    data: dict[str, Any]
    text: str
    failure: str = ""
    """This says why a file could not be written. The answer is printed all the same."""


def execute(arguments: argparse.Namespace, ranks: Ranks) -> Answer:
    if arguments.verb == "info":
        return _info(ranks)
    if arguments.verb in ("plot", "export"):
        return on_first_rank(lambda: _convert(arguments), ranks)
    problem = read_problem(arguments)
    if arguments.dry_run:
        from .dry_run import dry_run

        return Answer(*dry_run(arguments, problem, ranks))
    if arguments.plot:
        from ..plots import check_figure

        on_first_rank(lambda: check_figure(arguments.plot), ranks)
    failures = []
    try:
        result = _solve(arguments, problem, ranks)
    except UnsavedError as error:
        result, failures = error.result, [str(error)]
    if arguments.plot:
        try:
            _draw(result, None, arguments.plot, ranks)
        except (InputError, OSError) as error:
            failures.append(str(error))
    return Answer(result.to_dict(), report.result_text(result), "; ".join(failures))


def _solve(arguments: argparse.Namespace, problem: Problem, ranks: Ranks) -> Record:
    if arguments.verb != "study":
        return answer_and_save(arguments.verb, problem, ranks)
    from ..studies.campaign import run_study
    from ..studies.family import plan_study

    return run_study(*plan_study(problem), ranks, Path(arguments.files[0]).stem)


def _draw(result: Record, kind: str | None, path: PathLike, ranks: Ranks) -> None:
    from ..plots import plot, save_figure
    from ..plots.gaps import gather_leading_gap

    result = gather_leading_gap(result)
    on_first_rank(lambda: save_figure(plot(result, kind), path), ranks)


def _convert(arguments: argparse.Namespace) -> Answer:
    """Turn a saved result into a figure or a table."""
    result = load_result(arguments.file)
    name = Path(Path(arguments.file).name.removesuffix(".journal"))
    if arguments.verb == "plot":
        from ..plots import check_figure

        check_figure(output := arguments.plot or name.with_suffix(".png"))
        _draw(result, arguments.kind, output, ALONE)
    else:
        output = arguments.output or name.with_suffix(".csv")
        if isinstance(result, StudyResult) and not is_hdf5(output):
            save_result(result, output)  # A table of a study that is still there can be made again.
        else:
            result = save_output(result, output, ALONE)
    return Answer({"output": str(output), "warnings": result.warnings}, f"wrote {output}")


def _info(ranks: Ranks) -> Answer:
    facts: dict[str, Any] = {"backends": ["scipy"], "petsc_scalar_type": None, "mpi": None}
    try:
        petsc, _ = import_petsc()
        facts |= {"backends": ["scipy", "petsc"], "petsc_scalar_type": petsc.ScalarType.__name__}
        from mpi4py import MPI

        facts["mpi"] = " ".join(MPI.Get_library_version().replace("\0", "").splitlines()[0].split(",")[0].split())
    except (InputError, ImportError) as error:
        facts["missing"] = str(error)
    facts = {"versions": versions()} | facts | {"ranks": ranks.size, "threads": threads(), "cores": os.cpu_count()}
    text = report.align_columns(facts | {"memory_per_rank": format_bytes(available_memory())})
    return Answer(facts | {"memory_per_rank": available_memory()}, text)
