"""What makes two problems the same, so that one may use the other's work."""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import reason
from ..parameters import Parameters
from ..problem import Problem
from ..readers.wannier90 import wsvec_beside

OPAQUE = "an object of the user's"


def settings(problem: Problem, titles: Sequence[str]) -> dict[str, Any]:
    """The values in these tables that differ from their defaults, so that a key which a release adds changes nothing.

    An input file counts by its contents: it may move, but not change.
    """
    found: dict[str, Any] = {"model.kind": problem.model.kind}
    for title in titles:
        for entry in fields(table := getattr(problem, title)):
            value = getattr(table, entry.name)
            if value is not None and entry.name not in ("output", "checkpoint"):
                found[f"{title}.{entry.name}"] = contents(value) if title == "model" else value
    if files := _further_files(problem) if "model" in titles else []:
        # A folder counts only by the files that the model reads in it.
        folders = {folder for file in files for folder in file.resolve().parents}
        found |= {key: "folder" for key, value in found.items() if _is_among(value, folders)}
        found["model.input_files"] = " ".join(f"{file.name} {_sampled_digest(file)}" for file in sorted(files))
    return without_defaults(json.loads(json.dumps(found)), problem)


def without_defaults(found: dict[str, Any], problem: Problem) -> dict[str, Any]:
    defaults = {
        f"{title}.{entry.name}": json.loads(json.dumps(contents(entry.default)))
        for title in ("model", "mesh", "channel", "solver")
        for entry in fields(getattr(problem, title))
        if isinstance(entry.default, int | float | str | tuple)
    }
    return {key: value for key, value in found.items() if value != defaults.get(key)}


def check_destinations(problem: Problem) -> None:
    """Refuse an output that would take the place of the checkpoint or of an input."""
    if not problem.solver.output:
        return
    output = {Path(problem.solver.output).expanduser().resolve()}
    others = {f"model.{entry.name}": getattr(problem.model, entry.name) for entry in fields(problem.model)}
    for name, value in (others | {"the checkpoint": problem.solver.checkpoint}).items():
        if _is_among(value, output):
            raise InputError(f"the output {problem.solver.output} is also {name}; choose another output")


def _is_among(value: Any, paths: set[Path]) -> bool:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fspath(value):
        return False
    return Path(os.path.realpath(os.path.expanduser(value))) in paths  # noqa: PTH111  Path's raises on "~word".


def _further_files(problem: Problem) -> list[Path]:
    """A model that reads files besides those that its keys name lists them in ``input_files()``."""
    return list(getattr(problem.model, "input_files", list)())


def contents(value: Any) -> Any:
    """A model's parameter as plain data."""
    # Path's own tests raise on long names.
    if isinstance(value, str | os.PathLike) and os.path.isfile(value):  # noqa: PTH113
        # Wannier90 keeps a part of the Hamiltonian in a second file.
        return "file " + " ".join(_file_digest(Path(file)) for file in (value, wsvec_beside(Path(value))) if file)
    if isinstance(value, np.ndarray):
        return f"array {value.shape} {hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()[:16]}"
    if isinstance(value, list | tuple):
        return [contents(item) for item in value]
    if isinstance(value, dict):
        return {str(key): contents(item) for key, item in value.items()}
    if isinstance(value, Parameters):
        return {entry.name: contents(getattr(value, entry.name)) for entry in fields(value)}
    if isinstance(value, np.generic):
        value = value.item()
    return value if isinstance(value, int | float | str | None) else OPAQUE


def _file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None


def _sampled_digest(path: Path) -> str:
    """Of the size and of 64 stretches, where the file is too large to be read once more."""
    try:
        if (size := path.stat().st_size) <= 2**26:
            return _file_digest(path)
        digest = hashlib.sha256(str(size).encode())
        with path.open("rb") as file:
            for start in np.linspace(0, size - 2**16, 64, dtype=int):
                file.seek(start)
                digest.update(file.read(2**16))
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None
    return digest.hexdigest()[:16]
