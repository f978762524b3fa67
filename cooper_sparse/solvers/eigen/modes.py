"""The leading eigenpairs and the Cooper modes of λ̄ Δ⁽¹⁾ = −B Δ⁽¹⁾ are found here, each with a recomputed residual."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import InputError, SolverError
from ..backends.backend import Backend, OptionError, progress
from ..backends.petsc_options import steering_options
from ..options import Solver
from ..renormalization.blocks import Blocks
from ..renormalization.davidson import Davidson
from ..renormalization.equations import check_equations
from ..renormalization.nested import RenormalizedOperator
from ..solutions import Mode
from .cooper import CooperSearch, fermi_surface_weight
from .filters import unknown_of, wanted_states
from .library import LibrarySpectrum
from .plan import Plan, choose_plan
from .spectrum import DEEPEST, TOP, Eigenpair, Spectrum
from .standings import Standing

__all__ = ["Findings", "Request", "fermi_surface_weight", "find_modes"]

_DISTINCT = 100
"""Two solves have found different eigenvalues if these are this many of their errors apart."""
_ZERO_TOLERANCES, _ZERO_RESIDUALS, _LARGEST_ZERO = 30, 10, 1e-3
"""The zero modes scatter by some tolerances or residuals. However loose those are, a weak Cooper mode must not count
as one of them."""


@dataclass(frozen=True, eq=False)
class Request:
    """A request says which modes are sought, and where to start."""

    guess: Array | None = None
    """The search starts from this nearby gap."""
    find_cooper: bool = True
    """If this is false, the leading mode stands in for the Cooper mode."""
    harmonics: int = 1
    """This many Cooper modes are sought on an anisotropic Fermi surface, which has no end of them."""
    floor: float = -math.inf
    """Eigenvalues below this are of no interest."""
    deepest: int = DEEPEST
    """A wanted state is sought among this many."""
    earlier: tuple[Standing, ...] | None = None
    """Where one mesh follows another, these are the standings of the last solve. Otherwise nothing is carried on."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings:
    """These are the modes that one search found, with what it cost."""

    modes: list[Mode]
    """These are the leading wanted states above the floor. There may be none."""
    cooper_modes: list[Mode]
    unseen: float
    """If modes are missing because the search gave up, this bounds their eigenvalues. Otherwise it is −∞."""
    products: int
    iterations: int
    method: str
    fallback: str = ""
    runner_up: tuple[float, Array] | None = None
    """If no mode lies above the floor, this is the first eigenvalue below it with its unknown, wanted or not."""
    standings: tuple[Standing, ...] = ()


def find_modes(blocks: Blocks, solver: Solver, backend: Backend, request: Request) -> Findings:
    """Find the modes by the method that the user chose. If that fails, another takes over, and the findings say so."""
    plan = choose_plan(solver, backend.option_names, blocks.has_high_part)
    try:
        return _search_and_check(plan, blocks, solver, backend, request)
    except (SolverError, OptionError) as error:
        if (second := _second_plan(plan, error, blocks, backend)) is None:
            raise
        fallback = f"outer = {plan.outer} failed ({error}), so outer = {second.outer} took over"
    progress.info("%s at T = %.9g", fallback, blocks.kernel.temperature)
    return replace(_search_and_check(second, blocks, solver, backend, request), fallback=fallback)


def _second_plan(plan: Plan, error: Exception, blocks: Blocks, backend: Backend) -> Plan | None:
    if "eps_max_it" in backend.option_names:
        # The user has said when to give up.
        return None
    if plan.outer == "davidson":
        # SLEPc's Davidson has several ways of breaking down, which PETSc reports as it does a bad option.
        return Plan("krylov", nested=blocks.has_high_part, library=True, replaces_ours=not plan.library)
    return Plan("davidson", nested=plan.nested, library=False) if isinstance(error, SolverError) else None


def _spectrum(plan: Plan, blocks: Blocks, solver: Solver, backend: Backend, guess: Array | None) -> Spectrum:
    if plan.library:
        return LibrarySpectrum(RenormalizedOperator(blocks, solver, backend), plan, guess)
    return Davidson(blocks, solver, guess, RenormalizedOperator(blocks, solver, backend) if plan.nested else None)


