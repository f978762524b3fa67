"""The questions that can be put to a problem."""

import importlib
from collections.abc import Callable
from dataclasses import replace

from ..checkpoint.identity import check_destinations
from ..checkpoint.steps import checkpointed, starting_point
from ..parallel import Ranks
from ..parallel.ending import failing_together
from ..parallel.machine import survey
from ..problem import Problem
from ..results.records import Result, TcResult
from ..run.run import Run
from .at_one_temperature import eigen_result, response_result
from .columns import with_every_column
from .gap_below_tc import gap_result
from .isotropic import isotropic_tc
from .pseudopotential import pseudopotential
from .refinement import refined
from .tc.extrapolation import flow_result
from .tc.method import tc_result

VERBS: dict[str, Callable[[Run], Result]] = {
    "tc": tc_result,
    "eig": eigen_result,
    "response": response_result,
    "flow": flow_result,
    "gap": gap_result,
}


def preload(verb: str) -> None:
    """SciPy loads its parts on first use, which would count towards the result's seconds."""
    importlib.import_module("scipy.sparse.linalg")
    importlib.import_module("scipy.special")
    if verb in ("tc", "gap"):
        importlib.import_module("scipy.optimize")
    if verb == "gap":
        importlib.import_module("scipy.sparse.csgraph")


def answer(verb: str, problem: Problem, ranks: Ranks, neighbour: Result | None = None) -> Result:
    """Solve on ``ranks``, starting from the result of a ``neighbour`` in a sweep."""
    survey(ranks)
    with failing_together(ranks):
        result = _answer(verb, problem, ranks, neighbour)
        return with_every_column(verb, problem, result, lambda other: _answer(verb, other, ranks, result))


def _answer(verb: str, problem: Problem, ranks: Ranks, neighbour: Result | None) -> Result:
    check_destinations(problem)
    preload(verb)
    with checkpointed(problem, ranks) as resumption:
        start = starting_point(neighbour.tc if isinstance(neighbour, TcResult) else None)
        run = Run(problem, ranks, getattr(neighbour, "gap", None), start)
        with run.session():
            result = refined(verb, run) if problem.mesh.infinite else VERBS[verb](run)
            channel = next(channel for channel in run.channels if str(channel) == result.channel)
            details = result.details | pseudopotential(run, channel) | isotropic_tc(run, result)
            seconds = run.seconds() + resumption.seconds
    warnings = tuple(dict.fromkeys([*result.warnings, *run.ledger.warnings, *resumption.store.warnings]))
    return replace(result, details=details, warnings=warnings, seconds=seconds, products=run.ledger.products)
