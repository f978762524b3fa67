"""Each kind of solve has one entry here, which picks the back end and lets no large residual pass."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..arrays import Array, Product
from ..caveats import Caveat
from ..errors import InputError, SolverError
from ..kernel import Kernel
from ..split import Split
from .backends.backend import Backend
from .backends.petsc_backend import PetscBackend
from .backends.scipy_backend import ScipyBackend
from .eigen.modes import Findings, Request, find_modes
from .eigen.sectors import SectorSearch
from .eigen.spectrum import DEEPEST
from .eigen.standings import Standing
from .options import Solver
from .renormalization.blocks import Blocks
from .response import find_response
from .solutions import Solution

_USELESS = 0.1
"""A vector with this residual is no solution in any sense, so the solve counts as failed."""
_FAR_ABOVE = 100
"""A sound solve misses its tolerance by less than this factor, which is that of a library's looser norm."""
_NEAR_ZERO = 1e-3
"""Below this, eigenvalues crowd so closely that the solvers give up on resolving them."""
_ILL_CONDITIONED = 1e3
"""A condition is estimated from below. Beyond this one, the error may not be linear in the residual."""


class NoWantedStateError(InputError):
    """The search has found no state of the kind that the channel selects."""


@contextmanager
def open_blocks(kernel: Kernel, split: Split | None, solver: Solver) -> Iterator[tuple[Blocks, Backend]]:
    """Yield the kernel's blocks with the back end that solves them, whose objects are freed at the end."""
    if solver.backend != "petsc" and kernel.ranks.size > 1:
        raise InputError(f"the kernel is spread over {kernel.ranks.size} ranks; use the backend petsc")
    with (PetscBackend if solver.backend == "petsc" else ScipyBackend)(kernel.ranks) as backend:
        blocks = Blocks(kernel, split)
        blocks.vertex = backend.time_as("CooperVertex", kernel.vertex)
        yield blocks, backend


def solve_eigenvalues(
    kernel: Kernel,
    split: Split | None,
    solver: Solver,
    guess: Array | None = None,
    find_cooper: bool = True,
    harmonics: int = 1,
    earlier: tuple[Standing, ...] | None = None,
) -> Solution:
    """Find the leading λ̄ of the ``split`` kernel, or λ without a split, and the Cooper modes if they are wanted."""
    request = Request(guess, find_cooper, harmonics, deepest=max(DEEPEST, 2 * solver.eigenpairs), earlier=earlier)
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
        standings=found.standings,
        fallback=found.fallback,
    )
    return _judge(solution, solver)


def _search(kernel: Kernel, split: Split | None, solver: Solver, request: Request) -> Findings:
    with open_blocks(kernel, split, solver) as (blocks, backend):
        return find_modes(blocks, solver, backend, request)


def _through_sectors(kernel: Kernel, split: Split | None, solver: Solver, request: Request) -> SectorSearch:
    search = SectorSearch(
        kernel, solver, request, lambda part, wanted: _search(part, split, solver, wanted), bool(split)
    )
    search.run()
    return search


def _require_wanted(kernel: Kernel, found: int, count: int, unseen: float, deepest: int) -> None:
    """A short spectrum may hold fewer states than were asked for, but it must hold one."""
    states = f"of the {deepest} leading states at T = {kernel.temperature:g}"
    wanted = kernel.selection.name if kernel.selection else "found"
    if not found:
        raise NoWantedStateError(f"none {states} is {wanted}; choose another channel")
    if found < count and unseen > -np.inf:
        raise InputError(f"only {found} {states} are {wanted}; ask for fewer eigenpairs")


def solve_response(kernel: Kernel, solver: Solver) -> Solution:
    """Solve (1 + A) R = source, and return 1/R₀ as the value of the one mode."""
    if kernel.drive.form_factor is None:
        return _judge(_response(kernel, solver), solver)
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
    return _judge(replace(solution, modes=[mode], cooper=mode, products=products, fallback=found.fallback), solver)


def _response(kernel: Kernel, solver: Solver) -> Solution:
    with open_blocks(kernel, None, solver) as (blocks, backend):
        return find_response(blocks, solver, backend)


def _judge(solution: Solution, solver: Solver) -> Solution:
    """Refuse a solution whose recomputed residual is useless, and add a warning for each lesser doubt."""
    modes, warnings = (*solution.modes, solution.cooper, *solution.cooper_modes), list(solution.warnings)
    if failed := [mode.residual for mode in modes if not mode.residual <= max(_USELESS, 10 * solver.tolerance)]:
        claim = f"with {solver.petsc_options}, PETSc" if solver.petsc_options else "the solver"
        raise SolverError(f"{claim} claimed success, but the recomputed residual is {failed[0]:.1e}")
    worst, allowed = max(modes, key=lambda mode: mode.residual), _FAR_ABOVE * solver.tolerance
    if worst.residual > allowed:
        if worst is solution.modes[0] and max(abs(worst.value), worst.residual) <= _NEAR_ZERO:
            warnings.append("the leading eigenvalue lies among the many near zero, and is known only to its residual")
        else:
            text = f"the recomputed residual is {worst.residual:.0e}, far above tol = {solver.tolerance:g}"
            warnings.append(Caveat("large residual", text))
    if (condition := max(mode.condition for mode in modes)) > _ILL_CONDITIONED:
        text = (
            f"the kernel is far from normal: an eigenvalue's condition is at least {condition:.0e}, "
            "so it may err by more than is stated"
        )
        warnings.append(Caveat("far from normal", text))
    if abs(solution.modes[0].imaginary) > allowed:
        warnings.append("the leading eigenvalue is complex; its real part is reported, and marks no transition")
    return replace(solution, warnings=tuple(warnings))
