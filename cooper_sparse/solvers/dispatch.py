"""One entry for each kind of solve: it picks the back end, and lets no large residual pass."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..arrays import Array, Product
from ..errors import InputError, SolverError
from ..kernel import Kernel
from ..split import Split
from .backends.backend import Backend
from .backends.petsc_backend import PetscBackend
from .backends.scipy_backend import ScipyBackend
from .eigen.modes import Findings, Request, eigenmodes
from .eigen.sectors import SectorSearch
from .eigen.spectrum import DEEPEST
from .options import Solver
from .renormalization.blocks import Blocks
from .response import response
from .solutions import Solution


@contextmanager
def prepared(kernel: Kernel, split: Split | None, solver: Solver) -> Iterator[tuple[Blocks, Backend]]:
    if solver.backend != "petsc" and kernel.ranks.size > 1:
        raise InputError(f"the kernel is spread over {kernel.ranks.size} ranks; use the backend petsc")
    with (PetscBackend if solver.backend == "petsc" else ScipyBackend)(kernel.ranks) as backend:
        blocks = Blocks(kernel, split)
        blocks.vertex = backend.timed("CooperVertex", kernel.vertex)
        yield blocks, backend


def solve_eigenvalues(
    kernel: Kernel,
    split: Split | None,
    solver: Solver,
    guess: Array | None = None,
    find_cooper: bool = True,
    harmonics: int = 1,
) -> Solution:
    request = Request(guess, find_cooper, harmonics, deepest=max(DEEPEST, 2 * solver.eigenpairs))
    if kernel.sectors:
        found = _through_sectors(kernel, split, solver, request).findings()
    else:
        found = _search(kernel, split, solver, request)
    _require_wanted(kernel, len(found.modes), solver.eigenpairs, found.unseen, request.deepest)
    solution = Solution(
        modes=found.modes,
        cooper=found.cooper_modes[0] if found.cooper_modes else found.modes[0],
        cooper_modes=found.cooper_modes,
        products=found.products,
        iterations=found.iterations,
        details={"solver": found.method},
        fallback=found.fallback,
    )
    return _judged(solution, solver)


def _search(kernel: Kernel, split: Split | None, solver: Solver, request: Request) -> Findings:
    with prepared(kernel, split, solver) as (blocks, backend):
        return eigenmodes(blocks, solver, backend, request)


def _through_sectors(kernel: Kernel, split: Split | None, solver: Solver, request: Request) -> SectorSearch:
    search = SectorSearch(kernel, solver, request, lambda part, wanted: _search(part, split, solver, wanted))
    search.run()
    return search


def _require_wanted(kernel: Kernel, found: int, count: int, unseen: float, deepest: int) -> None:
    """A short spectrum may hold fewer states than were asked for, but it must hold one."""
    states = f"of the {deepest} leading states at T = {kernel.temperature:g}"
    wanted = kernel.selection.name if kernel.selection else "found"
    if not found:
        raise InputError(f"none {states} is {wanted}; choose another channel")
    if found < count and unseen > -np.inf:
        raise InputError(f"only {found} {states} are {wanted}; ask for fewer eigenpairs")


def solve_response(kernel: Kernel, solver: Solver) -> Solution:
    if kernel.drive.form_factor is None:
        return _judged(_response(kernel, solver), solver)
    # A fixed source would miss an instability of another symmetry, so it is aimed at the Cooper mode.
    single, request = replace(solver, eigenpairs=1), Request()
    unfold: Product = np.asarray
    if kernel.sectors:
        search = _through_sectors(kernel, None, single, request)
        _require_wanted(kernel, len(search.modes), 1, -np.inf, request.deepest)
        found, best = search.account(), search.cooper_modes[0]
        mode, (kernel, unfold, _) = best.mode, best.sector.built()
    else:
        found = _search(kernel, None, single, request)
        _require_wanted(kernel, len(found.modes), 1, -np.inf, request.deepest)
        mode = found.cooper_modes[0]
    assert kernel.drive.form_factor
    solution = _response(kernel.with_source(kernel.drive.form_factor(mode.vector)), solver)
    mode = replace(solution.cooper, vector=unfold(solution.cooper.vector))
    products = solution.products + found.products
    return _judged(replace(solution, modes=[mode], cooper=mode, products=products, fallback=found.fallback), solver)


def _response(kernel: Kernel, solver: Solver) -> Solution:
    with prepared(kernel, None, solver) as (blocks, backend):
        return response(blocks, solver, backend)


def _judged(solution: Solution, solver: Solver) -> Solution:
    modes, warnings = (*solution.modes, solution.cooper, *solution.cooper_modes), list(solution.warnings)
    if failed := [mode.residual for mode in modes if not mode.residual <= max(0.1, 10 * solver.tolerance)]:
        claim = f"with {solver.petsc_options}, PETSc" if solver.petsc_options else "the solver"
        raise SolverError(f"{claim} claimed success, but the recomputed residual is {failed[0]:.1e}")
    worst = max(modes, key=lambda mode: mode.residual)
    if worst.residual > 100 * solver.tolerance:
        if worst is solution.modes[0] and max(abs(worst.value), worst.residual) <= 1e-3:
            warnings.append("the leading eigenvalue lies among the many near zero, and is known only to its residual")
        else:
            warnings.append(f"the recomputed residual is {worst.residual:.0e}, far above tol = {solver.tolerance:g}")
    if abs(solution.modes[0].imaginary) > 100 * solver.tolerance:
        warnings.append("the leading eigenvalue is complex; its real part is reported, and marks no transition")
    return replace(solution, warnings=tuple(warnings))
