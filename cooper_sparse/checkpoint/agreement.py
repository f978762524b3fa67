"""Ranks that share one solve must have been given one problem."""

import inspect
from typing import Any

import numpy as np

from ..errors import InputError
from ..models.base import Conditions
from ..parallel import waiting_for
from ..problem import Problem
from .identity import ALL_TABLES, OPAQUE, Identity, first_difference, identify, mark_by_moments
from .probes import describe_conditions


def problem_marks(problem: Problem) -> Identity:
    """Return the identity that ranks compare. No kernel can be probed yet, since they would build it together."""
    return identify(problem, ALL_TABLES, _mark_roughly)


def require_same(marks: Identity, conditions: Conditions) -> None:
    """Raise `InputError` on every rank, unless all have the same `problem_marks` and ``conditions``."""
    with waiting_for(conditions.ranks):
        first, *others = conditions.ranks.gather(marks | describe_conditions(conditions))
    for rank, other in enumerate(others, 1):
        if key := first_difference(first, other):
            raise InputError(
                f"ranks 0 and {rank} share one solve, but were given different problems ({key} differs); "
                "to solve one problem on each rank, pass comm=MPI.COMM_SELF"
            )


def _mark_roughly(value: Any) -> Any:
    """Mark an array by the moments of up to 2²⁰ of its numbers, and a function by those of a few of its values."""
    if callable(value):
        try:
            parameters = inspect.signature(value).parameters.values()
            count = sum(entry.default is entry.empty and entry.kind != entry.VAR_KEYWORD for entry in parameters)
            with np.errstate(all="ignore"):
                value = np.asarray(value(*np.add.outer(0.17 * np.arange(count), [0.3, 1.1, 2.6])), complex)
        except Exception:
            # These arguments are made up. If the function is at fault, the model's own call will say so.
            return OPAQUE
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return {"shape": value.shape, "values": mark_by_moments(value.reshape(-1)[:: 1 + 2 * (value.size // 2**21)])}
    return value if isinstance(value, str) else OPAQUE
