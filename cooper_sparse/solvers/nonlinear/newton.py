"""SciPy or PETSc's SNES finds a root by Newton-Krylov, with the Jacobian from finite differences.

SNES has no prefix: ``-snes_*`` reaches Newton's method, and ``-ksp_*`` its linear solves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ...arrays import Array, Product
from ...parallel import Ranks
from ..backends.backend import RESTART
from ..backends.petsc_backend import PetscBackend
from ..options import Solver

_MOST_STEPS = 15
"""From a fair start Newton's method takes under ten steps. Where it takes more, there is no root nearby."""


@dataclass(frozen=True, eq=False)
class Root:
    vector: Array
    steps: int
    failure: str = ""
    """This says why the solver gave up. The caller judges ``vector`` by a residual of its own."""


def find_root(function: Product, start: Array, tolerance: float, solver: Solver, ranks: Ranks) -> Root:
    """Find x with |function(x)| ≤ ``tolerance`` in every entry. Vectors are flat, and each rank holds its part."""
    if solver.backend != "petsc":
        return _scipy_root(function, start, tolerance)
    with _Snes(ranks) as backend:
        return backend.root(function, start, tolerance)


def _scipy_root(function: Product, start: Array, tolerance: float) -> Root:
    latest = Root(start, 0)

    def note(vector: Array, _: Array) -> None:
        nonlocal latest
        latest = Root(vector.copy(), latest.steps + 1)

    try:
        # SciPy divides infinities before its first step.
        with np.errstate(invalid="ignore"):
            scipy.optimize.newton_krylov(
                function,
                start,
                method="gmres",
                inner_maxiter=RESTART,
                f_tol=tolerance,
                maxiter=_MOST_STEPS,
                callback=note,
            )
    except scipy.optimize.NoConvergence:
        return Root(latest.vector, latest.steps, f"no convergence in {_MOST_STEPS} steps")
    except ValueError as error:
        return Root(latest.vector, latest.steps, str(error).partition(".")[0])
    return latest


class _Snes(PetscBackend):
    def root(self, function: Product, start: Array, tolerance: float) -> Root:
        guarded = self._guard(function, start.size)

        def evaluate(_: Any, vector: Any, result: Any) -> None:
            result.array_w[:] = guarded(vector.array_r)

        with self._reporting():
            comm = self.ranks.comm or self.petsc.COMM_SELF
            unknown = self._own(self.petsc.Vec().createMPI((start.size, self.ranks.sum(start.size)), comm=comm))
            unknown.array_w[:] = start
            snes = self._own(self.petsc.SNES().create(comm))
            snes.setFunction(evaluate, self._own(unknown.duplicate()))
            snes.setUseMF(True)
            snes.setUseEW(True)
            snes.setTolerances(rtol=0, atol=tolerance, stol=0, max_it=_MOST_STEPS)
            # An inexact step is still a step.
            snes.setMaxKSPFailures(_MOST_STEPS)
            snes.getKSP().setGMRESRestart(RESTART)
            snes.getKSP().setTolerances(max_it=3 * RESTART)
            snes.getKSP().getPC().setType("none")
            snes.setFromOptions()
            snes.solve(None, unknown)
        reason = snes.getConvergedReason()
        names = (name for name, value in vars(snes.ConvergedReason).items() if value == reason)
        return Root(np.array(unknown.array_r), snes.getIterationNumber(), "" if reason > 0 else next(names, "failed"))
