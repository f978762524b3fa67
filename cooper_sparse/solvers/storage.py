"""The memory forecast needs to know how many vectors a solve holds at its peak."""

import math

from ..split import Split
from .backends.backend import RESTART
from .backends.petsc_options import Options, parse_options, steering_options
from .backends.petsc_session import environment_options
from .eigen.library import basis_size
from .eigen.plan import choose_plan
from .options import Solver
from .renormalization.davidson import capacities
from .renormalization.preconditioner import COARSE_VECTORS

_WORK = 7
"""These vectors are the roots of the weight, an amplitude, a guess, and the residuals and fields in the making."""
_KSP_WORK = 10
"""This is enough for any of PETSc's methods with short recurrences, and the vectors of GMRES besides its basis."""


def vectors_held(solver: Solver, split: Split | None, unknowns: int, response: bool = False) -> float:
    """Return an upper bound on the memory of a solve, in vectors of the kernel's size. ``unknowns`` counts all ranks.

    The low-energy region of a sharp split is taken to hold at most a tenth of the points. A kernel whose
    eigenvalues scatter over the complex plane takes up to 64 MB or 30 vectors more, which cannot be foreseen.
    """
    options = Options()
    if solver.backend == "petsc":
        options = environment_options() | parse_options(solver.petsc_options)
    if response:
        return _WORK + _linear_vectors(solver, options)
    plan, count = choose_plan(solver, options, split is not None), solver.eigenpairs
    low = 0.1 if split and split.sharp else 1.0
    low_basis, high_basis = capacities(unknowns, count + (count > 1))
    davidson = low_basis * (1 + low) + (2 * high_basis if split else 0)
    held = davidson
    if plan.library:
        count = max(count, _number(options, "eps_nev", 1))
        projected = _number(options, "eps_mpd", 0)
        basis = _number(options, "eps_ncv", count + projected if projected else basis_size(plan, count))
        basis = max(basis, _number(options, "bound_eps_ncv", 0), 2 * count + 2)
        if plan.outer == "davidson" or options.get("eps_type") in ("gd", "jd"):
            # It keeps images and a test space too. With no nested solve, its vectors hold Δ⁽¹⁾ and Δ⁽²⁾.
            held = 3 * basis * (1 + low if split and not plan.nested else low)
        else:
            # ARPACK returns its vectors in a second array of the size of its basis.
            held = (basis + 6 if solver.backend == "petsc" else 2 * basis + 2) * low
        if plan.nested:
            held += _linear_vectors(solver, options) + 2 * COARSE_VECTORS
        if steering_options(options):
            held = max(held, davidson)
    elif plan.nested:
        held = low_basis * (1 + low) + _linear_vectors(solver, options) + 2 * COARSE_VECTORS
    # Each pair, and its vector on all points.
    return _WORK + held + solver.eigenpairs * (2 + low if split else 2)


def _linear_vectors(solver: Solver, options: Options) -> int:
    method = options.get("inner_ksp_type") or solver.inner or "gmres"
    if "gmres" not in method and method != "gcr":
        # The eigen-solver that bounds the spectrum comes first.
        return _KSP_WORK + 8 if method in ("damped", "averaged") else _KSP_WORK
    basis = _number(options, "inner_ksp_gmres_restart", _number(options, "inner_ksp_gcr_restart", RESTART))
    work = _KSP_WORK if solver.backend == "petsc" else 4
    return work + (basis if method == "gmres" else 2 * basis)


def _number(options: Options, name: str, default: int) -> int:
    """Read an option as a count. PETSc itself will refuse a value that is no number."""
    try:
        return max(math.ceil(float(options.get(name) or default)), 0) or default
    except (ValueError, OverflowError):
        return default
