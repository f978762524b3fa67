"""Answers on the infinite lattice: the same question on ever finer meshes, until its limit is known."""

from collections.abc import Callable

from ...errors import InputError
from ...results.records import Result
from ...run.run import Run
from ..tc.method import chosen_method
from .at_fixed_temperatures import refined_eigenvalues, refined_flow, refined_response
from .critical import refined_tc
from .ladder import Ladder

_VERBS: dict[str, Callable[[Ladder], Result]] = {
    "tc": refined_tc,
    "eig": refined_eigenvalues,
    "response": refined_response,
    "flow": refined_flow,
}


def refined(verb: str, run: Run) -> Result:
    if verb not in _VERBS:
        raise InputError(f"the verb {verb} does not work with mesh.lattice = 'infinite'")
    return _VERBS[verb](Ladder(run, extrapolates=verb == "flow" or (verb == "tc" and chosen_method(run) != "direct")))
