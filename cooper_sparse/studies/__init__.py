"""Sweeps, convergence ladders and searches for a critical value."""

from typing import Any

from ..api import build_problem, solve_and_warn
from ..models.base import Model
from ..problem import Problem
from ..results.records import StudyResult
from .campaign import conducted
from .plan import STUDY_KEYS

__all__ = ["study"]


def study(model: Model | Problem, **options: Any) -> StudyResult:
    """Solve at many points. The keywords are those of `tc`, and the keys of ``[study]``.

    ``sweep={"model.g": [0.2, 0.3]}`` takes the product of its lists. At each of its points, ``ladder`` refines until
    the ``tolerance`` is met, or ``critical={"model.g": [low, high]}`` finds where the ``quantity`` reaches a ``level``.
    With ``output``, each point is saved at once, and the same call resumes.
    """
    changes = {f"study.{key}": value for key in STUDY_KEYS if (value := options.pop(key, None)) is not None}
    problem, ranks = build_problem(model, options)
    return solve_and_warn(conducted, problem.updated(changes), ranks, depth=1)
