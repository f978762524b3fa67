"""Two problems are the same if their identities are. Checkpoints, studies and ranks all compare them here.

An identity holds a mark for each key that is set. What cannot be marked is `OPAQUE`, and is left to `probes`.
"""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..files import digest_file, is_among
from ..models.base import Model
from ..parallel import ALONE, Ranks
from ..parameters import Parameters
from ..problem import Problem
from ..readers.wannier90 import wsvec_beside

Identity = dict[str, Any]

OPAQUE = "an object of the user's"
ALL_TABLES = ("model", "mesh", "channel", "solver")
_ROUNDING = 1e-9
"""Moments agree to this fraction on other processors and ranks. A smaller change is below the solvers' tolerance."""


def mark_exactly(value: Any) -> Any:
    """Mark an array or an input file by a digest of its contents, so that a file may move, but not change."""
    # Path's own tests raise on long names.
    if isinstance(value, str | os.PathLike) and os.path.isfile(value):  # noqa: PTH113
        # Wannier90 keeps a part of the Hamiltonian in a second file.
        return "file " + " ".join(digest_file(file) for file in (value, wsvec_beside(Path(value))) if file)
    if _is_numeric(value):
        return f"array {value.shape} {hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()[:16]}"
    return value if isinstance(value, str) else OPAQUE


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and not value.dtype.hasobject


def mark_by_moments(numbers: Array, ranks: Ranks = ALONE) -> dict[str, list[float]]:
    """Mark an array that is divided among ``ranks`` by weighted sums. Unlike a digest, they allow for rounding."""
    numbers, start = np.nan_to_num(numbers.ravel()), sum(ranks.gather(numbers.size)[: ranks.rank])
    weights = 2 + np.cos(np.arange(start, start + numbers.size))
    moments = np.array([part @ weights for part in (np.abs(numbers), numbers.real, numbers.imag)])
    return {"moments": ranks.sum(moments).tolist()}


def mark_parts(value: Any, mark: Callable[[Any], Any] = mark_exactly) -> Any:
    """Return ``value`` as plain data, with ``mark`` applied to each part that is no number, list or table."""
    if isinstance(value, Parameters):
        parts = {entry.name: getattr(value, entry.name) for entry in fields(value)}
        is_ours = type(value).__module__.startswith(f"{__name__.partition('.')[0]}.")
        value = parts | {"kind": value.kind if is_ours else OPAQUE} if isinstance(value, Model) else parts
    if isinstance(value, list | tuple):
        return [mark_parts(item, mark) for item in value]
    if isinstance(value, dict):
        return {str(key): mark_parts(item, mark) for key, item in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float | None) else mark(value)


def holds_user_code(model: Model) -> bool:
    """Return whether the model is of the user's own class, or holds a function or an object of the user's."""
    marks = mark_parts(model, lambda part: part if isinstance(part, str) else None if _is_numeric(part) else OPAQUE)
    return OPAQUE in str(marks)


def identify(problem: Problem, titles: Sequence[str], mark: Callable[[Any], Any] = mark_exactly) -> Identity:
    """Return the marks of the keys in these tables that differ from their defaults."""
    values = {
        f"{title}.{entry.name}": getattr(getattr(problem, title), entry.name)
        for title in titles
        for entry in fields(getattr(problem, title))
        if entry.name not in ("output", "checkpoint")
    }
    found = {key: mark_parts(value, mark if key.startswith("model.") else str) for key, value in values.items()}
    # A model lists the files that it reads besides those that its keys name. A folder counts only by those.
    listed = getattr(problem.model, "input_files", list[Path])() if "model" in titles and mark is mark_exactly else []
    if files := sorted(set(listed) - {Path(value) for value in values.values() if isinstance(value, str)}):
        folders = {folder for file in files for folder in file.resolve().parents}
        found |= {key: "folder" for key, value in values.items() if is_among(value, folders)}
        found["model.input_files"] = " ".join(f"{file.name} {digest_file(file, sampled=True)}" for file in files)
    return without_defaults(json.loads(json.dumps({"model.kind": problem.model.kind} | found)), problem)


def without_defaults(identity: Identity, problem: Problem) -> Identity:
    """Drop the keys that are at their defaults, so that a key which a later release adds changes nothing."""
    defaults = {
        f"{title}.{entry.name}": mark_parts(entry.default, str)
        for title in ALL_TABLES
        for entry in fields(getattr(problem, title))
        if isinstance(entry.default, int | float | str | tuple)
    }
    return {key: value for key, value in identity.items() if value not in (None, defaults.get(key))}


def first_difference(saved: Identity, wanted: Identity, of_earlier_release: bool = False) -> str | None:
    """Return the first key whose marks differ. An earlier release may have read other files of the same model."""
    keys = [key for key in wanted | saved if not (of_earlier_release and key == "model.input_files")]
    return next((key for key in keys if not are_same(saved.get(key), wanted.get(key))), None)


def are_same(first: Any, second: Any) -> bool:
    """Compare two marks. A table matches `OPAQUE`, which it may be to another release or on another rank."""
    match first, second:
        case {"moments": [size, *_] as ours}, {"moments": theirs}:
            return np.allclose(ours, theirs, rtol=0, atol=_ROUNDING * size)
        case dict(), dict():
            return first_difference(first, second) is None
        case list(), list():
            return len(first) == len(second) and all(map(are_same, first, second))
        case (dict(), word) | (word, dict()):
            return word == OPAQUE
    return first == second


def last_correction(problem: Problem, is_linear: bool) -> str | None:
    """Return the last release that corrected such solves. What an earlier one has stored is solved again."""
    model = problem.model
    is_einstein = model.kind == "eliashberg" and all(getattr(model, key) is None for key in ("spectrum", "dos"))
    is_plain = is_einstein or model.kind in ("rietschel-sham", "gapped-boson", "static-shell", "electron-gas")
    return None if is_plain and is_linear else "1.2.0"
