"""A study is a sweep, a convergence ladder or a search for a critical value."""

from collections.abc import Callable
from typing import Any

from ..api import build_problem, solve_and_warn
from ..models.base import Model
from ..parallel import Ranks, world
from ..problem import Problem
from ..results.records import StudyResult
from .campaign import run_study
from .family import Maker, plan_study, plan_study_of
from .plan import STUDY_KEYS

__all__ = ["study"]


def study(model: Model | Problem | Callable[..., Model | Problem], **options: Any) -> StudyResult:
    """Solve at many points. The keywords are those of `tc`, and the keys of ``[study]``.

    ``sweep={"model.g": [0.2, 0.3]}`` takes the product of its lists. At each of its points, ``ladder`` refines until
    the ``tolerance`` is met, or ``critical={"model.g": [low, high]}`` finds where the ``quantity`` reaches a ``level``.
    ``model`` may be a function that returns a model or a problem; a key without a dot is its keyword argument.
    ``workers`` processes share the points. With ``output``, each point is saved at once, and the same call resumes.
    """
    table = {key: value for key in STUDY_KEYS if (value := options.pop(key, None)) is not None}
    if callable(model):
        comm = options.pop("comm", None)
        ranks = world() if comm is None else Ranks(comm)
        plan, family = plan_study_of(Maker(model, options), table)
    else:
        problem, ranks = build_problem(model, options)
        plan, family = plan_study(problem.updated({f"study.{key}": value for key, value in table.items()}))
    return solve_and_warn(lambda *_: run_study(plan, family, ranks), family.base, ranks, depth=1)
