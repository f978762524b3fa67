"""One entry for each kind of solve: it picks the back end, and lets no large residual pass."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ..arrays import Array
from ..errors import SolverError
from ..kernel import Kernel
from ..split import Split
from .backend import Backend
from .blocks import Blocks
from .eigen import eigenmodes
from .options import Solver
from .petsc_backend import PetscBackend
from .response import response
from .scipy_backend import ScipyBackend
from .solutions import Solution


@contextmanager
def prepared(kernel: Kernel, split: Split | None, solver: Solver) -> Iterator[tuple[Blocks, Backend]]:
    with (PetscBackend if solver.backend == "petsc" else ScipyBackend)(kernel.ranks) as backend:
        blocks = Blocks(kernel, split)
        blocks.vertex = backend.timed("CooperVertex", kernel.vertex)
        yield blocks, backend


def solve_eigenvalues(
    kernel: Kernel, split: Split | None, solver: Solver, guess: Array | None = None, find_cooper: bool = True
) -> Solution:
    with prepared(kernel, split, solver) as (blocks, backend):
        return _judged(eigenmodes(blocks, solver, backend, guess, find_cooper), solver)


def solve_response(kernel: Kernel, solver: Solver) -> Solution:
    with prepared(kernel, None, solver) as (blocks, backend):
        return _judged(response(blocks, solver, backend), solver)


def _judged(solution: Solution, solver: Solver) -> Solution:
    residuals = [mode.residual for mode in (*solution.modes, solution.cooper)]
    warnings = list(solution.warnings)
    if not all(residual <= max(0.1, 10 * solver.tolerance) for residual in residuals):
        raise SolverError(f"the solver claimed success, but the recomputed residual is {max(residuals):.1e}")
    if max(residuals) > 100 * solver.tolerance:
        warnings.append(f"the recomputed residual is {max(residuals):.0e}, far above tol = {solver.tolerance:g}")
    if abs(solution.modes[0].imaginary) > 100 * solver.tolerance:
        warnings.append("the leading eigenvalue is complex; its real part is reported, and marks no transition")
    return replace(solution, warnings=tuple(warnings))
