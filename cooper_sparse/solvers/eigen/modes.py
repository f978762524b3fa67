"""λ̄ Δ⁽¹⁾ = −B Δ⁽¹⁾: the leading eigenpairs and the Cooper modes, each with a recomputed residual."""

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
from ..renormalization.nested import Renormalized
from ..solutions import Mode
from .cooper import CooperSearch, cooper_likeness
from .filters import wanted_states
from .library import LibrarySpectrum
from .plan import Plan, planned
from .spectrum import DEEPEST, TOP, Eigenpair, Spectrum

__all__ = ["Findings", "Request", "cooper_likeness", "eigenmodes"]


@dataclass(frozen=True, eq=False)
class Request:
    guess: Array | None = None
    """A nearby solution."""
    find_cooper: bool = True
    """If not, the leading mode stands in for the Cooper mode."""
    harmonics: int = 1
    """How many Cooper modes to seek on an anisotropic Fermi surface, which has no end of them."""
    floor: float = -math.inf
    """Eigenvalues below this are of no interest."""
    deepest: int = DEEPEST
    """A wanted state is sought among this many."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings:
    modes: list[Mode]
    """The leading wanted states above the floor. There may be none."""
    cooper_modes: list[Mode]
    unseen: float
    """If modes are missing because the search gave up, a bound on their eigenvalues; else −∞."""
    products: int
    iterations: int
    method: str
    fallback: str = ""


def eigenmodes(blocks: Blocks, solver: Solver, backend: Backend, request: Request) -> Findings:
    """If the planned method fails, another takes over, and the findings say so."""
    plan = planned(solver, backend.option_names, blocks.has_high_part)
    try:
        return _checked_findings(plan, blocks, solver, backend, request)
    except (SolverError, OptionError) as error:
        if (second := _second_plan(plan, error, blocks, backend)) is None:
            raise
        fallback = f"outer = {plan.outer} failed ({error}), so outer = {second.outer} took over"
    progress.info("%s at T = %.9g", fallback, blocks.kernel.temperature)
    return replace(_checked_findings(second, blocks, solver, backend, request), fallback=fallback)


def _second_plan(plan: Plan, error: Exception, blocks: Blocks, backend: Backend) -> Plan | None:
    if "eps_max_it" in backend.option_names:
        # The user has said when to give up.
        return None
    if plan.outer == "davidson":
        # SLEPc's Davidson has several ways of breaking down, which PETSc reports as it does a bad option.
        return Plan("krylov", nested=blocks.has_high_part, library=True)
    return Plan("davidson", nested=plan.nested, library=False) if isinstance(error, SolverError) else None


def _spectrum(plan: Plan, blocks: Blocks, solver: Solver, backend: Backend, guess: Array | None) -> Spectrum:
    if plan.library:
        return LibrarySpectrum(Renormalized(blocks, solver, backend), plan, guess)
    return Davidson(blocks, solver, guess, Renormalized(blocks, solver, backend) if plan.nested else None)


def _findings(plan: Plan, blocks: Blocks, solver: Solver, backend: Backend, request: Request) -> Findings:
    spectrum, count = _spectrum(plan, blocks, solver, backend, request.guess), solver.eigenpairs
    spectrum.floor = request.floor
    with backend.stage("CooperEigen"):
        pairs = spectrum.sifted(wanted_states(blocks), TOP, count, request.deepest, repeats=count > 1)
        unseen = spectrum.unseen if len(pairs) < count else -math.inf
        modes, cooper_modes = [_verified(pair, blocks, solver) for pair in pairs], []
        if request.find_cooper and pairs:
            zero = _zero_level(solver, modes[0].residual)
            search = CooperSearch(spectrum, blocks, pairs[0], zero)
            for pair in search.pairs(request.harmonics):
                likeness = search.likeness(pair)
                if pair.place == pairs[0].place and abs(pair.value - pairs[0].value) <= zero:
                    modes[0] = replace(modes[0], likeness=likeness)
                    cooper_modes.append(modes[0])
                else:
                    cooper_modes.append(replace(_verified(pair, blocks, solver), likeness=likeness))
    return Findings(
        modes=modes,
        cooper_modes=cooper_modes,
        unseen=unseen,
        products=blocks.products,
        iterations=backend.iterations,
        method=spectrum.method(),
    )


def _checked_findings(plan: Plan, blocks: Blocks, solver: Solver, backend: Backend, request: Request) -> Findings:
    """SLEPc has many ways to another part of the spectrum, and a residual does not show that it went there."""
    found = _findings(plan, blocks, solver, backend, request)
    if not plan.library or not (options := steering_options(backend.option_names)):
        return found
    check = Davidson(blocks, solver, found.modes[0].vector if found.modes else None)
    check.floor = request.floor
    if found.modes:
        mode = found.modes[0]
        check.floor = mode.value + 100 * max(mode.residual, solver.tolerance) * max(1, abs(mode.value))
    if missed := check.sifted(wanted_states(blocks), TOP, 1, request.deepest):
        raise InputError(
            f"with {', '.join(options)}, SLEPc missed the eigenvalue with the largest real part, which is "
            f"{missed[0].value.real:.6g} and sets Tc"
        )
    return replace(found, products=blocks.products)


def _zero_level(solver: Solver, residual: float) -> float:
    return min(max(30 * solver.tolerance, 10 * residual), 1e-3)


def _verified(pair: Eigenpair, blocks: Blocks, solver: Solver) -> Mode:
    """Recompute both of the paper's equations, which shows the inner error too, and re-weight the vector."""
    ranks, value, low, high = blocks.kernel.ranks, pair.value, pair.low, pair.high
    field = np.array(blocks.field(low.real, None if high is None else high.real), dtype=low.dtype)
    if value.imag:
        field += 1j * blocks.field(low.imag, None if high is None else high.imag)
    residual = ranks.norm(blocks.to_low(field) + value * low)
    if high is not None:
        residual = math.hypot(residual, ranks.norm(blocks.to_high(field) + high))
    residual /= ranks.norm(low) * max(1, abs(value))
    vector = -field.real
    if abs(value) <= _zero_level(solver, residual):
        # Γ annihilates a zero mode, so the vector cannot be read from its field.
        vector[blocks.low] = np.divide(low.real, blocks.low_root, out=np.zeros(low.size), where=blocks.low_root > 0)
    shape = blocks.kernel.weight.shape
    return Mode(value=float(value.real), imaginary=float(value.imag), vector=vector.reshape(shape), residual=residual)