def _search(plan: Plan, blocks: Blocks, solver: Solver, backend: Backend, request: Request) -> Findings:
    spectrum, count = _spectrum(plan, blocks, solver, backend, request.guess), solver.eigenpairs
    spectrum.floor = request.floor
    with backend.stage("CooperEigen"):
        pairs = spectrum.outermost(wanted_states(blocks), TOP, count, request.deepest, repeats=count > 1)
        unseen = spectrum.unseen if len(pairs) < count else -math.inf
        below = None if pairs else spectrum.runner_up
        modes, cooper_modes = [_verify(pair, blocks, solver) for pair in pairs], []
        if request.find_cooper and pairs:
            zero = _zero_level(solver, modes[0].residual)
            search = CooperSearch(spectrum, blocks, pairs[0], zero)
            for pair in search.pairs(request.harmonics):
                weight = search.weight(pair)
                if pair.place == pairs[0].place and abs(pair.value - pairs[0].value) <= zero:
                    modes[0] = replace(modes[0], surface_weight=weight)
                    cooper_modes.append(modes[0])
                else:
                    cooper_modes.append(replace(_verify(pair, blocks, solver), surface_weight=weight))
    return Findings(
        modes=modes,
        cooper_modes=cooper_modes,
        unseen=unseen,
        products=blocks.products,
        iterations=backend.iterations,
        method=spectrum.method(),
        runner_up=(float(below.value.real), unknown_of(below, blocks)) if below else None,
    )


def _search_and_check(plan: Plan, blocks: Blocks, solver: Solver, backend: Backend, request: Request) -> Findings:
    """Let our own solver check a library's where that may have gone astray, which no residual would show."""
    found = _search(plan, blocks, solver, backend, request)
    if not plan.library:
        return found
    if options := steering_options(backend.option_names):
        _require_leading(found, options, blocks, solver, request)
    if not (blocks.kernel.symmetric or blocks.kernel.nearly_symmetric or plan.replaces_ours):
        found = _add_conditions(found, blocks, solver, backend, request)
    return replace(found, products=blocks.products)


def _require_leading(found: Findings, options: list[str], blocks: Blocks, solver: Solver, request: Request) -> None:
    """SLEPc's ``options`` have many ways to lead it to another part of the spectrum."""
    check = Davidson(blocks, solver, found.modes[0].vector if found.modes else None)
    check.floor = found.modes[0].value + _uncertainty(found.modes[0], solver) if found.modes else request.floor
    if missed := check.outermost(wanted_states(blocks), TOP, 1, request.deepest):
        raise InputError(
            f"with {', '.join(options)}, SLEPc missed the eigenvalue with the largest real part, which is "
            f"{missed[0].value.real:.6g} and sets Tc"
        )


def _add_conditions(found: Findings, blocks: Blocks, solver: Solver, backend: Backend, request: Request) -> Findings:
    """Of a kernel that is far from symmetric, a library may miss the leading eigenvalue, and it tells no condition."""
    ours = _search(Plan("davidson", nested=False, library=False), blocks, solver, backend, request)
    condition = max((mode.condition for mode in (*ours.modes, *ours.cooper_modes)), default=1.0)
    whole = {mode: replace(mode, condition=condition) for mode in (*found.modes, *found.cooper_modes)}
    for own, other in zip(ours.modes, found.modes, strict=False):
        if own.value > other.value + _uncertainty(own, solver) + _uncertainty(whole[other], solver):
            raise SolverError(f"it missed the eigenvalue {own.value:.6g}")
    modes, cooper_modes = ([whole[mode] for mode in part] for part in (found.modes, found.cooper_modes))
    return replace(found, modes=modes, cooper_modes=cooper_modes)


def _uncertainty(mode: Mode, solver: Solver) -> float:
    """Return how far from ``mode`` an eigenvalue must lie to be another one beyond doubt."""
    return _DISTINCT * max(mode.condition * mode.residual, solver.tolerance) * max(1, abs(mode.value))


def _zero_level(solver: Solver, residual: float) -> float:
    """Return the size up to which an eigenvalue cannot be told from 0."""
    return min(max(_ZERO_TOLERANCES * solver.tolerance, _ZERO_RESIDUALS * residual), _LARGEST_ZERO)


def _verify(pair: Eigenpair, blocks: Blocks, solver: Solver) -> Mode:
    """Turn a solver's pair into a mode, with its recomputed residual and its re-weighted gap."""
    residual, gap = check_equations(blocks, pair.value, pair.low, pair.high)
    if abs(pair.value) <= _zero_level(solver, residual):
        # Γ annihilates a zero mode, so the gap cannot be read from its field.
        root = blocks.low_root
        gap[blocks.low] = np.divide(pair.low.real, root, out=np.zeros(root.size), where=root > 0)
    return Mode(
        value=float(pair.value.real),
        imaginary=float(pair.value.imag),
        vector=gap.reshape(blocks.kernel.weight.shape),
        residual=residual,
        condition=pair.condition,
    )
