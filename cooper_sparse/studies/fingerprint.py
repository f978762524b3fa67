"""What makes two studies the same, so that one may use the other's points."""

import hashlib
import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..answers.results import STUDY_PARTS
from ..errors import InputError
from ..files import reason
from ..problem import Problem
from ..readers.wannier90 import wsvec_beside
from ..versions import __version__
from .plan import Plan, is_file, located

OPAQUE = "an object of the user's"


def fingerprint(plan: Plan, problem: Problem) -> dict[str, Any]:
    """Every value that is set. An input file counts by its contents, so that it may move, but not change."""
    found: dict[str, Any] = {"version": __version__, "model.kind": problem.model.kind, "study.verb": plan.verb}
    for title in ("model", "mesh", "channel", "solver"):
        for entry in fields(table := getattr(problem, title)):
            if (value := getattr(table, entry.name)) is not None and entry.name not in ("output", "checkpoint"):
                found[f"{title}.{entry.name}"] = _contents(value) if title == "model" else value
    for part in STUDY_PARTS:
        for key, values in getattr(plan, part).items():
            found.pop(key, None)
            paths = [located(problem, {key: value})[key] for value in values]
            found[f"study.{part}.{key}"] = [_contents(path) if key.startswith("model.") else path for path in paths]
    if plan.critical:
        found |= {"study.quantity": plan.quantity, "study.level": plan.level}
    return json.loads(json.dumps(found))


def difference(saved: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """The first key that forbids resuming. A sweep or a ladder may gain values."""
    for key in {**wanted, **saved}:
        old, new = saved.get(key), wanted.get(key)
        may_grow = key.startswith(("study.sweep", "study.ladder")) and old and new
        if old != new and not (may_grow and all(value in wanted[key] for value in saved[key])):
            return key
    return None


def _contents(value: Any) -> Any:
    if is_file(value):
        # Wannier90 keeps a part of the Hamiltonian in a second file.
        return "file " + " ".join(_file_digest(Path(file)) for file in (value, wsvec_beside(Path(value))) if file)
    if isinstance(value, np.ndarray):
        return f"array {value.shape} {hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()[:16]}"
    if isinstance(value, list | tuple):
        return [_contents(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return value if isinstance(value, int | float | str | None) else OPAQUE


def _file_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from None
