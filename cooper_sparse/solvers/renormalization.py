"""The renormalised operator B = A₁₁ − A₁₂ (1 + A₂₂)⁻¹ A₂₁, applied without inverting anything."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..arrays import Array, Product
from ..errors import InputError, SplitError
from . import iterations
from .backend import Backend, Search
from .blocks import Blocks
from .options import Solver

_ROUGH = 1e-2


def random_start(root: Array, blocks: Blocks, seed: int) -> Array:
    """√W times a gap that is random, so that it holds every symmetry, around the channel's form factor."""
    noise = np.random.default_rng([seed, blocks.kernel.ranks.rank]).random(root.size)
    noise += 0.5
    noise *= root
    return noise


def top_of_spectrum(search: Search, backend: Backend) -> float:
    return backend.leading(replace(search, auxiliary=True, count=1))[0][0].real


def shifted_solver(block: Product, root: Array, blocks: Blocks, solver: Solver, backend: Backend) -> Product:
    """b ↦ (1 + ``block``)⁻¹ b by the method ``solver.inner``. ``root`` is the √W of that block."""

    def shifted(vector: Array) -> Array:
        image = block(vector)
        image += vector
        return image

    method, tolerance, symmetric = solver.inner or "gmres", solver.inner_tolerance, blocks.kernel.symmetric
    if method == "cg" and not symmetric:
        raise InputError("cg needs a symmetric kernel, and this one is not; use inner = gmres, or the uniform grid")
    if method in ("gmres", "cg"):
        return backend.linear_solver(shifted, root.size, method, tolerance)

    start = random_start(root, blocks, solver.seed)
    search = Search(operator=block, start=start, symmetric=symmetric, tolerance=_ROUGH / 10)
    attraction = max(top_of_spectrum(replace(search, operator=lambda vector: -block(vector)), backend), 0)
    if attraction >= 1:
        raise InputError(f"the {method} iteration diverges below Tc; use inner = gmres")
    if method == "damped":
        spectrum = (0.9 * (1 - attraction), 1.05 * (1 + max(top_of_spectrum(search, backend), 0)))
        return partial(iterations.damped, shifted, spectrum=spectrum, tolerance=tolerance, backend=backend)
    if attraction**2 * (iterations.MOST_STEPS / 10) ** (attraction - 1) > tolerance:
        raise InputError(
            f"the running average converges as steps^-{1 - attraction:.2g} here, too slowly for tol = "
            f"{solver.tolerance:g}; use inner = damped, or a larger tol"
        )
    return partial(iterations.averaged, shifted, tolerance=tolerance, backend=backend)


class Renormalized:
    """−B on low vectors. Without a split it is −A."""

    def __init__(self, blocks: Blocks, solver: Solver, backend: Backend) -> None:
        self.blocks, self.solver, self.backend = blocks, solver, backend
        self.nested = blocks.high_root is not None and bool(backend.ranks.max(blocks.high_root.any()))
        self.margin = self._stability_margin() if self.nested else 1.0
        """The lowest eigenvalue of 1 + A₂₂, roughly."""

    def _stability_margin(self) -> float:
        """Past an eigenvalue 1 of −A₂₂, GMRES would still converge, to a λ̄ that no longer tells of Tc."""
        blocks = self.blocks
        assert blocks.high_root is not None
        search = Search(
            operator=lambda high: -blocks.high_block(high),
            start=random_start(blocks.high_root, blocks, self.solver.seed),
            symmetric=blocks.kernel.symmetric,
            tolerance=_ROUGH,
            dimension=10,
        )
        largest = top_of_spectrum(search, self.backend)
        if abs(largest - 1) < 10 * _ROUGH:
            largest = top_of_spectrum(replace(search, tolerance=self.solver.tolerance), self.backend)
        if largest >= 1:
            raise SplitError(
                f"the high-energy part is itself unstable at T = {blocks.kernel.temperature:g} "
                f"(its eigenvalue is {largest:.3g}); raise omega_c or the temperature"
            )
        return 1 - largest

    @cached_property
    def _inner(self) -> Product:
        assert self.blocks.high_root is not None
        solve = shifted_solver(self.blocks.high_block, self.blocks.high_root, self.blocks, self.solver, self.backend)
        return self.backend.timed("CooperInner", solve)

    def high_part(self, low: Array) -> Array | None:
        """Δ⁽²⁾ = −(1 + A₂₂)⁻¹ A₂₁ Δ⁽¹⁾."""
        return self._inner(self.blocks.to_high(self.blocks.field(-low))) if self.nested else None

    def __call__(self, low: Array) -> Array:
        image = self.blocks.to_low(self.blocks.field(low, self.high_part(low)))
        return np.negative(image, out=image)
