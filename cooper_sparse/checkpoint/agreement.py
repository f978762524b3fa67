"""Ranks that share one solve must have been given one problem."""

import hashlib
import inspect
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..models.base import Conditions
from ..problem import Problem

_PLACES = ("output", "checkpoint", "folder", "ranks", "study")
"""Keys that do not bear on a solve."""
_UNKNOWN = "<unknown>"


def problem_marks(problem: Problem) -> dict[str, Any]:
    """A few numbers or words for each key of the problem, by which ranks can compare it."""
    return _marks(problem, "")


def require_same(marks: Mapping[str, Any], conditions: Conditions) -> None:
    """Collective. ``marks`` are those of the problem; the ``conditions`` are compared too."""
    first, *others = conditions.ranks.gather({**marks, **_marks(conditions, "")})
    for rank, other in enumerate(others, 1):
        if differing := [key for key in first | other if not _same(first.get(key), other.get(key))]:
            raise InputError(
                f"ranks 0 and {rank} share one solve, but were given different problems ({differing[0]} differs); "
                "to solve one problem on each rank, pass comm=MPI.COMM_SELF"
            )


def _marks(value: Any, name: str) -> dict[str, Any]:
    if is_dataclass(value) and not isinstance(value, type) and not callable(value):
        keys = [entry.name for entry in fields(value) if entry.name not in _PLACES]
        parts: Mapping[Any, Any] = {key: getattr(value, key) for key in keys} | {"kind": type(value).__name__}
    elif isinstance(value, Mapping):
        parts = value
    elif isinstance(value, list | tuple):
        parts = dict(enumerate(value))
    else:
        return {name: _mark(value)}
    marks: dict[str, Any] = {}
    for key, part in parts.items():
        marks |= _marks(part, f"{name}.{key}" if name else str(key))
    return marks


def _mark(value: Any) -> Any:
    if callable(value):
        value = _sampled(value)
    if isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
        return value.shape, _moments(value.reshape(-1))
    if isinstance(value, np.ndarray):
        return hashlib.sha256(str(value.tolist()).encode()).hexdigest()
    return value if isinstance(value, str | int | float | complex | None) else type(value).__name__


def _moments(numbers: np.ndarray) -> np.ndarray:
    """Unlike a hash, they allow for the rounding in which ranks on different processors may differ."""
    numbers = np.nan_to_num(numbers[:: 1 + 2 * (numbers.size // 2**21)])
    weights = 2 + np.cos(np.arange(numbers.size))
    return np.array([np.abs(numbers) @ weights, numbers.real @ weights, numbers.imag @ weights])


def _sampled(function: Any) -> Any:
    """A function is known by its values at a few points, or not at all if it takes other arguments."""
    try:
        parameters = inspect.signature(function).parameters.values()
        count = sum(entry.default is entry.empty and entry.kind != entry.VAR_KEYWORD for entry in parameters)
        with np.errstate(all="ignore"):
            return np.asarray(function(*(np.array([0.3, 1.1, 2.6]) + 0.17 * place for place in range(count))), complex)
    except Exception:
        # If the function is at fault, the model's own call will say so.
        return _UNKNOWN


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, tuple) and isinstance(second, tuple):
        return first[0] == second[0] and np.allclose(first[1], second[1], rtol=0, atol=1e-12 * first[1][0])
    return _UNKNOWN in (first, second) or first == second
