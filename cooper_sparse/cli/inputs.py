"""The files on the command line make one problem."""

import argparse
from pathlib import Path

from ..errors import InputError
from ..io.problem_file import Tables, build_problem, is_table_file, read_series, read_tables
from ..problem import Problem


def read_problem(arguments: argparse.Namespace) -> Problem:
    """Return the problem with the flags put in.

    Several tables of G and Γ make a series. Several spectra make a study, so that the verb becomes "study".
    """
    # The shell leaves a pattern in quotes alone, as it must where the names would not fit on one command line.
    arguments.files = [file for name in arguments.files for file in _matches(name)]
    first, *others = arguments.files
    if others and not any(map(is_table_file, arguments.files)):
        problem = _study_of_files(arguments)
    else:
        if arguments.workers is not None and arguments.verb != "study":
            raise InputError("--workers shares out the points of a study; one solve uses threads, or ranks of mpiexec")
        tables = read_series(arguments.files) if others else read_tables(first)
        arguments.json |= tables.get("solver", {}).get("json") is True
        problem = build_problem(tables, Path(first).parent, arguments.changes)
    options = f"{problem.solver.petsc_options} {arguments.petsc_options}".strip()
    return problem.updated({"solver.petsc_options": options})


def _matches(name: str) -> list[str]:
    if not any(sign in name for sign in "*?["):
        return [name]
    from ..models.series import matching_files

    return matching_files(name) or [name]


def _study_of_files(arguments: argparse.Namespace) -> Problem:
    """Return the sweep over the files. The first that can be used says what they are; any other may fail its row."""
    if problem_files := [name for name in arguments.files if name.lower().endswith(".toml")]:
        raise InputError(f"a problem file such as {problem_files[0]} stands alone; sweep over spectra in its [study]")
    changes = {} if arguments.verb == "study" else {"study.verb": arguments.verb}
    arguments.verb, faults = "study", []
    for name in arguments.files:
        try:
            tables = read_tables(name)
            tables["model"][key := _file_key(name, tables)] = name
            sweep = {f"study.sweep.model.{key}": list(dict.fromkeys(arguments.files))}
            return build_problem(tables, Path(), sweep | changes | arguments.changes)
        except InputError as error:
            faults.append(error)
    raise faults[0]


def _file_key(name: str, tables: Tables) -> str:
    """Return the key of [model] for which the file ``name`` stands."""
    for key, value in tables.get("model", {}).items():
        if isinstance(value, str) and Path(value).name == Path(name).absolute().name and key != "kind":
            return key
    raise InputError(f"a problem file such as {name} stands alone; sweep over spectra in its [study]")
