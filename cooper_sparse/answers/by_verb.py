"""Each verb is a question that can be put to a problem."""

import importlib
from collections.abc import Callable
from typing import Any

from ..checkpoint.steps import open_checkpoint, starting_point
from ..errors import InputError
from ..parallel import Ranks
from ..parallel.ending import failing_together
from ..parallel.machine import survey
from ..problem import Problem
from ..results.records import Result, TcResult
from ..run.run import Run, begin_run
from .at_one_temperature import find_eigenvalues, find_response
from .findings import Finding, build_result
from .gap_below_tc import find_gap
from .irreps import report_even_state, report_irreps
from .refinement.at_fixed_temperatures import refine_eigenvalues, refine_flows, refine_response
from .refinement.transition import refine_transition
from .side_problems import report_columns, report_isotropic_tc, report_pseudopotential
from .tc.method import find_transition
from .tc.three_flows import find_flows

Finder = Callable[[Run], Finding[Any]]

_ON_ONE_MESH: dict[str, Finder] = {
    "tc": find_transition,
    "eig": find_eigenvalues,
    "response": find_response,
    "flow": find_flows,
    "gap": find_gap,
}
_ON_THE_INFINITE_LATTICE: dict[str, Finder] = {
    "tc": refine_transition,
    "eig": refine_eigenvalues,
    "response": refine_response,
    "flow": refine_flows,
}


def finder_for(verb: str, problem: Problem) -> Finder:
    """Return the function that answers ``verb`` on the problem's kind of lattice."""
    finders = _ON_THE_INFINITE_LATTICE if problem.mesh.infinite else _ON_ONE_MESH
    if verb not in finders:
        raise InputError(f"the verb {verb} does not work with mesh.lattice = 'infinite'")
    return finders[verb]


def preload(verb: str) -> None:
    """Load the parts of SciPy that the verb needs, since on first use they would count towards the result's seconds."""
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
        preload(verb)
        with open_checkpoint(problem, ranks) as resumption:
            start = starting_point(neighbour.tc if isinstance(neighbour, TcResult) else None)
            run, find = begin_run(problem, ranks, getattr(neighbour, "gap", None), start), finder_for(verb, problem)
            with run.session():
                finding = find(run)
                details = report_pseudopotential(run, finding.sample.channel) | report_isotropic_tc(run, finding)
                details |= report_columns(run, verb, finding, find)
                details |= report_irreps(finding) | report_even_state(run, finding, find)
        run.ledger.seconds += resumption.seconds
        run.ledger.warnings += resumption.store.warnings
        return build_result(run, finding.add_notes(**details))
