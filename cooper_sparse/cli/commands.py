"""What each verb does. It returns plain data for --json, and the same as text."""

import argparse
import dataclasses
import os
from pathlib import Path
from typing import Any

from ..answers.verbs import dry_run
from ..api import solved
from ..errors import InputError
from ..io.problem_file import build_problem, read_tables
from ..memory import available_memory, format_bytes
from ..parallel import Ranks, threads
from ..problem import Problem
from ..solvers.petsc_session import import_petsc
from ..versions import versions
from . import report

Answer = tuple[dict[str, Any], str]


def execute(arguments: argparse.Namespace, ranks: Ranks) -> Answer:
    if arguments.verb == "info":
        return _info(ranks)
    problem = _problem(arguments)
    if arguments.dry_run:
        estimate = dry_run(arguments.verb, problem, ranks)
        return dataclasses.asdict(estimate), report.estimate_text(estimate)
    result = solved(arguments.verb, problem, ranks)
    return result.to_dict(), report.result_text(result)


def _problem(arguments: argparse.Namespace) -> Problem:
    tables = read_tables(arguments.file)
    arguments.json |= tables.get("solver", {}).get("json") is True
    problem = build_problem(tables, Path(arguments.file).parent, arguments.changes)
    options = f"{problem.solver.petsc_options} {arguments.petsc_options}".strip()
    return problem.updated({"solver.petsc_options": options})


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
    text = report.aligned(facts | {"memory_per_rank": format_bytes(available_memory())})
    return facts | {"memory_per_rank": available_memory()}, text
