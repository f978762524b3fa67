"""On request, B = A₁₁ − A₁₂ (1 + A₂₂)⁻¹ A₂₁ of the paper's Eq. (43) is applied through a linear solve for Δ⁽²⁾.

That is the paper's internal cycle. The precursory response uses the same linear solvers.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ...arrays import Array, Product
from ...errors import InputError
from ..backends.backend import Backend, Search, System
from ..options import Solver
from . import iterations
from .blocks import Blocks, unstable_high_part
from .preconditioner import CoarseModel
from .starts import random_start

_ROUGH = 1e-2
"""This residual will do for the top of −A₂₂, unless that lies within ten times as much of 1."""
_WIDENING = 0.9, 1.05
"""The damped iteration diverges on a mode beyond its interval, so the rough ends of the spectrum are widened."""


def top_of_spectrum(search: Search, backend: Backend) -> float:
    """Return the largest real part of an eigenvalue, in a side solve that the user's -eps_* options do not reach."""
    return backend.leading(replace(search, auxiliary=True, count=1))[0][0].real


def _start(root: Array, solver: Solver, backend: Backend) -> Array:
    return random_start(root, np.random.default_rng([solver.seed, backend.ranks.rank]))


def shifted_solver(
    block: Product, root: Array, symmetric: bool, solver: Solver, backend: Backend, repeated: bool = False
) -> Product:
    """Return the map b ↦ (1 + ``block``)⁻¹ b by the method ``solver.inner``. ``root`` is the √W of that block.

    A preconditioner costs as much as it saves in one solve, so only ``repeated`` solves get one.
    """

    def shifted(vector: Array) -> Array:
        image = block(vector)
        image += vector
        return image

    method, tolerance = solver.inner or "gmres", solver.inner_tolerance
    if method == "cg" and not symmetric:
        raise InputError("cg needs a symmetric kernel, as one band has on the uniform grid; use inner = gmres")
    if method in ("gmres", "cg"):
        coarse = cache(lambda: CoarseModel(block, root, backend.ranks))
        system = System(
            operator=shifted,
            size=root.size,
            symmetric=symmetric,
            method=method,
            tolerance=tolerance,
            preconditioner=(lambda right: coarse().solve(right)) if repeated else None,
            diagonal=lambda: coarse().diagonal(),
        )
        return backend.linear_solver(system)

    backend.linear_name = method
    search = Search(operator=block, start=_start(root, solver, backend), symmetric=symmetric, tolerance=_ROUGH / 10)
    attraction = max(top_of_spectrum(replace(search, operator=lambda vector: -block(vector)), backend), 0)
    if attraction >= 1:
        raise InputError(f"the {method} iteration diverges below Tc; use inner = gmres")
    if method == "damped":
        spectrum = (_WIDENING[0] * (1 - attraction), _WIDENING[1] * (1 + max(top_of_spectrum(search, backend), 0)))
        return partial(iterations.solve_damped, shifted, spectrum=spectrum, tolerance=tolerance, backend=backend)
    if attraction**2 * (iterations.MOST_STEPS / 10) ** (attraction - 1) > tolerance:
        raise InputError(
            f"the running average converges as steps^-{1 - attraction:.2g} here, too slowly for tol = "
            f"{solver.tolerance:g}; use inner = damped, or a larger tol"
        )
    return partial(iterations.solve_by_running_average, shifted, tolerance=tolerance, backend=backend)


class RenormalizedOperator:
    """Calling this applies −B to a low vector. Without a split that is −A."""

    def __init__(self, blocks: Blocks, solver: Solver, backend: Backend) -> None:
        self.blocks, self.solver, self.backend = blocks, solver, backend
        self.margin = 1.0
        """This is roughly the lowest eigenvalue of 1 + A₂₂."""
        if blocks.has_high_part:
            assert blocks.high_root is not None
            self.margin = self._stability_margin(blocks.high_root)
            # Set up now: `damped` calls the eigen-solver for its weights, and ARPACK cannot run inside ARPACK.
            root, symmetric = blocks.high_root, blocks.kernel.symmetric
            solve = shifted_solver(blocks.high_block, root, symmetric, solver, backend, repeated=True)
            self._inner = backend.time_as("CooperInner", solve)

    def _stability_margin(self, root: Array) -> float:
        """Refuse an eigenvalue above 1 of −A₂₂. GMRES would converge, but to a λ̄ that does not tell of Tc."""
        blocks = self.blocks
        search = Search(
            operator=lambda high: -blocks.high_block(high),
            start=_start(root, self.solver, self.backend),
            symmetric=blocks.kernel.symmetric,
            tolerance=_ROUGH,
            dimension=10,
        )
        largest = top_of_spectrum(search, self.backend)
        if abs(largest - 1) < 10 * _ROUGH:
            largest = top_of_spectrum(replace(search, tolerance=self.solver.tolerance), self.backend)
        if largest >= 1:
            raise unstable_high_part(blocks.kernel, largest)
        return 1 - largest

    def inner_names(self) -> list[str]:
        """Name the linear solver, if one is needed."""
        return [f"nested {self.backend.linear_name}"] if self.blocks.has_high_part else []

    def high_part(self, low: Array) -> Array | None:
        """Return Δ⁽²⁾ = −(1 + A₂₂)⁻¹ A₂₁ Δ⁽¹⁾, or None where there is no high-energy part."""
        if not self.blocks.has_high_part:
            return None
        high = self._inner(self.blocks.to_high(self.blocks.field(-low.real)))
        if np.iscomplexobj(low):
            return high + 1j * self._inner(self.blocks.to_high(self.blocks.field(-low.imag)))
        return high

    def field(self, low: Array) -> Array:
        """Return Γ F for Δ⁽¹⁾ together with its Δ⁽²⁾."""
        return self.blocks.field(low, self.high_part(low))

    def __call__(self, low: Array) -> Array:
        image = self.blocks.to_low(self.field(low))
        return np.negative(image, out=image)
