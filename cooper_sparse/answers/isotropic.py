"""The Tc of the average over the Fermi surface, beside that of an anisotropic model."""

from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

from ..errors import InputError, SolverError
from ..models.base import Model
from ..parallel import ALONE, Ranks
from ..results.records import Result
from ..run.run import Run
from ..solvers.options import Solver
from ..store import Store, using
from .tc.method import tc_result


@runtime_checkable
class Anisotropic(Protocol):
    def averaged(self, ranks: Ranks) -> Model:
        """The same data, averaged over the Fermi surface."""


def isotropic_tc(run: Run, result: Result) -> dict[str, Any]:
    """For the details of a ``result`` that has a Tc. It is None where the average is stable."""
    if not isinstance(run.model, Anisotropic) or not hasattr(result, "tc"):
        return {}
    # One row, which every rank solves. The average may have a Tc far too low for the grid that the user chose.
    problem = replace(run.problem, model=run.model.averaged(run.ranks), solver=Solver(backend="scipy"))
    try:
        with using(Store()):
            return {"isotropic_tc": tc_result(Run(problem.updated({"mesh.frequency": "auto"}), ALONE)).tc}
    except (InputError, SolverError) as error:
        run.ledger.warnings.append(f"the isotropic Tc was not found: {error}")
        return {}
